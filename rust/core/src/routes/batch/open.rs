//! A batch spread out for working on, with an entry for every arc.

use std::collections::VecDeque;

use super::{Batch, Lanes, Vector, for_each_member, once_and_twice};
use crate::graph::Graph;
use crate::routes::Bush;

pub struct OpenBatch {
    /// By arc.
    pub used: Vec<Lanes>,
    pub approaches: Approaches,
    pub has_holes: bool,
}

/// The stored flows. Each arc that has any gets a *row*; row 0 stands for all the other arcs.
pub struct Approaches {
    pub arcs: Vec<u32>,
    /// Infinite in the lanes where no flow is stored, so that those bind no shift.
    pub flows: Vec<Vector>,
    /// By arc: its row, and the lanes that store its flow.
    pub row: Vec<u32>,
    pub stored: Vec<Lanes>,
}

impl OpenBatch {
    pub fn new(graph: &Graph) -> Self {
        Self {
            used: vec![0; graph.arc_count()],
            approaches: Approaches {
                arcs: vec![0],
                flows: vec![Vector::INFINITE],
                row: vec![0; graph.arc_count()],
                stored: vec![0; graph.arc_count()],
            },
            has_holes: false,
        }
    }

    /// Becomes `batch`, with its stored arcs in the same order, from row 1 on.
    pub fn open(&mut self, batch: &Batch) {
        let (used, approaches) = (&mut self.used[..], &mut self.approaches);
        used.fill(0);
        batch.for_each_used(|arc, lanes| used[arc] = lanes);
        for arc in approaches.arcs.drain(1..).map(|arc| arc as usize) {
            (approaches.row[arc], approaches.stored[arc]) = (0, 0);
        }
        approaches.arcs.extend(&batch.arcs);
        for ((row, &arc), &lanes) in (1..).zip(&batch.arcs).zip(&batch.lanes) {
            approaches.row[arc as usize] = row;
            approaches.stored[arc as usize] = lanes;
        }
        batch.spread_flows(&mut approaches.flows);
        self.has_holes = batch.has_holes;
    }

    /// Takes the routes of one bush per lane. The flows need [`super::FlowFinder::load`] afterwards.
    pub fn fill(&mut self, bushes: &[Bush]) {
        self.open(&Batch::default());
        for (lane, bush) in bushes.iter().enumerate() {
            bush.arc_ids()
                .for_each(|arc| self.used[arc as usize] |= 1 << lane);
            for (arc, share) in bush.merging_arcs() {
                self.approaches.store(arc as usize, 1 << lane).0[lane] = share;
            }
        }
    }

    /// Gives the vertices that are not reached from `sources` their arcs in `trees`, by arc.
    /// The flows need [`super::FlowFinder::load`] afterwards.
    pub fn connect(&mut self, graph: &Graph, sources: &[u32], trees: &[Lanes]) {
        let (used, mut reached) = (&mut self.used[..], vec![0; graph.vertex_count()]);
        (graph.head.iter().zip(&*used)).for_each(|(&head, used)| reached[head as usize] |= used);
        for (lane, &source) in sources.iter().enumerate() {
            reached[source as usize] |= 1 << lane;
        }
        // A bush has no cycle, so all that is cut off lies downstream of a vertex with no arc in.
        let arcs = graph.tail.iter().zip(&*used);
        let loose = arcs.filter(|&(&tail, used)| used & !reached[tail as usize] != 0);
        let mut cut_off: VecDeque<_> = loose.map(|(&tail, _)| tail).collect();
        while let Some(vertex) = cut_off.pop_front() {
            for arc in graph.arcs_out(vertex).iter().map(|&arc| arc as usize) {
                let (lost, head) = (used[arc] & !reached[vertex as usize], graph.head[arc]);
                used[arc] &= !lost;
                let lost = lost & !once_and_twice(&used[graph.arcs_in(head)]).0;
                if lost != 0 {
                    reached[head as usize] &= !lost;
                    cut_off.push_back(head);
                }
            }
        }
        for (used, (&head, tree)) in used.iter_mut().zip(graph.head.iter().zip(trees)) {
            *used |= tree & !reached[head as usize];
        }
        self.has_holes = false;
    }

    /// The compact form, with all stored flows in their present order.
    pub fn close(&self) -> Batch {
        self.close_with(|arc| self.approaches.stored[arc])
    }

    /// The compact form, with the flows into those vertices that still are merges.
    pub fn close_merges(&self, graph: &Graph) -> Batch {
        let merging = |arc: usize| once_and_twice(&self.used[graph.arcs_in(graph.head[arc])]).1;
        self.close_with(|arc| self.approaches.stored[arc] & self.used[arc] & merging(arc))
    }

    #[inline(always)]
    fn close_with(&self, lanes_of: impl Fn(usize) -> Lanes) -> Batch {
        let (arcs, spread) = (&self.approaches.arcs[1..], &self.approaches.flows[1..]);
        let mut lanes: Vec<_> = arcs.iter().map(|&arc| lanes_of(arc as usize)).collect();
        let mut flows = Vec::with_capacity(lanes.iter().map(|set| set.count_ones() as usize).sum());
        for_each_member(&lanes, |index, lane| flows.push(spread[index].0[lane]));
        let kept = arcs.iter().zip(&lanes).filter(|arc| *arc.1 != 0);
        let mut arcs = Vec::with_capacity(kept.clone().count());
        arcs.extend(kept.map(|arc| *arc.0));
        lanes.retain(|&lanes| lanes != 0);
        lanes.shrink_to_fit();
        let mut batch = Batch {
            arcs,
            lanes,
            flows,
            has_holes: self.has_holes,
            ..Batch::default()
        };
        batch.set_used(&self.used);
        batch
    }
}

impl Approaches {
    /// The flows of `arc`, to be filled in for `lanes`.
    #[inline(always)]
    pub fn store(&mut self, arc: usize, lanes: Lanes) -> &mut Vector {
        if self.row[arc] == 0 {
            self.row[arc] = self.arcs.len() as u32;
            self.arcs.push(arc as u32);
            self.flows.push(Vector::INFINITE);
        }
        self.stored[arc] |= lanes;
        &mut self.flows[self.row[arc] as usize]
    }

    #[inline(always)]
    pub fn flow(&self, arc: usize) -> Vector {
        self.flows[self.row[arc] as usize]
    }
}
