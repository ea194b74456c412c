//! What a direction sees of one pair: its paths' flows, costs and slopes.
//!
//! Arcs that all the paths use are left out, so costs are only good for comparing.

/// One bit for each path.
pub type Mask = u64;

/// The most paths of a pair that are equilibrated at once.
pub const MOST_PATHS: usize = Mask::BITS as usize;

#[derive(Clone, Copy)]
pub struct Choice<'a> {
    pub flow: &'a [f64],
    /// Less the cost of the shortest path.
    pub cost: &'a [f64],
    pub shortest: usize,
    /// The arcs, in groups that the same paths use: which paths, and the sum of the slopes.
    pub users: &'a [Mask],
    pub slope: &'a [f64],
}

impl Choice<'_> {
    #[inline]
    pub fn paths(&self) -> std::ops::Range<usize> {
        0..self.flow.len()
    }

    #[inline]
    pub fn used(&self) -> impl Iterator<Item = usize> + '_ {
        self.paths().filter(|&path| self.flow[path] > 0.0)
    }

    /// The costliest path that has flow.
    #[inline]
    pub fn longest(&self) -> usize {
        let costlier = |a: usize, b: usize| if self.cost[b] > self.cost[a] { b } else { a };
        self.used().fold(self.shortest, costlier)
    }

    /// The derivative of a path's cost by its own flow.
    #[inline]
    pub fn slope_of(&self, path: usize) -> f64 {
        self.slope_where(|users| users >> path)
    }

    /// The sum of the slopes of the arcs that only one of two paths uses.
    #[inline]
    pub fn slope_between(&self, one: usize, other: usize) -> f64 {
        self.slope_where(|users| (users >> one) ^ (users >> other))
    }

    #[inline]
    fn slope_where(&self, lowest_bit: impl Fn(Mask) -> Mask) -> f64 {
        let groups = self.users.iter().zip(self.slope);
        // Not `sum`, which is -0.0 when empty and would turn a step by it the wrong way.
        groups
            .map(|(&users, slope)| (lowest_bit(users) & 1) as f64 * slope)
            .fold(0.0, |sum, slope| sum + slope)
    }
}

/// The paths in a mask.
#[inline(always)]
pub fn each(mut mask: Mask) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let path = (mask != 0).then_some(mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        path
    })
}
