//! Finding the sets of alternative segments, by looking back from each merge of each origin for
//! where its routes parted.

use std::collections::BinaryHeap;
use std::hash::BuildHasher;

use hashbrown::HashSet;
use rayon::prelude::*;
use rustc_hash::FxBuildHasher;

use super::limits::{Exceeded, Limits};
use super::order::by_head;
use super::segments::SegmentSet;
use super::tied::TiedBushes;
use crate::analysis::chunk_size;
use crate::graph::{Graph, bytes_of};

/// The nearest forks behind a merge nearly always suffice. Earlier ones matter only where routes
/// that mix two segments carry nothing, and they are many, so all merges share this many of them.
const EARLIER_FORKS: usize = 50_000;
const MOST_EARLIER_FORKS_PER_MERGE: usize = 32;

/// The arcs of each distinct set.
pub fn find_sets(bushes: &TiedBushes, limits: &Limits) -> Result<Vec<Vec<u32>>, Exceeded> {
    let earlier = (2 * EARLIER_FORKS / bushes.flows.len().max(1)).min(MOST_EARLIER_FORKS_PER_MERGE);
    let chunk = |origins: Vec<usize>| {
        let mut found = Found::default();
        for origin in origins {
            let arcs = bushes.arcs[origin].to_vec();
            let mut search = Search::new(bushes.graph, &arcs);
            let before = found.in_order.len();
            for merge in 1..search.groups.len() {
                search.look_back(merge, earlier, &mut found);
            }
            limits.hold(found.in_order[before..].iter().map(bytes_of).sum())?;
        }
        Ok(found.in_order)
    };
    let count = bushes.origins.len();
    let chunks = (0..count).into_par_iter().chunks(chunk_size(count));
    let mut found = Found::default();
    for chunk in chunks.map(chunk).collect::<Result<Vec<_>, _>>()? {
        chunk.iter().for_each(|arcs| found.add(arcs));
    }
    Ok(found.in_order)
}

/// Those of the sets `found` that two or more origins share.
pub fn shared_sets(
    bushes: &TiedBushes,
    found: Vec<Vec<u32>>,
    limits: &Limits,
) -> Result<Vec<SegmentSet>, Exceeded> {
    let holders = bushes.holders(limits)?;
    let set = |arcs: Vec<u32>| {
        let set = SegmentSet::new(bushes, &holders, &arcs);
        let bytes = set.as_ref().map_or(0, SegmentSet::bytes);
        limits.hold(bytes).map(|()| set).transpose()
    };
    found.into_par_iter().filter_map(set).collect()
}

/// The arcs of each set, once, in the order in which they were found.
#[derive(Default)]
struct Found {
    in_order: Vec<Vec<u32>>,
    /// Hashes that do not depend on the order of the arcs. A clash would only leave a set out.
    known: HashSet<u64>,
}

impl Found {
    fn add(&mut self, arcs: &[u32]) {
        let hash = |arc: &u32| FxBuildHasher.hash_one(FxBuildHasher.hash_one(arc).swap_bytes());
        if self
            .known
            .insert(arcs.iter().map(hash).fold(0, u64::wrapping_add))
        {
            self.in_order.push(arcs.to_vec());
        }
    }
}

/// One origin's bush, with vertices known by their place in its order. The origin is place 0.
struct Search<'a> {
    graph: &'a Graph,
    /// The arcs into each place.
    groups: Vec<&'a [u32]>,
    place: Vec<u32>,
    /// For the places met so far: which of the merge's arcs they lead to, as bits, and by how many
    /// of their own arcs.
    leads_to: Vec<(u64, u32)>,
    frontier: BinaryHeap<usize>,
    /// The places behind the frontier, latest first.
    passed: Vec<usize>,
    in_set: Vec<bool>,
}

impl<'a> Search<'a> {
    fn new(graph: &'a Graph, arcs: &'a [u32]) -> Self {
        let groups: Vec<_> = [&[][..]].into_iter().chain(by_head(graph, arcs)).collect();
        let mut place = vec![0; graph.vertex_count()];
        for (index, group) in (0..).zip(&groups).skip(1) {
            place[graph.head[group[0] as usize] as usize] = index;
        }
        let (leads_to, in_set) = (vec![(0, 0); groups.len()], vec![false; groups.len()]);
        Self {
            graph,
            groups,
            place,
            leads_to,
            frontier: BinaryHeap::new(),
            passed: Vec::new(),
            in_set,
        }
    }

    fn tail(&self, arc: u32) -> usize {
        self.place[self.graph.tail[arc as usize] as usize] as usize
    }

    /// Finds a set from the nearest fork behind each two arcs of a merge, and from `earlier` more.
    fn look_back(&mut self, merge: usize, mut earlier: usize, found: &mut Found) {
        let arcs = self.groups[merge];
        if arcs.len() < 2 {
            return;
        }
        let mut all = 0;
        for (number, &arc) in (0..).zip(arcs) {
            all |= 1_u64.rotate_left(number);
            self.meet(arc, 1_u64.rotate_left(number));
        }
        self.passed.push(merge);
        let mut joined: Vec<u64> = Vec::new();
        while let Some(place) = self.frontier.pop() {
            let (bits, ways) = self.leads_to[place];
            if ways > 1 && bits.count_ones() > 1 {
                let is_nearest = joined.iter().all(|joined| bits & !joined != 0);
                if is_nearest {
                    joined.push(bits);
                    found.add(&self.routes_from(place));
                } else if earlier > 0 {
                    earlier -= 1;
                    found.add(&self.routes_from(place));
                }
            }
            self.passed.push(place);
            // With no frontier left, every route to the merge goes through this place.
            if self.frontier.is_empty() || (earlier == 0 && joined.last() == Some(&all)) {
                break;
            }
            self.groups[place]
                .iter()
                .for_each(|&arc| self.meet(arc, bits));
        }
        for place in self.passed.drain(..).chain(self.frontier.drain()) {
            self.leads_to[place] = (0, 0);
        }
    }

    fn meet(&mut self, arc: u32, bits: u64) {
        let tail = self.tail(arc);
        let (known, ways) = self.leads_to[tail];
        self.leads_to[tail] = (known | bits, ways + 1);
        if ways == 0 {
            self.frontier.push(tail);
        }
    }

    /// The arcs of all routes from `fork` to the merge, in order.
    fn routes_from(&mut self, fork: usize) -> Vec<u32> {
        let mut arcs = Vec::new();
        self.in_set[fork] = true;
        for &place in self.passed.iter().rev() {
            let before = arcs.len();
            arcs.extend(
                self.groups[place]
                    .iter()
                    .filter(|&&arc| self.in_set[self.tail(arc)]),
            );
            self.in_set[place] = arcs.len() > before;
        }
        self.passed
            .iter()
            .chain([&fork])
            .for_each(|&place| self.in_set[place] = false);
        arcs
    }
}
