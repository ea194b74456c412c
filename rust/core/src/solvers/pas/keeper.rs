//! Keeping each batch in memory or, while that is short, in the scratch file.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::budgets::Stakes;
use super::scratch::{Place, ScratchFile};
use super::table::PasTable;
use super::workspace::BatchWorkspace;
use crate::graph::bytes_of;
use crate::parallel::Pool;
use crate::problem::Problem;
use crate::routes::batch::{Batch, Lanes};

#[derive(Default)]
pub struct State {
    pub batch: Batch,
    pub stakes: Stakes,
    /// For B, the lanes in which each arc was last the best way into its head.
    pub cheap: Vec<Lanes>,
}

impl State {
    fn bytes(&self) -> usize {
        self.batch.bytes() + self.stakes.bytes() + bytes_of(&self.cheap)
    }
}

/// A state, which is empty while it is in the scratch file.
#[derive(Default)]
pub struct StoredBatch {
    pub state: State,
    place: Place,
    /// What the batch would take as part of a result.
    pub route_bytes: usize,
}

/// What the threads share.
pub struct Keeper<'a> {
    pub problem: &'a Problem,
    workspaces: Pool<BatchWorkspace>,
    scratch: ScratchFile,
    /// The bytes that states and a table may take, and those that the states in memory do.
    pub room: usize,
    held: AtomicUsize,
    /// What is set aside for a table.
    pub reserved: usize,
}

impl<'a> Keeper<'a> {
    pub fn new(problem: &'a Problem, room: usize) -> Self {
        Self {
            problem,
            workspaces: Pool::default(),
            scratch: ScratchFile::default(),
            room,
            held: AtomicUsize::new(0),
            reserved: 0,
        }
    }

    /// The bytes of the states in memory.
    pub fn held(&self) -> usize {
        self.held.load(Relaxed)
    }

    pub fn take_batch(&self, mut slot: StoredBatch) -> Batch {
        self.scratch.restore(&mut slot.state, &mut slot.place);
        slot.state.batch
    }

    /// Runs `work` on a state, and puts that in the scratch file afterwards if memory is short.
    pub fn with<R>(
        &self,
        slot: &mut StoredBatch,
        table: Option<&PasTable>,
        work: impl FnOnce(&mut State, &mut BatchWorkspace) -> R,
    ) -> R {
        let (graph, before) = (&self.problem.graph, slot.state.bytes());
        self.scratch.restore(&mut slot.state, &mut slot.place);
        let result = self.workspaces.with(
            || BatchWorkspace::new(graph),
            |workspace| work(&mut slot.state, workspace),
        );
        if slot.state.stakes.first.is_empty() {
            slot.route_bytes = slot.state.batch.bytes();
        }
        self.held.fetch_add(slot.state.bytes(), Relaxed);
        self.held.fetch_sub(before, Relaxed);
        self.evict(slot, table.map_or(0, PasTable::bytes));
        result
    }

    pub fn evict(&self, slot: &mut StoredBatch, table_bytes: usize) {
        let bytes = slot.state.bytes();
        let is_short = self.held.load(Relaxed) + self.reserved.max(table_bytes) > self.room;
        if is_short && bytes > 0 && self.scratch.put(&mut slot.state, &mut slot.place) {
            self.held.fetch_sub(bytes, Relaxed);
        }
    }
}
