//! The compact problem that every algorithm solves.
//!
//! Centroids, turns, bans and PCE are resolved here. What is left is a graph, a cost function per
//! arc, a fixed cost per class and arc, and demand in car units by origin. Vertices are numbered
//! in contraction order. Origins are sorted by class, and every trip has a route.

mod demand;
mod expand;
mod model;
mod plain_turns;
mod table;

pub use demand::Unreachable;
pub use expand::Role;
pub use model::{Class, Model, ModelError, Turn};
pub use plain_turns::PlainTurns;
pub use table::{Ends, Table};

use std::ops::Range;

use rayon::prelude::*;

use crate::cost::{ArcCosts, ArcState, Delay, LARGEST};
use crate::graph::{Graph, Origin, bytes_of, group_by_key};
use crate::parallel::{collect_brief, ranges};
use crate::routing::{Metric, Router, elimination_order, terminals_first};
use expand::Expansion;

const ARCS_PER_TASK: usize = 512;
/// Threads gain nothing by sharing a loop over fewer flows, by class and arc.
const LEAST_FLOWS_TO_SHARE: usize = 2048;

#[derive(Debug)]
pub struct Problem {
    pub graph: Graph,
    pub router: Router,
    pub costs: ArcCosts,
    /// By class and arc; infinite where the class is banned.
    pub fixed_cost: Vec<Vec<f64>>,
    pub pce: Vec<f64>,
    pub origins: Vec<Origin>,
    /// The trips that were left out of `origins`.
    pub unreachable: Vec<Unreachable>,
    /// What each arc stands for, and the arc of each link.
    pub role: Vec<Role>,
    pub link_arc: Vec<u32>,
    /// If the model counts turns.
    pub plain_turns: Option<PlainTurns>,
    /// The node of each vertex.
    pub node: Vec<u32>,
    /// For each node, the vertices where trips start and end. Only zones are sure to have them.
    pub source: Vec<u32>,
    pub sink: Vec<u32>,
    /// The contraction order, in the expansion's own numbering.
    order: Vec<u32>,
}

impl Problem {
    /// Builds the problem, with the node order of `earlier` if that suits this network too. The
    /// threads of the present pool share the work on the trips.
    pub fn new(model: &Model, earlier: Option<&Self>) -> Result<Self, ModelError> {
        model.check()?;
        let mut expansion = Expansion::new(model);
        let vertex_count = expansion.node.len();
        let (unordered, _) = Graph::new(vertex_count, &expansion.edges);
        let order = match earlier.filter(|earlier| earlier.contains(&unordered)) {
            Some(earlier) => terminals_first(&unordered, earlier.order.clone()),
            None => elimination_order(&unordered),
        };
        expansion.renumber(&order);
        let Expansion {
            node,
            source,
            sink,
            edges,
            role,
            penalty,
        } = expansion;
        // Trees take the first of equally good arcs. With free links last, few ties make a loop.
        let is_free = |edge: u32| {
            model
                .delay
                .get(edge as usize)
                .is_some_and(|d| d.time_and_slope(0.0).0 == 0.0)
        };
        let (_, by_time) = group_by_key(
            2,
            (0..edges.len() as u32).map(|edge| u32::from(is_free(edge))),
        );
        let edges: Vec<_> = by_time.iter().map(|&edge| edges[edge as usize]).collect();
        let (graph, place_of) = Graph::new(vertex_count, &edges);

        let link_count = model.tail.len();
        let edges = || {
            place_of
                .iter()
                .map(|&place| by_time[place as usize] as usize)
        };
        let per_arc = |per_link: &[f64]| -> Vec<f64> {
            edges()
                .map(|edge| per_link.get(edge).copied().unwrap_or(0.0))
                .collect()
        };
        let delay_of = |edge: usize| match model.delay.get(edge) {
            Some(delay) => delay.clone(),
            None => Delay::constant(penalty[edge - link_count]),
        };
        let costs = ArcCosts {
            delay: edges().map(delay_of).collect(),
            preload: per_arc(model.preload),
            objective: model.objective,
        };
        let mut link_arc = vec![0; link_count];
        for (arc, link) in (0..).zip(edges()).filter(|&(_, edge)| edge < link_count) {
            link_arc[link] = arc;
        }

        let mut fixed_cost: Vec<_> = model
            .classes
            .iter()
            .map(|c| per_arc(c.fixed_cost))
            .collect();
        for cost in fixed_cost
            .iter_mut()
            .flatten()
            .filter(|cost| cost.is_finite())
        {
            *cost = cost.min(LARGEST);
        }
        let (mut origins, mut unreachable) = (Vec::new(), Vec::new());
        for (class, table) in model.classes.iter().enumerate() {
            // A matrix costs the problem nothing, so no estimate has allowed for this list.
            let mut full = false;
            let mut own = demand::by_origin(class, table, &source, &sink, vertex_count);
            demand::drop_unreachable(&graph, &fixed_cost[class], &mut own, |origin, end, cars| {
                let (destination, demand) = (node[end as usize], cars / table.pce);
                full = full || unreachable.try_reserve(1).is_err();
                if !full {
                    unreachable.push(Unreachable {
                        class,
                        origin,
                        destination,
                        demand,
                    });
                }
            });
            if full {
                return Err(ModelError::TooManyUnreachable(unreachable.len()));
            }
            let last = origins.partition_point(|origin: &Origin| origin.class + 1 < class);
            demand::share_destinations(&mut own, &origins[last..]);
            origins.extend(own);
        }
        unreachable.shrink_to_fit();
        let role: Vec<_> = edges().map(|edge| role[edge]).collect();
        Ok(Self {
            router: Router::new(&graph, origins.len() / model.classes.len().max(1)),
            pce: model.classes.iter().map(|class| class.pce).collect(),
            plain_turns: model.counts_turns.then(|| PlainTurns::new(&graph, &role)),
            role,
            graph,
            costs,
            fixed_cost,
            origins,
            unreachable,
            link_arc,
            node,
            source,
            sink,
            order,
        })
    }

