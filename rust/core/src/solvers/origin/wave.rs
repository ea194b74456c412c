//! One wave of an iteration of B or TAPAS: tracing its origins' pairs, equilibrating them, and
//! putting its bushes back in order.

use super::b::BushGuide;
use super::growth::Growth;
use super::pairs::{self, Effort, Ledger, Tracer};
use super::tapas::TreeGuide;
use super::{Bush, BushBuilder};
use crate::cost::ArcState;
use crate::graph::Origin;
use crate::problem::Problem;
use crate::routing::LANES;
use crate::solvers::Pool;
use crate::solvers::blocks::{self, Block, Tally};
use crate::solvers::context::Signals;
use crate::solvers::survey::{Detail, Surveyor};

/// Enough to keep many cores busy; larger blocks find more of their pairs to be the same.
const BLOCKS_PER_WAVE: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variant {
    B,
    Tapas,
}

/// Neighbouring blocks with their bushes and, once traced, their ledgers.
#[derive(Default)]
pub struct Wave<'a> {
    blocks: Vec<Block>,
    bushes: Vec<&'a mut [Bush]>,
    ledgers: Vec<Ledger>,
}

impl<'a> Wave<'a> {
    /// Cuts all origins into `count` waves, or as many as there are batches.
    pub fn cut(problem: &Problem, mut bushes: &'a mut [Bush], count: usize) -> Vec<Self> {
        let size = bushes.len().div_ceil(count.saturating_mul(BLOCKS_PER_WAVE));
        let blocks = blocks::cut_every(problem, size.max(1).next_multiple_of(LANES));
        let count = count.min(blocks.len());
        let mut waves: Vec<_> = (0..count).map(|_| Self::default()).collect();
        for (index, block) in blocks.iter().enumerate() {
            let own;
            (own, bushes) = bushes.split_at_mut(block.origins.len());
            let wave = &mut waves[index * count / blocks.len()];
            wave.bushes.push(own);
            wave.blocks.push(block.clone());
        }
        waves
    }

    pub fn bytes(&self) -> usize {
        self.ledgers.iter().map(Ledger::bytes).sum()
    }

    /// Whether some origins were left out for want of memory or time.
    pub fn is_partial(&self) -> bool {
        let mut blocks = self.blocks.iter().zip(&self.ledgers);
        blocks.any(|(block, ledger)| ledger.origin_count() < block.origins.len())
    }
}

#[derive(Default)]
pub struct Workspaces {
    tracers: Pool<Tracer>,
    growths: Pool<Growth>,
    builders: Pool<BushBuilder>,
}

/// What all waves of an iteration have in common.
pub struct Iteration<'a> {
    pub problem: &'a Problem,
    pub signals: &'a Signals,
    pub surveyor: &'a Surveyor<'a>,
    pub workspaces: &'a Workspaces,
    pub variant: Variant,
    pub effort: Effort,
    /// The most that one wave's ledgers may hold.
    pub ledger_bytes: usize,
}

