//! Spending one set of budgets: a sweep settles the PAS that spend all of theirs, and a Newton step
//! the rest. The master problem's balances are up to date before, and after all but the last round.

use super::tuning::{Trend, Tuning};
use crate::master::{Balance, Master, Shift};

pub fn solve(master: &mut Master, tuning: &Tuning, progress: &Trend, is_last: bool) {
    // Far from equilibrium most PAS have drained after the sweep, and need no second look.
    let is_thorough = tuning.is_thorough(progress);
    sweep(master, tuning.drains);
    if is_thorough {
        master.measure();
    } else {
        master.measure_some(&master.choose(may_move));
    }
    master.newton_step(&master.choose(may_move), tuning.limit(progress, is_last));
    if is_thorough || !is_last {
        master.measure();
    }
    if is_thorough && is_last {
        sweep(master, 0.0);
    }
}

fn may_move(shift: &Shift, balance: Balance) -> bool {
    shift.room(balance.dear_side()) > 0.0
}

/// Sweeps the PAS whose own Newton step would take more than `share` of their room.
fn sweep(master: &mut Master, share: f64) {
    let chosen = master.choose(|shift, balance| {
        let room = shift.room(balance.dear_side());
        room > 0.0 && balance.difference.abs() > share * balance.slope * room
    });
    master.sweep(&chosen);
}
