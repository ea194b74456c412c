//! How threads wait for one another.
//!
//! Rayon puts a thread to sleep after some microseconds without work, and waking it takes longer
//! than many of the solver's loops. Here a thread keeps looking for tasks for a while instead.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rayon::Yield::Executed;

/// How long a thread without work keeps looking.
const PATIENCE: Duration = Duration::from_millis(1);
/// After this long it gives way between looks to any other that can use its core.
const EAGERNESS: Duration = Duration::from_micros(20);
/// Later it looks only now and then: so many times in a period as long as it has been idle.
const LOOKS: u32 = 8;
const LONGEST_SLEEP: Duration = Duration::from_millis(20);

/// Runs `first` and `second`, side by side if another thread is free.
pub fn join<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    let is_done = AtomicBool::new(false);
    rayon::join(
        || {
            let result = first();
            take_tasks_until(&is_done);
            result
        },
        || {
            let result = second();
            is_done.store(true, Relaxed);
            result
        },
    )
}

/// Takes a pool's tasks until that `is_closed`. Whoever closes it should unpark the thread.
pub fn serve(is_closed: &AtomicBool) {
    while !is_closed.load(Relaxed) {
        take_tasks_until(is_closed);
        let mut idle = PATIENCE;
        while !is_closed.load(Relaxed) && rayon::yield_now() != Some(Executed) {
            let sleep = LONGEST_SLEEP.min(idle / LOOKS);
            std::thread::park_timeout(sleep);
            idle += sleep;
        }
    }
}

/// Gives up if it finds none for [`PATIENCE`].
fn take_tasks_until(is_done: &AtomicBool) {
    let mut idle_since = None;
    while !is_done.load(Relaxed) {
        if rayon::yield_now() == Some(Executed) {
            idle_since = None;
            continue;
        }
        match idle_since.get_or_insert_with(Instant::now).elapsed() {
            idle if idle < EAGERNESS => std::hint::spin_loop(),
            idle if idle < PATIENCE => std::thread::yield_now(),
            _ => return,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;
    use crate::parallel::with_threads;

    #[test]
    fn a_thread_that_has_long_been_idle_still_takes_a_task() {
        let both = Barrier::new(2);
        let meet = || (both.wait(), rayon::current_thread_index()).1;
        let threads = with_threads(2, || {
            std::thread::sleep(10 * PATIENCE);
            join(meet, meet)
        });
        assert!(threads.is_ok_and(|(first, second)| first != second));
    }

    #[test]
    #[should_panic(expected = "second")]
    fn a_panic_in_the_task_that_is_waited_for_ends_the_wait() {
        _ = with_threads(2, || join(|| (), || panic!("second")));
    }
}
