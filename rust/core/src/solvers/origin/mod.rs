//! Origin-based algorithms, which keep each origin's flows in an acyclic bush.

mod builder;
mod bush;

pub use builder::BushBuilder;
pub use bush::Bush;

use super::context::Context;
use super::memory::Extent;
use super::warm::Start;
use super::{Algorithm, Method, SolveError};

pub(super) fn start(
    _: &mut Context,
    _: Start,
    _: Algorithm,
) -> Result<Box<dyn Method>, SolveError> {
    Err(SolveError::MemoryLimit)
}

pub(super) fn estimate(extent: Extent, algorithm: Algorithm) -> usize {
    (12.0
        * if algorithm == Algorithm::Tapas {
            extent.used_arcs
        } else {
            extent.reached_arcs
        }) as usize
}

/// Makes the flows of `bushes`, given by block, the context's flows.
pub(super) fn load(context: &mut Context, bushes: &mut [Vec<Bush>]) {
    let (problem, graph) = (context.problem, &context.problem.graph);
    let tally = context.each_block(bushes, |block, bushes, tally| {
        let mut through = vec![0.0; graph.vertex_count()];
        let flows = tally.flows(problem, block.class);
        for (bush, origin) in bushes.iter().zip(&problem.origins[block.origins.clone()]) {
            bush.derive(graph, &origin.trips, &mut through, |arc, flow| {
                flows[arc as usize] += flow
            });
        }
    });
    context.set_flows(tally.into_flows(problem));
}
