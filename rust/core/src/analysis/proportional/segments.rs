//! A set of alternative segments from one vertex to another, and the origins that could take all.
//!
//! The simplest set is a pair. In general it is a small acyclic graph, whose segments are runs of
//! arcs between the points where they fork or join. Point 0 is the first vertex, and segments are
//! sorted by the point they lead to. Only trips that cross from the first point to the last count.
//! Tables have a row per segment or point, and a column per member origin.

use hashbrown::HashMap;

use super::merge_flows::MergeFlows;
use super::tied::TiedBushes;
use crate::analysis::vectors::reduce;
use crate::graph::{Graph, NONE, bytes_of};
use crate::routing::{LANES, Lanes};

pub struct SegmentSet {
    /// The points that each segment leaves and reaches.
    segments: Vec<(usize, usize)>,
    /// The members' entries in [`MergeFlows`] that lie in the set, each with its cell in a table by
    /// segment. Last comes one for each member, in order, that enters the last point.
    entries: Vec<(u32, u32)>,
    member_count: usize,
    /// The vertices whose entries the set reads and writes.
    pub merges: Vec<u32>,
}

#[derive(Default)]
pub struct Scratch {
    /// By segment: the members' shares of it, then their crossing flows on it.
    flows: Vec<f64>,
    /// By point: the share of the traffic there that came through the set from the first point, and
    /// the flow that goes on through the set to the last.
    from_first: Vec<f64>,
    to_last: Vec<f64>,
    /// By segment: what each member must add to its flow to be proportional.
    changes: Vec<f64>,
}

impl SegmentSet {
    /// From arcs that are grouped by head, in topological order. `None` unless two or more origins
    /// have them all, as [`TiedBushes::holders`] tells.
    pub fn new(bushes: &TiedBushes, holders: &[Vec<Lanes>], arcs: &[u32]) -> Option<Self> {
        let (mut column, mut member_count) = (vec![NONE; bushes.origins.len()], 0);
        for (holders, columns) in holders.iter().zip(column.chunks_mut(LANES)) {
            let narrow = |bits, &arc: &u32| Some(bits & holders[arc as usize]).filter(|&b| b != 0);
            let bits = arcs.iter().rev().try_fold(Lanes::MAX, narrow).unwrap_or(0);
            for lane in (0..LANES).filter(|lane| bits >> lane & 1 == 1) {
                columns[lane] = member_count;
                member_count += 1;
            }
        }
        if member_count < 2 {
            return None;
        }
        let (segments, placed) = contract(bushes.graph, arcs);
        let (flows, mut entries, mut merges) = (&bushes.flows, Vec::new(), Vec::new());
        for (arc, segment) in placed {
            let (head, before) = (bushes.graph.head[arc as usize], entries.len());
            for entry in flows.at(head).filter(|&entry| flows.arc[entry] == arc) {
                let column = column[flows.origin[entry] as usize];
                if column != NONE {
                    entries.push((entry as u32, segment * member_count + column));
                }
            }
            merges.extend((entries.len() > before).then_some(head));
        }
        entries.shrink_to_fit();
        Some(Self {
            segments,
            entries,
            member_count: member_count as usize,
            merges,
        })
    }

    /// The steps that one balancing takes.
    pub fn size(&self) -> usize {
        self.entries.len() + self.segments.len() * self.member_count
    }

    pub fn bytes(&self) -> usize {
        let lists = bytes_of(&self.segments) + bytes_of(&self.entries) + bytes_of(&self.merges);
        size_of::<Self>() + lists
    }

    /// Moves every member to the ratios of their total, and up to `reach` times as far if no flow
    /// would run out. Returns the deviation that there was.
    pub fn balance(&self, flows: &MergeFlows, reach: f64, scratch: &mut Scratch) -> f64 {
        let deviation = self.deviation(flows, scratch);
        let (cells, mut step) = (scratch.flows.iter().zip(&scratch.changes), reach);
        // Beyond the proportional flow a member may lose half of that, and no more.
        let runs_out = |step: f64, (flow, change): (&f64, &f64)| {
            (step - 1.0) * -change > 0.5 * (flow + change)
        };
        // Often none does, which this finds out with vector instructions.
        if cells
            .clone()
            .fold(false, |any, cell| any | runs_out(reach, cell))
        {
            for (flow, change) in cells {
                if runs_out(step, (flow, change)) {
                    step = 1.0 + (0.5 * (flow + change) / -change).max(0.0);
                }
            }
        }
        for &(entry, cell) in &self.entries {
            let flow = flows.flow(entry as usize) + step * scratch.changes[cell as usize];
            flows.set_flow(entry as usize, flow.max(0.0));
        }
        deviation
    }

