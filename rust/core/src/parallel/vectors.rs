//! Making large vectors on all threads.

use rayon::prelude::*;

use super::collect_brief;
use crate::graph::bytes_of;

/// Threads gain nothing by sharing the filling of a smaller vector.
const LEAST_BYTES_TO_SHARE: usize = 100_000;

/// Like `vec![value; count]`. Most of the time for a large one goes into touching its new pages.
pub fn filled<T: Clone + Send>(value: T, count: usize) -> Vec<T> {
    let is_large = count * size_of::<T>() >= LEAST_BYTES_TO_SHARE;
    collect_brief(rayon::iter::repeat_n(value, count), is_large)
}

/// What `convert` makes of each item of all `parts`, in order, given the number of its part.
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
    collect_brief(
        Vec::from_iter(places).into_par_iter().enumerate().map(fill),
        is_large,
    );
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_are_joined_in_order() {
        let long = Vec::from_iter(0..LEAST_BYTES_TO_SHARE);
        let parts = [&[7, 8][..], &[], &long, &[9]];
        let joined = crate::parallel::with_threads(3, || concat(&parts, |part, &n| (part, n)));
        let middle = long.iter().map(|&n| (2, n));
        let expected = [(0, 7), (0, 8)].into_iter().chain(middle).chain([(3, 9)]);
        assert!(joined.unwrap().into_iter().eq(expected));
    }
}
