//! Finding one origin's pairs of alternative segments.
//!
//! An algorithm names a cheap way into every vertex. Wherever flow enters by another arc, two
//! walks go back from that vertex until they meet: one by the cheap arcs, one with the flow.
//! Both follow acyclic arcs towards the origin, so they do meet.

use super::ledger::Ledger;
use crate::graph::{Graph, NONE, Origin};
use crate::solvers::origin::Bush;

/// An algorithm's choice of segments.
pub trait Guide {
    /// The last arc of the cheap route to `vertex`.
    fn cheap_arc(&self, vertex: u32) -> u32;

    /// How much dearer `arc` is than the cheap route to its head.
    fn excess(&self, arc: u32) -> f64;

    /// Of the used arcs into a vertex, the walk with the flow takes the one that ranks highest.
    fn rank(&self, arc: u32, flow: f64) -> f64;
}

const CHEAP: usize = 0;
const USED: usize = 1;

#[derive(Clone, Copy)]
struct Vertex {
    /// The slots that the two walks take; `NONE` if the only way in is the cheap one.
    slot: [u32; 2],
    /// The last walk to come here, and the steps that it had taken.
    walk: u32,
    steps: u32,
}

#[derive(Default)]
struct Walk {
    arcs: Vec<u32>,
    slots: Vec<u32>,
}

pub struct Tracer {
    vertices: Vec<Vertex>,
    through: Vec<f64>,
    /// Arcs that may need a slot, with their flows, grouped by head, downstream first.
    candidates: Vec<(u32, f64)>,
    /// The slots from which a pair starts.
    starts: Vec<u32>,
    walks: [Walk; 2],
    last_walk: u32,
}

impl Tracer {
    pub fn new(graph: &Graph) -> Self {
        let count = graph.vertex_count();
        Self {
            vertices: vec![
                Vertex {
                    slot: [NONE; 2],
                    walk: 0,
                    steps: 0
                };
                count
            ],
            through: vec![0.0; count],
            candidates: vec![(0, 0.0); graph.arc_count() + 1],
            starts: Vec::new(),
            walks: Default::default(),
            last_walk: 0,
        }
    }

    /// Enters the origin's merges and stakes in `ledger`. Returns the arcs scanned.
    pub fn trace(
        &mut self,
        graph: &Graph,
        origin: &Origin,
        bush: &Bush,
        guide: &impl Guide,
        ledger: &mut Ledger,
        least_excess: f64,
    ) -> usize {
        let mut count = 0;
        bush.derive_marked(
            graph,
            &origin.trips,
            &mut self.through,
            |arc, flow, merges| {
                self.candidates[count] = (arc, flow);
                count += usize::from(merges | (arc != guide.cheap_arc(graph.head[arc as usize])));
            },
        );
        let first_slot = ledger.next_slot();
        self.open_merges(graph, count, guide, ledger, least_excess);
        if self.last_walk > NONE - 2 * self.starts.len() as u32 {
            self.vertices.iter_mut().for_each(|vertex| vertex.walk = 0);
            self.last_walk = 0;
        }
        let mut scanned = bush.arc_count();
        for index in 0..self.starts.len() {
            self.walk_back(graph, guide, ledger, self.starts[index]);
            let [cheap, used] = &self.walks;
            scanned += cheap.arcs.len() + used.arcs.len();
            for &arc in &cheap.arcs {
                let through = &mut self.through[graph.head[arc as usize] as usize];
                if *through == 0.0 {
                    // Anything but zero, so that the arc is entered once.
                    *through = -1.0;
                    ledger.add_single_arc(arc);
                }
            }
            ledger.add_stake([&cheap.arcs, &used.arcs], [&cheap.slots, &used.slots]);
        }
        for slot in first_slot..ledger.next_slot() {
            self.vertices[graph.head[ledger.arc_of(slot) as usize] as usize].slot = [NONE; 2];
        }
        ledger.end_origin();
        scanned
    }

    /// Gives slots to the arcs into every vertex that flow enters by other than the cheap arc.
    fn open_merges(
        &mut self,
        graph: &Graph,
        count: usize,
        guide: &impl Guide,
        ledger: &mut Ledger,
        least_excess: f64,
    ) {
        self.starts.clear();
        let (mode, least_excess) = (least_excess < 0.0, least_excess.abs());
        let least_excess = if least_excess > 0.0 {
            least_excess
                * self.candidates[..count]
                    .iter()
                    .map(|&(a, f)| f * guide.excess(a))
                    .sum::<f64>()
        } else {
            0.0
        };
        let head = |arc: &(u32, f64)| graph.head[arc.0 as usize];
        for arcs in self.candidates[..count].chunk_by(|a, b| head(a) == head(b)) {
            let vertex = head(&arcs[0]);
            let cheap = guide.cheap_arc(vertex);
            if self.through[vertex as usize] == 0.0 {
                ledger.add_single_arc(cheap);
                continue;
            }
            let cheap_slot = ledger.next_slot();
            let cheap_flow = arcs
                .iter()
                .find(|arc| arc.0 == cheap)
                .map_or(0.0, |arc| arc.1);
            ledger.add_slot(cheap, cheap_flow);
            let mut best = (
                if cheap_flow > 0.0 {
                    guide.rank(cheap, cheap_flow)
                } else {
                    -1.0
                },
                cheap_slot,
            );
            for &(arc, flow) in arcs.iter().filter(|arc| arc.0 != cheap) {
                let (rank, slot) = (guide.rank(arc, flow), ledger.next_slot());
                if rank > best.0 {
                    best = (rank, slot);
                }
                ledger.add_slot(arc, flow);
                if least_excess == 0.0
                    || (mode && arcs.len() > 1)
                    || flow * guide.excess(arc) >= least_excess
                {
                    self.starts.push(slot);
                }
            }
            self.vertices[vertex as usize].slot = [cheap_slot, best.1];
        }
    }

    /// Fills `walks` with the pair whose used side ends in `start`.
    #[inline]
    fn walk_back(&mut self, graph: &Graph, guide: &impl Guide, ledger: &Ledger, start: u32) {
        let end = graph.head[ledger.arc_of(start) as usize];
        let ids = [self.last_walk + 1, self.last_walk + 2];
        self.last_walk += 2;
        self.walks
            .iter_mut()
            .for_each(|walk| (walk.arcs.clear(), walk.slots.clear()).0);
        let mut next =
            [self.vertices[end as usize].slot[CHEAP], start].map(|s| (ledger.arc_of(s), s));
        // The walks take turns, so neither goes far past the meeting point.
        let (overshot, steps) = 'walking: loop {
            for side in [CHEAP, USED] {
                let ((arc, slot), walk) = (next[side], &mut self.walks[side]);
                // A walk that has reached the origin waits there.
                let Some(&tail) = graph.tail.get(arc as usize) else {
                    continue;
                };
                walk.arcs.push(arc);
                walk.slots.push(slot);
                let vertex = &mut self.vertices[tail as usize];
                if vertex.walk == ids[1 - side] {
                    break 'walking (1 - side, vertex.steps as usize);
                }
                (vertex.walk, vertex.steps) = (ids[side], walk.arcs.len() as u32);
                next[side] = match vertex.slot[side] {
                    NONE => (guide.cheap_arc(tail), NONE),
                    slot => (ledger.arc_of(slot), slot),
                };
            }
        };
        self.walks[overshot].arcs.truncate(steps);
        self.walks[overshot].slots.truncate(steps);
        self.walks
            .iter_mut()
            .for_each(|walk| walk.slots.retain(|&slot| slot != NONE));
    }
}
