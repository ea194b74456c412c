//! What the origins of one block have at stake in the shared pairs.
//!
//! Only flows into merges are tracked, each in a slot: a vertex with one way in gets whatever it
//! passes on, so no other flow can turn negative first. A stake is one origin's part in one pair,
//! with the slots on each side. Its budget for a side is what it may take off that side; budgets
//! are set so that slots stay non-negative even if all are spent at once.

use super::table::PairTable;
use crate::graph::{Graph, NONE, bytes_of};
use crate::solvers::origin::BushBuilder;

/// A flow that a shift leaves this small, relative to the shift, is rounding residue.
const RESIDUE: f64 = 1e-13;

#[derive(Clone, Copy)]
struct Stake {
    /// In this ledger's own table.
    pair: u32,
    /// How many of the next `crossed` slots are on each side.
    slots: [u32; 2],
}

/// How far each list went when an origin was finished.
#[derive(Clone, Copy, Default)]
struct Ends {
    slots: usize,
    single_arcs: usize,
    stakes: usize,
    crossed: usize,
}

/// What one pair did with its budgets.
#[derive(Clone, Copy, Default)]
pub struct Outcome {
    /// The side that lost flow, and the share of that side's budget that was spent.
    pub drained: u8,
    pub spent: f64,
    /// A side that would have given more than its budget.
    pub wanting: Option<u8>,
}

#[derive(Default)]
pub struct Ledger {
    pub pairs: PairTable,
    /// The shared number of each pair.
    pub shared: Vec<u32>,
    /// For each pair, the budgets of all its stakes.
    pub totals: Vec<[f64; 2]>,
    slot_arc: Vec<u32>,
    slot_flow: Vec<f64>,
    /// New ways into vertices that carry none of the origin's flow yet.
    single_arcs: Vec<u32>,
    stakes: Vec<Stake>,
    budgets: Vec<[f64; 2]>,
    crossed: Vec<u32>,
    ends: Vec<Ends>,
}

impl Ledger {
    pub fn next_slot(&self) -> u32 {
        self.slot_arc.len() as u32
    }

    /// The slots of one merge must be added one after another.
    #[inline]
    pub fn add_slot(&mut self, arc: u32, flow: f64) {
        self.slot_arc.push(arc);
        self.slot_flow.push(flow);
    }

    #[inline(always)]
    pub fn arc_of(&self, slot: u32) -> u32 {
        self.slot_arc[slot as usize]
    }

    #[inline]
    pub fn add_single_arc(&mut self, arc: u32) {
        self.single_arcs.push(arc);
    }

    #[inline]
    pub fn add_stake(&mut self, arcs: [&[u32]; 2], slots: [&[u32]; 2]) {
        let order = if arcs[0][0] < arcs[1][0] {
            [0, 1]
        } else {
            [1, 0]
        };
        let pair = self.pairs.register(order.map(|side| arcs[side]));
        order
            .iter()
            .for_each(|&side| self.crossed.extend(slots[side]));
        self.stakes.push(Stake {
            pair,
            slots: order.map(|side| slots[side].len() as u32),
        });
    }

    /// Removes the present origin's slots that are not `wanted`, which is indexed from its first.
    pub fn keep_slots(&mut self, wanted: &[bool]) {
        let from = self.ends.last().copied().unwrap_or_default();
        let (mut kept, mut numbers) = (from.slots, Vec::with_capacity(wanted.len()));
        for (slot, &wanted) in (from.slots..).zip(wanted) {
            (self.slot_arc[kept], self.slot_flow[kept]) =
                (self.slot_arc[slot], self.slot_flow[slot]);
            numbers.push(if wanted { kept as u32 } else { NONE });
            kept += usize::from(wanted);
        }
        self.slot_arc.truncate(kept);
        self.slot_flow.truncate(kept);
        let (mut read, mut written) = (from.crossed, from.crossed);
        for count in self.stakes[from.stakes..]
            .iter_mut()
            .flat_map(|stake| &mut stake.slots)
        {
            let start = written;
            for _ in 0..*count {
                let number = numbers[self.crossed[read] as usize - from.slots];
                self.crossed[written] = number;
                (read, written) = (read + 1, written + usize::from(number != NONE));
            }
            *count = (written - start) as u32;
        }
        self.crossed.truncate(written);
    }

    /// Frees spare capacity once the whole block is traced.
    pub fn close(&mut self) {
        self.pairs.close();
        self.slot_arc.shrink_to_fit();
        self.slot_flow.shrink_to_fit();
        self.stakes.shrink_to_fit();
        self.crossed.shrink_to_fit();
    }

    pub fn end_origin(&mut self) {
        self.ends.push(Ends {
            slots: self.slot_arc.len(),
            single_arcs: self.single_arcs.len(),
            stakes: self.stakes.len(),
            crossed: self.crossed.len(),
        });
    }

    pub fn origin_count(&self) -> usize {
        self.ends.len()
    }

