//! Parallel work whose result does not depend on the number of threads.
//!
//! Origins are cut into blocks by the problem alone. A block is worked through in order by one
//! thread, and the blocks' tallies are added along a tree of fixed shape.

use std::ops::Range;

use super::Counts;
use crate::cost::Sum;
use crate::parallel::{join, shared};
use crate::problem::Problem;
use crate::routing::LANES;

/// Whole batches can halve this number, which still leaves a block for each of 64 threads. Many
/// more would make their tallies costly to add.
const BLOCKS: usize = 128;

/// Neighbouring origins of one class.
#[derive(Clone, Debug)]
pub struct Block {
    pub class: usize,
    /// Indices into [`Problem::origins`].
    pub origins: Range<usize>,
}

pub fn cut(problem: &Problem) -> Vec<Block> {
    cut_every(
        problem,
        problem
            .origins
            .len()
            .div_ceil(BLOCKS)
            .max(1)
            .next_multiple_of(LANES),
    )
}

/// Blocks of at most `size` origins.
pub fn cut_every(problem: &Problem, size: usize) -> Vec<Block> {
    let classes = problem.origins.chunk_by(|a, b| a.class == b.class);
    let mut end = 0;
    let blocks = classes.flat_map(|class| class.chunks(size)).map(|origins| {
        end += origins.len();
        Block {
            class: origins[0].class,
            origins: end - origins.len()..end,
        }
    });
    blocks.collect()
}

/// What some blocks add up to.
#[derive(Default)]
pub struct Tally {
    pub least_cost: Sum,
    pub counts: Counts,
    /// By class and arc; empty where nothing was added.
    flows: Vec<Vec<f64>>,
}

impl Tally {
    /// The arc flows of `class`, to add to.
    pub fn flows(&mut self, problem: &Problem, class: usize) -> &mut [f64] {
        self.entries(problem, class, problem.graph.arc_count())
    }

    /// The same, with room for all of [`Problem::moves`].
    pub fn move_flows(&mut self, problem: &Problem, class: usize) -> &mut [f64] {
        self.entries(problem, class, problem.move_count())
    }

    fn entries(&mut self, problem: &Problem, class: usize, count: usize) -> &mut [f64] {
        self.flows.resize(problem.class_count(), Vec::new());
        let flows = &mut self.flows[class];
        flows.resize(count.max(flows.len()), 0.0);
        flows
    }

    /// By class and arc; empty where nothing was added.
    pub fn class_flows(&self) -> &[Vec<f64>] {
        &self.flows
    }

    pub fn into_move_flows(mut self, problem: &Problem) -> Vec<Vec<f64>> {
        for class in 0..problem.class_count() {
            self.move_flows(problem, class);
        }
        self.flows
    }

    pub fn into_flows(mut self, problem: &Problem) -> Vec<Vec<f64>> {
        for class in 0..problem.class_count() {
            self.flows(problem, class);
        }
        self.flows
    }

    pub fn merged(mut self, other: Self) -> Self {
        self.least_cost.merge(other.least_cost);
        self.counts += other.counts;
        self.flows
            .resize(self.flows.len().max(other.flows.len()), Vec::new());
        for (flows, more) in self.flows.iter_mut().zip(other.flows) {
            if flows.is_empty() {
                *flows = more;
            } else {
                flows
                    .iter_mut()
                    .zip(more)
                    .for_each(|(flow, more)| *flow += more);
            }
        }
        self
    }
}

/// Runs `work` on every block with that block's state.
pub fn tally<Item: Sync, State: Send>(
    blocks: &[Item],
    states: &mut [State],
    work: &(impl Fn(&Item, &mut State, &mut Tally) + Sync),
) -> Tally {
    assert_eq!(blocks.len(), states.len());
    if blocks.len() > 1 {
        let half = blocks.len() / 2;
        let (left, right) = states.split_at_mut(half);
        return shared(|| {
            let (left, right) = join(
                || tally(&blocks[..half], left, work),
                || tally(&blocks[half..], right, work),
            );
            left.merged(right)
        });
    }
    let mut tally = Tally::default();
    if let ([block], [state]) = (blocks, states) {
        work(block, state, &mut tally);
    }
    tally
}
