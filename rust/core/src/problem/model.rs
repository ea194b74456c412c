//! A model in the user's terms, with nodes and links numbered from zero.

use std::ops::Range;

use super::table::{Ends, Table, each_chunk};
use crate::cost::{Delay, Objective};
use crate::graph::NONE;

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
        let is_node = |node: u32| node < self.node_count as u32;
        let are_ends = |ends: Ends| all(ends.row_count(), |rows| ends.nodes(rows).map(is_node));
        let are_nodes = |nodes: &[u32]| are_ends(Ends::Nodes(nodes));
        let is_amount = |value: &f64| (0.0..f64::INFINITY).contains(value);
        let are_amounts = |list: &[f64]| all(list.len(), |rows| list[rows].iter().map(is_amount));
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
                        [origin.row_count(), destination.row_count()] == [rows; 2],
                        "trip arrays differ in length",
                    )?;
                    require(rows < u32::MAX as usize, "too many trips")?;
                    require(
                        are_ends(origin) && are_ends(destination),
                        "a zone is out of range",
                    )?;
                    require(are_amounts(demand), "a demand is negative or not finite")?;
                }
                Table::Square { zones, matrix, .. } => {
                    require(
                        matrix.cell_count() == zones.len().pow(2),
                        "a matrix is not square",
                    )?;
                    let mut nodes = zones.to_vec();
                    nodes.retain(|&node| node != NONE);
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

/// Whether all `count` rows pass the `tests`, which take some of them at a time.
fn all<Tests: Iterator<Item = bool>>(
    count: usize,
    tests: impl Fn(Range<usize>) -> Tests + Sync,
) -> bool {
    // Without an early exit, the loop can compile to vector instructions.
    let in_chunk = |rows| tests(rows).fold(true, |all, passes| all & passes);
    !each_chunk(count, in_chunk).contains(&false)
}
