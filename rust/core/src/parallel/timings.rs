//! Where the time of a run goes, and how much of it more threads could not shorten.
//!
//! Time counts as serial unless it is spent inside [`shared`], which is only put round loops that
//! have many more tasks than a machine has cores once the model is large. Where there are fewer,
//! [`shared_among`] counts the longest.

use std::cell::Cell;
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::{collect, join};

thread_local! {
    /// The time that this thread has spent inside [`shared`].
    static SHARED: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// Runs a loop whose tasks all threads share.
pub fn shared<R>(work: impl FnOnce() -> R) -> R {
    let (before, started) = (SHARED.get(), Instant::now());
    let result = work();
    // Set rather than added to, so that a loop inside a loop counts once.
    SHARED.set(before + started.elapsed());
    result
}

/// Runs `work` on a few `tasks` side by side. The longest of their serial parts counts as serial.
pub fn shared_among<Tasks: IndexedParallelIterator, R: Send>(
    tasks: Tasks,
    work: impl Fn(Tasks::Item) -> R + Sync,
) -> Vec<R> {
    but_for_longest(|| {
        let timed = tasks.map(|task| with_serial_time(|| work(task)));
        let (results, serial): (_, Vec<_>) = collect(timed, true).into_iter().unzip();
        (results, serial.into_iter().max().unwrap_or_default())
    })
}

/// The same for two tasks that differ.
pub fn side_by_side<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    but_for_longest(|| {
        let (first, second) = join(|| with_serial_time(first), || with_serial_time(second));
        ((first.0, second.0), first.1.max(second.1))
    })
}

/// Counts the time of `work` as shared, but for the longest serial part, which it returns.
fn but_for_longest<R>(work: impl FnOnce() -> (R, Duration)) -> R {
    let (before, started) = (SHARED.get(), Instant::now());
    let (result, longest) = work();
    SHARED.set(before + started.elapsed().saturating_sub(longest));
    result
}

fn with_serial_time<R>(work: impl FnOnce() -> R) -> (R, Duration) {
    let started = Instant::now();
    let (result, shared) = with_shared_time(work);
    (result, started.elapsed().saturating_sub(shared))
}

/// Runs `work`, and also returns how much of its time was not serial.
pub fn with_shared_time<R>(work: impl FnOnce() -> R) -> (R, Duration) {
    let before = SHARED.get();
    (work(), SHARED.get() - before)
}

#[derive(Clone, Copy, Debug)]
pub struct Phase {
    pub name: &'static str,
    pub seconds: f64,
    pub serial_seconds: f64,
}

/// A stopwatch for the thread that runs the iterations.
pub struct Timings {
    pub phases: Vec<Phase>,
    last: (Instant, Duration),
}

impl Default for Timings {
    fn default() -> Self {
        Self {
            phases: Vec::new(),
            last: (Instant::now(), SHARED.get()),
        }
    }
}

impl Timings {
    /// Puts the time since the last call down to the phase `name`.
    pub fn end(&mut self, name: &'static str) {
        let now = (Instant::now(), SHARED.get());
        let (time, shared) = (now.0 - self.last.0, now.1 - self.last.1);
        self.last = now;
        let known = self.phases.iter().position(|phase| phase.name == name);
        let place = known.unwrap_or_else(|| {
            self.phases.push(Phase {
                name,
                seconds: 0.0,
                serial_seconds: 0.0,
            });
            self.phases.len() - 1
        });
        self.phases[place].seconds += time.as_secs_f64();
        self.phases[place].serial_seconds += time.saturating_sub(shared).as_secs_f64();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_time_outside_shared_loops_is_serial() {
        let wait = || std::thread::sleep(Duration::from_millis(2));
        let mut timings = Timings::default();
        for _ in 0..2 {
            wait();
            timings.end("alone");
            shared(|| shared(wait));
            timings.end("together");
        }
        let [alone, together] = timings.phases[..] else {
            panic!("two phases");
        };
        assert!(alone.seconds >= 0.004 && alone.serial_seconds == alone.seconds);
        assert!(together.seconds - together.serial_seconds >= 0.004);
    }

    #[test]
    fn the_longest_of_a_few_tasks_is_serial() {
        let wait = |ms| std::thread::sleep(Duration::from_millis(ms));
        let phases = crate::parallel::with_threads(1, || {
            let mut timings = Timings::default();
            shared_among([2, 4, 2].into_par_iter(), wait);
            timings.end("few");
            side_by_side(|| wait(4), || (shared(|| wait(3)), wait(1)));
            timings.end("two");
            timings.phases
        });
        for phase in phases.unwrap() {
            assert!(phase.serial_seconds >= 0.004 && phase.seconds - phase.serial_seconds >= 0.004);
        }
    }
}
