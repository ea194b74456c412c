//! Equilibrating pairs of alternative segments that many origins share.

mod incidence;
mod ledger;
mod newton;
mod shifts;
mod table;
mod trace;

pub use ledger::Ledger;
pub use trace::{Guide, Tracer};

use rayon::prelude::*;

use crate::cost::ArcState;
use crate::graph::bytes_of;
use crate::problem::Problem;
use crate::solvers::Counts;
use crate::solvers::blocks::Block;
use crate::solvers::context::Signals;
use ledger::Outcome;
use shifts::{Shift, Shifts};
use table::SharedPairs;

/// How often budgets are set and spent on one set of pairs.
const ROUNDS: usize = 3;

#[derive(Clone, Copy)]
pub struct Effort {
    /// A new way into a vertex is traced only if it has this share of its origin's excess cost.
    pub least_share: f64,
    /// An arc this much dearer than the cheap route, relative to it, is not just unsettled.
    pub clear_excess: f64,

    pub newton_iterations: usize,
    /// Whether to pair every used arc with the cheap route, even where the guide would not.
    pub is_thorough: bool,
}

/// Moves flow in the `ledgers` of `blocks` towards equilibrium. Returns the work and the bytes used.
pub fn equilibrate(
    problem: &Problem,
    signals: &Signals,
    arcs: &mut [ArcState],
    blocks: &[Block],
    ledgers: &mut [Ledger],
    effort: Effort,
) -> (Counts, usize) {
    let (pairs, shifts) = share_pairs(problem, blocks, ledgers);
    let mut shifts = Shifts::new(&problem.costs, signals, &pairs, arcs, shifts);
    let mut outcomes = vec![Outcome::default(); pairs.len()];
    for _ in (0..ROUNDS).take_while(|_| !signals.is_hurried()) {
        ledgers
            .par_iter_mut()
            .for_each(|ledger| ledger.set_budgets(&outcomes));
        shifts.pool_budgets(ledgers);
        shifts.equilibrate(effort.newton_iterations);
        outcomes = shifts.outcomes();
        ledgers
            .par_iter_mut()
            .for_each(|ledger| ledger.settle(&outcomes));
    }
    let ledger_bytes: usize = ledgers.iter().map(Ledger::bytes).sum();
    (
        shifts.counts,
        ledger_bytes + pairs.bytes() + shifts.bytes() + bytes_of(&outcomes),
    )
}

/// Numbers the distinct pairs of all ledgers. Classes pay differently, so they share none.
fn share_pairs(
    problem: &Problem,
    blocks: &[Block],
    ledgers: &mut [Ledger],
) -> (SharedPairs, Vec<Shift>) {
    let (mut pairs, mut shifts) = (SharedPairs::default(), Vec::new());

    let mut class = 0;
    for (block, ledger) in blocks.iter().zip(ledgers) {
        if std::mem::replace(&mut class, block.class) != block.class {
            pairs.forget();
        }
        ledger.shared = pairs.adopt(std::mem::take(&mut ledger.pairs));
        let fixed_cost = &problem.fixed_cost[class];
        let fixed = |side: &[u32]| {
            side.iter()
                .map(|&arc| fixed_cost[arc as usize])
                .sum::<f64>()
        };
        shifts.extend(
            (shifts.len()..pairs.len()).map(|pair| Shift::new(pairs.sides(pair).map(fixed))),
        );
    }

    (pairs, shifts)
}
