//! Coordinate descent: a safeguarded Newton step on one cycle after another.
//!
//! Many cycles are swept in blocks, side by side, each on its own copy of the arcs. A block that
//! shares an arc with `n - 1` others prices it as if they all made the same change. The true flows
//! are then the mean of those that the blocks priced, so by convexity the objective falls at least
//! as far as the blocks reckoned together. Blocks depend on the cycles alone, not on threads.

use std::ops::Range;

use rayon::prelude::*;

use super::block_arcs::{BlockArc, BlockArcs};
use super::line_search::Derivatives;
use super::{ARCS_PER_TASK, Cycles, Master, Shift};
use crate::cost::ArcCosts;
use crate::parallel::{ByChunk, Counts, collect};
use crate::routes::batch::for_each_nonempty;

/// Smaller blocks would share more of their arcs, and so move less.
pub const CYCLES_PER_BLOCK: usize = 1024;
const MOST_BLOCKS: usize = 64;
/// How often a sweep looks whether it is to stop.
const CYCLES_PER_POLL: usize = 256;

/// Arcs, each with what one block did to its flow.
type Changes = ByChunk<(u32, f64)>;

/// Some neighbouring shifts, and among them the shifts of each cycle that is to be swept.
struct Block<'a> {
    shifts: &'a mut [Shift],
    wanted: Vec<Range<usize>>,
}

impl Master<'_> {
    /// Steps the cycles of the `chosen` shifts, which are in rising order.
    pub fn sweep(&mut self, chosen: &[u32]) {
        let mut shifts = std::mem::take(&mut self.shifts);
        let swept = self.sweep_blocks(&mut cut(&mut shifts, chosen));
        self.add_changes(&swept);
        self.shifts = shifts;
    }

    /// Sweeps each of the `blocks` on a copy of the arcs.
    fn sweep_blocks(&self, blocks: &mut [Block]) -> Vec<(Changes, Counts)> {
        let (before, are_several) = (&*self.arcs, blocks.len() > 1);
        let used = (blocks.par_iter()).map(|block| block.arcs(self.cycles, before.len()));
        let used = collect(used, are_several);
        let mut users = vec![0_u8; before.len()];
        (used.iter().flatten()).for_each(|&arc| users[arc as usize] += 1);
        let sweep = |block: &mut Block, used: Vec<u32>, own: &mut BlockArcs| {
            own.arcs.resize(before.len(), BlockArc::default());
            for arc in used.iter().map(|&arc| arc as usize) {
                own.arcs[arc] = BlockArc::new(self.costs, arc, before[arc], users[arc].into());
            }
            block.sweep(self, own);
            let change = |arc: usize| own.arcs[arc].change(before[arc].flow);
            let changes: Vec<_> = used
                .into_iter()
                .map(|arc| (arc, change(arc as usize)))
                .collect();
            let chunk_of = |change: &(u32, f64)| change.0 as usize / ARCS_PER_TASK;
            let chunk_count = before.len().div_ceil(ARCS_PER_TASK);
            (
                ByChunk::new(&changes, chunk_count, chunk_of),
                std::mem::take(&mut own.counts),
            )
        };
        let swept = (blocks.par_iter_mut().zip(used).with_max_len(1)).map(|(block, used)| {
            (self.copies).with(BlockArcs::default, |own| sweep(block, used, own))
        });
        collect(swept, are_several)
    }

    fn add_changes(&mut self, swept: &[(Changes, Counts)]) {
        let chunks = self.arcs.par_chunks_mut(ARCS_PER_TASK);
        let chunks = chunks.enumerate().map(|(chunk, arcs)| {
            let mut changes = [0.0; ARCS_PER_TASK];
            for &(arc, change) in swept.iter().flat_map(|block| block.0.of(chunk)) {
                changes[arc as usize % ARCS_PER_TASK] += change;
            }
            for ((arc, state), change) in (chunk * ARCS_PER_TASK..).zip(arcs).zip(changes) {
                if change != 0.0 {
                    *state = self.costs.at(arc, state.flow + change);
                }
            }
        });
        collect(chunks, swept.len() > 1);
        swept.iter().for_each(|block| self.counts += block.1);
    }
}

