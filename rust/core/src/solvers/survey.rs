//! Growing the shortest-path trees of blocks of origins, in parallel.

use std::sync::atomic::Ordering::Relaxed;

use rayon::prelude::*;

use super::Aborted;
use super::blocks::{self, Block, Pool, Tally};
use super::context::Signals;
use crate::cost::ArcState;
use crate::problem::Problem;
use crate::routing::{LANES, Metric, Tree, Trees};

/// How much of each tree a survey needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    Labels,
    Parents,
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

pub struct Surveyor<'a> {
    problem: &'a Problem,
    signals: &'a Signals,
    trees: Pool<Trees>,
}

impl<'a> Surveyor<'a> {
    pub fn new(problem: &'a Problem, signals: &'a Signals) -> Self {
        Self {
            problem,
            signals,
            trees: Pool::default(),
        }
    }

    /// Runs `visit` on the origins of each block in order, with their trees at the costs of `arcs`.
    pub fn run<State: Send>(
        &self,
        arcs: &[ArcState],
        detail: Detail,
        blocks: &[Block],
        states: &mut [State],
        visit: impl Fn(Visit, &mut State, &mut Tally) + Sync,
    ) -> Result<Tally, Aborted> {
        let problem = self.problem;
        let is_aborted = || self.signals.aborted.load(Relaxed);
        let shared: Vec<f64> = arcs.iter().map(|arc| arc.cost).collect();
        let classes = (0..problem.class_count()).into_par_iter();
        let is_wanted = |class| blocks.iter().any(|block| block.class == class) && !is_aborted();
        let metrics: Vec<_> = classes
            .map(|class| is_wanted(class).then(|| problem.metric(class, &shared)))
            .collect();
        let work = |block: &Block, state: &mut State, tally: &mut Tally| {
            let Some(metric) = &metrics[block.class] else {
                return;
            };
            let batches = problem.origins[block.origins.clone()]
                .chunks(LANES)
                .enumerate();
            let survey_block = |trees: &mut Trees| {
                for (batch, origins) in batches.take_while(|_| !is_aborted()) {
                    let sources = origins.iter().map(|origin| origin.vertex);
                    match detail {
                        Detail::Labels => trees.label(metric, sources),
                        Detail::Parents => trees.grow(metric, sources),
                    }
                    tally.counts.trees += origins.len() as u64;
                    tally.counts.links_scanned += (origins.len() * metric.arcs_scanned()) as u64;
                    for lane in 0..origins.len() {
                        let (tree, place) = (trees.tree(lane), batch * LANES + lane);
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
        let tally = blocks::tally(blocks, states, &work);
        if is_aborted() {
            Err(Aborted)
        } else {
            Ok(tally)
        }
    }
}
