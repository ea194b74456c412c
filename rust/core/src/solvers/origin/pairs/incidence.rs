//! Which pairs use which arcs, as a sparse matrix stored both ways.
//!
//! Each product then only gathers, so its rows can be shared among threads without changing a bit.

use super::table::SharedPairs;
use crate::graph::{NONE, bytes_of, group_by_key, run};

/// Entries per parallel task: fewer are not worth waking a thread for.
const ENTRIES_PER_TASK: usize = 24_000;

/// Lists of indices to sum over.
struct Rows {
    first: Vec<u32>,
    items: Vec<u32>,
}

pub struct Incidence {
    /// The arcs that the pairs use. They are numbered by their place here.
    pub arcs: Vec<u32>,
    /// Side `s` of the `p`th pair is row `2 p + s`.
    arcs_of_side: Rows,
    sides_of_arc: Rows,
}

impl Incidence {
    /// The matrix of the `chosen` pairs.
    pub fn new(pairs: &SharedPairs, chosen: &[usize], arc_count: usize) -> Self {
        let sides = || chosen.iter().flat_map(|&pair| pairs.sides(pair));
        let mut uses = vec![0_u32; arc_count];
        sides().for_each(|side| side.iter().for_each(|&arc| uses[arc as usize] += 1));
        // Rows of similar length stand together, which makes their loops predictable.
        let keys = uses.iter().map(|&uses| uses.min(63));
        let (first, mut arcs) = group_by_key(64, keys);
        arcs.drain(..first[1] as usize);

        let mut number = vec![NONE; arc_count];
        let mut first = vec![0];
        for (place, &arc) in arcs.iter().enumerate() {
            number[arc as usize] = place as u32;
            first.push(first[place] + uses[arc as usize]);
        }
        let mut next = first.clone();
        let entries = first[arcs.len()] as usize;
        let mut sides_of_arc = Rows {
            first,
            items: vec![0; entries],
        };
        let mut arcs_of_side = Rows {
            first: vec![0],
            items: Vec::with_capacity(entries),
        };
        for (row, side) in (0..).zip(sides()) {
            for arc in side.iter().map(|&arc| number[arc as usize]) {
                sides_of_arc.items[next[arc as usize] as usize] = row;
                next[arc as usize] += 1;
                arcs_of_side.items.push(arc);
            }
            arcs_of_side.first.push(arcs_of_side.items.len() as u32);
        }
        Self {
            arcs,
            arcs_of_side,
            sides_of_arc,
        }
    }

    pub fn entry_count(&self) -> usize {
        self.arcs_of_side.items.len()
    }

    /// Sums a value per side over the sides that use each arc.
    pub fn to_arcs(&self, by_side: &[[f64; 2]], by_arc: &mut [f64]) {
        self.sides_of_arc.sum(by_side.as_flattened(), 0, by_arc);
    }

    /// Sums a value per arc along each side.
    pub fn to_sides(&self, by_arc: &[f64], by_side: &mut [[f64; 2]]) {
        self.arcs_of_side.sum(by_arc, 0, by_side.as_flattened_mut());
    }

    /// Adds what moving `amount` from side 0 to side 1 of one pair does to the arcs.
    pub fn add_move(&self, pair: usize, amount: f64, by_arc: &mut [f64]) {
        for (side, change) in [-amount, amount].into_iter().enumerate() {
            let arcs = &self.arcs_of_side.items[run(&self.arcs_of_side.first, 2 * pair + side)];
            arcs.iter().for_each(|&arc| by_arc[arc as usize] += change);
        }
    }

    pub fn bytes(&self) -> usize {
        let rows = |rows: &Rows| bytes_of(&rows.first) + bytes_of(&rows.items);
        bytes_of(&self.arcs) + rows(&self.arcs_of_side) + rows(&self.sides_of_arc)
    }
}

impl Rows {
    /// Fills `sums` for the rows from `start` on.
    fn sum(&self, values: &[f64], start: usize, sums: &mut [f64]) {
        let first = &self.first[start..=start + sums.len()];
        let entries = first[sums.len()] - first[0];
        if entries as usize > 2 * ENTRIES_PER_TASK && sums.len() > 1 {
            let half = first.partition_point(|&at| at < first[0] + entries / 2);
            let (left, right) = sums.split_at_mut(half.clamp(1, sums.len() - 1));
            let middle = start + left.len();
            rayon::join(
                || self.sum(values, start, left),
                || self.sum(values, middle, right),
            );
            return;
        }
        for (sum, row) in sums.iter_mut().zip(first.windows(2)) {
            let items = &self.items[row[0] as usize..row[1] as usize];
            *sum = items.iter().map(|&item| values[item as usize]).sum();
        }
    }
}
