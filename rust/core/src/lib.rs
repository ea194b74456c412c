//! Static user-equilibrium traffic assignment, free of Python and of files.
//!
//! Each module uses only those listed before it: [`graph`], [`cost`], [`routing`], [`problem`],
//! [`solvers`], [`analysis`].

pub mod analysis;
pub mod cost;
pub mod graph;
pub mod problem;
pub mod routing;
pub mod solvers;
