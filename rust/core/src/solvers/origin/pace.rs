//! How hard each iteration of B or TAPAS works, and in how many waves.
//!
//! Far from equilibrium most pairs are short-lived and simply drain, so only those that matter
//! are traced and little is spent on them. Near it, every pair counts, and the Newton step gets
//! more iterations for as long as the gap falls slowly.

use super::pairs::Effort;

/// Above this gap pairs are still multiplying, so the last iteration says little of the next.
const WILD: f64 = 0.05;
/// Above this gap the flows count as far from equilibrium.
const FAR: f64 = 3e-4;
/// Below this one only a memory limit cuts the origins into waves.
const NEAR: f64 = 1e-4;
/// At first the pairs may take this many times the memory of the bushes...
const PAIRS_PER_BUSH_BYTE: f64 = 1.5;
/// ...or this many bytes, if that is more.
const LEAST_ROOM: usize = 16 << 20;
const MOST_BOOST: u32 = 6;

#[derive(Default)]
pub struct Pace {
    last_gap: Option<f64>,
    /// How long the gap has been falling slowly; each step doubles the Newton iterations.
    boost: u32,
    /// What the pairs of all waves took in the last iteration.
    pub pair_bytes: Option<usize>,
}

impl Pace {
    pub fn effort(&mut self, gap: f64) -> Effort {
        match self.last_gap.replace(gap).map(|last| gap / last) {
            Some(ratio) if ratio > 0.5 => self.boost = (self.boost + 1).min(MOST_BOOST),
            Some(ratio) if ratio < 0.2 => self.boost = self.boost.saturating_sub(1),
            _ => {}
        }
        let is_far = gap > FAR;
        Effort {
            least_share: if is_far { (0.1 * gap).min(1e-3) } else { 0.0 },
            clear_excess: 1000.0 * gap + 1e-11,
            newton_iterations: if is_far { 10 } else { 40 } << self.boost,
            is_thorough: self.boost > 2,
        }
    }

    /// The memory that the pairs should keep to, where no limit says less. Waves cannot trade flow
    /// with one another, so they crawl near equilibrium and in heavy congestion, and must then go.
    pub fn room(&self, gap: f64, bush_bytes: usize) -> usize {
        let usual = ((PAIRS_PER_BUSH_BYTE * bush_bytes as f64) as usize).max(LEAST_ROOM);
        if gap > NEAR {
            usual.saturating_mul(1 << self.boost.saturating_sub(1))
        } else {
            usize::MAX
        }
    }

    /// Of several waves, two are in memory at a time.
    pub fn wave_count(&self, gap: f64, bush_bytes: usize, room: usize) -> usize {
        let guess = 3 * bush_bytes;
        let expected = match self.pair_bytes {
            Some(bytes) if gap > WILD => bytes.max(guess),
            bytes => bytes.unwrap_or(guess),
        };
        if expected <= room {
            1
        } else {
            expected.saturating_mul(2).div_ceil(room.max(1))
        }
    }
}
