//! The state that the loop and an algorithm share.
//!
//! Between iterations `arcs` holds the total of `flows`, priced.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use rayon::prelude::*;

use super::blocks::{self, Block, Pool, Tally};
use super::{Aborted, Counts};
use crate::cost::{ArcState, Sum};
use crate::problem::Problem;
use crate::routing::{LANES, Metric, Tree, Trees};

/// Arcs per parallel task: fewer are not worth waking a thread for.
const ARCS_PER_TASK: usize = 4096;

/// Requests to stop, set from outside the solver's threads.
#[derive(Default)]
pub struct Signals {
    pub deadline: Option<Instant>,
    /// Finish this iteration as soon as possible.
    pub interrupted: AtomicBool,
    /// Do not even finish measuring the gap.
    pub aborted: AtomicBool,
}

/// How much of each tree a survey needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    Labels,
    Parents,
}

pub struct Context<'a> {
    pub problem: &'a Problem,
    pub signals: &'a Signals,
    pub blocks: Vec<Block>,
    /// By class and arc.
    pub flows: Vec<Vec<f64>>,
    pub arcs: Vec<ArcState>,
    pub counts: Counts,
    /// The relative gap last measured, and the one asked for.
    pub gap: f64,
    pub target_gap: f64,
    /// The bytes that the algorithm may hold.
    pub allowance: usize,
    /// The most that it has held, by its own report.
    pub peak_bytes: usize,
    trees: Pool<Trees>,
}

impl<'a> Context<'a> {
    /// An empty network.
    pub fn new(problem: &'a Problem, signals: &'a Signals) -> Self {
        let mut context = Self {
            problem,
            signals,
            blocks: blocks::cut(problem),
            flows: Vec::new(),
            arcs: vec![ArcState::default(); problem.graph.arc_count()],
            counts: Counts::default(),
            gap: 1.0,
            target_gap: 0.0,
            allowance: usize::MAX,
            peak_bytes: 0,
            trees: Pool::default(),
        };
        context.set_flows(Tally::default().into_flows(problem));
        context
    }

    pub fn set_flows(&mut self, flows: Vec<Vec<f64>>) {
        let costs = &self.problem.costs;
        let arcs = self
            .arcs
            .par_iter_mut()
            .with_min_len(ARCS_PER_TASK)
            .enumerate();
        arcs.for_each(|(arc, state)| *state = costs.at(arc, flows.iter().map(|f| f[arc]).sum()));
        self.counts.cost_evaluations += self.arcs.len() as u64;
        self.flows = flows;
    }

    /// What each class pays now, by arc.
    pub fn class_costs(&self) -> Vec<Vec<f64>> {
        let priced = |fixed: &Vec<f64>| {
            let arcs = self.arcs.iter().zip(fixed);
            arcs.map(|(arc, fixed)| arc.cost + fixed).collect()
        };
        self.problem.fixed_cost.iter().map(priced).collect()
    }

    /// Whether the time is up or the caller has asked to stop.
    pub fn is_hurried(&self) -> bool {
        self.signals.is_hurried()
    }

    /// Notes a moment at which the algorithm holds `bytes`.
    pub fn note_bytes(&mut self, bytes: usize) {
        self.peak_bytes = self.peak_bytes.max(bytes);
    }

    /// One state for each block.
    pub fn per_block<State>(&self, new: impl FnMut(&Block) -> State) -> Vec<State> {
        self.blocks.iter().map(new).collect()
    }

    /// Runs `work` on the blocks in parallel.
    pub fn each_block<State: Send>(
        &mut self,
        states: &mut [State],
        work: impl Fn(&Block, &mut State, &mut Tally) + Sync,
    ) -> Tally {
        let tally = blocks::tally(&self.blocks, states, &work);
        self.counts += tally.counts;
        tally
    }

