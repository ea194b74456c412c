//! Weights for the hierarchy's edges at one set of arc costs.
//!
//! The pass upwards gives each edge the cost of the best route through lower vertices. The pass
//! downwards finds the true distances; an edge that it improves is on no shortest route and is
//! left out of the sweeps, which removes most of them.

use std::ops::Range;

use super::dissection::Dissection;
use super::hierarchy::Hierarchy;
use crate::graph::{Graph, NONE, bytes_of, run};
use crate::parallel::{Pool, side_by_side};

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
        let useful = |direction| {
            let edges = Edges::useful(hierarchy, &weights, &distances, direction);
            (edges.heaviest_route(), edges)
        };
        let ((ascent, up), (descent, down)) = side_by_side(|| useful(UP), || useful(DOWN));
        Self {
            hierarchy,
            label_bound: first_step + ascent + descent,
            up,
            down,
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
            side_by_side(|| pass(self, first, own), || pass(self, second, rest));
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

/// These loops run over all edges at once. A loop for each vertex's few would mostly be spent on
/// mispredicted branches.
impl Edges {
    /// The edges that no detour beats.
    fn useful(
        hierarchy: &Hierarchy,
        weights: &[Weights],
        distances: &[Weights],
        direction: usize,
    ) -> Self {
        // By edge, how many before it are kept.
        let (mut before, mut kept) = (vec![0; weights.len() + 1], vec![0; weights.len()]);
        let mut count = 0;
        for (edge, (weight, distance)) in weights.iter().zip(distances).enumerate() {
            let weight = weight[direction];
            // Written whether or not it is kept, which spares a branch.
            kept[count as usize] = edge as u32;
            count += u32::from((weight <= distance[direction]) & weight.is_finite());
            before[edge + 1] = count;
        }
        let kept = kept[..count as usize].iter().map(|&edge| edge as usize);
        let first = hierarchy.first_edge.iter();
        Self {
            first: first.map(|&edge| before[edge as usize]).collect(),
            vertex: kept.clone().map(|edge| hierarchy.upper[edge]).collect(),
            weight: kept.map(|edge| weights[edge][direction]).collect(),
        }
    }

    /// The weight of the heaviest route that takes only these edges.
    fn heaviest_route(&self) -> f64 {
        // By edge, how many vertices have their edges start there.
        let mut starts = vec![0_u32; self.vertex.len() + 1];
        (self.first.iter()).for_each(|&edge| starts[edge as usize] += 1);
        let (mut height, mut lower) = (vec![0.0; self.first.len()], self.first.len() - 1);
        for edge in (0..self.vertex.len()).rev() {
            lower -= starts[edge + 1] as usize;
            let route = height[self.vertex[edge] as usize] + self.weight[edge];
            height[lower] = f64::max(height[lower], route);
        }
        height.into_iter().fold(0.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_heaviest_route_is_found_among_vertices_without_edges() {
        // 1 leads to 3 and 5, 3 to 4 and 5, and 4 to 5.
        let edges = Edges {
            first: vec![0, 0, 2, 2, 4, 5, 5],
            vertex: vec![3, 5, 4, 5, 5],
            weight: vec![1.0, 20.0, 10.0, 50.0, 100.0],
        };
        assert_eq!(edges.heaviest_route(), 111.0);
    }
}
