//! How hard each iteration works. Nothing here bears on whether flows are feasible or on the gap
//! that is reported, and nothing depends on memory or threads.

use super::Variant;
use super::trend::Trend;
use crate::master::Limit;

#[derive(Clone, Copy)]
pub struct Tuning {
    /// The first loading is made in this many stages, each at the costs left by those before.
    /// Scaling their flows up towards the whole demand costs large models about one more iteration.
    pub stages: usize,
    /// With several classes, those costs come from solving them as one class, down to this gap.
    pub rough_gap: f64,
    /// Above this gap a run is far from equilibrium, and most PAS simply drain.
    pub far: f64,
    /// The master problem is solved *lightly* far from equilibrium, while merges have less than this
    /// many times the excess cost of sole approaches: it is then new PAS that are lacking.
    /// Otherwise it is solved *thoroughly*.
    pub at_merges: f64,
    /// Above this value of that ratio there is one more round, and the Newton iterations grow with
    /// it, by at most `most_growth`.
    pub lagging: f64,
    pub most_growth: f64,
    /// A new PAS needs this share of [`Effort::reference_excess`], or this many times the gap and
    /// the square root of the number of classes if that is less.
    pub least_share: f64,
    pub share_per_gap: f64,
    /// While a warm start is far from equilibrium and gains fast, a merge needs this share of it:
    /// after a local change most are still in balance. From a cold start, passing them over can
    /// double the iterations of a congested model.
    pub merge_share: f64,
    /// An arc with this share of it gets up to so many more PAS, by the other routes that its flow
    /// takes. Without them it would drain by one route in each iteration.
    pub heavy_share: f64,
    pub more_routes: usize,
    /// A sweep takes the PAS whose own Newton step would spend this share of their budget.
    pub drains: f64,
    /// Conjugate-gradient iterations in the last round, lightly and thoroughly.
    pub newton_iterations: [usize; 2],
    /// They end sooner if the squared cost differences have fallen by this factor.
    pub newton_tolerance: f64,
    /// While the gap falls fast, they end if so many have left this share of the excess cost...
    pub enough: (usize, f64),
    /// ...and below this gap they may go on so many times longer until then. New PAS upset the old
    /// ones by far more than the gap there, and a short step would leave more than it found.
    pub longer_below: f64,
    pub longer: usize,
    /// If at most this share of the shifts spend their budgets, Newton steps go on for as long as
    /// each cuts the excess cost to this ratio, until that is this share of the gap asked for.
    pub settled: f64,
    pub finishing_ratio: f64,
    pub finishing_share: f64,
    /// An iteration is slow if it leaves this share of the gap, and fast if under 0.4 times that.
    /// Each slow one adds a round and multiplies the Newton iterations; a fast one undoes that.
    /// Less is expected far from equilibrium, where a harder master problem gains little.
    pub slow: [f64; 2],
    pub newton_growth: f64,
    /// When several classes are slow below this gap, the middle rounds start from cost differences
    /// that are magnified: by this factor, times the growth for each slow iteration. That stops if so
    /// many iterations bring no new least gap.
    pub magnified_below: f64,
    pub magnification: f64,
    pub magnification_growth: f64,
    pub patience: u32,
    /// No PAS are traced along with a gap that is expected within this many times the target.
    pub hope: f64,
    /// A warm start expects a gap of this many times the relative change in what its flows cost.
    pub gap_per_change: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            stages: 5,
            rough_gap: 2e-2,
            far: 1e-4,
            at_merges: 1.0,
            lagging: 1.5,
            most_growth: 4.5,
            least_share: 1e-3,
            share_per_gap: 0.6,
            merge_share: 2e-6,
            heavy_share: 5e-3,
            more_routes: 4,
            drains: 0.2,
            newton_iterations: [16, 50],
            newton_tolerance: 1e-6,
            enough: (30, 0.01),
            longer_below: 1e-5,
            longer: 3,
            settled: 0.02,
            finishing_ratio: 0.1,
            finishing_share: 0.1,
            slow: [0.7, 0.5],
            newton_growth: 1.4,
            magnified_below: 1e-6,
            magnification: 75.0,
            magnification_growth: 2.0,
            patience: 5,
            hope: 4.0,
            gap_per_change: 0.3,
        }
    }
}

