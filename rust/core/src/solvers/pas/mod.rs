//! The default method, `tapas`, and the accelerated `b`: flow is shifted on pairs of alternative
//! segments (PAS) that all origins share. docs/default-method.md states it in equations.
//!
//! An iteration is [`Pas::step`], [`Pas::trace`] and [`Pas::equilibrate`], below. Between
//! iterations every origin's flows form a bush, and the context's flows are their sum.

mod budgets;
mod excess;
mod guide;
mod keeper;
mod link_flows;
mod round;
mod rounding;
mod scratch;
mod start;
mod store;
mod table;
#[cfg(test)]
mod tests;
mod trace;
mod trend;
mod tuning;
mod walk;
mod workspace;

pub(super) use store::{estimate, least_bytes};

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::blocks::Tally;
use super::context::{Context, relative_gap};
use super::{Aborted, Method};
use crate::master::Master;
use crate::routes::Routes;
use budgets::Outcomes;
use link_flows::ArcsInUse;
use rounding::Rounding;
use store::Store;
use table::PasTable;
use trend::Trend;
use tuning::Tuning;
use workspace::Findings;

/// Where the segments of a PAS come from; see [`guide`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variant {
    B,
    Tapas,
}

pub struct Pas<'a> {
    variant: Variant,
    tuning: Tuning,
    progress: Trend,
    store: Store<'a>,
    /// The PAS of all origins, if the last survey traced them.
    traced: Option<PasTable>,
    /// Whether the context's flows are fit to return: by class, and without rounding that matters.
    is_tidy: bool,
    /// Whether the last survey was at rounded costs. No run ends on such a gap.
    is_gap_rounded: bool,
}

impl Method for Pas<'_> {
    /// The trees that measure the gap also serve to find the PAS, unless those are unlikely to be
    /// wanted. A gap that proves too small for rounded costs is measured again.
    fn survey(&mut self, context: &mut Context) -> Result<f64, Aborted> {
        let gap = self.progress.expected_gap();
        let is_last = gap <= self.tuning.hope * context.target_gap;
        let table = (!is_last && self.store.waves().len() == 1).then(|| self.store.new_table());
        let rounding = self
            .rounding(context, gap)
            .filter(|_| !is_last && !context.is_hurried());
        let least_cost = self.trace(context, self.store.all(), table.as_ref(), (gap, rounding));
        self.traced = table;
        let least_cost = least_cost?;
        let found = || relative_gap(context.total_cost(), least_cost);
        self.is_gap_rounded = rounding.is_some_and(|rounding| found() >= rounding.least_gap);
        if rounding.is_some() && !self.is_gap_rounded {
            return self.trace(context, self.store.all(), None, (gap, None));
        }
        Ok(least_cost)
    }

    fn step(&mut self, context: &mut Context) {
        self.progress.note(context.gap, &self.tuning);
        self.store.commodities.merge(&mut context.flows);
        self.is_tidy = false;
        let mut waves = match self.traced {
            Some(_) => vec![self.store.all()],
            None => self.store.waves(),
        };
        while let Some(wave) = waves.pop() {
            let table = self.traced.take().unwrap_or_else(|| {
                let table = self.store.new_table();
                let rounding = self.rounding(context, context.gap);
                _ = self.trace(context, wave.clone(), Some(&table), (context.gap, rounding));
                table
            });
            if table.is_full() || context.is_hurried() {
                self.prune(context, wave.clone(), None);
                if context.is_hurried() {
                    break;
                }
                waves.extend(self.store.divide(wave));
            } else {
                self.equilibrate(context, wave, table);
            }
        }
        self.store.count_waves();
        // Sums of shifts gather rounding errors, which matter once nothing else does. If the run is
        // about to end, working the flows out now also spares measuring the gap twice.
        let is_due = self.progress.is_ending && link_flows::residue_matters(context);
        if (is_due || self.progress.is_stuck()) && !context.is_hurried() {
            self.reload(context);
        }
    }

    fn tidy(&mut self, context: &mut Context) -> bool {
        if self.traced.take().is_some() {
            self.prune(context, self.store.all(), None);
        }
        self.progress.is_ending = true;
        // Without time to spare, any rounding will do.
        let is_exact = || self.store.waves().len() == 1 && link_flows::are_balanced(context);
        let is_by_class = !self.store.commodities.are_merged();
        let may_stay = self.is_tidy || is_by_class && (context.is_hurried() || is_exact());
        self.is_tidy = may_stay;
        if may_stay {
            self.store.close_gaps(context, self.variant);
        } else {
            self.reload(context);
        }
        !may_stay || self.is_gap_rounded
    }

    fn bytes(&self) -> usize {
        self.store.bytes() + self.traced.as_ref().map_or(0, PasTable::bytes)
    }

    fn is_starved(&self) -> bool {
        self.store.is_starved()
    }

    fn into_routes(self: Box<Self>) -> Routes {
        self.store.into_routes()
    }
}

