//! Moving many shifts at once: the Newton-CG's answer, checked by a line search.

use rayon::prelude::*;

use super::incidence::{Chains, Incidence};
use super::newton::{self, Limit, Minimum, Variable};
use super::{Master, Shift};
use crate::cost::ArcState;
use crate::graph::NONE;
use crate::parallel::{collect_brief, side_by_side};

/// An arc is steep if, at its slope, the largest flow would raise its cost this many times.
const STEEP: f64 = 1e9;

/// The last step's matrix, which the next may use again.
pub struct LastMatrix {
    incidence: Incidence,
    /// By shift, its column or `NONE`.
    column: Vec<u32>,
    /// On a steep arc the rounding of its chain's other flows would swamp the step.
    steep: Vec<bool>,
}

impl Master<'_> {
    /// Has `set` give the shifts their budgets. The first time, another thread meanwhile lays out
    /// the arcs for the Newton steps to come, which is work that cannot be divided.
    pub fn set_budgets(&mut self, set: impl FnOnce(&mut [Shift]) + Send) {
        if self.matrix.is_some() {
            return set(&mut self.shifts);
        }
        let lay_out = || {
            let steep = steep_arcs(self.arcs);
            (Chains::new(self.cycles, &steep), steep)
        };
        let ((), (chains, steep)) = side_by_side(|| set(&mut self.shifts), lay_out);
        self.matrix = Some(self.matrix_of(&[], chains, steep));
    }

    /// A Newton step on the `chosen` shifts, from the balances last measured.
    pub fn newton_step(&mut self, chosen: &[u32], limit: Limit) {
        let steep = steep_arcs(self.arcs);
        let matrix = match self.matrix.take().filter(|last| last.steep == steep) {
            Some(last) if self.suits(&last, chosen) => last,
            Some(last) => self.matrix_of(chosen, last.incidence.chains, steep),
            None => self.matrix_of(chosen, Chains::new(self.cycles, &steep), steep),
        };
        self.step_on(&matrix, limit);
        self.matrix = Some(matrix);
    }

    /// A matrix of all shifts, if it is hardly larger, serves the later steps too.
    fn matrix_of(&self, chosen: &[u32], chains: Chains, steep: Vec<bool>) -> LastMatrix {
        let count = self.shifts.len();
        let columns = if 8 * chosen.len() >= 7 * count {
            (0..count as u32).collect()
        } else {
            chosen.to_vec()
        };
        let cycle_of = |shift: u32| self.shifts[shift as usize].cycle;
        let incidence = Incidence::new(self.cycles, columns, cycle_of, chains);
        let mut column = vec![NONE; count];
        (incidence.columns.iter().zip(0..)).for_each(|(&shift, at)| column[shift as usize] = at);
        LastMatrix {
            incidence,
            column,
            steep,
        }
    }

    /// Whether `matrix` has every chosen shift that can gain, and not too many others.
    fn suits(&self, matrix: &LastMatrix, chosen: &[u32]) -> bool {
        let is_missed = |&index: &u32| {
            let shift = &self.shifts[index as usize];
            matrix.column[index as usize] == NONE
                && shift.room(self.balance(shift).dear_side()) > 0.0
        };
        2 * matrix.incidence.columns.len() <= 3 * chosen.len() && !chosen.iter().any(is_missed)
    }

    fn step_on(&mut self, matrix: &LastMatrix, limit: Limit) {
        let (incidence, is_large) = (&matrix.incidence, matrix.incidence.is_large());
        let variable = |column: usize| {
            let shift = &self.shifts[incidence.columns[column] as usize];
            let balance = self.balance(shift);
            Variable {
                gain: balance.difference,
                noise: balance.noise,
                room: [shift.room(0), shift.room(1)],
            }
        };
        let Chains { arcs, place } = &incidence.chains;
        let slope = |&arc: &u32| self.arcs.get(arc as usize).map_or(0.0, |arc| arc.slope);
        let slopes = collect_brief(arcs.par_iter().map(slope), is_large);
        let Minimum {
            amounts,
            gain,
            iterations,
        } = newton::minimise(incidence, &slopes, variable, limit, self.is_hurried);
        self.counts.links_scanned += (2 * iterations * incidence.entry_count) as u64;
        if gain <= 0.0 || !gain.is_finite() {
            return;
        }

        let mut changes = vec![0.0; arcs.len()];
        incidence.add_moves(&amounts, &mut changes);
        let or_zero = |values: &[f64], at: u32| values.get(at as usize).copied().unwrap_or(0.0);
        let step = self.whole_step(|arc| or_zero(&changes, place[arc]), gain, is_large);
        let advance = |(shift, &column): (&mut Shift, &u32)| {
            let amount = or_zero(&amounts, column);
            if amount != 0.0 {
                shift.advance(usize::from(amount < 0.0), step * amount.abs());
            }
        };
        collect_brief(
            self.shifts.par_iter_mut().zip(&matrix.column).map(advance),
            is_large,
        );
        self.counts.flow_shifts += amounts.iter().filter(|&&amount| amount != 0.0).count() as u64;
    }
}

fn steep_arcs(arcs: &[ArcState]) -> Vec<bool> {
    let most = arcs.iter().fold(0.0, |most, arc| arc.flow.max(most));
    let is_steep = |arc: &ArcState| arc.slope * most > STEEP * arc.cost;
    arcs.iter().map(is_steep).collect()
}
