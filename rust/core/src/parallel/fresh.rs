//! Passing an array between cores in one go.
//!
//! A loop that reads here and there in what other cores have just written waits for each cache line
//! in turn. Read in order, the lines come together, which between the dies of a large processor
//! takes a tenth off the Newton-CG's time. No result depends on it.

use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const BYTES_PER_LINE: usize = 64;
/// A thread that reads less often than this would leave many lines unused.
const LEAST_READS_PER_LINE: usize = 4;

/// Values that threads have just written, for the tasks of one loop to read.
pub struct Fresh<'a, T> {
    values: &'a [T],
    /// By thread, whether it has them. Empty if none is to fetch them.
    is_fetched: Vec<AtomicBool>,
}

impl<'a, T: Copy> Fresh<'a, T> {
    /// For a loop that makes so many `reads` in all, on threads if it `is_shared`.
    pub fn new(values: &'a [T], reads: usize, is_shared: bool) -> Self {
        let (threads, lines) = (
            rayon::current_num_threads(),
            size_of_val(values) / BYTES_PER_LINE,
        );
        let pays = is_shared && threads > 1 && reads >= LEAST_READS_PER_LINE * lines * threads;
        let count = if pays { threads } else { 0 };
        Self {
            values,
            is_fetched: (0..count).map(|_| AtomicBool::new(false)).collect(),
        }
    }

    #[inline]
    pub fn get(&self) -> &'a [T] {
        if !self.is_fetched.is_empty()
            && let Some(is_fetched) = rayon::current_thread_index().map(|own| &self.is_fetched[own])
            && !is_fetched.load(Relaxed)
        {
            is_fetched.store(true, Relaxed);
            // A prefetch instruction would be dropped when many are waiting.
            let lines = self.values.iter().step_by(BYTES_PER_LINE / size_of::<T>());
            lines.for_each(|&value| _ = black_box(value));
        }
        self.values
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::with_pool;

    #[test]
    fn each_thread_fetches_only_what_it_will_mostly_read() {
        // These fill ten lines.
        let values = [1.5; 80];
        for (threads, reads, is_shared, fetches) in [
            (3, 120, true, 3),
            (3, 119, true, 0),
            (3, 120, false, 0),
            (1, 120, true, 0),
        ] {
            let fetched = with_pool(threads, |pool| {
                let fresh = pool.install(|| Fresh::new(&values, reads, is_shared));
                pool.broadcast(|_| assert_eq!(fresh.get(), values));
                (fresh.is_fetched.iter().filter(|own| own.load(Relaxed))).count()
            });
            assert_eq!(fetched.unwrap(), fetches);
        }
    }
}
