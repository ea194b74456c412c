//! Path-based algorithms.

#[allow(dead_code, unused_imports)]
mod store;

pub use store::{PathParts, PathSet};
