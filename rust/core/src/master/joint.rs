//! Moving many shifts at once: the Newton-CG's answer, checked by a line search.

use rayon::prelude::*;

use super::incidence::{Chains, Incidence};
use super::newton::{self, Limit, Variable};
use super::{Master, NOISE};
use crate::cost::ArcState;
use crate::parallel::collect;

/// An arc is steep if, at its slope, the largest flow would raise its cost this many times.
const STEEP: f64 = 1e9;

/// The last step's matrix, which the next may use again.
pub struct LastMatrix {
    incidence: Incidence,
    /// On a steep arc the rounding of its chain's other flows would swamp the step.
    steep: Vec<bool>,
}

impl Master<'_> {
    /// A Newton step on the `chosen` shifts, from the balances last measured.
    pub fn newton_step(&mut self, chosen: &[u32], limit: Limit) {
        let arcs = self.probe.arcs();
        let most = arcs.iter().fold(0.0, |most, arc| arc.flow.max(most));
        let is_steep = |arc: &ArcState| arc.slope * most > STEEP * arc.cost;
        let steep: Vec<_> = arcs.iter().map(is_steep).collect();
        let last = self.matrix.take().filter(|last| last.steep == steep);
        let incidence = match last.map(|last| last.incidence) {
            Some(last) if self.suits(&last, chosen) => last,
            Some(last) => self.matrix_of(chosen, last.chains),
            None => self.matrix_of(chosen, Chains::new(self.cycles, &steep)),
        };
        self.step_on(&incidence, limit);
        self.matrix = Some(LastMatrix { incidence, steep });
    }

    /// A matrix of all shifts, if it is hardly larger, serves the later steps too.
    fn matrix_of(&self, chosen: &[u32], chains: Chains) -> Incidence {
        let all: Vec<_> = (0..self.shifts.len() as u32).collect();
        let columns = if 8 * chosen.len() >= 7 * all.len() {
            &all
        } else {
            chosen
        };
        let cycle_of = |shift: u32| self.shifts[shift as usize].cycle;
        Incidence::new(self.cycles, columns, cycle_of, chains)
    }

    /// Whether `incidence` has every chosen shift that can gain, and not too many others.
    fn suits(&self, incidence: &Incidence, chosen: &[u32]) -> bool {
        let mut is_in = vec![false; self.shifts.len()];
        for &shift in &incidence.columns {
            is_in[shift as usize] = true;
        }
        let is_missed = |&index: &u32| {
            let shift = &self.shifts[index as usize];
            !is_in[index as usize] && shift.room(self.balance(shift).dear_side()) > 0.0
        };
        2 * incidence.columns.len() <= 3 * chosen.len() && !chosen.iter().any(is_missed)
    }

    fn step_on(&mut self, incidence: &Incidence, limit: Limit) {
        let variable = |&shift: &u32| {
            let shift = &self.shifts[shift as usize];
            let balance = self.balance(shift);
            Variable {
                gain: balance.difference,
                noise: balance.noise,
                room: [shift.room(0), shift.room(1)],
            }
        };
        let variables = collect(
            incidence.columns.par_iter().map(variable),
            incidence.is_large(),
        );
        let arcs = &incidence.chains.arcs;
        let slope = |&arc: &u32| self.probe.arcs().get(arc as usize).map_or(0.0, |a| a.slope);
        let slopes: Vec<_> = arcs.iter().map(slope).collect();
        let (amounts, used) =
            newton::minimise(incidence, &slopes, &variables, limit, self.is_hurried);
        self.probe.counts.links_scanned += (2 * used * incidence.entry_count) as u64;

        let (mut changes, mut noise) = (vec![0.0; arcs.len()], 0.0);
        incidence.add_moves(&amounts, &mut changes);
        let gain: f64 = amounts
            .iter()
            .zip(&variables)
            .map(|(a, v)| a * v.gain)
            .sum();
        if gain <= 0.0 || !gain.is_finite() {
            return;
        }
        for (&arc, change) in arcs.iter().zip(changes).filter(|(_, c)| *c != 0.0) {
            noise += NOISE * self.probe.arcs()[arc as usize].cost * change.abs();
            self.probe.add(&[arc], change);
        }
        let step = self.probe.whole_step(gain, noise);
        let moves = incidence.columns.iter().zip(amounts);
        for (&shift, amount) in moves.filter(|(_, amount)| *amount != 0.0) {
            self.probe.counts.flow_shifts += 1;
            self.shifts[shift as usize].advance(usize::from(amount < 0.0), step * amount.abs());
        }
    }
}
