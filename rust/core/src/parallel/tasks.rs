//! Loops whose tasks are fixed by the problem, so that sums over them are the same on any threads.

use std::ops::Range;

use rayon::iter::plumbing::{
    Consumer, Folder, Producer, ProducerCallback, Reducer, UnindexedConsumer,
};
use rayon::prelude::*;

use super::{join, shared};

/// A longer loop is not cut finer than this.
const PIECES_PER_THREAD: usize = 64;
/// Handing a piece over takes a good part of a microsecond.
const PIECES_PER_THREAD_IF_BRIEF: usize = 8;

/// The results of `tasks`, in order. Threads share them only if that is `worth` while.
pub fn collect<Tasks: IndexedParallelIterator>(tasks: Tasks, worth: bool) -> Vec<Tasks::Item> {
    in_pieces(tasks, worth, PIECES_PER_THREAD)
}

/// The same for a loop that is over within about a millisecond.
pub fn collect_brief<Tasks: IndexedParallelIterator>(
    tasks: Tasks,
    worth: bool,
) -> Vec<Tasks::Item> {
    in_pieces(tasks, worth, PIECES_PER_THREAD_IF_BRIEF)
}

fn in_pieces<Tasks: IndexedParallelIterator>(
    tasks: Tasks,
    worth: bool,
    per_thread: usize,
) -> Vec<Tasks::Item> {
    let count = tasks.len();
    let run = |size| Loop { tasks, size }.collect();
    match rayon::current_num_threads() {
        _ if !worth => run(count),
        1 => shared(|| run(count)),
        threads => shared(|| run((count / (per_thread * threads)).max(1))),
    }
}

/// Rayon's loop, but in pieces of a set `size` and with our [`join`].
struct Loop<Tasks> {
    tasks: Tasks,
    size: usize,
}

impl<Tasks: IndexedParallelIterator> ParallelIterator for Loop<Tasks> {
    type Item = Tasks::Item;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        let (count, size) = (self.tasks.len(), self.size);
        self.tasks.with_producer(Piece {
            consumer,
            count,
            size,
        })
    }

    fn opt_len(&self) -> Option<usize> {
        Some(self.tasks.len())
    }
}

/// Where the results of `count` tasks go. It is halved until there are at most `size`.
struct Piece<C> {
    consumer: C,
    count: usize,
    size: usize,
}

impl<R, C: Consumer<R>> ProducerCallback<R> for Piece<C> {
    type Output = C::Result;

    fn callback<Tasks: Producer<Item = R>>(self, tasks: Tasks) -> C::Result {
        let (count, half, size) = (self.count, self.count / 2, self.size);
        if count <= size {
            return tasks.fold_with(self.consumer.into_folder()).complete();
        }
        let (tasks, (first, second, reducer)) =
            (tasks.split_at(half), self.consumer.split_at(half));
        let run = |consumer, count, tasks| {
            Self {
                consumer,
                count,
                size,
            }
            .callback(tasks)
        };
        let (first, second) = join(
            || run(first, half, tasks.0),
            || run(second, count - half, tasks.1),
        );
        reducer.reduce(first, second)
    }
}

/// The numbers below `count`, as tasks of `size` each.
pub fn ranges(count: usize, size: usize) -> impl IndexedParallelIterator<Item = Range<usize>> {
    let range = move |task: usize| task * size..count.min((task + 1) * size);
    (0..count.div_ceil(size)).into_par_iter().map(range)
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
}
