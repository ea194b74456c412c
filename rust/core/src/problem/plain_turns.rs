//! The turns at nodes that were not expanded into junctions, and so have no arcs of their own.
//!
//! Routes tell how much flow makes them. A link-based algorithm has none, so it counts that flow
//! as it goes, in further entries after those of the arcs.

use super::Role;
use crate::graph::{Graph, NONE, bytes_of};

#[derive(Debug)]
pub struct PlainTurns {
    /// For each arc, the entry of the turn onto it from the first arc into its tail; `NONE` unless
    /// those are all links.
    first: Vec<u32>,
    /// What each entry stands for.
    pub roles: Vec<Role>,
}

impl PlainTurns {
    pub(super) fn new(graph: &Graph, role: &[Role]) -> Self {
        let (mut first, mut roles) = (Vec::with_capacity(role.len()), Vec::new());
        for (&onto, &tail) in role.iter().zip(&graph.tail) {
            let turn = |before: usize| match (role[before], onto) {
                (Role::Link(from_link), Role::Link(to_link)) => {
                    Some(Role::Turn { from_link, to_link })
                }
                _ => None,
            };
            let turns: Option<Vec<_>> = graph.arcs_in(tail).map(turn).collect();
            first.push(
                turns
                    .as_ref()
                    .map_or(NONE, |_| (role.len() + roles.len()) as u32),
            );
            roles.extend(turns.into_iter().flatten());
        }
        Self { first, roles }
    }

    /// Adds `flow` to the turn from `before`, which may be `NONE`, onto `arc`, if that is one.
    #[inline(always)]
    pub fn add(&self, graph: &Graph, (before, arc): (u32, u32), flow: f64, flows: &mut [f64]) {
        let first = self.first[arc as usize];
        if first != NONE && before != NONE {
            let place = before - graph.first_in[graph.tail[arc as usize] as usize];
            flows[(first + place) as usize] += flow;
        }
    }

    pub fn bytes(&self) -> usize {
        bytes_of(&self.first) + bytes_of(&self.roles)
    }
}
