//! Select link: the traffic that uses chosen links, found in two passes without listing paths.

use super::route_map::RouteMap;
use super::{Traffic, origins_of};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Match {
    Any,
    All,
}

/// One class's selected traffic.
#[derive(Debug, Default)]
pub struct Selection {
    /// The pairs that have any, as nodes, and how much.
    pub origin: Vec<u32>,
    pub destination: Vec<u32>,
    pub trips: Vec<f64>,
    /// By link.
    pub flows: Vec<f64>,
}

impl Traffic<'_> {
    /// The traffic of `class` that uses any, or all, of `links`.
    pub fn select(&self, class: usize, links: &[u32], rule: Match) -> Selection {
        let problem = self.problem;
        let mut chosen = vec![false; problem.graph.arc_count()];
        links
            .iter()
            .for_each(|&link| chosen[problem.link_arc[link as usize] as usize] = true);
        let chosen_count = chosen.iter().filter(|&&chosen| chosen).count();

        let origins: Vec<_> = origins_of(problem, class).collect();
        let new = || (Vec::new(), vec![0.0; chosen.len()]);
        let chunks = self.fold(&origins, new, |(trips, flows), origin, map| {
            let selected = match rule {
                Match::Any => using_any(map, &chosen, flows),
                Match::All => using_all(map, &chosen, chosen_count, flows),
            };
            for ends in map.ends.chunk_by(|a, b| a.destination == b.destination) {
                let flow: f64 = ends.iter().map(|end| end.flow * selected[end.point]).sum();
                if flow > 0.0 {
                    trips.push((problem.origins[origin].node, ends[0].destination, flow));
                }
            }
        });

        let total = |&arc: &u32| {
            chunks
                .iter()
                .fold(0.0, |sum, chunk| sum + chunk.1[arc as usize])
        };
        let flows = problem.link_arc.iter().map(total).collect();
        let (origin, destination, trips) = chunks.into_iter().flat_map(|chunk| chunk.0).collect();
        Selection {
            origin,
            destination,
            trips,
            flows,
        }
    }
}

/// Adds the selected flow to `flows`. Returns, for each point, the share of the traffic there that
/// has used a chosen arc.
fn using_any(map: &RouteMap, chosen: &[bool], flows: &mut [f64]) -> Vec<f64> {
    let mut has_used = vec![0.0; map.point_count()];
    for step in &map.steps {
        has_used[step.to] += step.share
            * if chosen[step.arc] {
                1.0
            } else {
                has_used[step.from]
            };
    }
    // The flow at each point that will use a chosen arc further on, and the flow that will not.
    let (mut will, mut will_not) = (vec![0.0; has_used.len()], vec![0.0; has_used.len()]);
    for end in &map.ends {
        will_not[end.point] += end.flow;
    }
    for step in map.steps.iter().rev() {
        let (mut yes, mut no) = (step.share * will[step.to], step.share * will_not[step.to]);
        if chosen[step.arc] {
            (yes, no) = (yes + no, 0.0);
        }
        flows[step.arc] += yes + no * has_used[step.from];
        will[step.from] += yes;
        will_not[step.from] += no;
    }
    has_used
}

/// The most chosen arcs on any route to or from a point, and the traffic that has that many.
///
/// No route repeats an arc. So one that has them all has the most possible both before and after
/// each of its points, and the rest need not be followed.
#[derive(Clone, Copy, Default)]
struct Most {
    arcs: usize,
    amount: f64,
}

impl Most {
    fn add(&mut self, other: Self) {
        if other.arcs == self.arcs {
            self.amount += other.amount;
        } else if other.arcs > self.arcs && other.amount > 0.0 {
            *self = other;
        }
    }

    fn across(self, is_chosen: bool, share: f64) -> Self {
        Self {
            arcs: self.arcs + usize::from(is_chosen),
            amount: self.amount * share,
        }
    }
}

/// Like [`using_any`], for the traffic that uses all `count` chosen arcs.
fn using_all(map: &RouteMap, chosen: &[bool], count: usize, flows: &mut [f64]) -> Vec<f64> {
    let mut behind = vec![Most::default(); map.point_count()];
    let mut ahead = behind.clone();
    behind[0].amount = 1.0;
    for step in &map.steps {
        let arriving = behind[step.from].across(chosen[step.arc], step.share);
        behind[step.to].add(arriving);
    }
    for end in &map.ends {
        ahead[end.point].amount += end.flow;
    }
    for step in map.steps.iter().rev() {
        let leaving = ahead[step.to].across(chosen[step.arc], step.share);
        if behind[step.from].arcs + leaving.arcs == count {
            flows[step.arc] += behind[step.from].amount * leaving.amount;
        }
        ahead[step.from].add(leaving);
    }
    behind
        .iter()
        .map(|most| if most.arcs == count { most.amount } else { 0.0 })
        .collect()
}
