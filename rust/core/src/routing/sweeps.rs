//! The vector kernels: one lane per origin, compiled for each instruction set and chosen at run
//! time. They only add and compare, so every instruction set gives the same bits.

use std::array::from_fn;
use std::ops::Range;

use multiversion::multiversion;

use super::LANES;
use super::customize::Edges;
use crate::graph::{Graph, NONE, run};

/// One vertex's labels, on one cache line.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub struct Labels(pub [f64; LANES]);

impl Labels {
    pub const UNREACHED: Self = Self([f64::INFINITY; LANES]);

    #[inline(always)]
    fn relaxed(self, from: &Self, weight: f64) -> Self {
        Self(from_fn(|lane| {
            let candidate = from.0[lane] + weight;
            if candidate < self.0[lane] {
                candidate
            } else {
                self.0[lane]
            }
        }))
    }
}

/// Pushes labels up from `vertices`, which are in rising order.
#[multiversion(targets("x86_64+avx2"))]
pub fn up(edges: &Edges, vertices: &[u32], labels: &mut [Labels]) {
    for &vertex in vertices {
        let from = labels[vertex as usize];
        for edge in run(&edges.first, vertex as usize) {
            let label = &mut labels[edges.vertex[edge] as usize];
            *label = label.relaxed(&from, edges.weight[edge]);
        }
    }
}

/// Pulls labels down to every through vertex. Only `climbed` vertices hold labels of this batch.
#[multiversion(targets("x86_64+avx2"))]
pub fn down(edges: &Edges, first_through: usize, climbed: &[bool], labels: &mut [Labels]) {
    for vertex in (first_through..labels.len()).rev() {
        let mut best = if climbed[vertex] {
            labels[vertex]
        } else {
            Labels::UNREACHED
        };
        let row = run(&edges.first, vertex);
        for (&upper, &weight) in edges.vertex[row.clone()].iter().zip(&edges.weight[row]) {
            best = best.relaxed(&labels[upper as usize], weight);
        }
        labels[vertex] = best;
    }
}

/// Gives each of `vertices` the arc by which it is reached soonest. Sinks, which are not in the
/// hierarchy, get their labels here too.
#[multiversion(targets("x86_64+avx2"))]
pub fn last_arcs(
    graph: &Graph,
    cost: &[f64],
    vertices: Range<usize>,
    first_through: usize,
    labels: &mut [Labels],
    parents: &mut [[u32; LANES]],
) {
    for vertex in vertices {
        let mut best = Labels::UNREACHED;
        // As wide as a label, so that one comparison selects both.
        let mut parent = [u64::from(NONE); LANES];
        let row = run(&graph.first_in, vertex);
        let arcs = graph.tail[row.clone()].iter().zip(&cost[row.clone()]);
        for (arc, (&tail, &cost)) in (row.start as u64..).zip(arcs) {
            let from = &labels[tail as usize];
            parent = from_fn(|l| {
                if from.0[l] + cost < best.0[l] {
                    arc
                } else {
                    parent[l]
                }
            });
            best = best.relaxed(from, cost);
        }
        parents[vertex] = parent.map(|arc| arc as u32);
        if vertex < first_through {
            labels[vertex] = best;
        }
    }
}
