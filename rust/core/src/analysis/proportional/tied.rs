//! The bushes of one class, with the arcs that each origin does not use but could at no extra cost.
//!
//! Without those, two origins that each took a different one of two equal segments would never be
//! compared. Which arcs are added only steers the search: whatever they are, totals do not change.
//! Origins are numbered from zero within the class.

use std::ops::Range;

use rayon::prelude::*;

use super::arc_list::ArcList;
use super::limits::{Exceeded, Limits};
use super::merge_flows::{Entry, MergeFlows};
use super::order::{Sorter, by_head};
use crate::analysis::Traffic;
use crate::graph::{Graph, Origin, bytes_of};
use crate::parallel::Pool;
use crate::routes::Bush;
use crate::routes::batch::Vector;
use crate::routing::{LANES, Lanes, Metric, Tree, Trees};

/// An unused arc counts as equally cheap if its excess cost is like those that the solution puts up
/// with elsewhere. A few stray trips may put up with a lot, so the allowance is also capped by the
/// average excess cost and by the average trip's cost.
const MOST_OVER_LARGEST_EXCESS: f64 = 10.0;
const MOST_OVER_AVERAGE_EXCESS: f64 = 1e4;
const MOST_OVER_AVERAGE_COST: f64 = 1e-3;
/// Costs that differ by this share of the average trip's are always taken as equal.
const ROUNDING: f64 = 1e-9;
/// About this many origins are measured to set the allowance.
const SAMPLE: usize = 256;

pub struct TiedBushes<'a> {
    pub graph: &'a Graph,
    pub origins: &'a [Origin],
    /// By origin: grouped by head, in topological order.
    pub arcs: Vec<ArcList>,
    pub flows: MergeFlows,
}

impl<'a> TiedBushes<'a> {
    /// The bushes of `origins`, which are of one class, at that class's costs.
    pub fn new(
        traffic: Traffic<'a>,
        metric: &Metric,
        origins: Range<usize>,
        limits: &Limits,
    ) -> Result<Self, Exceeded> {
        let (problem, graph) = (traffic.problem, &traffic.problem.graph);
        let allowance = allowance(traffic, metric, origins.clone(), limits)?;
        let workspaces = Pool::default();
        let batch = |batch: Vec<usize>| {
            let (mut entries, mut sorted) = (Vec::<Entry>::new(), Vec::new());
            let new = || (Survey::new(graph), Sorter::default());
            workspaces.with(new, |(survey, sorter)| {
                survey.label(traffic, metric, &batch);
                let cheap = survey.cheap_arcs(metric, allowance);
                for (lane, &index) in batch.iter().enumerate() {
                    let mut tied: Vec<_> = cheap.iter().map(|bits| bits >> lane & 1 == 1).collect();
                    survey.derive(traffic, index, |arc| tied[arc] = true);
                    let flow = &survey.flows;
                    let is_used = |arc: usize| flow[arc] > 0.0;
                    let arcs =
                        sorter.sort(graph, &problem.origins[index], |arc| tied[arc], is_used);
                    let origin = index - origins.start;
                    let merges = by_head(graph, arcs).filter(|arcs| arcs.len() > 1).flatten();
                    entries.extend(merges.map(|&arc| (origin as u32, arc, flow[arc as usize])));
                    sorted.push(ArcList::new(arcs));
                }
            });
            let bytes = (size_of::<Entry>() + MergeFlows::BYTES_PER_ENTRY) * entries.len();
            limits.hold(bytes + sorted.iter().map(ArcList::bytes).sum::<usize>())?;
            Ok((entries, sorted))
        };
        let batches = origins.clone().into_par_iter().chunks(LANES).map(batch);
        let (entries, arcs): (Vec<_>, Vec<_>) = batches.collect::<Result<_, _>>()?;
        let entries: Vec<_> = entries.into_iter().flatten().collect();
        Ok(Self {
            graph,
            origins: &problem.origins[origins.clone()],
            arcs: arcs.into_iter().flatten().collect(),
            flows: MergeFlows::new(graph, origins.len(), &entries),
        })
    }

    pub fn bytes(&self) -> usize {
        let arcs: usize = self.arcs.iter().map(ArcList::bytes).sum();
        arcs + MergeFlows::BYTES_PER_ENTRY * self.flows.len()
    }

    /// For each batch of [`LANES`] origins and each arc, a bit for each origin whose bush has it.
    pub fn holders(&self, limits: &Limits) -> Result<Vec<Vec<Lanes>>, Exceeded> {
        let batch = |bushes: &[ArcList]| {
            let mut holders = vec![0; self.graph.arc_count()];
            for (lane, arcs) in bushes.iter().enumerate() {
                (arcs.to_vec().into_iter()).for_each(|arc| holders[arc as usize] |= 1 << lane);
            }
            limits.hold(bytes_of(&holders)).map(|()| holders)
        };
        self.arcs.par_chunks(LANES).map(batch).collect()
    }

