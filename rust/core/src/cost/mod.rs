//! What a link costs at a given flow.

mod delay;

pub use delay::{Delay, Points};
