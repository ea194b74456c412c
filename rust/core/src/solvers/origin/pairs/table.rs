//! Distinct pairs of alternative segments.
//!
//! The two segments of a pair, its sides, join the same two vertices and share nothing else.
//! Each is listed from its end backwards, and side 0 is the one that ends on the lower arc.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use crate::graph::{bytes_of, run};

/// The pairs of one block.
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

    /// The number of the pair, which is added if it is new.
    #[inline]
    pub fn register(&mut self, new: [&[u32]; 2]) -> u32 {
        let hash = FxBuildHasher.hash_one(new);
        if let Some(&known) = self.index.find(hash, |&pair| self.sides(pair) == new) {
            return known;
        }
        for side in new {
            self.arcs.extend(side);
            self.first.push(self.arcs.len() as u32);
        }
        let pair = self.len() as u32;
        self.hashes.push(hash);
        self.index
            .insert_unique(hash, pair, |&pair| self.hashes[pair as usize]);
        pair
    }

    #[inline(always)]
    fn sides(&self, pair: u32) -> [&[u32]; 2] {
        [0, 1].map(|side| &self.arcs[run(&self.first, 2 * pair as usize + side)])
    }

    /// Frees what only registering needs.
    pub fn close(&mut self) {
        self.index = HashTable::new();
        self.arcs.shrink_to_fit();
    }

    pub fn bytes(&self) -> usize {
        let index = self.index.allocation_size();
        bytes_of(&self.first) + bytes_of(&self.arcs) + bytes_of(&self.hashes) + index
    }
}

/// The pairs of many blocks. Each stays in the table that had it first.
#[derive(Default)]
pub struct SharedPairs {
    tables: Vec<PairTable>,
    /// Each pair's table, and its number there.
    homes: Vec<(u32, u32)>,
    index: HashTable<u32>,
}

impl SharedPairs {
    pub fn len(&self) -> usize {
        self.homes.len()
    }

    #[inline(always)]
    pub fn sides(&self, pair: usize) -> [&[u32]; 2] {
        let (table, pair) = self.homes[pair];
        self.tables[table as usize].sides(pair)
    }

    /// Takes in a table, and returns the shared numbers of its pairs.
    pub fn adopt(&mut self, table: PairTable) -> Vec<u32> {
        let home = self.tables.len();
        self.tables.push(table);
        let Self {
            tables,
            homes,
            index,
        } = self;
        let share = |(own, &hash): (u32, &u64)| {
            let is_same = |&pair: &u32| {
                let (table, pair) = homes[pair as usize];
                tables[table as usize].sides(pair) == tables[home].sides(own)
            };
            index.find(hash, is_same).copied().unwrap_or_else(|| {
                homes.push((home as u32, own));
                let rehash = |&pair: &u32| {
                    let (table, pair) = homes[pair as usize];
                    tables[table as usize].hashes[pair as usize]
                };
                *index
                    .insert_unique(hash, homes.len() as u32 - 1, rehash)
                    .get()
            })
        };
        (0..).zip(&tables[home].hashes).map(share).collect()
    }

    /// Keeps the pairs but gives later ones new numbers, as another class needs.
    pub fn forget(&mut self) {
        self.index.clear();
    }

    pub fn bytes(&self) -> usize {
        let tables: usize = self.tables.iter().map(PairTable::bytes).sum();
        tables + bytes_of(&self.homes) + self.index.allocation_size()
    }
}