    /// The most by which a member's flow on a segment differs from its part of the total.
    pub fn deviation(&self, flows: &MergeFlows, scratch: &mut Scratch) -> f64 {
        self.trace(flows, scratch);
        let crossing = &scratch.to_last[..self.member_count];
        let sum = |flows: &[f64]| reduce(flows, 0.0, |a, b| a + b);
        let total = sum(crossing).max(f64::MIN_POSITIVE);
        scratch.changes.clear();
        for flows in scratch.flows.chunks(self.member_count) {
            let ratio = sum(flows) / total;
            let changes = crossing
                .iter()
                .zip(flows)
                .map(|(all, own)| all * ratio - own);
            scratch.changes.extend(changes);
        }
        reduce(&scratch.changes, 0.0, |most, change| {
            if change.abs() > most {
                change.abs()
            } else {
                most
            }
        })
    }

    /// Finds the members' crossing flows: by segment, and in all as the first row of `to_last`.
    fn trace(&self, flows: &MergeFlows, scratch: &mut Scratch) {
        let (width, last) = (self.member_count, self.segments[self.segments.len() - 1].1);
        let shares = refilled(&mut scratch.flows, self.segments.len() * width, 1.0);
        for &(entry, cell) in &self.entries {
            shares[cell as usize] *= flows.share(entry as usize);
        }
        let from_first = refilled(&mut scratch.from_first, (last + 1) * width, 0.0);
        from_first[..width].fill(1.0);
        for (&(from, to), shares) in self.segments.iter().zip(shares.chunks(width)) {
            let (from, to) = rows(from_first, width, from, to);
            for ((to, from), share) in to.iter_mut().zip(from).zip(shares) {
                *to += share * *from;
            }
        }
        let to_last = refilled(&mut scratch.to_last, (last + 1) * width, 0.0);
        let arrivals = &self.entries[self.entries.len() - width..];
        for (through, &(entry, _)) in to_last[last * width..].iter_mut().zip(arrivals) {
            *through = flows.through(entry as usize);
        }
        for (&(from, to), cells) in self.segments.iter().zip(shares.chunks_mut(width)).rev() {
            let came = &from_first[from * width..];
            let (from, to) = rows(to_last, width, from, to);
            for (((from, to), cell), came) in from.iter_mut().zip(to).zip(cells).zip(came) {
                let onward = *cell * *to;
                *from += onward;
                *cell = onward * came;
            }
        }
    }
}

/// The segments, as the points that they join, and each arc with its segment.
#[expect(clippy::type_complexity, reason = "both are described above")]
fn contract(graph: &Graph, arcs: &[u32]) -> (Vec<(usize, usize)>, Vec<(u32, u32)>) {
    let ends = |&arc: &u32| (graph.tail[arc as usize], graph.head[arc as usize]);
    let mut degree = HashMap::<u32, (u32, u32)>::new();
    for (tail, head) in arcs.iter().map(ends) {
        degree.entry(tail).or_default().1 += 1;
        degree.entry(head).or_default().0 += 1;
    }
    let mut point = HashMap::<_, _>::from([(ends(&arcs[0]).0, 0)]);
    // The arcs so far of the segment that runs through a vertex, and the point it left.
    let mut open = HashMap::new();
    let (mut segments, mut placed) = (Vec::new(), Vec::new());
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
            placed.extend(run.into_iter().map(|arc| (arc, segments.len() as u32)));
            segments.push((from, *point.entry(head).or_insert(next)));
        }
    }
    (segments, placed)
}

fn refilled(table: &mut Vec<f64>, length: usize, value: f64) -> &mut [f64] {
    table.clear();
    table.resize(length, value);
    table
}

/// An earlier and a later row of a table.
fn rows(table: &mut [f64], width: usize, from: usize, to: usize) -> (&mut [f64], &mut [f64]) {
    let (earlier, later) = table.split_at_mut(to * width);
    (&mut earlier[from * width..][..width], &mut later[..width])
}
