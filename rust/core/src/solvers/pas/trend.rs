//! How the gap has been falling, which is what [`Tuning`] sets each iteration's effort by.

use super::tuning::Tuning;

#[derive(Clone, Copy, Default)]
pub struct Trend {
    /// The gap at the start of the last step, and its ratio to the one before.
    pub gap: Option<f64>,
    ratio: Option<f64>,
    /// The least gap so far, and the iterations since.
    pub best: Option<(f64, u32)>,
    /// Slow iterations less fast ones.
    pub setbacks: i32,
    /// The excess cost that tracing last found on sole approaches, and that at merges.
    pub excess: [f64; 2],
    /// Whether the next look at the gap may well be the last.
    pub is_ending: bool,
    /// A guess at the first gap of a warm start.
    pub first_gap: Option<f64>,
}

impl Trend {
    const MOST_SETBACKS: i32 = 6;

    /// Takes note of the gap at the start of a step.
    pub fn note(&mut self, gap: f64, tuning: &Tuning) {
        (self.ratio, self.is_ending) = (self.gap.replace(gap).map(|last| gap / last), false);
        self.best = match self.best {
            Some((least, since)) if least <= gap => Some((least, since + 1)),
            _ => Some((gap, 0)),
        };
        let slow = tuning.slow[usize::from(gap <= tuning.far)];
        match self.ratio {
            Some(ratio) if ratio > slow => {
                self.setbacks = Self::MOST_SETBACKS.min(self.setbacks + 1)
            }
            Some(ratio) if ratio < 0.4 * slow => self.setbacks = 0.max(self.setbacks - 1),
            _ => {}
        }
    }

    /// The gap after the last step, if it gained as much as the one before.
    pub fn expected_gap(&self) -> f64 {
        match self.gap {
            _ if self.is_ending => 0.0,
            Some(gap) => gap * self.ratio.map_or(0.2, |ratio| ratio.min(1.0)),
            None => self.first_gap.unwrap_or(1.0),
        }
    }

    pub fn is_warm(&self) -> bool {
        self.first_gap.is_some()
    }

    pub fn is_below(&self, gap: f64) -> bool {
        self.gap.is_some_and(|own| own <= gap)
    }

    /// Whether no corners may be cut any more.
    pub fn is_slow(&self) -> bool {
        self.setbacks > 2
    }

    /// How many times the excess cost of sole approaches is at merges.
    pub fn at_merges(&self) -> f64 {
        self.excess[1].max(0.0) / self.excess[0].max(f64::MIN_POSITIVE)
    }

    /// Whether the step before this one gained next to nothing.
    pub fn is_stuck(&self) -> bool {
        self.ratio.is_some_and(|ratio| ratio > 0.9)
    }
}
