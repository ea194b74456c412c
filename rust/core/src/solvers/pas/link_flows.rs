//! Keeping the link flows up by adding shifts, and the rounding residue that this leaves in them.

use std::sync::{Mutex, PoisonError};

use crate::problem::Problem;
use crate::routes::batch::Batch;
use crate::solvers::blocks::Tally;
use crate::solvers::context::Context;
use crate::solvers::verify::max_imbalance;

/// Below this gap the residue could show in the gap itself.
const LEAST_GAP: f64 = 1e-11;
/// A vertex may be out of balance by this share of the largest flow.
const MOST_IMBALANCE: f64 = 1e-13;

pub fn residue_matters(context: &Context) -> bool {
    context.target_gap < LEAST_GAP
}

/// Whether the context's flows may be returned as they are, rather than worked out afresh.
pub fn are_balanced(context: &Context) -> bool {
    let largest = (context.arcs.iter()).fold(0.0, |most, arc| arc.flow.max(most));
    !residue_matters(context)
        && max_imbalance(context.problem, &context.flows) <= MOST_IMBALANCE * largest
}

/// By class, a bit for each arc that any of its batches uses.
pub struct ArcsInUse(Vec<Mutex<Vec<u64>>>);

impl ArcsInUse {
    pub fn new(problem: &Problem) -> Self {
        let none = || Mutex::new(vec![0; problem.graph.arc_count().div_ceil(64)]);
        Self(problem.pce.iter().map(|_| none()).collect())
    }

    pub fn add(&self, class: usize, batch: &Batch) {
        let mut bits = self.0[class].lock().unwrap_or_else(PoisonError::into_inner);
        (bits.iter_mut().zip(&batch.is_used)).for_each(|(bits, more)| *bits |= more);
    }
}

/// Adds the `changes` to the context's flows, and takes off the flow that each batch's class had on
/// `cancelled` cycles. An arc that is not `in_use`, if that is known, gets exactly nothing.
pub fn update(
    context: &mut Context,
    changes: &Tally,
    cancelled: &[(usize, Vec<(u32, f64)>)],
    in_use: Option<ArcsInUse>,
) {
    let mut flows = std::mem::take(&mut context.flows);
    for (flows, changes) in flows.iter_mut().zip(changes.class_flows()) {
        (flows.iter_mut().zip(changes)).for_each(|(flow, change)| *flow += change);
    }
    for (class, arcs) in cancelled {
        (arcs.iter()).for_each(|&(arc, flow)| flows[*class][arc as usize] -= flow);
    }
    for (flows, bits) in flows
        .iter_mut()
        .zip(in_use.into_iter().flat_map(|arcs| arcs.0))
    {
        let bits = bits.into_inner().unwrap_or_else(PoisonError::into_inner);
        for (arc, flow) in flows.iter_mut().enumerate() {
            *flow = if bits[arc / 64] >> (arc % 64) & 1 == 1 {
                *flow
            } else {
                0.0
            };
        }
    }
    (flows.iter_mut().flatten()).for_each(|flow| *flow = flow.max(0.0));
    context.set_flows(flows);
}