/// Cuts `shifts` into at least one block, each with equally many of the `chosen` shifts' cycles.
fn cut<'a>(mut shifts: &'a mut [Shift], chosen: &[u32]) -> Vec<Block<'a>> {
    let count = (chosen.len() / CYCLES_PER_BLOCK).clamp(1, MOST_BLOCKS);
    let (mut blocks, mut start) = (Vec::new(), 0);
    for block in 0..count {
        let mut wanted: Vec<Range<usize>> = Vec::new();
        let mut end = 0;
        for &shift in &chosen[chosen.len() * block / count..chosen.len() * (block + 1) / count] {
            let Some(shift) = (shift as usize)
                .checked_sub(start)
                .filter(|&shift| shift >= end)
            else {
                continue;
            };
            let is_same = |other: &&Shift| other.cycle == shifts[shift].cycle;
            let first = shift - shifts[..shift].iter().rev().take_while(is_same).count();
            end = shift + shifts[shift..].iter().take_while(is_same).count();
            wanted.push(first..end);
        }
        let own = shifts.split_off_mut(..end).expect("the end of some shift");
        blocks.push(Block {
            shifts: own,
            wanted,
        });
        start += end;
    }
    blocks
}

impl Block<'_> {
    /// The arcs of the wanted cycles, in rising order.
    fn arcs(&self, cycles: &Cycles, arc_count: usize) -> Vec<u32> {
        let (mut is_used, mut arcs) = (vec![0; arc_count], Vec::new());
        for shifts in &self.wanted {
            let sides = cycles.sides(self.shifts[shifts.start].cycle as usize);
            sides
                .into_iter()
                .flatten()
                .for_each(|&arc| is_used[arc as usize] = 1);
        }
        for_each_nonempty(&is_used, |arc, _| arcs.push(arc as u32));
        arcs
    }

    fn sweep(&mut self, master: &Master, arcs: &mut BlockArcs) {
        let parts = self.wanted.chunks(CYCLES_PER_POLL);
        for shifts in parts.take_while(|_| !(master.is_hurried)()).flatten() {
            let shifts = &mut self.shifts[shifts.clone()];
            let sides = master.cycles.sides(shifts[0].cycle as usize);
            exchange(shifts);
            while step(master.costs, sides, shifts, arcs) {}
        }
    }
}

/// Lets the shifts of one cycle trade places, which lowers fixed costs and changes no arc's flow.
#[inline]
fn exchange(mut shifts: &mut [Shift]) {
    while let [first, .., last] = shifts
        && first.offset > last.offset
    {
        let amount = first.room(0).min(last.room(1));
        let is_first_spent = first.room(0) <= amount;
        if amount > 0.0 {
            first.advance(0, amount);
            last.advance(1, amount);
        }
        let count = shifts.len();
        shifts = &mut shifts[if is_first_spent {
            1..count
        } else {
            0..count - 1
        }];
    }
}

/// Moves the shifts that gain most. Returns whether they are spent and others may follow.
#[inline]
fn step(costs: &ArcCosts, sides: [&[u32]; 2], shifts: &mut [Shift], arcs: &mut BlockArcs) -> bool {
    let balance = arcs.balance(sides);
    let gain = |shift: &Shift, side: usize| [1.0, -1.0][side] * balance.with(shift).difference;
    let gains = |shift: &Shift, side| shift.room(side) > 0.0 && gain(shift, side) > balance.noise;
    let Some(dear) = (0..2).find(|&side| shifts.iter().any(|shift| gains(shift, side))) else {
        return false;
    };
    // The best shift goes, together with the next ones as far as the slope says that they empty.
    let count = shifts.len();
    let place = |rank: usize| if dear == 0 { rank } else { count - 1 - rank };
    let (mut room, mut saving, mut moving) = (0.0, 0.0, 0);
    for rank in 0..count {
        let shift = &shifts[place(rank)];
        let own = shift.room(dear).max(0.0);
        let empties = gain(shift, dear) > balance.slope * (room + own) + balance.noise;
        if room > 0.0 && !empties {
            break;
        }
        (room, saving, moving) = (room + own, saving + own * gain(shift, dear), rank + 1);
    }
    let start = Derivatives {
        first: -saving / room,
        second: balance.slope,
    };
    let sides = [sides[dear], sides[1 - dear]];
    let taken = arcs.step(costs, sides, (start, 4.0 * balance.noise), room);
    let mut left = if taken < room { taken } else { f64::INFINITY };
    for shift in (0..moving).map(place) {
        let amount = left.min(shifts[shift].room(dear).max(0.0));
        shifts[shift].advance(dear, amount);
        left -= amount;
    }
    taken == room && moving < count
}
