//! Work on several threads whose result does not depend on how many there are.

mod by_chunk;
mod counts;
mod fresh;
mod marks;
mod tasks;
mod timings;
mod vectors;
mod waiting;
mod workspaces;

pub use by_chunk::ByChunk;
pub use counts::Counts;
pub use fresh::Fresh;
pub use marks::Marks;
pub use tasks::{collect, collect_brief, ranges};
pub use timings::{Phase, Timings, shared, shared_among, side_by_side, with_shared_time};
pub use vectors::{concat, filled};
pub use waiting::join;
pub use workspaces::Pool;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;

use rayon::{ThreadBuilder, ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

/// Gives `work` a pool whose threads have all ended by the time that this returns. Everything that
/// routes must run on such a pool. Rayon's global one would not survive a fork, and threads that
/// linger keep their stacks and malloc arenas from the next call, which `ulimit -v` may not allow.
pub fn with_pool<R>(
    threads: usize,
    work: impl FnOnce(&ThreadPool) -> R,
) -> Result<R, ThreadPoolBuildError> {
    let mut own = Threads::default();
    let is_closed = Arc::clone(&own.is_closed);
    let start = |thread: ThreadBuilder| {
        (own.started).push(std::thread::Builder::new().spawn(|| thread.run())?);
        Ok(())
    };
    let pool = ThreadPoolBuilder::new()
        .num_threads(threads.max(1))
        .start_handler(move |_| waiting::serve(&is_closed))
        .spawn_handler(start)
        .build()?;
    Ok(work(&pool))
}

/// Those of a pool, which must be dropped first.
#[derive(Default)]
struct Threads {
    started: Vec<JoinHandle<()>>,
    is_closed: Arc<AtomicBool>,
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.is_closed.store(true, Relaxed);
        self.started.iter().for_each(|own| own.thread().unpark());
        self.started.drain(..).for_each(|own| _ = own.join());
    }
}

/// Runs `work` on a pool that ends with it.
pub fn with_threads<R: Send>(
    threads: usize,
    work: impl FnOnce() -> R + Send,
) -> Result<R, ThreadPoolBuildError> {
    with_pool(threads, |pool| pool.install(work))
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;

    use super::*;

    #[test]
    fn a_pools_threads_have_ended_when_it_returns() {
        static ENDED: AtomicUsize = AtomicUsize::new(0);
        struct SlowToEnd;
        impl Drop for SlowToEnd {
            fn drop(&mut self) {
                std::thread::sleep(std::time::Duration::from_millis(20));
                ENDED.fetch_add(1, Relaxed);
            }
        }
        thread_local!(static OWN: SlowToEnd = const { SlowToEnd });
        with_pool(3, |pool| pool.broadcast(|_| OWN.with(|_| ()))).unwrap();
        assert_eq!(ENDED.load(Relaxed), 3);
    }
}
