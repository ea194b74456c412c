//! The small problem that is left: one shift per distinct pair, within the pair's budgets.

use super::knob;
use super::ledger::Outcome;
use super::table::PairTable;
use crate::cost::{ArcCosts, ArcState};
use crate::solvers::Counts;
use crate::solvers::line_search::{Derivatives, Tolerance, search};

/// The relative rounding error of a difference of two segments' costs.
const NOISE: f64 = f64::EPSILON;

#[derive(Clone, Copy, Default)]
pub struct Shift {
    /// Side 0's fixed cost less side 1's.
    pub fixed_difference: f64,
    pub budget: [f64; 2],
    /// From side 0 to side 1.
    pub moved: f64,
}

impl Shift {
    /// What can still be taken off a side.
    #[inline]
    fn room(&self, side: usize) -> f64 {
        self.budget[side] - [self.moved, -self.moved][side]
    }
}

pub struct Shifts<'a> {
    pub costs: &'a ArcCosts,
    pub pairs: &'a PairTable,
    pub arcs: &'a mut [ArcState],
    pub shifts: Vec<Shift>,
    pub counts: Counts,
}

impl Shifts<'_> {
    pub fn equilibrate(&mut self) {
        let mut active: Vec<u32> = Vec::new();
        for sweep in 0..knob("SWEEPS", 20.0) as usize {
            if sweep % 10 == 0 {
                active = (0..self.pairs.len() as u32).collect();
            }
            active.retain(|&pair| self.shift(pair as usize));
        }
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
        shift.moved = if taken < room {
            shift.moved + sign * taken
        } else {
            sign * shift.budget[dear]
        };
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
        self.shifts.iter().enumerate().map(outcome).collect()
    }
}