    /// Whether `graph`, numbered as expanded, joins only vertices that were joined here.
    fn contains(&self, graph: &Graph) -> bool {
        let mut known = vec![false; graph.arc_count()];
        if graph.vertex_count() != self.order.len() {
            return false;
        }
        for (&tail, &head) in self.graph.tail.iter().zip(&self.graph.head) {
            for arc in graph.arcs_in(self.order[head as usize]) {
                known[arc] |= graph.tail[arc] == self.order[tail as usize];
            }
        }
        known.into_iter().all(|known| known)
    }

    pub fn class_count(&self) -> usize {
        self.pce.len()
    }

    /// What each entry of a class's flows stands for: the arcs, then any plain turns. Only
    /// link-based algorithms have entries for those.
    pub fn moves(&self) -> impl Iterator<Item = Role> {
        let turns = self.plain_turns.iter().flat_map(|turns| &turns.roles);
        self.role.iter().chain(turns).copied()
    }

    pub fn move_count(&self) -> usize {
        self.role.len()
            + self
                .plain_turns
                .as_ref()
                .map_or(0, |turns| turns.roles.len())
    }

    pub fn pair_count(&self) -> usize {
        self.origins.iter().map(|origin| origin.trips.len()).sum()
    }

    /// Sets `arcs` to the total of `flows`, which are by class and arc.
    pub fn price(&self, flows: &[Vec<f64>], arcs: &mut [ArcState]) {
        let price = |(chunk, states): (usize, &mut [ArcState])| {
            for (arc, state) in (chunk * ARCS_PER_TASK..).zip(states) {
                *state = self.costs.at(arc, flows.iter().map(|f| f[arc]).sum());
            }
        };
        let chunks = arcs.par_chunks_mut(ARCS_PER_TASK).enumerate();
        collect_brief(chunks.map(price), self.has_many_flows());
    }

    /// What `work` returns for each of a fixed set of ranges that cover the arcs.
    pub fn each_chunk_of_arcs<R: Send>(&self, work: impl Fn(Range<usize>) -> R + Sync) -> Vec<R> {
        let chunks = ranges(self.graph.arc_count(), ARCS_PER_TASK);
        collect_brief(chunks.map(&work), self.has_many_flows())
    }

    fn has_many_flows(&self) -> bool {
        self.class_count() * self.graph.arc_count() >= LEAST_FLOWS_TO_SHARE
    }

    /// What each class pays on each arc.
    pub fn class_costs(&self, arcs: &[ArcState]) -> Vec<Vec<f64>> {
        let classes = 0..self.class_count();
        classes.map(|class| self.class_cost(class, arcs)).collect()
    }

    pub fn class_cost(&self, class: usize, arcs: &[ArcState]) -> Vec<f64> {
        let costs = arcs.iter().zip(&self.fixed_cost[class]);
        costs.map(|(arc, fixed)| arc.cost + fixed).collect()
    }

    /// What one class pays on each arc, ready for routing, given the cost that all classes share.
    pub fn metric(&self, class: usize, shared_cost: &[f64]) -> Metric<'_> {
        let cost = shared_cost
            .iter()
            .zip(&self.fixed_cost[class])
            .map(|(a, b)| a + b);
        self.router.customize(&self.graph, cost.collect())
    }

    pub fn bytes(&self) -> usize {
        let per_arc = size_of::<Delay>() + size_of::<Role>() + 12 + 8 * self.class_count();
        let trips: usize = self.origins.iter().map(|origin| origin.trips.bytes()).sum();
        self.graph.bytes()
            + self.router.bytes()
            + self.plain_turns.as_ref().map_or(0, PlainTurns::bytes)
            + per_arc * self.graph.arc_count()
            + 16 * self.graph.vertex_count()
            + bytes_of(&self.origins)
            + bytes_of(&self.unreachable)
            + trips
    }
}
