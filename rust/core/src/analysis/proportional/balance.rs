//! Balancing all the sets of segments again and again, on threads.
//!
//! Sets are coloured so that no two of one colour share a merge. Those can be balanced at the same
//! time, and the outcome is the same on any number of threads.

use rayon::prelude::*;

use super::limits::Limits;
use super::merge_flows::MergeFlows;
use super::segments::{Scratch, SegmentSet};
use super::tied::TiedBushes;
use crate::parallel::{Pool, join};

/// The most passes over all sets, and the passes over the worst of them after each.
const ROUNDS: usize = 100;
const INNER_PASSES: usize = 30;
/// A set is among the worst if its deviation is this share of the largest.
const WORST: f64 = 1e-2;
/// The steps that may be spent: so many for each origin and arc, as a solve's work grows with
/// those, and enough besides for any small model.
const STEPS_PER_ORIGIN_AND_ARC: usize = 3;
const LEAST_STEPS: usize = 100_000_000;
/// Over-relaxation, which speeds up sets that keep undoing each other's work.
const REACH: f64 = 1.5;
/// Fewer steps are not worth handing to another thread.
const STEPS_PER_TASK: usize = 5_000;

pub struct Schedule<'a> {
    flows: &'a MergeFlows,
    /// By colour.
    sets: Vec<Vec<SegmentSet>>,
    most_steps: usize,
    scratch: Pool<Scratch>,
}

impl<'a> Schedule<'a> {
    pub fn new(bushes: &'a TiedBushes, sets: Vec<SegmentSet>) -> Self {
        let mut by_colour = Vec::new();
        // By vertex, the colours taken there, as bits.
        let mut taken = vec![Vec::<u64>::new(); bushes.graph.vertex_count()];
        for set in sets {
            let words = (0..).map(|word| {
                let there = set
                    .merges
                    .iter()
                    .filter_map(|&v| taken[v as usize].get(word));
                (word, there.fold(0, |all, bits| all | bits).trailing_ones())
            });
            let (word, bit) = { words }
                .find(|free| free.1 < 64)
                .expect("the words never end");
            for &vertex in &set.merges {
                let taken = &mut taken[vertex as usize];
                taken.resize(taken.len().max(word + 1), 0);
                taken[word] |= 1 << bit;
            }
            let colour = 64 * word + bit as usize;
            by_colour.resize_with(by_colour.len().max(colour + 1), Vec::new);
            by_colour[colour].push(set);
        }
        let size = bushes.origins.len() * bushes.graph.arc_count();
        Self {
            flows: &bushes.flows,
            sets: by_colour,
            most_steps: LEAST_STEPS + STEPS_PER_ORIGIN_AND_ARC * size,
            scratch: Pool::default(),
        }
    }

    /// Goes on until no deviation is above `tolerance`, or the steps or the time are used up.
    pub fn balance(&self, tolerance: f64, limits: &Limits) {
        let all: Vec<Vec<_>> = self.sets.iter().map(|sets| sets.iter().collect()).collect();
        let mut steps = 0;
        let mut pass = |colours: &[Vec<&SegmentSet>]| {
            let mut deviations = Vec::new();
            for sets in colours {
                if steps > self.most_steps || limits.is_late() {
                    return None;
                }
                let start = deviations.len();
                deviations.resize(start + sets.len(), 0.0);
                steps += sets.iter().map(|set| set.size()).sum::<usize>();
                self.balance_apart(sets, &mut deviations[start..]);
            }
            Some(deviations)
        };
        for _ in 0..ROUNDS {
            let Some(deviations) = pass(&all) else { return };
            let largest = deviations.iter().copied().fold(0.0, f64::max);
            if largest <= tolerance {
                return;
            }
            let mut is_worst = deviations.iter().map(|&own| own >= WORST * largest);
            let mut worst = all.clone();
            for sets in &mut worst {
                sets.retain(|_| is_worst.next() == Some(true));
            }
            worst.retain(|sets| !sets.is_empty());
            for _ in 0..INNER_PASSES {
                pass(&worst);
            }
        }
    }

    /// Balances sets of one colour, and notes the deviations that they had.
    fn balance_apart(&self, sets: &[&SegmentSet], deviations: &mut [f64]) {
        let steps: usize = sets.iter().map(|set| set.size()).sum();
        if sets.len() > 1 && steps > STEPS_PER_TASK {
            let (sets, others) = sets.split_at(sets.len() / 2);
            let (deviations, rest) = deviations.split_at_mut(sets.len());
            join(
                || self.balance_apart(sets, deviations),
                || self.balance_apart(others, rest),
            );
            return;
        }
        self.scratch.with(Scratch::default, |scratch| {
            for (set, deviation) in sets.iter().zip(deviations) {
                *deviation = set.balance(self.flows, REACH, scratch);
            }
        });
    }

    /// The largest deviation of any set.
    pub fn deviation(&self) -> f64 {
        let deviation = |scratch: &mut _, set: &SegmentSet| set.deviation(self.flows, scratch);
        let sets = self.sets.par_iter().flatten();
        sets.map_init(Scratch::default, deviation)
            .reduce(|| 0.0, f64::max)
    }
}
