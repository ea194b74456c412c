//! The inner loop, which spends its time on the pairs that are furthest from equilibrium.
//!
//! A pair's *excess* is what its trips pay above its cheapest path; the gap is the sum of these.

use super::shift::Shifter;
use super::worklist::{Scratch, Selection};
use super::{Part, PathMethod};
use crate::solvers::Pool;
use crate::solvers::context::Context;

/// A step aims to leave this share of the gap. Beyond that, new paths gain more than further work.
const GOAL: f64 = 0.02;
const MOST_ROUNDS: usize = 3;
/// A round may scan this many times the arcs that a survey does, and at least `LEAST_SCANS`.
const SCANS: f64 = 2.0;
const LEAST_SCANS: f64 = 1e5;
/// As shares of the mean excess: what a pair needs to be listed, to be stepped, and to be active.
const LISTED: f64 = 0.1;
const STEPPED: f64 = 0.1;
const ACTIVE: f64 = 0.5;
/// Passes over the active pairs between two passes over all that are listed.
const ACTIVE_PASSES: usize = 10;

impl PathMethod {
    /// Equilibrates the pairs over the paths that they have.
    pub(super) fn equilibrate(&mut self, context: &mut Context) {
        let (problem, total_cost) = (context.problem, context.total_cost());
        let mut excess = context.gap * total_cost;
        let goal = (GOAL * excess).max(0.2 * context.target_gap * total_cost);
        let survey_scans = problem.origins.len() * problem.graph.arc_count();
        let budget = (SCANS * survey_scans as f64).max(LEAST_SCANS);
        let sets = self.parts.iter().flat_map(|part| &part.sets);
        let bundles = sets.map(|set| set.bundle_count()).sum::<usize>() as f64;
        for _ in 0..MOST_ROUNDS {
            let (before, after) = self.round(
                context,
                LISTED * excess / bundles,
                goal / bundles,
                budget / bundles,
            );
            if before <= 3.0 * goal {
                break;
            }
            // The pairs that were not listed have been disturbed meanwhile.
            excess = before.sqrt() * after.sqrt();
        }
    }

    /// Works on the pairs that have `least_excess`, as many at a time as there is room for.
    /// `goal` and `budget` are per bundle. Returns all pairs' excess before, and theirs after.
    fn round(
        &mut self,
        context: &mut Context,
        least_excess: f64,
        goal: f64,
        budget: f64,
    ) -> (f64, f64) {
        self.parts.iter_mut().for_each(|part| part.list.rewind());
        let (mut before, mut after) = (0.0, 0.0);
        let is_done = |part: &Part| part.list.has_passed(&part.sets);
        while !self.parts.iter().all(is_done) && !context.is_hurried() {
            self.fill(context, least_excess);
            let bundles = self
                .parts
                .iter()
                .map(|part| part.seen.bundles)
                .sum::<usize>() as f64;
            let excess = self.parts.iter().map(|part| part.seen.excess).sum();
            before += excess;
            after += self.sweep(context, excess, bundles * goal, (bundles * budget) as u64);
            context.each_block(&mut self.parts, |_, part, _| {
                part.list.write_back(&mut part.sets)
            });
        }
        (before, after)
    }

    fn fill(&mut self, context: &mut Context, least_excess: f64) {
        let problem = context.problem;
        let priced = |fixed: &Vec<f64>| -> Vec<f64> {
            fixed
                .iter()
                .zip(&context.arcs)
                .map(|(fixed, arc)| fixed + arc.cost)
                .collect()
        };
        let cost: Vec<_> = problem.fixed_cost.iter().map(priced).collect();
        let is_constant: Vec<_> = problem
            .costs
            .delay
            .iter()
            .map(|d| d.is_constant())
            .collect();
        // Vectors take half as much again as they use.
        let (bytes, scratches) = (self.room / self.parts.len() * 2 / 3, Pool::default());
        context.each_block(&mut self.parts, |block, part, _| {
            let selection = Selection {
                problem,
                origins: &problem.origins[block.origins.clone()],
                cost: &cost[block.class],
                is_constant: &is_constant,
                least_excess,
                bytes,
            };
            let fill = |scratch: &mut Scratch| part.list.fill(&part.sets, &selection, scratch);
            part.seen = scratches.with(Scratch::default, fill);
        });
        context.note_bytes(self.parts.iter().map(Part::bytes).sum());
    }

    /// Steps the listed pairs until their excess is down to `goal` or `budget` arcs are scanned.
    fn sweep(&mut self, context: &mut Context, mut excess: f64, goal: f64, budget: u64) -> f64 {
        let signals = context.signals;
        let mut shifter = Shifter::new(self.direction, &context.problem.costs, &mut context.arcs);
        let listed: usize = self.parts.iter().map(|part| part.list.len()).sum();
        let mut active = Vec::new();
        while listed > 0 && !signals.is_hurried() {
            let mean = excess / listed as f64;
            excess = 0.0;
            active.clear();
            for (index, part) in self.parts.iter_mut().enumerate() {
                for entry in 0..part.list.len() {
                    let found = shifter.equilibrate(part.list.pair(entry), STEPPED * mean);
                    excess += found;
                    if found > ACTIVE * mean {
                        active.push((index as u32, entry as u32));
                    }
                }
            }
            shifter.counts.links_scanned += listed as u64;
            if excess <= goal || shifter.counts.links_scanned >= budget {
                break;
            }
            for _ in 0..ACTIVE_PASSES {
                let step = |&(index, entry): &(u32, u32)| {
                    let pair = self.parts[index as usize].list.pair(entry as usize);
                    shifter.equilibrate(pair, STEPPED * mean)
                };
                if active.iter().map(step).sum::<f64>() < 0.2 * excess || signals.is_hurried() {
                    break;
                }
            }
        }
        context.counts += shifter.counts;
        excess
    }
}
