//! Loops whose tasks are fixed by the problem, so that sums over them are the same on any threads.

use std::ops::Range;

use rayon::prelude::*;

use super::shared;
use crate::graph::run;

/// The results of `tasks`, in order. Threads share them only if they are `worth` waking for.
pub fn collect<Tasks: IndexedParallelIterator>(tasks: Tasks, worth: bool) -> Vec<Tasks::Item> {
    // One loop serves both cases, since each that rayon builds takes long to compile.
    let tasks = tasks.with_min_len(if worth { 1 } else { usize::MAX });
    let run = || tasks.collect();
    if worth { shared(run) } else { run() }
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
    fn items_keep_their_order_within_a_chunk() {
        let items = ByChunk::new(&[25, 3, 21, 7, 22], 3, |item| item / 10);
        assert_eq!(
            [0, 1, 2].map(|c| items.of(c)),
            [&[3, 7][..], &[], &[25, 21, 22]]
        );
    }
}
