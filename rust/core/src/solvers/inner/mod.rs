//! The inner loop of the path-based methods and LUCE: small subproblems are stepped one after
//! another, and most often those that are furthest from equilibrium.
//!
//! A subproblem's *excess* is what its trips pay above their cheapest choice. Once every shortest
//! path is among the choices, the excesses add up to the gap.

mod effort;
mod joint;
mod mover;
#[cfg(test)]
pub mod testing;

pub use effort::{Effort, Pacer};
pub use joint::Joint;
pub use mover::{Mover, shift};

use std::ops::Range;

use super::context::Context;

/// A subproblem's block, and its place there.
pub type Id = (u32, u32);

pub trait Subproblems {
    /// Returns the excess, and moves flow if that was more than `least_excess`.
    fn improve(&mut self, id: Id, least_excess: f64, mover: &mut Mover) -> f64;

    /// Adds the subproblem's flows to `joint`, and cycles by which the used ones can change.
    fn describe(&mut self, id: Id, joint: &mut Joint);

    /// Takes back the flows that `describe` added, in the same order.
    fn update(&mut self, id: Id, flows: &mut dyn Iterator<Item = f64>);
}

/// As shares of the mean excess: what a subproblem needs to be stepped, and to be active.
const STEPPED: f64 = 0.1;
const ACTIVE: f64 = 0.5;
/// Passes over the active subproblems between two passes over all.
const ACTIVE_PASSES: usize = 10;
/// Passes over all that fail to halve the excess before a joint step is tried, and the most
/// subproblems for which that is cheap, or still affordable when the solve is stuck.
const PATIENCE: usize = 3;
pub const FEW: usize = 256;
const MOST_JOINED: usize = 8192;
/// Subproblems between two looks at the clock.
const CHECK: usize = 256;

/// The ids of the subproblems at `places` in each block.
pub fn ids(places: impl Iterator<Item = Range<usize>>) -> Vec<Id> {
    let of_block = |(block, places): (u32, Range<usize>)| places.map(move |p| (block, p as u32));
    (0..).zip(places).flat_map(of_block).collect()
}

/// Steps `all`, whose total is about `excess`, as far as `effort` goes. Returns the excess left.
/// Only the context's `arcs` follow the flows.
pub fn equilibrate(
    context: &mut Context,
    problems: &mut impl Subproblems,
    all: &[Id],
    mut excess: f64,
    effort: Effort,
) -> f64 {
    let signals = context.signals;
    let mut mover = Mover::new(context);
    let may_join = all.len() <= if effort.is_stuck() { MOST_JOINED } else { FEW };
    let mut active = Vec::new();
    let (mut last_halved, mut slow_passes) = (f64::INFINITY, 0);
    while !all.is_empty() && !signals.is_hurried() {
        let mean = excess / all.len() as f64;
        let (stepped, is_active) = (STEPPED * mean, ACTIVE * mean);
        excess = 0.0;
        active.clear();
        for ids in all.chunks(CHECK).take_while(|_| !signals.is_hurried()) {
            for &id in ids {
                let found = problems.improve(id, stepped, &mut mover);
                excess += found;
                if found > is_active {
                    active.push(id);
                }
            }
        }
        mover.counts.links_scanned += all.len() as u64;
        if excess <= effort.excess || mover.counts.links_scanned as f64 >= effort.scans {
            break;
        }
        slow_passes += 1;
        if excess < 0.5 * last_halved {
            (last_halved, slow_passes) = (excess, 0);
        } else if slow_passes >= PATIENCE && may_join {
            joint::step(problems, all, &mut mover);
            slow_passes = 0;
        }
        for _ in 0..ACTIVE_PASSES {
            let ids = active
                .chunks(CHECK)
                .take_while(|_| !signals.is_hurried())
                .flatten();
            let left: f64 = ids
                .map(|&id| problems.improve(id, stepped, &mut mover))
                .sum();
            if left < 0.2 * excess {
                break;
            }
        }
    }
    let counts = mover.counts;
    context.counts += counts;
    excess
}
