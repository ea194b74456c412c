//! Judging flows that came from anywhere.

use rayon::ThreadPoolBuildError;
use rayon::prelude::*;

use super::context::{Context, Signals, relative_gap};
use crate::parallel::{shared_among, with_threads};
use crate::problem::Problem;

#[derive(Clone, Copy, Debug)]
pub struct Verdict {
    /// Not clamped: flows that lose trips have a negative gap.
    pub relative_gap: f64,
    pub objective: f64,
    pub total_cost: f64,
    pub least_cost: f64,
    /// The largest failure of conservation at any vertex, for any class.
    pub max_imbalance: f64,
}

/// Judges `flows`, given by class and arc in car units.
pub fn verify(
    problem: &Problem,
    flows: Vec<Vec<f64>>,
    threads: usize,
) -> Result<Verdict, ThreadPoolBuildError> {
    assert_eq!(flows.len(), problem.class_count());
    with_threads(threads, || {
        let max_imbalance = max_imbalance(problem, &flows);
        let signals = Signals::default();
        let mut context = Context::with_flows(problem, &signals, flows);
        let (total_cost, least_cost) = (
            context.total_cost(),
            context.least_cost().unwrap_or(f64::NAN),
        );
        Verdict {
            relative_gap: relative_gap(total_cost, least_cost),
            objective: context.objective(),
            total_cost,
            least_cost,
            max_imbalance,
        }
    })
}

pub(super) fn max_imbalance(problem: &Problem, flows: &[Vec<f64>]) -> f64 {
    let graph = &problem.graph;
    let of_class = |(class, flows): (usize, &Vec<f64>)| {
        let mut surplus = vec![0.0; graph.vertex_count()];
        for origin in problem
            .origins
            .iter()
            .filter(|origin| origin.class == class)
        {
            surplus[origin.vertex as usize] += origin.trips.total();
            let trips = origin.trips.iter();
            trips.for_each(|(end, demand)| surplus[end as usize] -= demand);
        }
        for ((&tail, &head), flow) in graph.tail.iter().zip(&graph.head).zip(flows) {
            surplus[tail as usize] -= flow;
            surplus[head as usize] += flow;
        }
        surplus
            .iter()
            .fold(0.0, |most, value| value.abs().max(most))
    };
    let by_class = shared_among(flows.par_iter().enumerate(), of_class);
    by_class.into_iter().fold(0.0, f64::max)
}
