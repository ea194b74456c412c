//! A model in the user's terms, with nodes and links numbered from zero.

use std::sync::Arc;

use rayon::prelude::*;

use crate::cost::{Delay, Objective};
use crate::graph::{Matrix, NONE};
use crate::parallel::collect;

pub const ROWS_PER_TASK: usize = 1 << 14;

#[derive(Clone, Debug, Default)]
pub struct Model<'a> {
    pub node_count: usize,
    /// For each link, the node it leaves and the node it enters.
    pub tail: &'a [u32],
    pub head: &'a [u32],
    pub delay: Vec<Delay>,
    pub preload: &'a [f64],
    /// Nodes that no route may pass through.
    pub centroids: &'a [u32],
    /// Nodes that need skims although they are neither centroids nor in a trip table.
    pub zones: &'a [u32],
    pub turns: Vec<Turn>,
    /// Whether link-based algorithms are to keep the flow on every turn.
    pub counts_turns: bool,
    pub classes: Vec<Class<'a>>,
    pub objective: Objective,
}

#[derive(Clone, Copy, Debug)]
pub struct Turn {
    pub from_link: u32,
    pub to_link: u32,
    /// In time units; infinite for a banned turn.
    pub penalty: f64,
}

/// One class of vehicles.
#[derive(Clone, Copy, Debug)]
pub struct Class<'a> {
    pub pce: f64,
    /// What the class pays on each link besides time; infinite where it is banned.
    pub fixed_cost: &'a [f64],
    pub trips: Table<'a>,
}

/// Trips between nodes, in vehicles. Intrazonal and zero trips are left out of the problem.
#[derive(Clone, Copy, Debug)]
pub enum Table<'a> {
    /// In any order; repeated pairs add up.
    Rows {
        origin: &'a [u32],
        destination: &'a [u32],
        demand: &'a [f64],
    },
    /// Shared with the problem rather than copied. Each zone is at a node of its own, or at `NONE`
    /// if it has no trips. The caller vouches that the cells are finite and not negative.
    Square {
        zones: &'a [u32],
        matrix: &'a Arc<Matrix>,
        /// A factor on every cell, so that scaled demands can share them too.
        scale: f64,
    },
}

impl Table<'_> {
    /// The nodes where trips may start or end, with repeats.
    pub(super) fn ends(&self) -> impl Iterator<Item = u32> {
        let (first, second) = match *self {
            Self::Rows {
                origin,
                destination,
                ..
            } => (origin, destination),
            Self::Square { zones, .. } => (zones, &[][..]),
        };
        let may_lack_node = matches!(self, Self::Square { .. });
        let ends = first.iter().chain(second).copied();
        ends.filter(move |&node| !(may_lack_node && node == NONE))
    }
}

#[derive(Debug, thiserror::Error, PartialEq, Eq)]
pub enum ModelError {
    #[error("invalid model: {0}")]
    Invalid(&'static str),
    #[error("{0} pairs or more have no route, too many to list")]
    TooManyUnreachable(usize),
}

impl Model<'_> {
    /// Guards the core's invariants. Messages for users come from the checks that know their ids.
    pub(super) fn check(&self) -> Result<(), ModelError> {
        let require = |holds: bool, fault| {
            if holds {
                Ok(())
            } else {
                Err(ModelError::Invalid(fault))
            }
        };
        let links = self.tail.len();
        let are_nodes = |nodes: &[u32]| all(nodes, |node| node < self.node_count as u32);
        let are_amounts = |values: &[f64]| all(values, |v| (0.0..f64::INFINITY).contains(&v));
        require(
            links.max(self.node_count) < 1 << 28,
            "too many links or nodes",
        )?;
        let lengths = [self.head.len(), self.delay.len(), self.preload.len()];
        require(lengths == [links; 3], "link arrays differ in length")?;
        let nodes = [self.tail, self.head, self.centroids, self.zones];
        require(nodes.into_iter().all(are_nodes), "a node is out of range")?;
        require(
            are_amounts(self.preload),
            "a preload is negative or not finite",
        )?;
        for turn in &self.turns {
            let junction = self.head.get(turn.from_link as usize);
            let meets = junction.is_some() && junction == self.tail.get(turn.to_link as usize);
            require(meets, "the links of a turn do not meet")?;
            require(turn.penalty >= 0.0, "a turn penalty is negative")?;
        }
        for class in &self.classes {
            require(
                class.fixed_cost.len() == links,
                "fixed costs are not by link",
            )?;
            match class.trips {
                Table::Rows {
                    origin,
                    destination,
                    demand,
                } => {
                    let rows = demand.len();
                    require(
                        [origin.len(), destination.len()] == [rows; 2],
                        "trip arrays differ in length",
                    )?;
                    require(rows < u32::MAX as usize, "too many trips")?;
                    require(
                        are_nodes(origin) && are_nodes(destination),
                        "a zone is out of range",
                    )?;
                    require(are_amounts(demand), "a demand is negative or not finite")?;
                }
                Table::Square { zones, matrix, .. } => {
                    require(
                        matrix.cell_count() == zones.len().pow(2),
                        "a matrix is not square",
                    )?;
                    let mut nodes: Vec<_> = class.trips.ends().collect();
                    nodes.sort_unstable();
                    require(are_nodes(&nodes), "a zone is out of range")?;
                    require(nodes.is_sorted_by(|a, b| a < b), "two zones share a node")?;
                }
            }
            require(
                class.pce > 0.0 && class.pce.is_finite(),
                "a PCE is not positive",
            )?;
            require(
                class.fixed_cost.iter().all(|&cost| cost >= 0.0),
                "a fixed cost is negative",
            )?;
        }
        Ok(())
    }
}

fn all<T: Copy + Sync>(values: &[T], holds: impl Fn(T) -> bool + Sync) -> bool {
    // Without an early exit, the loop compiles to vector instructions.
    let in_chunk = |chunk: &[T]| chunk.iter().fold(true, |all, &value| all & holds(value));
    let chunks = values.par_chunks(ROWS_PER_TASK).map(in_chunk);
    !collect(chunks, values.len() > 4 * ROWS_PER_TASK).contains(&false)
}
