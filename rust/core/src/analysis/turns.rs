//! Turn volumes at every node, whether or not it was expanded into a junction.

use hashbrown::HashMap;

use super::{Traffic, origins_of};
use crate::problem::Role;

impl Traffic<'_> {
    /// The turns that `class` makes, as the link left, the link entered and the flow, in any order.
    pub fn turns(&self, class: usize) -> Vec<(u32, u32, f64)> {
        let role = &self.problem.role;
        let origins: Vec<_> = origins_of(self.problem, class).collect();
        let chunks = self.fold(&origins, HashMap::<_, f64>::new, |turns, _, map| {
            let through = map.through();
            for step in &map.steps {
                let Role::Link(to_link) = role[step.arc] else {
                    continue;
                };
                for before in &map.steps[map.steps_into(step.from)] {
                    let flow = before.share * step.share * through[step.to];
                    if let Role::Link(from_link) | Role::Turn { from_link, .. } = role[before.arc]
                        && flow > 0.0
                    {
                        *turns.entry((from_link, to_link)).or_default() += flow;
                    }
                }
            }
        });
        let mut total = HashMap::<_, f64>::new();
        for (turn, flow) in chunks.into_iter().flatten() {
            *total.entry(turn).or_default() += flow;
        }
        total
            .into_iter()
            .map(|((from_link, to_link), flow)| (from_link, to_link, flow))
            .collect()
    }
}
