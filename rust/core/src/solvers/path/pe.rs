//! Path equilibration (Dafermos and Sparrow): from the longest used path to the shortest.
//!
//! The Newton step along this direction is `(C_l - C_s) / Σ slopes` over the arcs that only one of
//! the two paths uses, cut off where the longest path is empty.

use super::choice::Choice;

#[inline]
pub fn direction(choice: Choice, change: &mut [f64]) {
    change[choice.longest()] = -1.0;
    change[choice.shortest] = 1.0;
}
