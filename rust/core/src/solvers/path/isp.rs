//! Improved social pressure (Kumar and Peeta): from the costly paths to the cheap ones, which are
//! those that cost at most `C_s + delta (C_l - C_s)`.
//!
//! A costly path gives in proportion to its "pressure" `C_k - C_s`. The cheap paths share the total
//! in inverse proportion to their slopes.

use super::choice::Choice;

#[inline]
pub fn direction(choice: Choice, delta: f64, change: &mut [f64]) {
    let bound = delta * choice.cost[choice.longest()];
    let mut pressure = 0.0;
    for path in choice.used().filter(|&path| choice.cost[path] > bound) {
        change[path] = -choice.cost[path];
        pressure += choice.cost[path];
    }
    let cheap = || choice.paths().filter(|&path| choice.cost[path] <= bound);
    let mut least_slope = f64::INFINITY;
    for path in cheap() {
        change[path] = choice.slope_of(path);
        least_slope = least_slope.min(change[path]);
    }
    // Relative to the flattest path, so that paths without any slope share everything.
    let mut total = 0.0;
    for path in cheap() {
        let slope = change[path];
        change[path] = if slope == least_slope {
            1.0
        } else {
            least_slope / slope
        };
        total += change[path];
    }
    cheap().for_each(|path| change[path] *= pressure / total);
}
