//! The arcs as one block of a sweep sees them: each on one cache line, with all that pricing it
//! takes if its delay is the usual BPR function.

use super::Balance;
use super::line_search::{Derivatives, Tolerance, search};
use crate::cost::{ArcCosts, ArcState, Quartic};
use crate::parallel::Counts;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct BlockArc {
    /// The flow is what it would be if all blocks made this one's change, and may be negative. The
    /// slope is by this block's change.
    pub state: ArcState,
    /// How many blocks use the arc.
    blocks: f64,
    /// NaN if the arc's cost is of another kind.
    quartic: Quartic,
}

impl BlockArc {
    #[inline]
    pub fn new(costs: &ArcCosts, arc: usize, state: ArcState, blocks: f64) -> Self {
        let slope = blocks * state.slope;
        Self {
            state: ArcState { slope, ..state },
            blocks,
            quartic: costs.quartic(arc),
        }
    }

    /// What this block has done to an arc that had `flow`.
    pub fn change(&self, flow: f64) -> f64 {
        (self.state.flow - flow) / self.blocks
    }

    #[inline(always)]
    fn price(&mut self, costs: &ArcCosts, arc: u32, flow: f64) {
        let (arc, last) = (arc as usize, self.state);
        let (cost, slope) = if let Some(state) = self.quartic.at(flow) {
            (state.cost, self.blocks * state.slope)
        } else if let Some(factor) = costs.slope_factor(arc, last.flow, flow - last.flow) {
            // The trapezoid rule. Arcs are priced exactly again after the sweep.
            let rise = 0.5 * (1.0 + factor) * last.slope * (flow - last.flow) / self.blocks;
            (last.cost + rise, factor * last.slope)
        } else {
            let state = costs.at(arc, flow);
            (state.cost, self.blocks * state.slope)
        };
        self.state = ArcState { flow, cost, slope };
    }
}

/// Only the arcs that the block uses are up to date.
#[derive(Default)]
pub struct BlockArcs {
    pub arcs: Vec<BlockArc>,
    pub counts: Counts,
    /// The flows and costs along the sides of a cycle before its step.
    before: Vec<[f64; 2]>,
}

impl BlockArcs {
    #[inline(always)]
    pub fn balance(&mut self, sides: [&[u32]; 2]) -> Balance {
        self.counts.links_scanned += (sides[0].len() + sides[1].len()) as u64;
        let arcs = &self.arcs[..];
        Balance::of(sides, |arc| &arcs[arc].state)
    }

    /// Moves at most `limit` from the first of two `sides` to the second, and returns how much.
    /// `start` describes the objective on the way, and `noise` is its first derivative's rounding.
    #[inline]
    pub fn step(
        &mut self,
        costs: &ArcCosts,
        sides: [&[u32]; 2],
        (start, noise): (Derivatives, f64),
        limit: f64,
    ) -> f64 {
        if !(start.first < 0.0 && limit > 0.0 && limit.is_finite()) {
            return 0.0;
        }
        let count = sides[0].len() + sides[1].len();
        self.before.resize(count.max(self.before.len()), [0.0; 2]);
        let (arcs, mut probes) = (&mut self.arcs[..], 0);
        let probe = |step: f64| {
            let (dear, cheap) = self.before.split_at_mut(sides[0].len());
            let (mut first, mut second) = (start.first, 0.0);
            for (side, before, sign) in [(sides[0], dear, -1.0), (sides[1], cheap, 1.0)] {
                let (change, mut rise) = (sign * step, 0.0);
                for (&arc, before) in side.iter().zip(before) {
                    let own = &mut arcs[arc as usize];
                    if probes == 0 {
                        *before = [own.state.flow, own.state.cost];
                    }
                    own.price(costs, arc, before[0] + own.blocks * change);
                    rise += own.state.cost - before[1];
                    second += own.state.slope;
                }
                first += sign * rise;
            }
            probes += 1;
            Derivatives { first, second }
        };
        let step = search(start, limit, Tolerance::rough(start, noise), probe);
        self.counts.cost_evaluations += (probes * count) as u64;
        self.counts.flow_shifts += 1;
        step
    }
}
