//! Growing trees at rounded costs while the gap is large.
//!
//! Rounding only bears on which PAS are found, and on the gap of an iteration that is not the last.
//! The master problem always has exact costs.

use std::sync::Arc;

use crate::routing::Metric;
use crate::solvers::context::Context;
use crate::solvers::survey::Precision;

/// The unit is this many times the gap times a trip's mean time...
const UNIT_PER_GAP: f64 = 1e-4;
/// ...but within these shares of that time. With less, labels would seldom fit 31 bits.
const UNITS: [f64; 2] = [2e-7, 1e-6];
/// A gap at rounded costs is wrong by a fraction of a unit per trip. One of fewer units than this
/// is measured again at exact costs.
const LEAST_UNITS: f64 = 30.0;
/// The exact labels of fewer vertices stay in the processor's cache, and rounding gains little.
const LEAST_VERTICES: usize = 2048;

#[derive(Clone, Copy)]
pub struct Rounding {
    pub unit: f64,
    /// The least gap that can be measured with it.
    pub least_gap: f64,
}

impl Rounding {
    /// For trees at about this `gap`; `None` unless a quarter of that could still be measured.
    pub fn new(context: &Context, gap: f64) -> Option<Self> {
        let problem = context.problem;
        let share = (UNIT_PER_GAP * gap).clamp(UNITS[0], UNITS[1]);
        let least_gap = LEAST_UNITS * share;
        let is_large = problem.graph.vertex_count() >= LEAST_VERTICES;
        if !(is_large && problem.router.has_hierarchy() && gap >= 4.0 * least_gap) {
            return None;
        }
        let trips: f64 = problem.origins.iter().map(|o| o.trips.total()).sum();
        let time: f64 = context.arcs.iter().map(|arc| arc.flow * arc.cost).sum();
        let unit = share * time / trips;
        unit.is_normal().then_some(Self { unit, least_gap })
    }
}

pub fn precision(rounding: Option<Rounding>) -> Precision {
    rounding.map_or(Precision::Exact, |rounding| {
        Precision::Rounded(rounding.unit)
    })
}

/// What the context's flows pay in the `metrics` of their classes' `leaders`. Least-cost routes are
/// overcharged by nearly as much as they are, so that takes most of the error out of a gap.
pub fn total_cost(context: &Context, metrics: &[Option<Arc<Metric>>], leaders: &[usize]) -> f64 {
    let sums = context.problem.each_chunk_of_arcs(|arcs| {
        let paid = |(flows, &leader): (&Vec<f64>, &usize)| {
            let costs = &metrics[leader].as_ref()?.cost[arcs.clone()];
            // An unused banned arc would give 0 × ∞.
            let terms = flows[arcs.clone()].iter().zip(costs);
            Some(
                terms
                    .map(|(flow, cost)| flow * cost.min(f64::MAX))
                    .sum::<f64>(),
            )
        };
        context
            .flows
            .iter()
            .zip(leaders)
            .filter_map(paid)
            .sum::<f64>()
    });
    sums.iter().sum()
}
