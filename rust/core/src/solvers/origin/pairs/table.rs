//! Distinct pairs of alternative segments.
//!
//! The two segments of a pair, its sides, join the same two vertices and share nothing else.
//! Each is listed from its end backwards, and side 0 is the one that ends on the lower arc.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use rustc_hash::FxBuildHasher;

use crate::graph::{bytes_of, run};

pub struct PairTable {
    /// Where each side starts in `arcs`.
    first: Vec<u32>,
    arcs: Vec<u32>,
    hashes: Vec<u64>,
    index: HashTable<u32>,
}

impl Default for PairTable {
    fn default() -> Self {
        Self {
            first: vec![0],
            arcs: Vec::new(),
            hashes: Vec::new(),
            index: HashTable::new(),
        }
    }
}

impl PairTable {
    pub fn len(&self) -> usize {
        self.hashes.len()
    }

    /// Makes room for all pairs of `others`, which spares moving a large table as it grows.
    pub fn reserve<'a>(&mut self, others: impl Iterator<Item = &'a Self> + Clone) {
        self.arcs
            .reserve_exact(others.clone().map(|other| other.arcs.len()).sum());
        self.index.reserve(others.map(Self::len).sum(), |&pair| {
            self.hashes[pair as usize]
        });
    }

    /// Frees what only registering needs.
    pub fn finish(&mut self) {
        self.index = HashTable::new();
        self.arcs.shrink_to_fit();
    }

    #[inline(always)]
    pub fn sides(&self, pair: usize) -> [&[u32]; 2] {
        sides(&self.first, &self.arcs, pair)
    }

    /// The number of the pair, which is added if it is new.
    #[inline]
    pub fn register(&mut self, sides: [&[u32]; 2]) -> u32 {
        self.register_hashed(sides, FxBuildHasher.hash_one(sides))
    }

    /// Registers every pair of `other` and returns their numbers here. Pairs registered before
    /// [`Self::forget`] are not found.
    pub fn register_all(&mut self, other: &Self) -> Vec<u32> {
        (0..other.len())
            .map(|p| self.register_hashed(other.sides(p), other.hashes[p]))
            .collect()
    }

    /// Keeps the pairs but gives later ones new numbers, as another class needs.
    pub fn forget(&mut self) {
        self.index.clear();
    }

    #[inline]
    fn register_hashed(&mut self, new: [&[u32]; 2], hash: u64) -> u32 {
        let Self {
            first,
            arcs,
            hashes,
            index,
        } = self;
        let is_same = |&pair: &u32| sides(first, arcs, pair as usize) == new;
        match index.entry(hash, is_same, |&pair| hashes[pair as usize]) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(place) => {
                for side in new {
                    arcs.extend(side);
                    first.push(arcs.len() as u32);
                }
                hashes.push(hash);
                *place.insert(hashes.len() as u32 - 1).get()
            }
        }
    }

    pub fn bytes(&self) -> usize {
        let index = self.index.allocation_size();
        bytes_of(&self.first) + bytes_of(&self.arcs) + bytes_of(&self.hashes) + index
    }
}

#[inline(always)]
fn sides<'a>(first: &[u32], arcs: &'a [u32], pair: usize) -> [&'a [u32]; 2] {
    [&arcs[run(first, 2 * pair)], &arcs[run(first, 2 * pair + 1)]]
}
