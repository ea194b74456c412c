//! A set of small numbers that threads fill together.

use super::Pool;

pub struct Marks {
    count: usize,
    /// Each thread has its own: one for all would keep passing between their caches.
    marked: Pool<Vec<bool>>,
}

impl Marks {
    /// For numbers below `count`.
    pub fn new(count: usize) -> Self {
        let marked = Pool::default();
        Self { count, marked }
    }

    #[inline(always)]
    pub fn add(&self, numbers: impl Iterator<Item = u32>) {
        let add = |marked: &mut Vec<bool>| {
            let marked = &mut marked[..];
            numbers.for_each(|number| marked[number as usize] = true);
        };
        self.marked.with(|| vec![false; self.count], add);
    }

    /// By number, whether it was added.
    pub fn into_vec(self) -> Vec<bool> {
        let mut all = vec![false; self.count];
        for own in self.marked.into_workspaces() {
            all.iter_mut().zip(own).for_each(|(all, own)| *all |= own);
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_threads_add_at_the_same_time_is_all_there() {
        let marks = Marks::new(5);
        // The outer list is in use while the inner is added, as another thread's would be.
        marks.add(
            [0, 3]
                .into_iter()
                .inspect(|&n| marks.add([n + 1].into_iter())),
        );
        assert_eq!(marks.into_vec(), [true, true, false, true, true]);
    }
}
