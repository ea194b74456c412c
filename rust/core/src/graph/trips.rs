//! Sparse demand of one origin and class.
//!
//! Every destination is listed once, is not the origin, and has positive demand in car units.

use super::bytes_of;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trips {
    /// Vertices.
    pub destination: Vec<u32>,
    pub demand: Vec<f64>,
}

impl Trips {
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (u32, f64)> + '_ {
        self.destination
            .iter()
            .copied()
            .zip(self.demand.iter().copied())
    }

    pub fn len(&self) -> usize {
        self.destination.len()
    }

    pub fn is_empty(&self) -> bool {
        self.destination.is_empty()
    }

    pub fn bytes(&self) -> usize {
        bytes_of(&self.destination) + bytes_of(&self.demand)
    }
}

/// The trips of one class from one node.
#[derive(Clone, Debug)]
pub struct Origin {
    pub class: usize,
    /// The node in the user's network.
    pub node: u32,
    /// The vertex where its routes start.
    pub vertex: u32,
    pub trips: Trips,
}
