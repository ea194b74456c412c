//! The iteration of Algorithm B and TAPAS, which differ in the segments that they pair up.
//!
//! A step traces the origins' pairs, equilibrates them together, puts each bush back in order,
//! and rebuilds the arc flows from the bushes. Where the pairs of all origins would take too much
//! memory, the origins take turns in waves, each traced while the one before is equilibrated.

use super::Bush;
use super::pace::Pace;
use super::start::{self, Span};
use super::wave::{Iteration, Variant, Wave, Workspaces};
use crate::solvers::blocks::Tally;
use crate::solvers::context::Context;
use crate::solvers::warm::Start;
use crate::solvers::{Aborted, Method, Routes};

const WAVE_NEWTON_ITERATIONS: usize = 40;

pub struct SegmentMethod {
    variant: Variant,
    /// By origin.
    bushes: Vec<Bush>,
    pace: Pace,
    workspaces: Workspaces,
    /// Whether even the smallest waves did not fit in the allowance.
    is_starved: bool,
}

impl SegmentMethod {
    pub fn new(context: &mut Context, start: Start, variant: Variant) -> Result<Self, Aborted> {
        let span = if variant == Variant::B {
            Span::All
        } else {
            Span::Used
        };
        let mut pace = Pace::default();
        if matches!(start, Start::Bushes(_)) {
            // Earlier routes are likely to be good, and then their pairs are few.
            pace.pair_bytes = Some(0);
        }
        let bushes = start::bushes(context, start, span)?
            .into_iter()
            .flatten()
            .collect();
        Ok(Self {
            variant,
            bushes,
            pace,
            workspaces: Workspaces::default(),
            is_starved: false,
        })
    }
}

impl Method for SegmentMethod {
    fn survey(&mut self, context: &mut Context) -> Result<f64, Aborted> {
        context.least_cost()
    }

    fn step(&mut self, context: &mut Context) {
        let held = self.bytes();
        let mut effort = self.pace.effort(context.gap);
        // Equilibrating takes about as much again as the ledgers, and the bushes may grow.
        let allowed = context.allowance.saturating_sub(held) / 2;
        let room = self.pace.room(context.gap, held).min(allowed);
        let wanted = self.pace.wave_count(context.gap, held, room);
        if wanted > 1 {
            // Solving one wave more exactly does nothing for the trades between waves.
            effort.newton_iterations = effort.newton_iterations.min(WAVE_NEWTON_ITERATIONS);
        }
        let waves = Wave::cut(context.problem, &mut self.bushes, wanted);
        let (count, mut waves) = (waves.len(), waves.into_iter());
        let iteration = Iteration {
            problem: context.problem,
            signals: context.signals,
            surveyor: &context.surveyor,
            workspaces: &self.workspaces,
            variant: self.variant,
            effort,
            ledger_bytes: allowed.min(room.saturating_mul(4)) / count.clamp(1, 2),
        };

        let (mut all_bytes, mut most_bytes, mut is_partial) = (0, 0, false);
        let mut next = waves.next();
        let trace = |wave: &mut Option<Wave>, arcs: &[_]| {
            wave.as_mut()
                .map_or_else(Tally::default, |wave| iteration.trace(wave, arcs))
        };
        let mut total = trace(&mut next, &context.arcs);
        while let Some(wave) = std::mem::replace(&mut next, waves.next()) {
            is_partial |= wave.is_partial();
            let arcs_before = context.arcs.clone();
            let ((settled, bytes), traced) = rayon::join(
                || iteration.settle(wave, &mut context.arcs),
                || trace(&mut next, &arcs_before),
            );
            total = total.merged(settled).merged(traced);
            all_bytes += bytes;
            most_bytes = most_bytes.max(bytes + next.as_ref().map_or(0, Wave::bytes));
        }
        // What was left out is unknown, so the next iteration gets at least twice as many waves.
        let needed = if is_partial {
            room.saturating_mul(wanted.max(2))
        } else {
            0
        };
        self.pace.pair_bytes = Some(all_bytes.max(needed));
        self.is_starved = is_partial && count < wanted && allowed <= room.saturating_mul(4);
        context.note_bytes(self.bytes() + most_bytes);
        context.counts += total.counts;
        context.set_flows(total.into_flows(context.problem));
    }

    fn bytes(&self) -> usize {
        self.bushes.iter().map(Bush::bytes).sum()
    }

    fn is_starved(&self) -> bool {
        self.is_starved
    }

    fn compact(&mut self) {
        self.bushes.iter_mut().for_each(Bush::shrink_to_fit);
    }

    fn into_routes(self: Box<Self>) -> Routes {
        Routes::Bushes(self.bushes)
    }
}
