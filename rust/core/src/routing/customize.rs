//! Weights for the hierarchy's edges at one set of arc costs.
//!
//! The pass upwards gives each edge the cost of the best route through lower vertices. The pass
//! downwards finds the true distances; an edge that it improves is on no shortest route and is
//! left out of the sweeps, which removes most of them.

use std::ops::Range;

use rayon::prelude::*;

use super::dissection::Dissection;
use super::hierarchy::Hierarchy;
use crate::graph::{Graph, NONE, bytes_of, run};
use crate::parallel::{Pool, shared_among};

/// An edge's weights: towards its upper end, and towards its lower end.
type Weights = [f64; 2];
const CLOSED: Weights = [f64::INFINITY; 2];
const UP: usize = 0;
const DOWN: usize = 1;

/// The useful edges of one direction, by lower vertex.
pub struct Edges<C = f64> {
    pub first: Vec<u32>,
    /// The upper end.
    pub vertex: Vec<u32>,
    pub weight: Vec<C>,
}

pub struct Shortcuts<'a, C = f64> {
    pub hierarchy: &'a Hierarchy,
    pub up: Edges<C>,
    pub down: Edges<C>,
    /// No finite label of a through vertex is larger.
    pub label_bound: f64,
}

impl<'a> Shortcuts<'a> {
    pub fn new(hierarchy: &'a Hierarchy, graph: &Graph, cost: &[f64]) -> Self {
        let mut weights = vec![CLOSED; hierarchy.upper.len()];
        let mut first_step: f64 = 0.0;
        for (arc, (&edge, &cost)) in hierarchy.edge_of.iter().zip(cost).enumerate() {
            if edge != NONE {
                let direction = usize::from(graph.tail[arc] > graph.head[arc]);
                let weight = &mut weights[edge as usize][direction];
                *weight = weight.min(cost);
            } else if (graph.tail[arc] as usize) < hierarchy.first_sink && cost.is_finite() {
                first_step = first_step.max(cost);
            }
        }
        let passes = Passes {
            hierarchy,
            rows: Pool::default(),
        };
        passes.upwards(&hierarchy.dissection, &mut weights);
        let mut distances = weights.clone();
        passes.downwards(&hierarchy.dissection, &mut distances);
        let useful = |direction| Edges::useful(hierarchy, &weights, &distances, direction);
        let both = shared_among([UP, DOWN].into_par_iter(), useful);
        let [up, down] = <[_; 2]>::try_from(both).ok().expect("two directions");
        Self {
            hierarchy,
            label_bound: first_step + up.1 + down.1,
            up: up.0,
            down: down.0,
        }
    }
}

impl<C> Shortcuts<'_, C> {
    pub fn bytes(&self) -> usize {
        let bytes = |e: &Edges<C>| bytes_of(&e.first) + bytes_of(&e.vertex) + bytes_of(&e.weight);
        bytes(&self.up) + bytes(&self.down)
    }
}

#[inline(always)]
fn lesser(a: Weights, b: Weights) -> Weights {
    [0, 1].map(|i| if a[i] < b[i] { a[i] } else { b[i] })
}

/// The weights from `a` to `c`, given those from `a` to `b` and from `b` to `c`.
#[inline(always)]
fn chain(first: Weights, second: Weights) -> Weights {
    [first[UP] + second[UP], first[DOWN] + second[DOWN]]
}

#[inline(always)]
fn reversed(weights: Weights) -> Weights {
    [weights[DOWN], weights[UP]]
}

/// Each pass takes the weights of the edges of one `part`, and works on its halves side by side.
struct Passes<'a> {
    hierarchy: &'a Hierarchy,
    /// Both visit each triangle from its middle vertex, whose edges are spread out in such a row by
    /// upper end, so that no edge is ever searched for.
    rows: Pool<Vec<Weights>>,
}

