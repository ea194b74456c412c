//! Each origin's flow on the arcs into its merges; all its other flows follow from those.
//!
//! An entry is one origin's flow on one arc. Entries are sorted by head, origin and arc, so that a
//! set of segments finds those of all its origins together. Flows can be set through a shared
//! reference, since threads work on different vertices.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::graph::{Graph, group_by_key, run};

/// An origin, an arc and a flow.
pub type Entry = (u32, u32, f64);

pub struct MergeFlows {
    /// By vertex, where its entries start.
    first: Vec<u32>,
    /// The entries in the order in which they were given, and where each origin's start in that.
    as_given: Vec<u32>,
    first_given: Vec<u32>,
    pub origin: Vec<u32>,
    pub arc: Vec<u32>,
    /// The first of the entries that have the same origin and head.
    merge: Vec<u32>,
    flow_bits: Vec<AtomicU64>,
}

impl MergeFlows {
    pub const BYTES_PER_ENTRY: usize = 24;

    /// From entries in order of origin, and of arc within a merge.
    pub fn new(graph: &Graph, origin_count: usize, entries: &[Entry]) -> Self {
        let head = |entry: &Entry| graph.head[entry.1 as usize];
        let (first, order) = group_by_key(graph.vertex_count(), entries.iter().map(head));
        let sorted = || order.iter().map(|&index| entries[index as usize]);
        let key = |index: u32| (entries[index as usize].0, head(&entries[index as usize]));
        let mut merge = Vec::with_capacity(entries.len());
        for same in order.chunk_by(|&a, &b| key(a) == key(b)) {
            merge.resize(merge.len() + same.len(), merge.len() as u32);
        }
        let mut as_given = vec![0; entries.len()];
        for (entry, &index) in (0..).zip(&order) {
            as_given[index as usize] = entry;
        }
        let start = |origin| entries.partition_point(|entry| (entry.0 as usize) < origin) as u32;
        Self {
            first,
            as_given,
            first_given: (0..=origin_count).map(start).collect(),
            origin: sorted().map(|entry| entry.0).collect(),
            arc: sorted().map(|entry| entry.1).collect(),
            merge,
            flow_bits: sorted().map(|entry| entry.2.to_bits().into()).collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.arc.len()
    }

    /// The entries of all origins at a vertex.
    pub fn at(&self, vertex: u32) -> Range<usize> {
        run(&self.first, vertex as usize)
    }

    /// The entries of one origin, in the order of its arcs.
    pub fn of(&self, origin: usize) -> &[u32] {
        &self.as_given[run(&self.first_given, origin)]
    }

    #[inline]
    pub fn flow(&self, entry: usize) -> f64 {
        f64::from_bits(self.flow_bits[entry].load(Relaxed))
    }

    #[inline]
    pub fn set_flow(&self, entry: usize, flow: f64) {
        self.flow_bits[entry].store(flow.to_bits(), Relaxed);
    }

    /// The origin's flow through the merge that an entry enters.
    #[inline]
    pub fn through(&self, entry: usize) -> f64 {
        // A merge has two entries, and seldom more.
        let first = self.merge[entry] as usize;
        let (mut sum, mut next) = (self.flow(first) + self.flow(first + 1), first + 2);
        while self.merge.get(next) == Some(&(first as u32)) {
            (sum, next) = (sum + self.flow(next), next + 1);
        }
        sum
    }

    /// An entry's part of that; zero where nothing passes.
    #[inline]
    pub fn share(&self, entry: usize) -> f64 {
        self.flow(entry) / self.through(entry).max(f64::MIN_POSITIVE)
    }
}