    /// Grows every origin's tree at the present costs and sums the least cost of its trips.
    /// `visit` sees the origins of a block in order.
    pub fn survey<State: Send>(
        &mut self,
        detail: Detail,
        states: &mut [State],
        visit: impl Fn(Visit, &mut State, &mut Tally) + Sync,
    ) -> Result<Tally, Aborted> {
        let (problem, signals) = (self.problem, self.signals);
        let shared: Vec<f64> = self.arcs.iter().map(|arc| arc.cost).collect();
        let classes = (0..problem.class_count()).into_par_iter();
        let metrics: Vec<_> = classes
            .map(|class| problem.metric(class, &shared))
            .collect();
        let work = |block: &Block, state: &mut State, tally: &mut Tally| {
            let metric = &metrics[block.class];
            let batches = problem.origins[block.origins.clone()]
                .chunks(LANES)
                .enumerate();
            let survey_block = |trees: &mut Trees| {
                for (batch, origins) in batches.take_while(|_| !signals.aborted.load(Relaxed)) {
                    let sources = origins.iter().map(|origin| origin.vertex);
                    match detail {
                        Detail::Labels => trees.label(metric, sources),
                        Detail::Parents => trees.grow(metric, sources),
                    }
                    tally.counts.trees += origins.len() as u64;
                    tally.counts.links_scanned += (origins.len() * metric.arcs_scanned()) as u64;
                    for (lane, origin) in origins.iter().enumerate() {
                        let (tree, place) = (trees.tree(lane), batch * LANES + lane);
                        tally.least_cost.merge(tree.least_cost(&origin.trips));
                        let origin = block.origins.start + place;
                        visit(
                            Visit {
                                origin,
                                place,
                                tree,
                                metric,
                            },
                            state,
                            tally,
                        );
                    }
                }
            };
            self.trees.with(|| Trees::new(&problem.graph), survey_block);
        };
        let tally = blocks::tally(&self.blocks, states, &work);
        self.counts += tally.counts;
        if signals.aborted.load(Relaxed) {
            Err(Aborted)
        } else {
            Ok(tally)
        }
    }

    /// A survey for the gap alone.
    pub fn least_cost(&mut self) -> Result<f64, Aborted> {
        let tally = self.survey(Detail::Labels, &mut self.per_block(|_| ()), |_, (), _| {})?;
        Ok(tally.least_cost.value())
    }

    /// What all trips pay now.
    pub fn total_cost(&self) -> f64 {
        let mut total = self.fixed_cost();
        self.arcs
            .iter()
            .for_each(|arc| total.add(arc.flow * arc.cost));
        total.value()
    }

    pub fn objective(&self) -> f64 {
        let mut total = self.fixed_cost();
        for (arc, state) in self.arcs.iter().enumerate() {
            total.add(self.problem.costs.integral(arc, state.flow));
        }
        total.value()
    }

    fn fixed_cost(&self) -> Sum {
        let classes = self.flows.iter().zip(&self.problem.fixed_cost);
        let terms = classes.flat_map(|(flows, costs)| flows.iter().zip(costs));
        // An unused banned arc would give 0 × ∞.
        terms
            .map(|(&flow, &cost)| if flow > 0.0 { flow * cost } else { 0.0 })
            .collect()
    }
}

/// One origin's turn in a survey.
#[derive(Clone, Copy)]
pub struct Visit<'a> {
    /// Its index among all origins, and within its block.
    pub origin: usize,
    pub place: usize,
    pub tree: Tree<'a>,
    pub metric: &'a Metric<'a>,
}

impl Signals {
    pub fn is_late(&self) -> bool {
        self.deadline
            .is_some_and(|deadline| Instant::now() >= deadline)
    }

    pub fn is_hurried(&self) -> bool {
        self.interrupted.load(Relaxed) || self.is_late()
    }
}

/// `1 - least / total`; flows that cost nothing cannot be improved.
pub fn relative_gap(total_cost: f64, least_cost: f64) -> f64 {
    if total_cost == 0.0 && least_cost == 0.0 {
        0.0
    } else {
        (total_cost - least_cost) / total_cost
    }
}