impl Passes<'_> {
    fn upwards(&self, part: &Dissection, weights: &mut [Weights]) {
        self.each_half(part, weights, Self::upwards);
        let (hierarchy, edges) = (self.hierarchy, self.edges(part));
        let upper = &hierarchy.upper[edges.clone()];
        self.with_row(|row| {
            for middle in part.separator() {
                let own = within(run(&hierarchy.first_edge, middle), &edges);
                spread(&upper[own.clone()], &weights[own.clone()], row);
                for &(edge, end) in &hierarchy.below[run(&hierarchy.first_below, middle)] {
                    let rest = within(edge as usize + 1..end as usize, &edges);
                    let to_bottom = reversed(weights[rest.start - 1]);
                    for (&top, &to_top) in upper[rest.clone()].iter().zip(&weights[rest]) {
                        let best = &mut row[top as usize];
                        *best = lesser(chain(to_bottom, to_top), *best);
                    }
                }
                own.for_each(|edge| weights[edge] = row[upper[edge] as usize]);
            }
        });
    }

    fn downwards(&self, part: &Dissection, weights: &mut [Weights]) {
        let (hierarchy, edges) = (self.hierarchy, self.edges(part));
        let upper = &hierarchy.upper[edges.clone()];
        self.with_row(|row| {
            for middle in part.separator().rev() {
                let own = within(run(&hierarchy.first_edge, middle), &edges);
                spread(&upper[own.clone()], &weights[own], row);
                for &(edge, end) in &hierarchy.below[run(&hierarchy.first_below, middle)] {
                    let rest = within(edge as usize + 1..end as usize, &edges);
                    let (edge, to_middle) = (rest.start - 1, weights[rest.start - 1]);
                    let mut best = to_middle;
                    for (&top, to_top) in upper[rest.clone()].iter().zip(&mut weights[rest]) {
                        let across = row[top as usize];
                        best = lesser(chain(*to_top, reversed(across)), best);
                        *to_top = lesser(chain(to_middle, across), *to_top);
                    }
                    weights[edge] = best;
                }
            }
        });
        self.each_half(part, weights, Self::downwards);
    }

    fn each_half(
        &self,
        part: &Dissection,
        weights: &mut [Weights],
        pass: fn(&Self, &Dissection, &mut [Weights]),
    ) {
        if let Some([first, second]) = part.halves.as_deref() {
            let (own, rest) = weights.split_at_mut(self.edges(first).len());
            let halves = [(first, own), (second, rest)].into_par_iter();
            shared_among(halves, |(half, weights)| pass(self, half, weights));
        }
    }

    fn edges(&self, part: &Dissection) -> Range<usize> {
        let first_edge = |vertex: usize| self.hierarchy.first_edge[vertex] as usize;
        first_edge(part.vertices.start)..first_edge(part.vertices.end)
    }

    #[inline(always)]
    fn with_row(&self, work: impl FnOnce(&mut [Weights])) {
        let new = || vec![[0.0; 2]; self.hierarchy.first_edge.len()];
        self.rows.with(new, |row| work(row));
    }
}

/// Some `edges`, counted from the start of the `whole`.
#[inline(always)]
fn within(edges: Range<usize>, whole: &Range<usize>) -> Range<usize> {
    edges.start - whole.start..edges.end - whole.start
}

#[inline(always)]
fn spread(upper: &[u32], weights: &[Weights], row: &mut [Weights]) {
    (upper.iter().zip(weights)).for_each(|(&top, &weights)| row[top as usize] = weights);
}

impl Edges {
    /// The edges that no detour beats, and the weight of the heaviest chain of them.
    fn useful(
        hierarchy: &Hierarchy,
        weights: &[Weights],
        distances: &[Weights],
        direction: usize,
    ) -> (Self, f64) {
        let count = hierarchy.first_edge.len() - 1;
        let mut first = vec![0; count + 1];
        let (mut vertex, mut weight) = (vec![0; weights.len()], vec![0.0; weights.len()]);
        let mut kept = 0;
        for lower in hierarchy.first_through..count {
            for edge in run(&hierarchy.first_edge, lower) {
                // Written whether or not it is kept, which spares an unpredictable branch.
                let candidate = weights[edge][direction];
                (vertex[kept], weight[kept]) = (hierarchy.upper[edge], candidate);
                kept +=
                    usize::from((candidate <= distances[edge][direction]) & candidate.is_finite());
            }
            first[lower + 1] = kept as u32;
        }
        let edges = Self {
            first,
            vertex: vertex[..kept].into(),
            weight: weight[..kept].into(),
        };
        let mut height = vec![0.0; count];
        for lower in (hierarchy.first_through..count).rev() {
            let chains = run(&edges.first, lower).map(|e| height[vertex[e] as usize] + weight[e]);
            height[lower] = chains.fold(0.0, f64::max);
        }
        (edges, height.into_iter().fold(0.0, f64::max))
    }
}