impl Iteration<'_> {
    /// Fills the wave's ledgers at the costs of `arcs`.
    pub fn trace(&self, wave: &mut Wave, arcs: &[ArcState]) -> Tally {
        let (problem, graph) = (self.problem, &self.problem.graph);
        let Workspaces {
            tracers, growths, ..
        } = self.workspaces;
        let (effort, most_bytes) = (self.effort, self.ledger_bytes / wave.blocks.len());
        // Once false for a ledger it stays so, so the origins traced are the block's first.
        let goes_on = |ledger: &Ledger| ledger.bytes() <= most_bytes && !self.signals.is_hurried();
        wave.ledgers = wave.blocks.iter().map(|_| Ledger::default()).collect();
        let mut states: Vec<_> = wave.bushes.iter().zip(&mut wave.ledgers).collect();
        if self.variant == Variant::Tapas {
            let tally = self.surveyor.run(
                arcs,
                Detail::Parents,
                &wave.blocks,
                &mut states,
                |visit, (bushes, ledger), tally| {
                    if goes_on(ledger) {
                        let (origin, bush) = (&problem.origins[visit.origin], &bushes[visit.place]);
                        let guide = TreeGuide {
                            tree: visit.tree,
                            metric: visit.metric,
                        };
                        let trace = |tracer: &mut Tracer| {
                            tracer.trace(graph, origin, bush, &guide, effort, ledger)
                        };
                        tally.counts.links_scanned +=
                            tracers.with(|| Tracer::new(graph), trace) as u64;
                        if ledger.origin_count() == bushes.len() {
                            ledger.close();
                        }
                    }
                },
            );
            return tally.unwrap_or_default();
        }
        let costs = problem.class_costs(arcs);
        blocks::tally(
            &wave.blocks,
            &mut states,
            &|block, (bushes, ledger), tally| {
                let cost = &costs[block.class];
                for (origin, bush) in problem.origins[block.origins.clone()]
                    .iter()
                    .zip(bushes.iter())
                {
                    if !goes_on(ledger) {
                        break;
                    }
                    let grow_and_trace = |growth: &mut Growth| {
                        let scanned = growth.survey(graph, cost, origin.vertex, bush);
                        let guide = BushGuide {
                            graph,
                            cost,
                            growth,
                        };
                        let trace = |tracer: &mut Tracer| {
                            tracer.trace(graph, origin, bush, &guide, effort, ledger)
                        };
                        scanned + tracers.with(|| Tracer::new(graph), trace)
                    };
                    tally.counts.links_scanned +=
                        growths.with(|| Growth::new(graph), grow_and_trace) as u64;
                }
                ledger.close();
            },
        )
    }

    /// Equilibrates the wave and rebuilds its bushes. Returns their flows, and the bytes used.
    pub fn settle(&self, wave: Wave, arcs: &mut [ArcState]) -> (Tally, usize) {
        let (problem, graph) = (self.problem, &self.problem.graph);
        let traced_bytes = wave.bytes();
        let Wave {
            blocks,
            bushes,
            mut ledgers,
        } = wave;
        let (counts, bytes) = pairs::equilibrate(
            problem,
            self.signals,
            arcs,
            &blocks,
            &mut ledgers,
            self.effort,
        );
        let mut states: Vec<_> = bushes.into_iter().zip(ledgers).collect();
        let mut tally = blocks::tally(&blocks, &mut states, &|block, (bushes, ledger), tally| {
            let (ledger, flows) = (std::mem::take(ledger), tally.flows(problem, block.class));
            let origins = problem.origins[block.origins.clone()].iter();
            let rebuild = |builder: &mut BushBuilder| {
                for (place, (origin, bush)) in origins.zip(bushes.iter_mut()).enumerate() {
                    self.rebuild(origin, bush, (&ledger, place), builder, flows);
                }
            };
            self.workspaces
                .builders
                .with(|| BushBuilder::new(graph), rebuild);
        });
        tally.counts += counts;
        (tally, bytes.max(traced_bytes))
    }

    /// Brings a bush up to date with its place in a ledger, and adds its flows to `flows`.
    fn rebuild(
        &self,
        origin: &Origin,
        bush: &mut Bush,
        (ledger, place): (&Ledger, usize),
        builder: &mut BushBuilder,
        flows: &mut [f64],
    ) {
        let graph = &self.problem.graph;
        let add = |arc: u32, flow: f64| flows[arc as usize] += flow;
        let is_sorted = place < ledger.origin_count() && {
            builder.open(graph, bush);
            ledger.write_to(graph, place, builder);
            builder.sort(graph, origin, bush)
        };
        match self.variant {
            Variant::B if is_sorted => builder.store_all(graph, origin, bush, add),
            Variant::Tapas if is_sorted => builder.store_used(graph, origin, bush, add),
            // Not traced, or rounding cut off a tiny trip: the old flows stay.
            _ => bush.derive(
                graph,
                &origin.trips,
                &mut vec![0.0; graph.vertex_count()],
                add,
            ),
        }
    }
}
