//! Adding the work of many tasks to one array, in a fixed order and without locks.

use crate::graph::run;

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
    fn items_keep_their_order_within_a_chunk() {
        let items = ByChunk::new(&[25, 3, 21, 7, 22], 3, |item| item / 10);
        assert_eq!(
            [0, 1, 2].map(|c| items.of(c)),
            [&[3, 7][..], &[], &[25, 21, 22]]
        );
    }
}
