//! A lens: alternative routes from one vertex to another, and the origins that could take them all.
//!
//! The simplest is a pair of alternative segments. Runs of arcs without a fork or a join are
//! contracted into strands between points. Point 0 is the first vertex, and strands are sorted by
//! the point they lead to.

use hashbrown::HashMap;

use super::choices::Choices;
use crate::graph::Graph;

pub struct Lens {
    /// Each arc with its strand. The last arc enters the last vertex.
    pub arcs: Vec<(u32, u32)>,
    /// The points that each strand leaves and reaches.
    strands: Vec<(usize, usize)>,
    /// Origins, each with how many of `merges` are its own.
    members: Vec<(u32, u32)>,
    /// The slots of each member that lie in the lens, with their strands, in the order of `arcs`.
    merges: Vec<(u32, u32)>,
}

#[derive(Default)]
pub struct Scratch {
    /// For each member its flow on each strand, counting only trips that cross the whole lens.
    flows: Vec<f64>,
    /// The flow that crosses, for each member.
    crossing: Vec<f64>,
    /// The share of all the crossing flow that takes each strand.
    pooled: Vec<f64>,
    /// For each point, the share of its traffic that came through the lens from point 0, and the
    /// flow that goes on through the lens to the last point.
    from_first: Vec<f64>,
    to_last: Vec<f64>,
}

impl Lens {
    /// From arcs that are grouped by head, in topological order.
    pub fn new(graph: &Graph, arcs: &[u32]) -> Self {
        let ends = |&arc: &u32| (graph.tail[arc as usize], graph.head[arc as usize]);
        let mut degree = HashMap::<u32, (u32, u32)>::new();
        for (tail, head) in arcs.iter().map(ends) {
            degree.entry(tail).or_default().1 += 1;
            degree.entry(head).or_default().0 += 1;
        }
        let mut point = HashMap::<_, _>::from([(ends(&arcs[0]).0, 0)]);
        // The arcs so far of the strand that runs through a vertex, and the point it left.
        let mut open = HashMap::new();
        let (mut strands, mut placed) = (Vec::new(), Vec::new());
        for arc in arcs {
            let (tail, head) = ends(arc);
            let (from, mut run) = open
                .remove(&tail)
                .unwrap_or_else(|| (point[&tail], Vec::new()));
            run.push(*arc);
            if degree[&head] == (1, 1) {
                open.insert(head, (from, run));
            } else {
                let next = point.len();
                placed.extend(run.into_iter().map(|arc| (arc, strands.len() as u32)));
                strands.push((from, *point.entry(head).or_insert(next)));
            }
        }
        Self {
            arcs: placed,
            strands,
            members: Vec::new(),
            merges: Vec::new(),
        }
    }

    pub fn add_member(&mut self, origin: u32, slot: impl Fn(u32) -> Option<u32>) {
        let start = self.merges.len();
        let merges = self
            .arcs
            .iter()
            .filter_map(|&(arc, strand)| Some((slot(arc)?, strand)));
        self.merges.extend(merges);
        self.members
            .push((origin, (self.merges.len() - start) as u32));
    }

    pub fn is_shared(&self) -> bool {
        self.members.len() > 1
    }

    fn members(&self) -> impl Iterator<Item = (usize, &[(u32, u32)])> {
        self.members
            .iter()
            .scan(&self.merges[..], |rest, &(origin, count)| {
                Some((origin as usize, rest.split_off(..count as usize)?))
            })
    }

    /// Gives every member the pooled ratios. Returns the deviation that there was.
    pub fn equalise(&self, choices: &mut [Choices], scratch: &mut Scratch) -> f64 {
        let deviation = self.deviation(choices, scratch);
        let rows = scratch
            .flows
            .chunks(self.strands.len())
            .zip(&scratch.crossing);
        for ((origin, merges), (flows, &crossing)) in
            self.members().zip(rows).filter(|m| *m.1.1 > 0.0)
        {
            for &(slot, strand) in merges {
                let flow = &mut choices[origin].flows[slot as usize];
                let others = (*flow - flows[strand as usize]).max(0.0);
                *flow = others + crossing * scratch.pooled[strand as usize];
            }
        }
        deviation
    }

    /// The most by which a member's flow on a strand differs from its part of the pool.
    pub fn deviation(&self, choices: &[Choices], scratch: &mut Scratch) -> f64 {
        let width = self.strands.len();
        scratch.flows.clear();
        scratch.crossing.clear();
        for (origin, merges) in self.members() {
            self.trace(&choices[origin], merges, scratch);
        }
        let Scratch {
            flows,
            crossing,
            pooled,
            ..
        } = scratch;
        let total: f64 = crossing.iter().sum();
        if total == 0.0 {
            return 0.0;
        }
        pooled.clear();
        pooled.extend(
            (0..width).map(|strand| flows[strand..].iter().step_by(width).sum::<f64>() / total),
        );
        let mut deviation = 0.0;
        for (flows, crossing) in flows.chunks(width).zip(&*crossing) {
            for (flow, share) in flows.iter().zip(&*pooled) {
                deviation = (flow - crossing * share).abs().max(deviation);
            }
        }
        deviation
    }

    /// Appends one member's crossing flow, in all and by strand, to `scratch`.
    fn trace(&self, choices: &Choices, merges: &[(u32, u32)], scratch: &mut Scratch) {
        let Scratch {
            flows,
            crossing,
            from_first,
            to_last,
            ..
        } = scratch;
        let start = flows.len();
        flows.resize(start + self.strands.len(), 1.0);
        let shares = &mut flows[start..];
        let mut through = 0.0;
        for &(slot, strand) in merges {
            through = choices.through(slot);
            shares[strand as usize] *= if through > 0.0 {
                choices.flows[slot as usize] / through
            } else {
                0.0
            };
        }
        let last = self.strands[self.strands.len() - 1].1;
        for values in [&mut *from_first, &mut *to_last] {
            values.clear();
            values.resize(last + 1, 0.0);
        }
        // The last of the merges was the lens's last vertex.
        (from_first[0], to_last[last]) = (1.0, through);
        for (&(from, to), share) in self.strands.iter().zip(&*shares) {
            from_first[to] += share * from_first[from];
        }
        for (&(from, to), share) in self.strands.iter().zip(shares).rev() {
            let onward = *share * to_last[to];
            to_last[from] += onward;
            *share = onward * from_first[from];
        }
        crossing.push(to_last[0]);
    }
}
