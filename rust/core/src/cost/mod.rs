//! What a link costs at a given flow.

mod arcs;
mod delay;
mod sum;

pub use arcs::{ArcCosts, ArcState, LARGEST, Objective};
pub use delay::{Delay, Points};
pub use sum::Sum;
