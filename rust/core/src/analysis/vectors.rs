//! Vector arithmetic for the iterative solves.

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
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

/// Like [`Iterator::fold`], in separate strands that can be vectorised. `zero` must change nothing.
#[inline(always)]
pub fn reduce(values: &[f64], zero: f64, combine: impl Fn(f64, f64) -> f64) -> f64 {
    let (rows, rest) = values.as_chunks::<8>();
    let mut strands = [zero; 8];
    for row in rows {
        strands = std::array::from_fn(|lane| combine(strands[lane], row[lane]));
    }
    rest.iter().copied().chain(strands).fold(zero, combine)
}

pub fn add_scaled(values: &mut [f64], scale: f64, other: &[f64]) {
    values
        .iter_mut()
        .zip(other)
        .for_each(|(value, other)| *value += scale * other);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reduction_takes_each_value_once() {
        for count in [0, 7, 8, 19] {
            let values = Vec::from_iter((1..=count).map(f64::from));
            assert_eq!(
                reduce(&values, 0.0, |a, b| a + b),
                f64::from(count * (count + 1) / 2)
            );
        }
    }
}
