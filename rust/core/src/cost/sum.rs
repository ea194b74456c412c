//! Compensated summation: a gap of 1e-14 is the difference of two sums of millions of terms.

/// A running sum that carries its own rounding error along.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sum {
    rounded: f64,
    error: f64,
}

impl Sum {
    #[inline(always)]
    pub fn add(&mut self, term: f64) {
        let rounded = self.rounded + term;
        let taken = rounded - self.rounded;
        self.error += (self.rounded - (rounded - taken)) + (term - taken);
        self.rounded = rounded;
    }

    /// The sum of `terms` that have one sign. It is quicker to add them plainly a few at a time, and
    /// that loses little more than their own rounding has.
    #[inline(always)]
    pub fn of_many(terms: impl Iterator<Item = f64>) -> Self {
        const FEW: usize = 8;
        let mut sum = Self::default();
        let (rest, _) = terms.fold((0.0, 1), |(few, count), term| {
            if count < FEW {
                return (few + term, count + 1);
            }
            sum.add(few + term);
            (0.0, 1)
        });
        sum.add(rest);
        sum
    }

    pub fn merge(&mut self, other: Self) {
        self.add(other.rounded);
        self.error += other.error;
    }

    pub fn value(self) -> f64 {
        if self.rounded.is_finite() {
            self.rounded + self.error
        } else {
            self.rounded
        }
    }
}

impl FromIterator<f64> for Sum {
    #[inline]
    fn from_iter<Terms: IntoIterator<Item = f64>>(terms: Terms) -> Self {
        let mut sum = Self::default();
        terms.into_iter().for_each(|term| sum.add(term));
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_terms_that_plain_addition_loses() {
        let sum: Sum = [1e16, 1.0, 1.0, -1e16].into_iter().collect();
        assert_eq!(sum.value(), 2.0);
    }

    #[test]
    fn many_terms_gather_no_error() {
        for count in [0, 1, 8, 1_000_003] {
            let sum = Sum::of_many(std::iter::repeat_n(0.1, count)).value();
            assert!((sum - 0.1 * count as f64).abs() <= 2.0 * f64::EPSILON * sum);
        }
    }
}
