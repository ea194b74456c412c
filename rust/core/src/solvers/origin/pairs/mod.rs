//! Equilibrating pairs of alternative segments that many origins share.

mod ledger;
mod shifts;
mod table;
mod trace;

pub use ledger::Ledger;
pub use trace::{Guide, Tracer};

use rayon::prelude::*;

use crate::solvers::Counts;
use crate::solvers::context::Context;
use ledger::Outcome;
use shifts::{Shift, Shifts};
use table::PairTable;

pub fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name)
        .ok()
        .map_or(default, |v| v.parse().unwrap())
}

/// Moves flow in the `ledgers`, one for each block, towards equilibrium. Returns the bytes used.
pub fn equilibrate(context: &mut Context, ledgers: &mut [Ledger]) -> usize {
    let t0 = std::time::Instant::now();
    let problem = context.problem;
    let (mut pairs, mut shifts) = (PairTable::default(), Vec::new());
    let mut class = 0;
    for (block, ledger) in context.blocks.iter().zip(&mut *ledgers) {
        if std::mem::replace(&mut class, block.class) != block.class {
            pairs.forget();
        }
        ledger.shared = pairs.register_all(&ledger.pairs);
        let fixed = |side: &[u32]| {
            side.iter()
                .map(|&a| problem.fixed_cost[class][a as usize])
                .sum::<f64>()
        };
        shifts.extend((shifts.len()..pairs.len()).map(|pair| {
            let [first, second] = pairs.sides(pair).map(fixed);
            Shift {
                fixed_difference: first - second,
                ..Shift::default()
            }
        }));
    }
    let t1 = t0.elapsed();
    let mut tm = std::time::Duration::ZERO;
    let arcs = &mut context.arcs;
    let mut problem = Shifts {
        costs: &problem.costs,
        pairs: &pairs,
        arcs,
        shifts,
        counts: Counts::default(),
    };
    let mut outcomes = vec![Outcome::default(); pairs.len()];
    for round in 0..knob("ROUNDS", 4.0) as usize {
        if context.signals.is_hurried() {
            break;
        }
        ledgers.par_iter_mut().for_each(|ledger| {
            if round > 0 {
                ledger.settle(&outcomes);
            }
            ledger.set_budgets(&outcomes)
        });
        problem
            .shifts
            .iter_mut()
            .for_each(|shift| (shift.budget, shift.moved) = ([0.0; 2], 0.0));
        for ledger in &*ledgers {
            for (&pair, total) in ledger.shared.iter().zip(&ledger.totals) {
                let budget = &mut problem.shifts[pair as usize].budget;
                *budget = [budget[0] + total[0], budget[1] + total[1]];
            }
        }
        let t = std::time::Instant::now();
        problem.equilibrate();
        outcomes = problem.outcomes();
        tm += t.elapsed();
    }
    ledgers
        .par_iter_mut()
        .for_each(|ledger| ledger.settle(&outcomes));
    context.counts += problem.counts;
    if knob("V", 0.0) > 0.0 {
        eprintln!(
            "gap {:.1e} stakes {} local {} pairs {} arcs {} wanting {} merge {:.1?} master {:.1?} all {:.1?} MB {}",
            context.gap,
            ledgers.iter().map(|l| l.stake_count()).sum::<usize>(),
            ledgers.iter().map(|l| l.pairs.len()).sum::<usize>(),
            pairs.len(),
            pairs.arc_count(),
            outcomes.iter().filter(|o| o.wanting.is_some()).count(),
            t1,
            tm,
            t0.elapsed(),
            ledgers.iter().map(|l| l.bytes()).sum::<usize>() >> 20
        );
    }
    pairs.bytes() + pairs.len() * (size_of::<Shift>() + size_of::<Outcome>())
}
