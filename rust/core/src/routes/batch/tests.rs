//! Small batches whose flows can be worked out by hand. Arcs are named by their two ends.

use super::*;
use crate::graph::Trips;

/// Two routes from 0 to 3, a two-way street between them, and a spur from 3 to 4.
const EDGES: [(u32, u32); 7] = [(0, 1), (0, 2), (1, 2), (2, 1), (1, 3), (2, 3), (3, 4)];

fn arc(graph: &Graph, (tail, head): (u32, u32)) -> usize {
    let found = graph.arcs_in(head).find(|&arc| graph.tail[arc] == tail);
    found.unwrap()
}

/// One lane with these arcs, and the flows that are given stored.
fn lane(graph: &Graph, arcs: &[((u32, u32), Option<f64>)]) -> OpenBatch {
    let mut batch = OpenBatch::new(graph);
    for &(ends, flow) in arcs {
        batch.used[arc(graph, ends)] = 1;
        if let Some(flow) = flow {
            batch.approaches.store(arc(graph, ends), 1).0[0] = flow;
        }
    }
    batch
}

/// The used arcs of lane 0 with their stored flows, or else one.
fn weights(graph: &Graph, batch: &OpenBatch) -> Vec<((u32, u32), f64)> {
    let (batch, mut weights) = (batch.close_merges(graph), Vec::new());
    let flows = batch.stored_flows(0);
    batch.for_each_used(|arc, _| {
        let weight = *flows.get(&(arc as u32)).unwrap_or(&1.0);
        weights.push(((graph.tail[arc], graph.head[arc]), weight));
    });
    weights
}

#[test]
fn a_batch_opens_as_it_was_closed() {
    let edges: Vec<_> = (0..150).map(|tail| (tail, tail + 1)).collect();
    let graph = Graph::new(151, &edges).0;
    let (mut batch, mut again) = (OpenBatch::new(&graph), OpenBatch::new(&graph));
    for arc in (0..150).filter(|arc| arc % 7 < 3) {
        batch.used[arc] = (1 + 37 * arc % 255) as Lanes;
        let flows = batch.approaches.store(arc, batch.used[arc]);
        each(batch.used[arc]).for_each(|lane| flows.0[lane] = (8 * arc + lane) as f64);
    }
    again.open(&batch.close());
    assert_eq!(again.used, batch.used);
    assert_eq!(again.approaches.stored, batch.used);
    assert_eq!(again.approaches.flows, batch.approaches.flows);
}

#[test]
fn each_lane_lists_an_arc_before_those_that_lead_to_it() {
    // Lane 0 takes the two-way street one way and merges at 3; lane 1 takes it the other way.
    let graph = Graph::new(5, &EDGES).0;
    let mut used = [0; 7];
    for (ends, lanes) in EDGES.into_iter().zip([1, 2, 1, 2, 3, 1, 3]) {
        used[arc(&graph, ends)] = lanes;
    }
    let mut order = ArcOrder::default();
    order.list_all(&graph, &used, |_| Vector::ZERO);
    for listed in order.arcs() {
        let mut onwards = graph.arcs_out(listed.head).iter();
        assert!(onwards.all(|&arc| used[arc as usize] & listed.lanes == 0));
        used[listed.arc as usize] ^= listed.lanes;
    }
    assert_eq!(used, [0; 7]);
}

#[test]
fn a_sole_approach_carries_the_trips_and_the_stored_flows_downstream() {
    let graph = Graph::new(5, &EDGES).0;
    let arcs = [
        ((0, 1), None),
        ((1, 2), None),
        ((1, 3), Some(6.0)),
        ((2, 3), Some(4.0)),
    ];
    let batch = lane(&graph, &arcs);
    let (mut finder, trips) = (
        FlowFinder::new(&graph),
        Trips::listed(&[2, 3], &[1.0, 10.0]),
    );
    finder.find(&graph, &batch, [&trips].into_iter(), [(1, 1)].into_iter());
    assert_eq!(
        [1, 2].map(|vertex| finder.through[vertex].0[0]),
        [11.0, 5.0]
    );
}

