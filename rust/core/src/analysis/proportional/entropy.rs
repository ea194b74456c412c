//! The most likely route flows: those of greatest entropy among all with the same arc totals.
//!
//! They are proportional and, unlike merely proportional flows, unique. They are the logit loading
//! for some weights on the arcs, which Newton's method finds with conjugate gradients for its steps.
//! A loading has the right totals only once that has converged, so it is used only then.

use super::choices::Choices;
use super::skeleton::{Loading, Skeleton};
use crate::graph::{Graph, Origin};

/// The steps that may be spent, which take some seconds.
const BUDGET: usize = 3_000_000_000;
/// With fewer passes than this to spend, convergence is too unlikely to try for.
const FEWEST_PASSES: usize = 1_000;
const NEWTON_STEPS: usize = 200;
const GRADIENT_STEPS: usize = 400;
/// Conjugate gradients stop when they have cut the residual by this factor.
const ACCURACY: f64 = 1e-1;
/// What is added to every arc's stiffness, as a share of the largest shortfall.
const DAMPING: f64 = 1e-2;
/// The most by which one step may change the weight of a chain.
const LONGEST_STEP: f64 = 4.0;

/// Gives `choices` the most likely flows. `None`, with nothing changed, if it finds none whose
/// totals are within `tolerance`.
pub fn maximise(
    graph: &Graph,
    origins: &[Origin],
    choices: &mut [Choices],
    tolerance: f64,
    is_late: &dyn Fn() -> bool,
) -> Option<()> {
    let skeleton = Skeleton::new(graph, origins, choices, BUDGET / FEWEST_PASSES)?;
    let given = choices
        .iter()
        .flat_map(|choices| choices.flows.iter().copied())
        .collect();
    let mut newton = Newton {
        skeleton,
        given,
        tolerance,
        steps_left: BUDGET,
        is_late,
    };
    let loading = newton.solve()?;
    let slots = choices.iter_mut().flat_map(|choices| &mut choices.flows);
    // Where the totals leave no room for a route, a loading only gets ever closer to zero.
    for (flow, likely) in slots.zip(loading.flows) {
        *flow = if *flow == 0.0 && likely < tolerance {
            0.0
        } else {
            likely
        };
    }
    Some(())
}

struct Newton<'a> {
    skeleton: Skeleton,
    /// The flows, by slot, whose totals are to be matched.
    given: Vec<f64>,
    tolerance: f64,
    steps_left: usize,
    is_late: &'a dyn Fn() -> bool,
}

impl Newton<'_> {
    fn solve(&mut self) -> Option<Loading> {
        let mut weights = vec![0.0; self.skeleton.arc_count];
        let (mut loading, mut shortfall) = self.load(&weights)?;
        for _ in 0..NEWTON_STEPS {
            if largest(&shortfall) <= self.tolerance {
                return Some(loading);
            }
            let direction = self.direction(&loading, &shortfall)?;
            let gain = dot(&shortfall, &direction);
            let mut step =
                (LONGEST_STEP / largest(&self.skeleton.along_chains(&direction))).min(1.0);
            // The dual objective is too flat to compare by value, so overshooting is told by slope.
            weights = loop {
                let mut trial = weights.clone();
                add_scaled(&mut trial, step, &direction);
                (loading, shortfall) = self.load(&trial)?;
                if dot(&shortfall, &direction) >= -0.5 * gain {
                    break trial;
                }
                step *= 0.5;
            };
        }
        None
    }

    /// A loading, and how far each arc's total is below the given one.
    fn load(&mut self, weights: &[f64]) -> Option<(Loading, Vec<f64>)> {
        self.spend(self.skeleton.size())?;
        let loading = self.skeleton.load(weights);
        let differences = self
            .given
            .iter()
            .zip(&loading.flows)
            .map(|(given, flow)| given - flow);
        let shortfall = self.skeleton.onto_arcs(differences);
        Some((loading, shortfall))
    }

    /// The change of weights that would make up the shortfall if flows responded linearly.
    fn direction(&mut self, loading: &Loading, shortfall: &[f64]) -> Option<Vec<f64>> {
        // Many changes have no effect on flows; damping keeps the step from running off along them.
        let damping = DAMPING * largest(shortfall);
        let stiffness = self.skeleton.stiffness(loading);
        let (mut direction, mut residual) = (vec![0.0; shortfall.len()], shortfall.to_vec());
        // Flows span many orders of magnitude, so the usual short recurrence loses conjugacy.
        // Each search is made conjugate to all earlier ones, kept with their responses.
        let mut earlier: Vec<(Vec<f64>, Vec<f64>, f64)> = Vec::new();
        while largest(&residual) > ACCURACY * largest(shortfall) {
            // Each Newton step is harder than the one before, so there is no use in going on.
            if earlier.len() == GRADIENT_STEPS {
                return None;
            }
            self.spend(self.skeleton.size() + earlier.len() * residual.len() / 4)?;
            let scaled = residual.iter().zip(&stiffness);
            let mut search: Vec<_> = scaled
                .map(|(r, stiffness)| r / (stiffness + damping))
                .collect();
            for (other, response, curvature) in &earlier {
                let overlap = dot(&search, response) / curvature;
                add_scaled(&mut search, -overlap, other);
            }
            let mut response = self.skeleton.response(loading, &search);
            add_scaled(&mut response, damping, &search);
            let curvature = dot(&search, &response);
            if curvature <= 0.0 {
                break;
            }
            let length = dot(&search, &residual) / curvature;
            add_scaled(&mut direction, length, &search);
            add_scaled(&mut residual, -length, &response);
            earlier.push((search, response, curvature));
        }
        Some(direction)
    }

    fn spend(&mut self, steps: usize) -> Option<()> {
        self.steps_left = self.steps_left.checked_sub(steps)?;
        (!(self.is_late)()).then_some(())
    }
}

/// The largest magnitude; NaN counts as larger than any.
fn largest(values: &[f64]) -> f64 {
    values
        .iter()
        .map(|value| value.abs())
        .max_by(f64::total_cmp)
        .unwrap_or(0.0)
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    // Separate sums, so that they can be vectorised.
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    a_rest
        .iter()
        .zip(b_rest)
        .map(|(a, b)| a * b)
        .chain(sums)
        .sum()
}

fn add_scaled(values: &mut [f64], scale: f64, other: &[f64]) {
    values
        .iter_mut()
        .zip(other)
        .for_each(|(value, other)| *value += scale * other);
}