    /// Sets the budgets. A side that wanted more last time is served first, downstream first,
    /// which lets it drain completely. What is left is shared in proportion to what each could use.
    pub fn set_budgets(&mut self, outcomes: &[Outcome]) {
        let outcomes: Vec<_> = self
            .shared
            .iter()
            .map(|&p| outcomes[p as usize].wanting)
            .collect();
        self.budgets.clear();
        self.budgets.resize(self.stakes.len(), [0.0; 2]);
        self.totals.clear();
        self.totals.resize(self.shared.len(), [0.0; 2]);
        let (mut free, mut claimed) = (Vec::new(), Vec::new());
        let mut from = Ends::default();
        for &to in &self.ends {
            let budgets = &mut self.budgets[from.stakes..to.stakes];
            let stakes = || {
                with_slots(
                    &self.stakes[from.stakes..to.stakes],
                    &self.crossed[from.crossed..],
                )
            };
            let at = |slot: &u32| *slot as usize - from.slots;
            let least = |slots: &[u32], values: &[f64]| {
                slots
                    .iter()
                    .map(|slot| values[at(slot)])
                    .fold(f64::INFINITY, lesser)
            };
            free.clear();
            free.extend(&self.slot_flow[from.slots..to.slots]);
            claimed.clear();
            claimed.resize(free.len(), 0.0);
            for ((pair, slots), budget) in stakes().zip(&mut *budgets) {
                if let Some(side) = outcomes[pair].map(usize::from) {
                    budget[side] = least(slots[side], &free);
                    slots[side]
                        .iter()
                        .for_each(|slot| free[at(slot)] -= budget[side]);
                }
            }
            for ((pair, slots), budget) in stakes().zip(&mut *budgets) {
                if outcomes[pair].is_none() {
                    for side in 0..2 {
                        budget[side] = least(slots[side], &free);
                        slots[side]
                            .iter()
                            .for_each(|slot| claimed[at(slot)] += budget[side]);
                    }
                }
            }
            let granted = &mut claimed;
            granted
                .iter_mut()
                .zip(&free)
                .for_each(|(claim, free)| *claim = lesser(1.0, free / *claim));
            for ((pair, slots), budget) in stakes().zip(budgets) {
                for side in 0..2 {
                    if outcomes[pair].is_none() {
                        budget[side] *= least(slots[side], granted);
                    }
                    self.totals[pair][side] += budget[side];
                }
            }
            from = to;
        }
    }

    /// Hands each pair's shift back to its stakes, in proportion to their budgets.
    pub fn settle(&mut self, outcomes: &[Outcome]) {
        let outcomes: Vec<_> = self
            .shared
            .iter()
            .map(|&pair| outcomes[pair as usize])
            .collect();
        for ((pair, slots), budget) in with_slots(&self.stakes, &self.crossed).zip(&self.budgets) {
            let side = usize::from(outcomes[pair].drained) & 1;
            let shift = outcomes[pair].spent * budget[side];
            for &slot in slots[side] {
                let flow = &mut self.slot_flow[slot as usize];
                *flow = if *flow - shift > RESIDUE * shift {
                    *flow - shift
                } else {
                    0.0
                };
            }
            slots[1 - side]
                .iter()
                .for_each(|&slot| self.slot_flow[slot as usize] += shift);
        }
    }

    /// Gives `builder` the new arcs and flows of the block's origin at `place`.
    pub fn write_to(&self, graph: &Graph, place: usize, builder: &mut BushBuilder) {
        let from = place
            .checked_sub(1)
            .map_or(Ends::default(), |before| self.ends[before]);
        let to = self.ends[place];
        for &arc in &self.single_arcs[from.single_arcs..to.single_arcs] {
            builder.set_arc(graph, arc);
        }
        let mut flows = self.slot_flow[from.slots..to.slots].iter().copied();
        let same_head = |a: &u32, b: &u32| graph.head[*a as usize] == graph.head[*b as usize];
        for merge in self.slot_arc[from.slots..to.slots].chunk_by(same_head) {
            builder.set_inflows(graph, merge.iter().copied().zip(&mut flows));
        }
    }

    pub fn bytes(&self) -> usize {
        self.pairs.bytes()
            + 20 * self.pairs.len().max(self.shared.len())
            + bytes_of(&self.slot_arc)
            + bytes_of(&self.slot_flow)
            + bytes_of(&self.single_arcs)
            + bytes_of(&self.stakes)
            + 16 * self.stakes.len()
            + bytes_of(&self.crossed)
    }
}

/// Each stake's pair and the slots on its sides.
#[inline(always)]
fn with_slots<'a>(
    stakes: &'a [Stake],
    mut crossed: &'a [u32],
) -> impl Iterator<Item = (usize, [&'a [u32]; 2])> {
    stakes.iter().map(move |stake| {
        let slots = stake.slots.map(|count| {
            let slots;
            (slots, crossed) = crossed.split_at(count as usize);
            slots
        });
        (stake.pair as usize, slots)
    })
}

/// The lesser value, or `a` if `b` is NaN.
#[inline(always)]
fn lesser(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}
