//! The small problem that is left: one shift per distinct pair, within the pair's budgets.

use super::Ledger;
use crate::graph::bytes_of;
use rayon::prelude::*;

use super::incidence::Incidence;
use super::ledger::Outcome;
use super::newton::{self, Variable};
use super::table::SharedPairs;
use crate::cost::{ArcCosts, ArcState};
use crate::solvers::Counts;
use crate::solvers::context::Signals;
use crate::solvers::line_search::{Derivatives, Tolerance, search};

/// The relative rounding error of a difference of two segments' costs.
const NOISE: f64 = f64::EPSILON;
/// Fewer are not worth waking a thread for.
const PAIRS_PER_TASK: usize = 512;

#[derive(Clone, Copy)]
pub struct Shift {
    /// Side 0's fixed cost less side 1's.
    fixed_difference: f64,
    budget: [f64; 2],
    /// From side 0 to side 1.
    moved: f64,
}

impl Shift {
    pub fn new(fixed_cost: [f64; 2]) -> Self {
        Self {
            fixed_difference: fixed_cost[0] - fixed_cost[1],
            budget: [0.0; 2],
            moved: 0.0,
        }
    }

    /// What can still be taken off a side.
    #[inline]
    pub fn room(&self, side: usize) -> f64 {
        self.budget[side] - [self.moved, -self.moved][side]
    }

    /// Takes `amount` off a side. Taking all the room spends the budget exactly.
    #[inline]
    pub fn advance(&mut self, side: usize, amount: f64) {
        let sign = [1.0, -1.0][side];
        self.moved = if amount < self.room(side) {
            self.moved + sign * amount
        } else {
            sign * self.budget[side]
        };
    }
}

pub struct Shifts<'a> {
    costs: &'a ArcCosts,
    signals: &'a Signals,
    pairs: &'a SharedPairs,
    arcs: &'a mut [ArcState],
    shifts: Vec<Shift>,
    /// The pairs of the last Newton step, and their matrix.
    chosen: Option<(Vec<usize>, Incidence)>,
    pub counts: Counts,
}

impl<'a> Shifts<'a> {
    pub fn new(
        costs: &'a ArcCosts,
        signals: &'a Signals,
        pairs: &'a SharedPairs,
        arcs: &'a mut [ArcState],
        shifts: Vec<Shift>,
    ) -> Self {
        Self {
            costs,
            signals,
            pairs,
            arcs,
            shifts,
            chosen: None,
            counts: Counts::default(),
        }
    }

    pub fn bytes(&self) -> usize {
        let newton = self
            .chosen
            .as_ref()
            .map(|(pairs, matrix)| matrix.bytes() + pairs.len() * 2 * size_of::<Variable>());
        bytes_of(&self.shifts) + newton.unwrap_or(0)
    }

    /// Starts a round with the sum of the ledgers' budgets.
    pub fn pool_budgets(&mut self, ledgers: &[Ledger]) {
        self.shifts
            .iter_mut()
            .for_each(|shift| (shift.budget, shift.moved) = ([0.0; 2], 0.0));
        for ledger in ledgers {
            for (&pair, total) in ledger.shared.iter().zip(&ledger.totals) {
                let budget = &mut self.shifts[pair as usize].budget;
                *budget = [budget[0] + total[0], budget[1] + total[1]];
            }
        }
    }

    /// A sweep settles the pairs that spend their whole budget, and a Newton step the rest.
    pub fn equilibrate(&mut self, newton_iterations: usize) {
        let all: Vec<_> = (0..self.pairs.len()).collect();
        let free = self.sweep(&all);
        // Where most pairs are free, the others join in: the step may well release them.
        let chosen = if 2 * free.len() > all.len() {
            all
        } else {
            self.sweep(&free)
        };
        let (chosen, incidence) = self
            .chosen
            .take()
            .filter(|last| last.0 == chosen)
            .unwrap_or_else(|| {
                let incidence = Incidence::new(self.pairs, &chosen, self.arcs.len());
                (chosen, incidence)
            });
        self.newton_step(&chosen, &incidence, newton_iterations);
        self.sweep(&chosen);
        self.chosen = Some((chosen, incidence));
    }

    /// Shifts each of `pairs` in turn, and returns those that are still free to move.
    fn sweep(&mut self, pairs: &[usize]) -> Vec<usize> {
        let signals = self.signals;
        let chunks = pairs
            .chunks(PAIRS_PER_TASK)
            .take_while(|_| !signals.is_hurried());
        chunks
            .flatten()
            .copied()
            .filter(|&pair| self.shift(pair))
            .collect()
    }

