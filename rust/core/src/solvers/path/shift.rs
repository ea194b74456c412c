//! One step for one pair: price its paths, take a direction, and move flow along it.

use super::choice::{Choice, MOST_PATHS, each};
use super::worklist::Pair;
use super::{Direction, gp, isp, pe, pg};
use crate::cost::{ArcCosts, ArcState};
use crate::solvers::Counts;
use crate::solvers::line_search::{Derivatives, Tolerance, search};

pub struct Shifter<'a> {
    direction: Direction,
    costs: &'a ArcCosts,
    arcs: &'a mut [ArcState],
    pub counts: Counts,
    /// By path.
    cost: [f64; MOST_PATHS],
    change: [f64; MOST_PATHS],
    /// By group of arcs.
    slope: Vec<f64>,
    moves: Vec<Move>,
}

/// An arc before the step, and its change of flow for a step of one.
struct Move {
    arc: u32,
    flow: f64,
    cost: f64,
    change: f64,
}

impl<'a> Shifter<'a> {
    pub fn new(direction: Direction, costs: &'a ArcCosts, arcs: &'a mut [ArcState]) -> Self {
        Self {
            direction,
            costs,
            arcs,
            counts: Counts::default(),
            cost: [0.0; MOST_PATHS],
            change: [0.0; MOST_PATHS],
            slope: Vec::new(),
            moves: Vec::new(),
        }
    }

    /// Returns what the pair's trips paid above their shortest path, and moves flow if that was
    /// more than `least_excess`.
    #[inline]
    pub fn equilibrate(&mut self, mut pair: Pair, least_excess: f64) -> f64 {
        let (mut shortest, mut noise, excess) = self.price(&pair);
        let mut left = excess;
        // A step that ends by emptying a path may have been a very short one.
        for _ in 1..pair.flow.len() {
            if left <= least_excess
                || !self.step(&mut pair, shortest, noise)
                || pair.flow.len() == 2
            {
                break;
            }
            (shortest, noise, left) = self.price(&pair);
        }
        excess
    }

    /// Returns the shortest path, the rounding error of the costs, and the excess beyond that.
    #[inline]
    fn price(&mut self, pair: &Pair) -> (usize, f64, f64) {
        let cost = &mut self.cost[..pair.flow.len()];
        cost.copy_from_slice(pair.fixed);
        self.slope.clear();
        let mut start = 0;
        for (&users, &size) in pair.users.iter().zip(pair.size) {
            let (mut sum, mut slope) = (0.0, 0.0);
            for &arc in &pair.arcs[start..start + size as usize] {
                let state = &self.arcs[arc as usize];
                (sum, slope) = (sum + state.cost, slope + state.slope);
            }
            each(users).for_each(|path| cost[path] += sum);
            self.slope.push(slope);
            start += size as usize;
        }
        self.counts.links_scanned += start as u64;
        let cheaper = |a: usize, b: usize| if cost[b] < cost[a] { b } else { a };
        let shortest = (1..cost.len()).fold(0, cheaper);
        let least = cost[shortest];
        let (noise, mut excess) = (2.0 * f64::EPSILON * least, 0.0);
        for (cost, flow) in cost.iter_mut().zip(&*pair.flow) {
            *cost -= least;
            excess += if *cost > noise { flow * *cost } else { 0.0 };
        }
        (shortest, noise, excess)
    }

    /// Returns whether a path was emptied.
    #[inline]
    fn step(&mut self, pair: &mut Pair, shortest: usize, noise: f64) -> bool {
        let count = pair.flow.len();
        let choice = Choice {
            flow: pair.flow,
            cost: &self.cost[..count],
            shortest,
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
        // Scaled so that a step is the flow that moves, and its square cannot overflow.
        let moved: f64 = change.iter().map(|change| change.max(0.0)).sum();
        let is_whole_step = matches!(self.direction, Direction::Gp { .. });
        let mut limit = if is_whole_step { moved } else { f64::INFINITY };
        let mut start = Derivatives::default();
        for path in choice.paths() {
            change[path] /= moved;
            start.first += change[path] * choice.cost[path];
            if change[path] < 0.0 {
                limit = limit.min(choice.flow[path] / -change[path]);
            }
        }
        if !(start.first < 0.0 && limit > 0.0) {
            return false;
        }

        self.moves.clear();
        let mut first_arc = 0;
        for ((&users, &size), slope) in pair.users.iter().zip(pair.size).zip(choice.slope) {
            let change: f64 = each(users).map(|path| change[path]).sum();
            if change.abs() > f64::EPSILON {
                start.second += change * change * slope;
                let arcs = pair.arcs[first_arc..first_arc + size as usize].iter();
                self.moves.extend(arcs.map(|&arc| {
                    let ArcState { flow, cost, .. } = self.arcs[arc as usize];
                    Move {
                        arc,
                        flow,
                        cost,
                        change,
                    }
                }));
            }
            first_arc += size as usize;
        }
        let step = search(start, limit, Tolerance::rough(start, noise), |step| {
            let mut at = Derivatives {
                second: 0.0,
                ..start
            };
            for &Move {
                arc,
                flow,
                cost,
                change,
            } in &self.moves
            {
                let state = self.costs.at(arc as usize, flow + step * change);
                at.first += change * (state.cost - cost);
                at.second += change * change * state.slope;
                self.arcs[arc as usize] = state;
            }
            self.counts.cost_evaluations += self.moves.len() as u64;
            at
        });
        self.counts.flow_shifts += 1;

        let mut has_emptied = false;
        for (flow, change) in pair.flow.iter_mut().zip(change) {
            let left = *flow + step * *change;
            // What rounding leaves of an emptied path goes too.
            let is_emptied = *flow > 0.0 && left <= 4.0 * f64::EPSILON * *flow;
            *flow = if is_emptied { 0.0 } else { left };
            has_emptied |= is_emptied;
        }
        has_emptied
    }
}
