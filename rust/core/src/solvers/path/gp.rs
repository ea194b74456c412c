//! Gradient projection (Jayakrishnan and others): from every other path to the shortest.
//!
//! Path `k` gives up `min(F_k, alpha (C_k - C_s) / Σ slopes)`, over the arcs that only one of `k`
//! and `s` uses. That is the whole step, unless together the paths would overshoot.

use super::choice::Choice;

#[inline]
pub fn direction(choice: Choice, alpha: f64, change: &mut [f64]) {
    let shortest = choice.shortest;
    for path in choice.used().filter(|&path| choice.cost[path] > 0.0) {
        // Without any slope this is infinite, and the path is emptied.
        let newton = choice.cost[path] / choice.slope_between(path, shortest);
        change[path] = -choice.flow[path].min(alpha * newton);
        change[shortest] -= change[path];
    }
}
