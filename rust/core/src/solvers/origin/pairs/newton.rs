//! A Newton step for many pairs together.
//!
//! Pairs that share a steep arc can each move next to nothing alone, though they could trade
//! places on it freely. Conjugate gradients on the quadratic model find such trades. A pair that
//! would pass its budget stops there, and the search goes on with the rest.

use super::incidence::Incidence;

/// The search ends when the squared gains have fallen by this factor.
const TOLERANCE: f64 = 1e-6;

/// One pair in the model. Amounts are moves from side 0 to side 1.
pub struct Variable {
    pub amount: f64,
    bounds: [f64; 2],
    /// Side 0's cost less side 1's, now and before the last move.
    gain: f64,
    last_gain: f64,
    noise: f64,
    /// One over its own curvature; zero if it has none, and is left to the sweeps.
    weight: f64,
    direction: f64,
}

impl Variable {
    pub fn new(gain: f64, curvature: f64, noise: f64, room: [f64; 2]) -> Self {
        Self {
            amount: 0.0,
            bounds: [-room[1].max(0.0), room[0].max(0.0)],
            gain,
            last_gain: gain,
            noise,
            weight: Some(1.0 / curvature)
                .filter(|weight| weight.is_finite())
                .unwrap_or(0.0),
            direction: 0.0,
        }
    }

    #[inline(always)]
    fn can_go(&self, way: f64) -> bool {
        (way > 0.0) & (self.amount < self.bounds[1]) | (way < 0.0) & (self.amount > self.bounds[0])
    }

    #[inline(always)]
    fn after(&self, step: f64) -> f64 {
        let free = self.amount + step * self.direction;
        let capped = if free < self.bounds[1] {
            free
        } else {
            self.bounds[1]
        };
        if capped > self.bounds[0] {
            capped
        } else {
            self.bounds[0]
        }
    }
}

/// Minimises the model whose arcs have `slopes`. Returns the iterations used.
pub fn minimise(
    incidence: &Incidence,
    slopes: &[f64],
    variables: &mut [Variable],
    iterations: usize,
    is_hurried: impl Fn() -> bool,
) -> usize {
    let (mut changes, mut by_side) = (vec![0.0; slopes.len()], vec![[0.0; 2]; variables.len()]);
    let (mut last_norm, mut goal) = (f64::INFINITY, None);
    for iteration in 0..iterations {
        let (mut norm, mut overlap, mut noise) = (0.0, 0.0, 0.0);
        for v in variables.iter() {
            let weight = v.weight * f64::from(v.can_go(v.gain));
            norm += weight * v.gain * v.gain;
            overlap += weight * v.gain * v.last_gain;
            noise += weight * v.noise * v.noise;
        }
        if norm <= *goal.get_or_insert(TOLERANCE * norm) + 0.1 * noise
            || !norm.is_finite()
            || is_hurried()
        {
            return iteration;
        }
        // Polak and Ribière's weight, which falls to zero when the budgets spoil conjugacy.
        let momentum = ((norm - overlap) / last_norm).max(0.0);
        let mut descent = 0.0;
        for (v, sides) in variables.iter_mut().zip(&mut by_side) {
            let direction = v.weight * v.gain + momentum * v.direction;
            v.direction = direction * f64::from(v.can_go(v.gain) & v.can_go(direction));
            descent += v.gain * v.direction;
            (v.last_gain, *sides) = (v.gain, [-v.direction, v.direction]);
        }
        incidence.to_arcs(&by_side, &mut changes);
        let Some(step) = bounded_step(incidence, slopes, variables, descent, &mut changes) else {
            if momentum == 0.0 {
                return iteration;
            }
            last_norm = f64::INFINITY;
            continue;
        };
        let rises = &mut changes;
        rises
            .iter_mut()
            .zip(slopes)
            .for_each(|(change, slope)| *change *= step * slope);
        incidence.to_sides(rises, &mut by_side);
        for (v, [from, to]) in variables.iter_mut().zip(&by_side) {
            (v.amount, v.gain) = (v.after(step), v.gain + (from - to));
        }
        last_norm = norm;
    }
    iterations
}

/// The longest of Newton's step, a quarter of it, and so on, that still gains when pairs stop at
/// their budgets. `changes`, per unit of step, is corrected for those that do.
fn bounded_step(
    incidence: &Incidence,
    slopes: &[f64],
    variables: &[Variable],
    free_descent: f64,
    changes: &mut [f64],
) -> Option<f64> {
    // A trade that leaves the arcs' flows as they are has no curvature, and only budgets end it.
    let span = || {
        let moving = variables.iter().filter(|v| v.direction != 0.0);
        moving
            .map(|v| (v.bounds[1] - v.bounds[0]) / v.direction.abs())
            .fold(0.0, f64::max)
    };
    let newton = free_descent / curvature(slopes, changes);
    let mut step = if newton == f64::INFINITY {
        span()
    } else {
        newton
    };
    let mut stopped = Vec::new();
    for attempt in 0..30 {
        if step <= 0.0 || !step.is_finite() {
            break;
        }
        let mut descent = free_descent;
        stopped
            .drain(..)
            .for_each(|(pair, lost)| incidence.add_move(pair, lost, changes));
        for (pair, v) in variables.iter().enumerate() {
            if v.after(step) != v.amount + step * v.direction {
                let lost = v.direction - (v.after(step) - v.amount) / step;
                descent -= v.gain * lost;
                incidence.add_move(pair, -lost, changes);
                stopped.push((pair, lost));
            }
        }
        if stopped.is_empty() || 0.5 * step * curvature(slopes, changes) < descent {
            return Some(step);
        }
        step = if attempt == 1 {
            span().min(0.25 * step)
        } else {
            0.25 * step
        };
    }
    None
}

/// Summed in eight strands, which the compiler turns into vector instructions.
fn curvature(slopes: &[f64], changes: &[f64]) -> f64 {
    let ((slopes, more_slopes), (changes, more)) =
        (slopes.as_chunks::<8>(), changes.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (slopes, changes) in slopes.iter().zip(changes) {
        sums = std::array::from_fn(|i| sums[i] + slopes[i] * changes[i] * changes[i]);
    }
    let rest = more_slopes
        .iter()
        .zip(more)
        .map(|(slope, change)| slope * change * change);
    rest.chain(sums).sum()
}