    /// Moves `chosen` pairs by as much of the quadratic model's answer as the true costs bear out.
    fn newton_step(&mut self, chosen: &[usize], incidence: &Incidence, iterations: usize) {
        let variable = |&pair: &usize| {
            let (gain, curvature, noise) = self.measure(pair);
            (
                gain,
                Variable::new(
                    gain,
                    curvature,
                    noise,
                    [0, 1].map(|side| self.shifts[pair].room(side)),
                ),
            )
        };
        let (gains, mut variables): (Vec<_>, Vec<_>) = chosen
            .par_iter()
            .with_min_len(PAIRS_PER_TASK)
            .map(variable)
            .unzip();
        let before: Vec<_> = incidence
            .arcs
            .iter()
            .map(|&arc| self.arcs[arc as usize])
            .collect();
        let slopes: Vec<_> = before.iter().map(|arc| arc.slope).collect();
        let used = newton::minimise(incidence, &slopes, &mut variables, iterations, || {
            self.signals.is_hurried()
        });
        self.counts.links_scanned += (2 * used * incidence.entry_count()) as u64;

        let moves: Vec<_> = variables.iter().map(|v| [-v.amount, v.amount]).collect();
        let mut changes = vec![0.0; before.len()];
        incidence.to_arcs(&moves, &mut changes);
        let gain: f64 = gains
            .iter()
            .zip(&variables)
            .map(|(gain, v)| gain * v.amount)
            .sum();
        if gain <= 0.0 || !gain.is_finite() {
            return;
        }
        // With no curvature the whole step is tried first, and only that spends budgets exactly.
        let start = Derivatives {
            first: -gain,
            second: 0.0,
        };
        let noise: f64 = before
            .iter()
            .zip(&changes)
            .map(|(arc, c)| NOISE * arc.cost * c.abs())
            .sum();
        let step = search(start, 1.0, Tolerance::rough(start, noise), |step| {
            let mut at = start;
            for ((&arc, before), change) in incidence.arcs.iter().zip(&before).zip(&changes) {
                let state = self.costs.at(arc as usize, before.flow + step * change);
                at.first += (state.cost - before.cost) * change;
                at.second += state.slope * change * change;
                self.arcs[arc as usize] = state;
            }
            self.counts.cost_evaluations += changes.len() as u64;
            at
        });
        for (&pair, v) in chosen.iter().zip(&variables) {
            self.shifts[pair].advance(usize::from(v.amount < 0.0), step * v.amount.abs());
        }
        self.counts.flow_shifts += variables.len() as u64;
    }

    /// Side 0's cost less side 1's, its derivative, and its rounding error.
    #[inline(always)]
    fn measure(&self, pair: usize) -> (f64, f64, f64) {
        let sums = self.pairs.sides(pair).map(|side| {
            let states = side.iter().map(|&arc| &self.arcs[arc as usize]);
            states.fold((0.0, 0.0), |sum, arc| (sum.0 + arc.cost, sum.1 + arc.slope))
        });
        let difference = sums[0].0 - sums[1].0 + self.shifts[pair].fixed_difference;
        (
            difference,
            sums[0].1 + sums[1].1,
            NOISE * (sums[0].0 + sums[1].0),
        )
    }

    /// One safeguarded Newton step. Returns whether the pair is free to move.
    fn shift(&mut self, pair: usize) -> bool {
        let (difference, slope, noise) = self.measure(pair);
        let sides = self.pairs.sides(pair);
        let length = (sides[0].len() + sides[1].len()) as u64;
        self.counts.links_scanned += length;
        let dear = usize::from(difference < 0.0);
        let shift = &mut self.shifts[pair];
        let (room, sign) = (shift.room(dear), [1.0, -1.0][dear]);
        if difference.abs() <= noise || room <= 0.0 {
            return room > 0.0;
        }
        let start = Derivatives {
            first: -difference.abs(),
            second: slope,
        };
        let mut taken = 0.0;
        search(start, room, Tolerance::rough(start, 4.0 * noise), |step| {
            let mut at = Derivatives {
                first: -sign * shift.fixed_difference,
                second: 0.0,
            };
            for (side, direction) in [(dear, -1.0), (1 - dear, 1.0)] {
                for arc in sides[side].iter().map(|&arc| arc as usize) {
                    let state = self
                        .costs
                        .at(arc, self.arcs[arc].flow + direction * (step - taken));
                    at.first += direction * state.cost;
                    at.second += state.slope;
                    self.arcs[arc] = state;
                }
            }
            self.counts.cost_evaluations += length;
            taken = step;
            at
        });
        self.counts.flow_shifts += 1;
        shift.advance(dear, taken);
        taken < room
    }

    pub fn outcomes(&self) -> Vec<Outcome> {
        let outcome = |(pair, shift): (usize, &Shift)| {
            let drained = usize::from(shift.moved < 0.0);
            let spent = if shift.moved == 0.0 {
                0.0
            } else {
                shift.moved.abs() / shift.budget[drained]
            };
            let (difference, _, noise) = self.measure(pair);
            let dear = usize::from(difference < 0.0);
            let wanting =
                (shift.room(dear) <= 0.0 && difference.abs() > noise).then_some(dear as u8);
            Outcome {
                drained: drained as u8,
                spent: spent.min(1.0),
                wanting,
            }
        };
        self.shifts
            .par_iter()
            .with_min_len(PAIRS_PER_TASK)
            .enumerate()
            .map(outcome)
            .collect()
    }
}
