//! One origin's flows, stored as a tree with a few merges.
//!
//! Arcs are grouped by head, and the groups are in topological order. Only the arcs into a merge
//! store anything more: their shares of the flow through it, which add up to one. Flows are
//! derived from the demand whenever they are needed, so they are conserved by construction, and
//! an arc that no trip needs carries exactly nothing.

use crate::graph::{Graph, NONE, Trips, bytes_of};
use crate::routing::{Loader, Tree};

/// Set on an arc that has a share.
pub(super) const MERGES: u32 = 1 << 31;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bush {
    pub(super) arcs: Vec<u32>,
    pub(super) shares: Vec<f64>,
}

impl Bush {
    /// From arcs that are grouped and ordered already, with weights that need not add up to one.
    /// Arcs of no weight are left out, but every head keeps one.
    pub fn from_weights(graph: &Graph, arcs: &[(u32, f64)]) -> Self {
        let mut bush = Self {
            arcs: Vec::with_capacity(arcs.len()),
            shares: Vec::new(),
        };
        let head = |arc: &(u32, f64)| graph.head[arc.0 as usize];
        arcs.chunk_by(|a, b| head(a) == head(b))
            .for_each(|group| bush.push_group(group));
        bush
    }

    #[inline]
    pub(crate) fn push_group(&mut self, group: &[(u32, f64)]) {
        if let [(arc, _)] = *group {
            return self.arcs.push(arc);
        }
        let used = || group.iter().filter(|arc| arc.1 > 0.0);
        if used().count() > 1 {
            let total: f64 = used().map(|arc| arc.1).sum();
            self.arcs.extend(used().map(|arc| arc.0 | MERGES));
            self.shares.extend(used().map(|arc| arc.1 / total));
        } else {
            self.arcs.push(used().next().unwrap_or(&group[0]).0);
        }
    }

    /// The same bush with each arc's number replaced, unless one is replaced by `NONE`.
    pub fn renumbered(&self, number: &[u32]) -> Option<Self> {
        let renumber = |&arc: &u32| number[(arc & !MERGES) as usize] | arc & MERGES;
        let arcs: Vec<_> = self.arcs.iter().map(renumber).collect();
        (!arcs.contains(&NONE)).then(|| Self {
            arcs,
            shares: self.shares.clone(),
        })
    }

    /// Adds the branches of `tree` that are needed to reach `vertices`.
    pub fn reach(
        &mut self,
        graph: &Graph,
        tree: Tree,
        vertices: impl Iterator<Item = u32>,
        loader: &mut Loader,
    ) {
        let heads = self.arc_ids().map(|arc| graph.head[arc as usize]);
        let branches = loader.arcs_from(graph, tree, heads.chain([tree.source]), vertices);
        self.arcs.reserve_exact(branches.len());
        self.arcs.extend(branches);
    }

    /// The arcs, from the origin outwards.
    #[inline]
    pub fn arc_ids(&self) -> impl Iterator<Item = u32> + '_ {
        self.arcs.iter().map(|arc| arc & !MERGES)
    }

    /// The arcs into merges, with their shares.
    pub fn merging_arcs(&self) -> impl Iterator<Item = (u32, f64)> + '_ {
        let merging = self.arcs.iter().filter(|&arc| arc & MERGES != 0);
        merging
            .map(|arc| arc & !MERGES)
            .zip(self.shares.iter().copied())
    }

    /// Each arc with its share of the flow through its head, from the origin outwards.
    #[inline]
    pub fn arcs(&self) -> impl Iterator<Item = (u32, f64)> + '_ {
        let mut shares = self.shares.iter().copied();
        self.arcs.iter().map(move |&arc| {
            let share = if arc & MERGES == 0 {
                None
            } else {
                shares.next()
            };
            (arc & !MERGES, share.unwrap_or(1.0))
        })
    }

    /// Passes each arc and its flow to `visit`, from the destinations back to the origin, and
    /// leaves the flow through each vertex in `through`.
    #[inline(always)]
    pub fn derive(
        &self,
        graph: &Graph,
        trips: &Trips,
        through: &mut [f64],
        mut visit: impl FnMut(u32, f64),
    ) {
        through.fill(0.0);
        for (destination, demand) in trips.iter() {
            through[destination as usize] = demand;
        }
        let (heads, shares) = (&graph.head[..], &self.shares[..]);
        let (tails, mut shares_left) = (&graph.tail[..heads.len()], shares.len());
        for &marked in self.arcs.iter().rev() {
            let (arc, merges) = (marked & !MERGES, marked & MERGES != 0);
            shares_left -= usize::from(merges);
            // Read whether or not it applies, which spares an unpredictable branch.
            let share = shares.get(shares_left).unwrap_or(&1.0);
            let share = *std::hint::select_unpredictable(merges, share, &1.0);
            let head = heads[arc as usize];
            let flow = share * through[head as usize];
            through[tails[arc as usize] as usize] += flow;
            visit(arc, flow);
        }
    }

    pub fn arc_count(&self) -> usize {
        self.arcs.len()
    }

    pub fn shrink_to_fit(&mut self) {
        self.arcs.shrink_to_fit();
        self.shares.shrink_to_fit();
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + bytes_of(&self.arcs) + bytes_of(&self.shares)
    }
}
