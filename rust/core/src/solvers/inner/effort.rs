//! How much work the inner loop gets in one iteration.

use crate::solvers::context::Context;

/// A step aims to leave this share of the gap. Beyond that, new routes gain more than further work.
const GOAL: f64 = 0.02;
/// A step may scan this many times the arcs that a survey does, and at least `LEAST_SCANS`.
const SCANS: f64 = 2.0;
const LEAST_SCANS: f64 = 1e5;
/// An iteration that leaves more than this share of the least gap so far is a setback.
const SETBACK: f64 = 0.8;
const MOST_SETBACKS: i32 = 6;

/// When the inner loop stops: at this excess, or after scanning this many arcs.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub excess: f64,
    pub scans: f64,
    setbacks: i32,
}

impl Effort {
    /// Whether the gap has stopped falling, so that no corners may be cut.
    pub fn is_stuck(self) -> bool {
        self.setbacks >= MOST_SETBACKS / 2
    }

    /// Whether more work has not helped either.
    pub fn is_in_vain(self) -> bool {
        self.setbacks == MOST_SETBACKS
    }

    pub fn times(self, share: f64) -> Self {
        Self {
            excess: share * self.excess,
            scans: share * self.scans,
            ..self
        }
    }
}

/// Asks for more after each setback. A small excess can hide a slow drift, as where a few trips keep
/// leaving a steep arc and many take their place.
#[derive(Default)]
pub struct Pacer {
    least_gap: Option<f64>,
    setbacks: i32,
}

impl Pacer {
    pub fn effort(&mut self, context: &Context) -> Effort {
        let least_gap = self.least_gap.unwrap_or(f64::INFINITY);
        let change = if context.gap > SETBACK * least_gap {
            1
        } else {
            -1
        };
        self.setbacks = (self.setbacks + change).clamp(0, MOST_SETBACKS);
        self.least_gap = Some(least_gap.min(context.gap));

        let gap = (GOAL * context.gap).max(0.2 * context.target_gap);
        let survey_scans = context.problem.origins.len() * context.problem.graph.arc_count();
        let scans = (SCANS * survey_scans as f64).max(LEAST_SCANS);
        Effort {
            excess: gap * context.total_cost() / 5.0_f64.powi(self.setbacks),
            scans: scans * f64::from(1 + self.setbacks),
            setbacks: self.setbacks,
        }
    }
}
