//! Loops whose tasks are fixed by the problem, so that sums over them are the same on any threads.

use std::ops::Range;

use rayon::iter::plumbing::{
    Consumer, Folder, Producer, ProducerCallback, Reducer, UnindexedConsumer,
};
use rayon::prelude::*;

use super::{join, shared};
use crate::graph::{bytes_of, run};

/// A longer loop is not cut finer than this.
const PIECES_PER_THREAD: usize = 64;
/// Threads gain nothing by sharing the filling of a smaller vector.
const LEAST_BYTES_TO_SHARE: usize = 100_000;

/// The results of `tasks`, in order. Threads share them only if that is `worth` while.
pub fn collect<Tasks: IndexedParallelIterator>(tasks: Tasks, worth: bool) -> Vec<Tasks::Item> {
    let count = tasks.len();
    let run = |size| Loop { tasks, size }.collect();
    match rayon::current_num_threads() {
        _ if !worth => run(count),
        1 => shared(|| run(count)),
        threads => shared(|| run((count / (PIECES_PER_THREAD * threads)).max(1))),
    }
}

/// Like `vec![value; count]`. Most of the time for a large one goes into touching its new pages.
pub fn filled<T: Clone + Send>(value: T, count: usize) -> Vec<T> {
    let is_large = count * size_of::<T>() >= LEAST_BYTES_TO_SHARE;
    collect(rayon::iter::repeat_n(value, count), is_large)
}

/// What `convert` makes of the items of all `parts`, in order. It is also told the number of the part.
pub fn concat<T: Sync, R: Clone + Default + Send>(
    parts: &[&[T]],
    convert: impl Fn(usize, &T) -> R + Sync,
) -> Vec<R> {
    let mut all = filled(R::default(), parts.iter().map(|part| part.len()).sum());
    let (is_large, mut rest) = (bytes_of(&all) >= LEAST_BYTES_TO_SHARE, &mut all[..]);
    let places = parts
        .iter()
        .flat_map(|part| rest.split_off_mut(..part.len()));
    let fill = |(part, places): (usize, &mut [R])| {
        (places.iter_mut().zip(parts[part])).for_each(|(place, item)| *place = convert(part, item));
    };
    collect(
        Vec::from_iter(places).into_par_iter().enumerate().map(fill),
        is_large,
    );
    all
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