/// What tracing is to do.
#[derive(Clone, Copy)]
pub struct Effort {
    pub variant: Variant,
    /// A sole approach gets a PAS only if it has this share of [`Self::reference_excess`].
    pub least_share: f64,
    /// The same for a merge, unless all are to get theirs.
    pub merge_share: Option<f64>,
    pub heavy_share: f64,
    pub more_routes: usize,
    /// Whether to pair every approach with the cheap route, even where TAPAS would not.
    pub pairs_all: bool,
    /// The excess cost that is expected of an average batch, if anything is.
    pub mean_excess: Option<f64>,
}

impl Effort {
    /// What an arc's excess cost is held against, in a batch with so much `excess` in all. It lies
    /// between that and the average, so the batches that make up more of the gap get more PAS.
    pub fn reference_excess(&self, excess: f64) -> f64 {
        self.mean_excess
            .map_or(excess, |mean| (excess * mean).max(0.0).sqrt())
    }
}

impl Tuning {
    pub fn effort(
        &self,
        progress: &Trend,
        (gap, mean_excess): (f64, f64),
        classes: usize,
        variant: Variant,
    ) -> Effort {
        let is_choosy = !progress.is_slow();
        let is_quick_warm_start = progress.is_warm() && progress.setbacks == 0;
        Effort {
            variant,
            least_share: if is_choosy {
                self.least_share
                    .min(self.share_per_gap * gap * (classes as f64).sqrt())
            } else {
                0.0
            },
            merge_share: (is_quick_warm_start && gap > self.far).then_some(self.merge_share),
            heavy_share: self.heavy_share,
            more_routes: self.more_routes,
            pairs_all: progress.is_slow(),
            mean_excess: progress.gap.or(progress.first_gap).map(|_| mean_excess),
        }
    }

    /// Whether the master problem is to be solved thoroughly.
    pub fn is_thorough(&self, progress: &Trend) -> bool {
        progress.is_below(self.far) || progress.is_slow() || progress.at_merges() > self.at_merges
    }

    /// How often budgets are set and spent on one set of PAS. It takes two to drain a side exactly.
    pub fn rounds(&self, progress: &Trend) -> i32 {
        let lags = progress.setbacks > 0 || progress.at_merges() > self.lagging;
        2 + i32::from(lags && self.is_thorough(progress)) + progress.setbacks
    }

    /// By how much cost differences are magnified in a `round`, if at all. The first two leave few
    /// differences but those between classes, and the last two balance the link flows again.
    pub fn magnification(&self, progress: &Trend, classes: usize, round: i32) -> Option<f64> {
        let is_near = progress.is_below(self.magnified_below);
        let gains = progress
            .best
            .is_some_and(|(_, since)| since < self.patience);
        let is_middle = (2..self.rounds(progress) - 2).contains(&round);
        let factor = self.magnification * self.magnification_growth.powi(progress.setbacks);
        (classes > 1 && is_near && gains && is_middle).then_some(factor)
    }

    /// When the Newton step of a round stops.
    pub fn limit(&self, progress: &Trend, is_last: bool) -> Limit {
        let is_thorough = self.is_thorough(progress);
        // The power is 3/4, by square roots since those round alike on every platform.
        let root = (progress.at_merges() / self.lagging).sqrt();
        let growth = (root * root.sqrt()).min(self.most_growth);
        let growth = growth.max(self.newton_growth.powi(progress.setbacks));
        let usual = (self.newton_iterations[usize::from(is_thorough)] as f64 * growth) as usize;
        let is_fast = is_thorough && progress.setbacks == 0;
        let iterations = match (is_last, is_fast) {
            // The next round's budgets would upset much of what a longer step gained.
            (false, true) => usual / 4,
            (false, false) => usual / 2,
            (true, true) if progress.is_below(self.longer_below) => usual * self.longer,
            (true, _) => usual,
        };
        let (least, share) = self.enough;
        let enough = (least, share * (progress.excess[0] + progress.excess[1]));
        Limit {
            iterations,
            tolerance: self.newton_tolerance,
            enough: (is_last && is_fast).then_some(enough),
        }
    }

    /// When a Newton step stops that is to leave an excess cost of no more than `goal`.
    pub fn finishing_limit(&self, goal: f64) -> Limit {
        Limit {
            iterations: self.newton_iterations[1] * self.longer,
            tolerance: self.newton_tolerance,
            enough: Some((0, goal)),
        }
    }
}
