//! Scratch memory that is reused from task to task.

use std::sync::{Mutex, PoisonError};

/// Workspaces that threads borrow, so that there are never more than threads. Each is kept with
/// the thread that had it last, in whose cache it still is.
pub struct Pool<T>(Mutex<Vec<(Option<usize>, T)>>);

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Pool<T> {
    pub fn with<R>(&self, new: impl FnOnce() -> T, work: impl FnOnce(&mut T) -> R) -> R {
        let idle = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let thread = rayon::current_thread_index();
        let found = {
            let mut idle = idle();
            let place = idle.iter().rposition(|last| last.0 == thread).unwrap_or(0);
            (place < idle.len()).then(|| idle.swap_remove(place).1)
        };
        let mut workspace = found.unwrap_or_else(new);
        let result = work(&mut workspace);
        idle().push((thread, workspace));
        result
    }

    pub fn into_workspaces(self) -> impl Iterator<Item = T> {
        let idle = self.0.into_inner().unwrap_or_else(PoisonError::into_inner);
        idle.into_iter().map(|(_, workspace)| workspace)
    }
}
