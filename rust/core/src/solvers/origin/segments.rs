//! The iteration of Algorithm B and TAPAS, which differ in the segments that they pair up.
//!
//! The survey traces every origin's pairs. The step equilibrates them all together, then puts
//! each bush back in order and rebuilds the arc flows from the bushes.

use super::b::BushGuide;
use super::growth::Growth;
use super::pairs::{self, Ledger, Tracer, knob};
use super::start::{self, Span};
use super::tapas::TreeGuide;
use super::{Bush, BushBuilder};
use crate::solvers::context::{Context, Detail};
use crate::solvers::warm::Start;
use crate::solvers::{Aborted, Method, Pool, Routes};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variant {
    B,
    Tapas,
}

pub struct SegmentMethod {
    variant: Variant,
    /// By block.
    bushes: Vec<Vec<Bush>>,
    ledgers: Vec<Ledger>,
    tracers: Pool<(Tracer, Growth)>,
    builders: Pool<BushBuilder>,
}

impl SegmentMethod {
    pub fn new(context: &mut Context, start: Start, variant: Variant) -> Result<Self, Aborted> {
        let span = if variant == Variant::B {
            Span::All
        } else {
            Span::Used
        };
        Ok(Self {
            variant,
            bushes: start::bushes(context, start, span)?,
            ledgers: Vec::new(),
            tracers: Pool::default(),
            builders: Pool::default(),
        })
    }
}

impl Method for SegmentMethod {
    fn survey(&mut self, context: &mut Context) -> Result<f64, Aborted> {
        let t0 = std::time::Instant::now();
        let (problem, graph) = (context.problem, &context.problem.graph);
        self.ledgers = context.per_block(|_| Ledger::default());
        let mut blocks: Vec<_> = self.bushes.iter().zip(&mut self.ledgers).collect();
        let detail = if self.variant == Variant::B {
            Detail::Labels
        } else {
            Detail::Parents
        };
        let filter = if context.gap > knob("FG", 0.0) {
            knob("FILTER", 0.0)
        } else {
            0.0
        };
        let tally = context.survey(detail, &mut blocks, |visit, (bushes, ledger), tally| {
            let (origin, bush) = (&problem.origins[visit.origin], &bushes[visit.place]);
            let (tree, metric) = (visit.tree, visit.metric);
            let trace = |(tracer, growth): &mut (Tracer, Growth)| match self.variant {
                Variant::Tapas => tracer.trace(
                    graph,
                    origin,
                    bush,
                    &TreeGuide { tree, metric },
                    ledger,
                    filter,
                ),
                Variant::B => {
                    growth.survey(graph, &metric.cost, origin.vertex, bush)
                        + tracer.trace(
                            graph,
                            origin,
                            bush,
                            &BushGuide { growth, metric },
                            ledger,
                            filter,
                        )
                }
            };
            let scanned = self
                .tracers
                .with(|| (Tracer::new(graph), Growth::new(graph)), trace);
            tally.counts.links_scanned += scanned as u64;
        })?;
        if knob("V", 0.0) > 0.0 {
            eprint!("survey {:.1?} ", t0.elapsed());
        }
        Ok(tally.least_cost.value())
    }

    fn step(&mut self, context: &mut Context) {
        let (problem, graph) = (context.problem, &context.problem.graph);
        let shared_bytes = pairs::equilibrate(context, &mut self.ledgers);
        context.note_bytes(self.bytes() + shared_bytes);
        let t0 = std::time::Instant::now();
        let mut blocks: Vec<_> = self.bushes.iter_mut().zip(self.ledgers.drain(..)).collect();
        let tally = context.each_block(&mut blocks, |block, (bushes, ledger), tally| {
            let ledger = std::mem::take(ledger);
            let flows = tally.flows(problem, block.class);
            let origins = problem.origins[block.origins.clone()].iter();
            let rebuild = |builder: &mut BushBuilder| {
                for (place, (origin, bush)) in origins.zip(bushes.iter_mut()).enumerate() {
                    let add = |arc: u32, flow: f64| flows[arc as usize] += flow;
                    builder.open(graph, bush);
                    ledger.write_to(graph, place, builder);
                    if !builder.sort(graph, origin, bush) {
                        // Rounding cut off a tiny trip, so this origin keeps its old flows.
                        bush.derive(
                            graph,
                            &origin.trips,
                            &mut vec![0.0; graph.vertex_count()],
                            add,
                        );
                    } else if self.variant == Variant::B {
                        builder.store_all(graph, origin, bush, add);
                    } else {
                        builder.store_used(graph, origin, bush, add);
                    }
                }
            };
            self.builders.with(|| BushBuilder::new(graph), rebuild);
        });
        context.set_flows(tally.into_flows(problem));
        if knob("V", 0.0) > 0.0 {
            eprint!("rebuild {:.1?} ", t0.elapsed());
        }
    }

    fn bytes(&self) -> usize {
        let bushes: usize = self.bushes.iter().flatten().map(Bush::bytes).sum();
        bushes + self.ledgers.iter().map(Ledger::bytes).sum::<usize>()
    }

    fn into_routes(self: Box<Self>) -> Routes {
        Routes::Bushes(self.bushes.into_iter().flatten().collect())
    }
}