impl Pas<'_> {
    /// B's segments come from its bushes, at exact costs.
    fn rounding(&self, context: &Context, gap: f64) -> Option<Rounding> {
        Rounding::new(context, gap).filter(|_| self.variant == Variant::Tapas)
    }

    /// Grows the least-cost trees of a wave, and returns what its trips would pay on them. Given a
    /// `table`, also finds the wave's PAS and its stakes in them.
    fn trace(
        &mut self,
        context: &mut Context,
        wave: Range<usize>,
        table: Option<&PasTable>,
        (gap, rounding): (f64, Option<Rounding>),
    ) -> Result<f64, Aborted> {
        let (problem, signals, variant) = (context.problem, context.signals, self.variant);
        let metrics = self
            .store
            .metrics(context, wave.clone(), rounding::precision(rounding));
        let (classes, total_cost) = (
            self.store.commodities.by_class().len(),
            context.total_cost(),
        );
        let mean_excess = gap * total_cost / self.store.all().len() as f64;
        let effort = (self.tuning).effort(&self.progress, (gap, mean_excess), classes, variant);
        let found = self.store.each(wave, table, |group, state, workspace| {
            let metric = metrics[group.class].as_ref()?;
            let is_aborted = signals.aborted.load(Relaxed);
            (!is_aborted).then(|| match table.filter(|_| !signals.is_hurried()) {
                Some(table) => workspace.trace(problem, (group, state), metric, table, effort),
                None => workspace.measure(group, metric),
            })
        });
        if let Some(table) = table {
            context.note_bytes(self.store.make_room(table));
        }
        let mut all = Findings::default();
        for findings in found {
            all.add(findings.ok_or(Aborted)?);
        }
        context.counts += all.counts;
        if rounding.is_some() {
            let leaders = &self.store.commodities.leader;
            (all.least_cost).add(total_cost - rounding::total_cost(context, &metrics, leaders));
        }
        if table.is_some() {
            self.progress.excess = all.excess;
        }
        context
            .timings
            .end(if table.is_some() { "tracing" } else { "gap" });
        Ok(all.least_cost.value())
    }

    /// Moves the flows of a wave towards equilibrium on its PAS.
    fn equilibrate(&mut self, context: &mut Context, wave: Range<usize>, table: PasTable) {
        let (problem, signals) = (context.problem, context.signals);
        let mut pas = table.sort(problem);
        self.store.each(wave.clone(), None, |_, state, _| {
            state.stakes.renumber(&pas)
        });
        context.timings.end("tracing");

        let (shifts, is_hurried) = (std::mem::take(&mut pas.shifts), || signals.is_hurried());
        let goal = self.tuning.finishing_share * context.target_gap * context.total_cost();
        let mut outcomes = Outcomes::new(shifts.len());
        let mut master = Master::new(
            &problem.costs,
            &mut context.arcs,
            &pas.cycles,
            shifts,
            &is_hurried,
        );
        master.measure();
        let rounds = self.tuning.rounds(&self.progress);
        let classes = self.store.commodities.by_class().len();
        for round in (0..rounds).take_while(|_| !is_hurried()) {
            // Each batch takes its part of the last round's shifts, and offers new budgets.
            master.set_budgets(|shifts| self.store.pool_budgets(wave.clone(), &outcomes, shifts));
            context.timings.end("budgets");
            master.magnify(self.tuning.magnification(&self.progress, classes, round));
            let goal = (round + 1 == rounds).then_some(goal);
            let is_solved = round::solve(&mut master, &self.tuning, &self.progress, goal);
            self.progress.is_ending = is_solved && wave == self.store.all();
            outcomes.note(&master);
            context.timings.end("master problem");
        }
        context.counts += master.counts;
        let shifts = master.shifts;
        let changes = pas.flow_changes(problem, &shifts, &outcomes.moved);
        drop((pas, shifts));
        self.prune(context, wave, Some((&outcomes, changes)));
    }

    /// Hands back the last `outcomes`, if any, and makes bushes of the wave's flows again. With the
    /// outcomes come the changes that all rounds made to the flows.
    fn prune(
        &mut self,
        context: &mut Context,
        wave: Range<usize>,
        shifted: Option<(&Outcomes, Tally)>,
    ) {
        let graph = &context.problem.graph;
        let is_end = Arc::clone(&self.store.commodities.is_end);
        let (outcomes, changes) = shifted.unzip();
        // One wave of several cannot tell which arcs the others use.
        let is_whole = changes.is_some() && wave == self.store.all();
        let in_use = is_whole.then(|| ArcsInUse::new(context.problem));
        let cancelled = self.store.each(wave, None, |group, state, workspace| {
            let cancelled = workspace.prune(graph, &is_end, state, outcomes);
            if let Some(in_use) = &in_use {
                in_use.add(group.class, &state.batch);
            }
            (group.class, cancelled)
        });
        if let Some(changes) = changes {
            link_flows::update(context, &changes, &cancelled, in_use);
        }
        context.timings.end("pruning");
    }
}
