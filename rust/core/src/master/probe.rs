//! The line-search probe: moving flow along a direction, as far as the true costs bear out.

use super::line_search::{Derivatives, Tolerance, search};
use crate::cost::{ArcCosts, ArcState, LARGEST};
use crate::parallel::Counts;

pub struct Probe<'a> {
    pub counts: Counts,
    costs: &'a ArcCosts,
    arcs: &'a mut [ArcState],
    /// The direction so far, and the objective's second derivative along it.
    moves: Vec<Move>,
    curvature: f64,
}

/// An arc before the step, and its change of flow for a step of one.
pub(super) struct Move {
    pub arc: usize,
    pub flow: f64,
    pub cost: f64,
    pub change: f64,
}

/// Takes `step` along `moves`, on `arcs` that are numbered from `first_arc`. Returns the objective's
/// derivatives there, given the first of them at the `start`.
#[inline]
pub(super) fn try_step(
    costs: &ArcCosts,
    (first_arc, arcs): (usize, &mut [ArcState]),
    moves: &[Move],
    start: f64,
    step: f64,
) -> Derivatives {
    let (mut first, mut second) = (start, 0.0);
    for moved in moves {
        let state = costs.at(moved.arc, moved.flow + step * moved.change);
        first += moved.change * (state.cost - moved.cost);
        second += moved.change * moved.change * state.slope;
        arcs[moved.arc - first_arc] = state;
    }
    Derivatives { first, second }
}

impl<'a> Probe<'a> {
    pub fn new(costs: &'a ArcCosts, arcs: &'a mut [ArcState]) -> Self {
        Self {
            counts: Counts::default(),
            costs,
            arcs,
            moves: Vec::new(),
            curvature: 0.0,
        }
    }

    pub fn arcs(&self) -> &[ArcState] {
        self.arcs
    }

    /// The sum of the costs of `arcs`, and of their slopes.
    #[inline(always)]
    pub fn price(&mut self, arcs: &[u32]) -> (f64, f64) {
        self.counts.links_scanned += arcs.len() as u64;
        let states = arcs.iter().map(|&arc| &self.arcs[arc as usize]);
        states.fold((0.0, 0.0), |sum, arc| (sum.0 + arc.cost, sum.1 + arc.slope))
    }

    /// Adds `arcs`, which are not in it yet, to the direction.
    #[inline(always)]
    pub fn add(&mut self, arcs: &[u32], change: f64) {
        let mut slopes = 0.0;
        self.moves
            .extend(arcs.iter().map(|&arc| arc as usize).map(|arc| {
                let ArcState { flow, cost, slope } = self.arcs[arc];
                slopes += slope;
                Move {
                    arc,
                    flow,
                    cost,
                    change,
                }
            }));
        self.curvature += change * change * slopes;
    }

    /// Takes a step of at most `limit` and returns it. `gain` is how fast the objective falls at
    /// the start, which the caller knows best, and `noise` the rounding error of that.
    #[inline]
    pub fn step(&mut self, gain: f64, noise: f64, limit: f64) -> f64 {
        self.search(gain, noise, limit, Tolerance::rough)
    }

    /// The objective's second derivative along the direction, unless that is zero or infinite.
    pub fn curvature(&self) -> Option<f64> {
        let is_finite = |moved: &Move| self.arcs[moved.arc].slope < LARGEST;
        (self.curvature > 0.0 && self.moves.iter().all(is_finite)).then_some(self.curvature)
    }

    /// Takes `step`, whatever it does to the objective, and returns it.
    pub fn advance(&mut self, step: f64) -> f64 {
        self.counts.cost_evaluations += self.moves.len() as u64;
        self.counts.flow_shifts += 1;
        for moved in self.moves.drain(..) {
            self.arcs[moved.arc] = self.costs.at(moved.arc, moved.flow + step * moved.change);
        }
        self.curvature = 0.0;
        step
    }

    /// Like [`Self::step`], to a tolerance of the caller's.
    #[inline]
    pub fn search(
        &mut self,
        gain: f64,
        noise: f64,
        limit: f64,
        tolerance: impl Fn(Derivatives, f64) -> Tolerance,
    ) -> f64 {
        let start = Derivatives {
            first: -gain,
            second: std::mem::take(&mut self.curvature),
        };
        let probe = |step: f64| {
            self.counts.cost_evaluations += self.moves.len() as u64;
            try_step(self.costs, (0, self.arcs), &self.moves, start.first, step)
        };
        let mut step = 0.0;
        if gain > 0.0 && limit > 0.0 && limit.is_finite() {
            step = search(start, limit, tolerance(start, noise), probe);
            self.counts.flow_shifts += 1;
        }
        self.moves.clear();
        step
    }
}