#[test]
fn loading_keeps_the_shares_and_drops_what_no_trip_needs() {
    let graph = Graph::new(5, &EDGES).0;
    let arcs = [
        ((0, 1), None),
        ((0, 2), None),
        ((1, 3), Some(3.0)),
        ((2, 3), Some(1.0)),
        ((3, 4), None),
    ];
    let mut batch = lane(&graph, &arcs);
    let (mut finder, trips) = (FlowFinder::new(&graph), Trips::listed(&[3], &[20.0]));
    let mut flows = [0.0; 7];
    finder.prepare(&graph, &mut batch, |_| Vector::ZERO);
    finder.load(&batch.approaches, [Some(&trips)].into_iter(), &mut flows);
    finder.keep(&graph, &mut batch);
    assert_eq!(
        EDGES.map(|ends| flows[arc(&graph, ends)]),
        [15.0, 5.0, 0.0, 0.0, 15.0, 5.0, 0.0]
    );
    assert_eq!(
        weights(&graph, &batch),
        [((0, 1), 1.0), ((0, 2), 1.0), ((1, 3), 15.0), ((2, 3), 5.0)]
    );
}

#[test]
fn pruning_cancels_a_cycle_and_cuts_the_branch_behind_an_empty_approach() {
    let graph = Graph::new(5, &EDGES).0;
    let flows = [7.0, 3.0, 4.0, 7.0, 10.0, 0.0];
    let arcs: Vec<_> = EDGES.into_iter().zip(flows.map(Some)).collect();
    let mut batch = lane(&graph, &arcs);
    let (is_end, backward) = (
        [false, false, false, true, false],
        [[arc(&graph, (2, 1)) as u32, 1]],
    );
    let cancelled = Pruner::new(&graph).prune(&graph, &is_end, &backward, &mut batch);
    let cycle = [(2, 1), (1, 2)].map(|ends| (arc(&graph, ends) as u32, 4.0));
    assert_eq!(cancelled, cycle);
    assert_eq!(
        weights(&graph, &batch),
        [((0, 1), 7.0), ((2, 1), 3.0), ((0, 2), 1.0), ((1, 3), 1.0)]
    );
    assert!(!batch.has_holes);
}

#[test]
fn a_trip_cut_off_by_rounding_is_noticed_and_gets_the_trees_route() {
    let graph = Graph::new(5, &EDGES).0;
    let arcs = [((1, 2), Some(5.0)), ((2, 1), Some(5.0)), ((1, 3), None)];
    let mut batch = lane(&graph, &arcs);
    let (is_end, backward) = (
        [false, false, false, true, false],
        [[arc(&graph, (2, 1)) as u32, 1]],
    );
    Pruner::new(&graph).prune(&graph, &is_end, &backward, &mut batch);
    assert!(batch.has_holes);
    let tree = lane(&graph, &[((0, 2), None), ((2, 3), None)]).used;
    batch.connect(&graph, &[0], &tree);
    assert_eq!(weights(&graph, &batch), [((0, 2), 1.0), ((2, 3), 1.0)]);
}

#[test]
fn only_what_lies_behind_a_lost_arc_and_has_no_other_way_in_is_connected_anew() {
    let graph = Graph::new(5, &EDGES).0;
    let sole = |edges: &[_]| lane(&graph, &Vec::from_iter(edges.iter().map(|&e| (e, None))));
    let tree = sole(&[(0, 2), (2, 1), (2, 3), (3, 4)]).used;
    // Both have lost the arc from 0 to 1.
    let mut cut_off = sole(&[(1, 2), (1, 3), (2, 3), (3, 4)]);
    cut_off.connect(&graph, &[0], &tree);
    assert_eq!(cut_off.used, tree);
    let mut still_reached = sole(&[(0, 2), (1, 3), (2, 3), (3, 4)]);
    let by_one = sole(&[(0, 1), (1, 2), (1, 3), (3, 4)]).used;
    still_reached.connect(&graph, &[0], &by_one);
    let expected = sole(&[(0, 1), (0, 2), (2, 3), (3, 4)]);
    assert_eq!(still_reached.used, expected.used);
}
