//! The weights that make a Frank-Wolfe direction conjugate to the last one or two
//! (Mitradjieva and Lindberg). The Hessian is diagonal: the arcs' slopes.

use crate::cost::ArcState;

/// The fresh loading keeps at least this weight, or the method would jam on its old targets.
const LEAST_FRESH_WEIGHT: f64 = 1e-4;

/// Convex weights for the fresh loading and each earlier target, or `None` if there are none.
/// `fresh` and `earlier` lead from the present flows to those points, the latest target first.
pub fn weights(
    arcs: &[ArcState],
    fresh: &[f64],
    earlier: &[Vec<f64>],
    last_step: f64,
) -> Option<Vec<f64>> {
    let product = |a: &[f64], b: &[f64]| -> f64 {
        arcs.iter()
            .zip(a)
            .zip(b)
            .map(|((arc, a), b)| arc.slope * a * b)
            .sum()
    };
    let last = earlier.first()?;
    let mut weights = vec![1.0, -product(last, fresh) / product(last, last)];
    if let Some(older) = earlier.get(1) {
        // The direction before last, as seen from here. It is taken to be conjugate to the last.
        let before: Vec<_> = last
            .iter()
            .zip(older)
            .map(|(a, b)| last_step * a + (1.0 - last_step) * b)
            .collect();
        let between = product(&before, older) - product(&before, last);
        let weight = (-product(&before, fresh) / between).max(0.0);
        weights[1] += weight * last_step / (1.0 - last_step);
        weights.push(weight);
    }
    weights[1] = weights[1].max(0.0);
    let total: f64 = weights.iter().sum();
    (total * LEAST_FRESH_WEIGHT <= 1.0).then(|| weights.iter().map(|w| w / total).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    const SLOPES: [f64; 3] = [1.0, 2.0, 4.0];

    fn mixed(fresh: &[f64], earlier: &[Vec<f64>], last_step: f64) -> Vec<f64> {
        let arcs = SLOPES.map(|slope| ArcState {
            slope,
            ..ArcState::default()
        });
        let weights = weights(&arcs, fresh, earlier, last_step).unwrap();
        assert!(weights.iter().all(|&w| w > 0.0));
        assert!((weights.iter().sum::<f64>() - 1.0).abs() < 1e-15);
        let old = |arc: usize| {
            earlier
                .iter()
                .zip(&weights[1..])
                .map(move |(e, w)| e[arc] * w)
        };
        (0..3)
            .map(|arc| weights[0] * fresh[arc] + old(arc).sum::<f64>())
            .collect()
    }

    fn product(a: &[f64], b: &[f64]) -> f64 {
        (0..3).map(|arc| SLOPES[arc] * a[arc] * b[arc]).sum()
    }

    #[test]
    fn cfw_is_conjugate_to_the_last_direction() {
        let last = vec![2.0, 1.0, 0.0];
        let direction = mixed(&[-3.0, 0.5, 1.0], std::slice::from_ref(&last), 0.3);
        assert!(product(&direction, &last).abs() < 1e-14);
    }

    #[test]
    fn bfw_is_conjugate_to_the_last_two_directions() {
        let (last, before, step) = (vec![2.0, 1.0, 0.0], [1.0, -1.0, 1.0], 0.25);
        assert_eq!(product(&last, &before), 0.0);
        let older = (0..3)
            .map(|arc| (before[arc] - step * last[arc]) / (1.0 - step))
            .collect();
        let direction = mixed(&[-3.0, 0.5, -1.0], &[last.clone(), older], step);
        assert!(product(&direction, &last).abs() < 1e-14);
        assert!(product(&direction, &before).abs() < 1e-14);
    }
}