    /// Each origin's bush of the arcs that now carry flow. It takes the place of the origin's
    /// tied arcs.
    pub fn into_used(self, limits: &Limits) -> Result<Vec<Bush>, Exceeded> {
        let (graph, flows) = (self.graph, &self.flows);
        let bush = |(needed, used): &mut (Vec<bool>, Vec<_>), (origin, tied): (usize, ArcList)| {
            needed.clear();
            needed.resize(graph.vertex_count(), false);
            for destination in self.origins[origin].trips.destinations() {
                needed[destination as usize] = true;
            }
            used.clear();
            let mut entries = flows.of(origin);
            for arcs in by_head(graph, &tied.to_vec()).rev() {
                let (head, before) = (graph.head[arcs[0] as usize], used.len());
                let count = if arcs.len() > 1 { arcs.len() } else { 0 };
                let own;
                (entries, own) = entries.split_at(entries.len() - count);
                if !needed[head as usize] {
                    continue;
                }
                let own = own.iter().map(|&entry| flows.flow(entry as usize));
                used.extend(arcs.iter().copied().zip(own).filter(|arc| arc.1 > 0.0));
                if used.len() == before {
                    used.push((arcs[0], 1.0));
                }
                for &(arc, _) in &used[before..] {
                    needed[graph.tail[arc as usize] as usize] = true;
                }
            }
            used.reverse();
            let bush = Bush::from_weights(graph, used);
            limits.hold(bush.bytes().saturating_sub(tied.bytes()))?;
            Ok(bush)
        };
        let origins = self.arcs.into_par_iter().enumerate();
        origins.map_init(Default::default, bush).collect()
    }
}

/// The excess cost up to which an unused arc counts as tied.
fn allowance(
    traffic: Traffic,
    metric: &Metric,
    origins: Range<usize>,
    limits: &Limits,
) -> Result<f64, Exceeded> {
    let stride = (origins.len() / SAMPLE).max(1);
    let workspaces = Pool::default();
    let batch = |batch: Vec<usize>| {
        let [mut largest, mut excess, mut cost, mut trips] = [0.0_f64; 4];
        let new = || Survey::new(metric.graph);
        workspaces.with(new, |survey| {
            survey.label(traffic, metric, &batch);
            for (lane, &index) in batch.iter().enumerate() {
                let mut used = Vec::new();
                survey.derive(traffic, index, |arc| used.push(arc));
                let tree = survey.trees.tree(lane);
                for arc in used {
                    largest = largest.max(excess_cost(metric, tree, arc));
                    excess += survey.flows[arc] * excess_cost(metric, tree, arc);
                }
                for (destination, demand) in traffic.problem.origins[index].trips.iter() {
                    cost += demand * tree.label(destination);
                    trips += demand;
                }
            }
        });
        limits.hold(0).map(|()| [largest, excess, cost, trips])
    };
    let batches = origins.into_par_iter().step_by(stride).chunks(LANES);
    let rows: Vec<_> = batches.map(batch).collect::<Result<_, _>>()?;
    let sum = |column: usize| rows.iter().map(|row| row[column]).sum::<f64>();
    let (average_excess, average_cost) = (sum(1) / sum(3), sum(2) / sum(3));
    let largest = rows.iter().fold(0.0, |most, row| row[0].max(most));
    Ok((MOST_OVER_LARGEST_EXCESS * largest)
        .min(MOST_OVER_AVERAGE_EXCESS * average_excess)
        .min(MOST_OVER_AVERAGE_COST * average_cost)
        .max(ROUNDING * average_cost))
}

/// What a route pays for this arc beyond the least cost; not finite if none can take it.
#[inline(always)]
fn excess_cost(metric: &Metric, tree: Tree, arc: usize) -> f64 {
    tree.label(metric.graph.tail[arc]) + metric.cost[arc] - tree.label(metric.graph.head[arc])
}

/// The workspace for the labels and flows of a batch of origins.
struct Survey {
    trees: Trees,
    through: Vec<f64>,
    flows: Vec<f64>,
}

impl Survey {
    fn new(graph: &Graph) -> Self {
        Self {
            trees: Trees::default(),
            through: vec![0.0; graph.vertex_count()],
            flows: vec![0.0; graph.arc_count()],
        }
    }

    fn label(&mut self, traffic: Traffic, metric: &Metric, batch: &[usize]) {
        let origins = &traffic.problem.origins;
        self.trees
            .label(metric, batch.iter().map(|&index| origins[index].vertex));
    }

    /// By arc, a bit for each origin that would pay at most `allowance` more.
    fn cheap_arcs(&self, metric: &Metric, allowance: f64) -> Vec<Lanes> {
        let (graph, labels) = (metric.graph, |vertex| Vector(self.trees.labels(vertex)));
        let bits = |arc: usize| {
            let (from, to) = (labels(graph.tail[arc]), labels(graph.head[arc]));
            let excess = from.zip(to, |from, to| from + metric.cost[arc] - to);
            excess.lanes_where(|excess| excess <= allowance)
        };
        (0..metric.cost.len()).map(bits).collect()
    }

    /// Finds one origin's flow on every arc, and passes the arcs that have any to `visit`.
    fn derive(&mut self, traffic: Traffic, index: usize, mut visit: impl FnMut(usize)) {
        let problem = traffic.problem;
        let bush = traffic
            .routes
            .bush(problem, index)
            .expect("routes were kept");
        self.flows.fill(0.0);
        bush.derive(
            &problem.graph,
            &problem.origins[index].trips,
            &mut self.through,
            |arc, flow| {
                self.flows[arc as usize] = flow;
                if flow > 0.0 {
                    visit(arc as usize);
                }
            },
        );
    }
}
