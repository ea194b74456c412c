//! Finding the lenses, by looking back from each merge of each origin for where its routes parted.

use std::collections::BinaryHeap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hashbrown::HashSet;
use rayon::prelude::*;

use super::choices::Choices;
use super::lens::Lens;
use crate::analysis::chunk_size;
use crate::graph::{Graph, NONE, group_by_key, run};

/// The nearest forks behind a merge nearly always suffice. Earlier ones matter only where routes
/// that mix two segments carry nothing, and they are many, so all merges share this many of them.
const EARLIER_FORKS: usize = 50_000;
const MOST_EARLIER_FORKS_PER_MERGE: usize = 32;

/// The lenses that two or more origins share.
pub fn lenses(graph: &Graph, choices: &[Choices], stop: &AtomicBool) -> Vec<Lens> {
    let slots: usize = choices.iter().map(|choices| choices.flows.len()).sum();
    let earlier = (2 * EARLIER_FORKS / slots.max(1)).min(MOST_EARLIER_FORKS_PER_MERGE);
    let chunk = |choices: &[Choices]| {
        let mut found = Found::default();
        for choices in choices.iter().take_while(|_| !stop.load(Relaxed)) {
            let mut search = Search::new(graph, choices);
            for merge in 1..search.groups.len() {
                search.look_back(merge, earlier, &mut found);
            }
        }
        found.in_order
    };
    let chunks: Vec<_> = choices
        .par_chunks(chunk_size(choices.len()))
        .map(chunk)
        .collect();
    let mut found = Found::default();
    chunks
        .into_iter()
        .flatten()
        .for_each(|arcs| found.add(arcs));
    let mut lenses: Vec<_> = found
        .in_order
        .par_iter()
        .map(|arcs| Lens::new(graph, arcs))
        .collect();
    enrol(graph, choices, &mut lenses, stop);
    lenses.retain(Lens::is_shared);
    lenses
}

/// Makes each origin a member of the lenses whose arcs are all among its choices.
fn enrol(graph: &Graph, choices: &[Choices], lenses: &mut [Lens], stop: &AtomicBool) {
    let last_arcs = lenses.iter().map(|lens| lens.arcs[lens.arcs.len() - 1].0);
    let (first, by_last_arc) = group_by_key(graph.arc_count(), last_arcs);
    // By arc, the latest origin that had it, and its slot there.
    let mut held = vec![(NONE, None); graph.arc_count()];
    for (origin, choices) in (0..).zip(choices).take_while(|_| !stop.load(Relaxed)) {
        choices
            .slots(graph)
            .for_each(|(arc, slot)| held[arc as usize] = (origin, slot));
        for &arc in choices
            .arcs
            .iter()
            .filter(|&&arc| held[arc as usize].1.is_some())
        {
            for &index in &by_last_arc[run(&first, arc as usize)] {
                let lens = &mut lenses[index as usize];
                if lens
                    .arcs
                    .iter()
                    .all(|&(arc, _)| held[arc as usize].0 == origin)
                {
                    lens.add_member(origin, |arc| held[arc as usize].1);
                }
            }
        }
    }
}

/// The arcs of each lens, once, in the order in which they were found.
#[derive(Default)]
struct Found {
    in_order: Vec<Vec<u32>>,
    known: HashSet<Vec<u32>>,
}

impl Found {
    fn add(&mut self, arcs: Vec<u32>) {
        let mut key = arcs.clone();
        key.sort_unstable();
        if self.known.insert(key) {
            self.in_order.push(arcs);
        }
    }
}

/// One origin's choices, with vertices known by their place in its order. The origin is place 0.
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
    in_lens: Vec<bool>,
}

impl<'a> Search<'a> {
    fn new(graph: &'a Graph, choices: &'a Choices) -> Self {
        let groups: Vec<_> = [&[][..]].into_iter().chain(choices.groups(graph)).collect();
        let mut place = vec![0; graph.vertex_count()];
        for (index, group) in (0..).zip(&groups).skip(1) {
            place[graph.head[group[0] as usize] as usize] = index;
        }
        let (leads_to, in_lens) = (vec![(0, 0); groups.len()], vec![false; groups.len()]);
        Self {
            graph,
            groups,
            place,
            leads_to,
            frontier: BinaryHeap::new(),
            passed: Vec::new(),
            in_lens,
        }
    }

    fn tail(&self, arc: u32) -> usize {
        self.place[self.graph.tail[arc as usize] as usize] as usize
    }

    /// Finds a lens from the nearest fork behind each two arcs of a merge, and from `earlier` more.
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
                    found.add(self.lens_from(place));
                } else if earlier > 0 {
                    earlier -= 1;
                    found.add(self.lens_from(place));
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
    fn lens_from(&mut self, fork: usize) -> Vec<u32> {
        let mut arcs = Vec::new();
        self.in_lens[fork] = true;
        for &place in self.passed.iter().rev() {
            let before = arcs.len();
            arcs.extend(
                self.groups[place]
                    .iter()
                    .filter(|&&arc| self.in_lens[self.tail(arc)]),
            );
            self.in_lens[place] = arcs.len() > before;
        }
        self.passed
            .iter()
            .chain([&fork])
            .for_each(|&place| self.in_lens[place] = false);
        arcs
    }
}
