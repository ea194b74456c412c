//! The all-or-nothing loading: all trips on their least-cost routes at the present costs.

use std::sync::atomic::Ordering::Relaxed;

use rayon::prelude::*;

use super::Flows;
use crate::cost::Sum;
use crate::graph::Origin;
use crate::parallel::{Pool, collect, side_by_side};
use crate::routing::{LANES, Loader, ShortcutLoader};
use crate::solvers::Aborted;
use crate::solvers::context::Context;
use crate::solvers::survey::{Detail, Surveyor};

/// Whole numbers up to this, and sums of a few of them, are exact in floating point.
const LARGEST_WHOLE: f64 = (1_u64 << 50) as f64;

/// Each block has an array of flows by step, so there are fewer than for other work.
const BLOCKS: usize = 32;

#[derive(Default)]
pub struct AllOrNothing {
    loaders: Pool<ShortcutLoader>,
}

impl AllOrNothing {
    /// The flows and what they cost.
    pub fn load(&mut self, context: &mut Context) -> Result<(Flows, f64), Aborted> {
        let Some(unit) = unit_of_cost(context) else {
            self.loaders = Pool::default();
            return load_on_trees(context);
        };
        // This frees the trees of the first loading.
        context.surveyor = Surveyor::new(context.problem, context.signals);
        let (mut flows, mut least_cost) = (Flows::new(), Sum::default());
        for class in 0..context.problem.class_count() {
            let cost = context.problem.class_cost(class, &context.arcs);
            let whole = cost.iter().map(|cost| (cost / unit).round().max(1.0));
            let own = self.load_on_hierarchy(context, class, whole.collect())?;
            let used = own.iter().zip(cost).filter(|arc| *arc.0 > 0.0);
            used.for_each(|(flow, cost)| least_cost.add(flow * cost));
            flows.push(own);
        }
        Ok((flows, least_cost.value()))
    }

    /// One class's flows, at costs that are `whole` numbers.
    fn load_on_hierarchy(
        &self,
        context: &mut Context,
        class: usize,
        whole: Vec<f64>,
    ) -> Result<Vec<f64>, Aborted> {
        let (problem, is_aborted) = (context.problem, || context.signals.aborted.load(Relaxed));
        let metric = problem.router.customize(&problem.graph, whole);
        let (origins, steps) = (
            &problem.origins[problem.origins_of(class)],
            metric.step_count(),
        );
        let size = origins
            .len()
            .div_ceil(BLOCKS)
            .max(1)
            .next_multiple_of(LANES);
        let blocks: Vec<_> = origins.chunks(size).collect();
        let load = |block: &&[Origin]| {
            let mut flows = vec![0.0; steps];
            for batch in block.chunks(LANES).take_while(|_| !is_aborted()) {
                let sources: Vec<_> = batch.iter().map(|origin| origin.vertex).collect();
                let trips = batch.iter().map(|origin| &origin.trips);
                let load =
                    |loader: &mut ShortcutLoader| loader.load(&metric, &sources, trips, &mut flows);
                self.loaders.with(ShortcutLoader::default, load);
            }
            flows
        };
        // Blocks are added in their order, as many at a time as there are threads. So each thread
        // needs one array, and the sums do not depend on their number.
        let load_all = || {
            let mut flows = vec![0.0; steps];
            for blocks in blocks.chunks(rayon::current_num_threads()) {
                for more in collect(blocks.par_iter().map(load), true) {
                    (flows.iter_mut().zip(more)).for_each(|(flow, more)| *flow += more);
                }
            }
            flows
        };
        let (parts, mut flows) = side_by_side(|| metric.parts_of_edges(), load_all);
        if is_aborted() {
            return Err(Aborted);
        }
        context.counts += metric.counts(origins.len());
        Ok(metric.unpack(&mut flows, &parts))
    }
}

/// This can also count turns.
fn load_on_trees(context: &mut Context) -> Result<(Flows, f64), Aborted> {
    let (problem, graph) = (context.problem, &context.problem.graph);
    let (mut blocks, loaders) = (context.per_block(|_| ()), Pool::default());
    let tally = context.survey(Detail::Parents, &mut blocks, |visit, (), tally| {
        let origin = &problem.origins[visit.origin];
        let flows = tally.move_flows(problem, origin.class);
        let load = |loader: &mut Loader| {
            loader.load(graph, visit.tree, &origin.trips, |arcs, flow| {
                flows[arcs.1 as usize] += flow;
                if let Some(turns) = &problem.plain_turns {
                    turns.add(graph, arcs, flow, flows);
                }
            })
        };
        loaders.with(|| Loader::new(graph), load);
    })?;
    let least_cost = tally.least_cost.value();
    Ok((tally.into_move_flows(problem), least_cost))
}

/// The unit in which all routes cost whole numbers, if the hierarchy can be loaded at those. It
/// cannot before there are flows, nor where a few costs dwarf the others.
fn unit_of_cost(context: &Context) -> Option<f64> {
    let problem = context.problem;
    let sum = |costs: &Vec<f64>| costs.iter().filter(|cost| cost.is_finite()).sum::<f64>();
    let fixed = problem.fixed_cost.iter().map(sum).fold(0.0, f64::max);
    let unit = (fixed + context.arcs.iter().map(|arc| arc.cost).sum::<f64>()) / LARGEST_WHOLE;
    let trips: f64 = problem.origins.iter().map(|o| o.trips.total()).sum();
    let excess_cost = context.gap * context.total_cost();
    let is_fine = unit.is_normal() && unit * trips < context.tuning.loading_unit * excess_cost;
    (is_fine && problem.router.has_hierarchy() && problem.plain_turns.is_none()).then_some(unit)
}
