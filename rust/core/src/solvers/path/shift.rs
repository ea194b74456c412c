//! One step for one pair: price its paths, take a direction, and move flow along it.

use super::choice::{Choice, MOST_PATHS, each};
use super::worklist::Pair;
use super::{Direction, Part, gp, isp, pe, pg};
use crate::solvers::inner::{Id, Joint, Mover, Subproblems, shift};

pub struct Shifter<'a> {
    parts: &'a mut [Part],
    work: Work,
}

struct Work {
    direction: Direction,
    /// By path. Costs are above the shortest's, and as uncertain as `noise`.
    cost: [f64; MOST_PATHS],
    change: [f64; MOST_PATHS],
    shortest: usize,
    noise: f64,
    /// By group of arcs.
    slope: Vec<f64>,
}

impl<'a> Shifter<'a> {
    pub fn new(direction: Direction, parts: &'a mut [Part]) -> Self {
        let work = Work {
            direction,
            cost: [0.0; MOST_PATHS],
            change: [0.0; MOST_PATHS],
            shortest: 0,
            noise: 0.0,
            slope: Vec::new(),
        };
        Self { parts, work }
    }
}

impl Work {
    /// Returns the excess.
    #[inline]
    fn price(&mut self, pair: &Pair, mover: &mut Mover) -> f64 {
        let cost = &mut self.cost[..pair.flow.len()];
        cost.iter_mut().zip(pair.fixed).for_each(|(c, f)| *c = *f);
        self.slope.clear();
        for (users, arcs) in pair.groups() {
            let (sum, slope) = mover.price(arcs);
            each(users).for_each(|path| cost[path] += sum);
            self.slope.push(slope);
        }
        let cheaper = |a: usize, b: usize| if cost[b] < cost[a] { b } else { a };
        self.shortest = (1..cost.len()).fold(0, cheaper);
        let (least, mut excess) = (cost[self.shortest], 0.0);
        self.noise = 2.0 * f64::EPSILON * least;
        for (cost, flow) in cost.iter_mut().zip(&*pair.flow) {
            *cost -= least;
            excess += if *cost > self.noise {
                flow * *cost
            } else {
                0.0
            };
        }
        excess
    }

    /// Returns whether a path was emptied.
    #[inline]
    fn step(&mut self, pair: &mut Pair, mover: &mut Mover) -> bool {
        let count = pair.flow.len();
        let choice = Choice {
            flow: pair.flow,
            cost: &self.cost[..count],
            shortest: self.shortest,
            users: pair.users,
            slope: &self.slope,
        };
        let change = &mut self.change[..count];
        change.fill(0.0);
        match self.direction {
            Direction::Pe => pe::direction(choice, change),
            Direction::Gp { alpha } => gp::direction(choice, alpha, change),
            Direction::Pg => pg::direction(choice, change),
            Direction::Isp { delta } => isp::direction(choice, delta, change),
        }
        // Scaled so that a step is the flow that moves, whose square neither overflows nor vanishes.
        let moved: f64 = change.iter().map(|change| change.max(0.0)).sum();
        if moved == 0.0 {
            return false;
        }
        let is_whole_step = matches!(self.direction, Direction::Gp { .. });
        let (mut gain, mut limit) = (0.0, if is_whole_step { moved } else { f64::INFINITY });
        for path in choice.paths() {
            change[path] /= moved;
            gain -= change[path] * choice.cost[path];
            if change[path] < 0.0 {
                limit = limit.min(choice.flow[path] / -change[path]);
            }
        }
        for (users, arcs) in pair.groups() {
            let change: f64 = each(users).map(|path| change[path]).sum();
            if change != 0.0 {
                mover.add(arcs, change);
            }
        }
        let step = mover.step(gain, self.noise, limit);
        let flows = pair.flow.iter_mut().zip(change);
        flows.fold(false, |emptied, (flow, change)| {
            emptied | shift(flow, step * *change)
        })
    }
}

impl Subproblems for Shifter<'_> {
    #[inline]
    fn improve(&mut self, (block, index): Id, least_excess: f64, mover: &mut Mover) -> f64 {
        let mut pair = self.parts[block as usize].list.pair(index as usize);
        let excess = self.work.price(&pair, mover);
        let mut has_emptied = excess > least_excess && self.work.step(&mut pair, mover);
        // A step that ends by emptying a path may have been a very short one.
        for _ in 2..pair.flow.len() {
            has_emptied = has_emptied
                && self.work.price(&pair, mover) > least_excess
                && self.work.step(&mut pair, mover);
        }
        excess
    }

    /// Each used path closes a cycle with the busiest.
    fn describe(&mut self, (block, index): Id, joint: &mut Joint) {
        let pair = self.parts[block as usize].list.pair(index as usize);
        let first = joint.add_flows(pair.flow.iter().copied());
        let paths = 0..pair.flow.len();
        let busier = |a: usize, b: usize| if pair.flow[b] > pair.flow[a] { b } else { a };
        let busiest = paths.clone().fold(0, busier);
        for path in paths.filter(|&path| path != busiest && pair.flow[path] > 0.0) {
            for (one, other, sign) in [(path, busiest, 1.0), (busiest, path, -1.0)] {
                joint.change(first + one, sign);
                joint.pass(&[], pair.fixed[one], sign);
                let own = pair
                    .groups()
                    .filter(|(users, _)| (users >> one) & !(users >> other) & 1 == 1);
                own.for_each(|(_, arcs)| joint.pass(arcs, 0.0, sign));
            }
            joint.close_cycle();
        }
    }

    fn update(&mut self, (block, index): Id, flows: &mut dyn Iterator<Item = f64>) {
        let pair = self.parts[block as usize].list.pair(index as usize);
        pair.flow
            .iter_mut()
            .zip(flows)
            .for_each(|(flow, new)| *flow = new);
    }
}

/// The flows after one step on paths of one arc each, given as their cost, slope and flow.
#[cfg(test)]
pub fn one_step(direction: Direction, paths: &[(f64, f64, f64)]) -> Vec<f64> {
    let mut flow: Vec<_> = paths.iter().map(|path| path.2).collect();
    let arcs: Vec<_> = (0..paths.len() as u32).collect();
    let mut pair = Pair {
        flow: &mut flow,
        fixed: &vec![0.0; paths.len()],
        users: &arcs.iter().map(|arc| 1 << arc).collect::<Vec<_>>(),
        size: &vec![1; paths.len()],
        arcs: &arcs,
    };
    let mut work = Shifter::new(direction, &mut []).work;
    crate::solvers::inner::testing::on_linear_arcs(paths, |mover| {
        work.price(&pair, mover);
        work.step(&mut pair, mover);
    });
    flow
}
