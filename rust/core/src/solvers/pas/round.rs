//! Spending one set of budgets: a sweep settles the PAS that spend all of theirs, and a Newton step
//! the rest. The master problem's balances are up to date before, and after all but the last round.

use super::trend::Trend;
use super::tuning::Tuning;
use crate::master::{Balance, Master, Shift};

/// The last round has a `goal`: an excess cost so small that the run may end. Returns whether that
/// was reached.
pub fn solve(master: &mut Master, tuning: &Tuning, progress: &Trend, goal: Option<f64>) -> bool {
    // Far from equilibrium most PAS have drained after the sweep, and need no second look.
    let (is_thorough, is_last) = (tuning.is_thorough(progress), goal.is_some());
    sweep(master, tuning.drains);
    if is_thorough {
        master.measure();
    } else {
        master.measure_where(may_move);
    }
    master.newton_step(&master.choose(may_move), tuning.limit(progress, is_last));
    if is_thorough || !is_last {
        master.measure();
    }
    let Some(goal) = goal.filter(|_| is_thorough) else {
        return false;
    };
    let is_solved = finish(master, tuning, goal);
    sweep(master, 0.0);
    is_solved
}

/// Once hardly any PAS drains, hardly a new one will be found either, and another iteration would
/// bring no more than further Newton steps do. Takes those, and returns whether they reach `goal`.
fn finish(master: &mut Master, tuning: &Tuning, goal: f64) -> bool {
    let drained = master.choose(Shift::is_wanting).len();
    if drained as f64 > tuning.settled * master.shifts.len() as f64 {
        return false;
    }
    let (mut excess, mut before) = (master.excess(), f64::INFINITY);
    while excess > goal && excess < tuning.finishing_ratio * before {
        master.newton_step(&master.choose(may_move), tuning.finishing_limit(goal));
        master.measure();
        (excess, before) = (master.excess(), excess);
    }
    excess <= goal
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
