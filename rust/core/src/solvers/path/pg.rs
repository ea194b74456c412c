//! Projected gradient (Florian, Constantin and Florian): from the paths that cost more than the
//! average to those that cost less, `d_k = mean(C) - C_k`.
//!
//! Costs are measured from the shortest path's, which takes exactly what the others leave. The mean
//! of whole costs would be rounded by more than they differ, and flow would leak.

use super::choice::Choice;

#[inline]
pub fn direction(choice: Choice, change: &mut [f64]) {
    // An empty path has nothing to give, so it takes part only if it costs less than the mean.
    let takes_part = |path: usize, mean: f64| choice.flow[path] > 0.0 || choice.cost[path] < mean;
    let mut mean = f64::INFINITY;
    loop {
        let paths = choice.paths().filter(|&path| takes_part(path, mean));
        let (sum, count) = paths.fold((0.0, 0.0), |(sum, n), k| (sum + choice.cost[k], n + 1.0));
        if sum / count >= mean {
            break;
        }
        mean = sum / count;
    }
    for path in choice.paths() {
        if path != choice.shortest && takes_part(path, mean) {
            change[path] = mean - choice.cost[path];
            change[choice.shortest] -= change[path];
        }
    }
}
