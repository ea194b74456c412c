//! From rows of trips to sparse demand by origin, with the pairs that have no route set aside.

use super::model::Class;
use crate::graph::{Graph, NONE, Origin, Trips};

/// Trips that no route can carry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unreachable {
    pub class: usize,
    /// Nodes.
    pub origin: u32,
    pub destination: u32,
    /// In vehicles.
    pub demand: f64,
}

/// One class's trips by origin, in order of source vertex.
pub fn by_origin(
    index: usize,
    class: &Class,
    source: &[u32],
    sink: &[u32],
    vertex_count: usize,
) -> Vec<Origin> {
    // Tables are usually sorted by origin, so there are few runs of rows to gather.
    let mut runs = Vec::new();
    let mut start = 0;
    for run in class.origin.chunk_by(|a, b| a == b) {
        runs.push((source[run[0] as usize], start, start + run.len() as u32));
        start += run.len() as u32;
    }
    runs.sort_unstable();

    let mut place = vec![NONE; vertex_count];
    let gather = |runs: &[(u32, u32, u32)]| {
        let node = class.origin[runs[0].1 as usize];
        let rows = runs.iter().map(|run| (run.2 - run.1) as usize).sum();
        let (mut destination, mut demand) = (Vec::with_capacity(rows), Vec::with_capacity(rows));
        for row in runs.iter().flat_map(|run| run.1 as usize..run.2 as usize) {
            let cars = class.demand[row] * class.pce;
            if cars == 0.0 || class.destination[row] == node {
                continue;
            }
            let end = sink[class.destination[row] as usize];
            match demand.get_mut(place[end as usize] as usize) {
                Some(earlier) => *earlier += cars,
                None => {
                    place[end as usize] = demand.len() as u32;
                    destination.push(end);
                    demand.push(cars);
                }
            }
        }
        destination
            .iter()
            .for_each(|&end| place[end as usize] = NONE);
        destination.shrink_to_fit();
        demand.shrink_to_fit();
        Origin {
            class: index,
            node,
            vertex: runs[0].0,
            trips: Trips {
                destination,
                demand,
            },
        }
    };
    runs.chunk_by(|a, b| a.0 == b.0).map(gather).collect()
}

/// Removes the trips that have no route at `cost`, passing each to `report`.
pub fn drop_unreachable(
    graph: &Graph,
    cost: &[f64],
    origins: &mut [Origin],
    mut report: impl FnMut(u32, u32, f64),
) {
    // Nearly every trip can go by way of one well-connected vertex. That settles most origins
    // without a search of their own.
    let links = |&v: &u32| graph.arcs_in(v).len().min(graph.arcs_out(v).len());
    let Some(hub) = (0..graph.vertex_count() as u32).max_by_key(links) else {
        return;
    };
    let (to_hub, from_hub) = (graph.reaching(hub, cost), graph.reached_from(hub, cost));
    for origin in origins {
        let Trips { destination, .. } = &origin.trips;
        if to_hub[origin.vertex as usize] && destination.iter().all(|&v| from_hub[v as usize]) {
            continue;
        }
        let reached = graph.reached_from(origin.vertex, cost);
        for (end, cars) in std::mem::take(&mut origin.trips).iter() {
            if reached[end as usize] {
                origin.trips.destination.push(end);
                origin.trips.demand.push(cars);
            } else {
                report(origin.node, end, cars);
            }
        }
    }
}
