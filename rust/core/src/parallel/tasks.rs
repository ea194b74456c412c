//! Loops whose tasks are fixed by the problem, so that sums over them are the same on any threads.

use std::ops::Range;

use rayon::iter::plumbing::{Producer, ProducerCallback};
use rayon::prelude::*;

use super::{join, shared};
use crate::graph::run;

/// A longer loop is not cut finer than this.
const PIECES_PER_THREAD: usize = 64;

/// The results of `tasks`, in order. Threads share them only if that is `worth` while.
pub fn collect<Tasks: IndexedParallelIterator>(tasks: Tasks, worth: bool) -> Vec<Tasks::Item> {
    let count = tasks.len();
    let run = |threads| tasks.with_producer(Collect { count, threads });
    if worth {
        shared(|| run(rayon::current_num_threads()))
    } else {
        run(1)
    }
}

/// Rayon's `collect`, but with our [`join`].
struct Collect {
    count: usize,
    threads: usize,
}

impl<R: Send> ProducerCallback<R> for Collect {
    type Output = Vec<R>;

    fn callback<Tasks: Producer<Item = R>>(self, tasks: Tasks) -> Vec<R> {
        if self.threads == 1 {
            return tasks.into_iter().collect();
        }
        let size = self.count / (PIECES_PER_THREAD * self.threads);
        let mut results: Vec<_> = (0..self.count).map(|_| None).collect();
        fill(tasks, &mut results, size.max(1));
        let done = |result: Option<R>| result.expect("a result for each task");
        results.into_iter().map(done).collect()
    }
}

/// Halves `tasks` until there are at most `size`.
fn fill<Tasks: Producer<Item: Send>>(
    tasks: Tasks,
    results: &mut [Option<Tasks::Item>],
    size: usize,
) {
    if results.len() <= size {
        (tasks.into_iter().zip(results)).for_each(|(result, place)| *place = Some(result));
    } else {
        let half = results.len() / 2;
        let (tasks, results) = (tasks.split_at(half), results.split_at_mut(half));
        join(
            || fill(tasks.0, results.0, size),
            || fill(tasks.1, results.1, size),
        );
    }
}

/// The numbers below `count`, as tasks of `size` each.
pub fn ranges(count: usize, size: usize) -> impl IndexedParallelIterator<Item = Range<usize>> {
    let range = move |task: usize| task * size..count.min((task + 1) * size);
    (0..count.div_ceil(size)).into_par_iter().map(range)
}

/// What one task has for each chunk of an array. A second loop, over those chunks, can then take
/// all tasks' items in order, and no two threads write to the same place.
pub struct ByChunk<T> {
    first: Vec<u32>,
    items: Vec<T>,
}

impl<T: Copy> ByChunk<T> {
    pub fn new(items: &[T], chunk_count: usize, chunk_of: impl Fn(&T) -> usize) -> Self {
        let mut first = vec![0; chunk_count + 1];
        items.iter().for_each(|item| first[chunk_of(item)] += 1);
        for chunk in 0..chunk_count {
            first[chunk + 1] += first[chunk];
        }
        let mut sorted = items.to_vec();
        for item in items.iter().rev() {
            let place = &mut first[chunk_of(item)];
            *place -= 1;
            sorted[*place as usize] = *item;
        }
        Self {
            first,
            items: sorted,
        }
    }

    #[inline(always)]
    pub fn of(&self, chunk: usize) -> &[T] {
        &self.items[run(&self.first, chunk)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_cover_a_count_once() {
        let cut = |count| crate::parallel::with_threads(2, || collect(ranges(count, 3), true));
        assert_eq!(cut(7).unwrap(), [0..3, 3..6, 6..7]);
        assert_eq!(cut(6).unwrap(), [0..3, 3..6]);
        assert_eq!(cut(0).unwrap(), []);
    }

    #[test]
    fn results_are_in_order_however_a_loop_is_cut() {
        for (threads, worth) in [(1, true), (3, true), (3, false)] {
            let squares = || collect((0..1001_u32).into_par_iter().map(|n| n * n), worth);
            let squares = crate::parallel::with_threads(threads, squares).unwrap();
            assert!(squares.into_iter().eq((0..1001).map(|n| n * n)));
        }
    }

    #[test]
    fn items_keep_their_order_within_a_chunk() {
        let items = ByChunk::new(&[25, 3, 21, 7, 22], 3, |item| item / 10);
        assert_eq!(
            [0, 1, 2].map(|c| items.of(c)),
            [&[3, 7][..], &[], &[25, 21, 22]]
        );
    }
}
