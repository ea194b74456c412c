use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::graph::Trips;
use crate::routes::BushBuilder;
use crate::routing::{Router, Trees};
use crate::testing::assert_close;

const VERTICES: u32 = 12;
const CHORDS: usize = 30;
const ARCS: usize = VERTICES as usize + CHORDS;

/// A ring with chords, and trips from vertex 0 to all the others.
fn network(chords: &[(u32, u32)]) -> (Graph, Origin) {
    let ring = (0..VERTICES).map(|vertex| (vertex, 1));
    let edges = ring.chain(chords.iter().copied());
    let edges: Vec<_> = edges
        .map(|(v, ahead)| (v, (v + ahead) % VERTICES))
        .collect();
    let ends: Vec<_> = (1..VERTICES).collect();
    let trips = Trips::listed(&ends, &(1..VERTICES).map(f64::from).collect::<Vec<_>>());
    let origin = Origin {
        class: 0,
        node: 0,
        vertex: 0,
        trips,
    };
    (Graph::new(VERTICES as usize, &edges).0, origin)
}

fn spelled_out(graph: &Graph, origin: &Origin, set: &PathSet) -> BTreeMap<Vec<u32>, f64> {
    let mut paths = BTreeMap::new();
    set.for_each(graph, origin, |pair, flow, arcs| {
        let end = arcs.iter().fold(origin.vertex, |vertex, &arc| {
            assert_eq!(graph.tail[arc as usize], vertex);
            graph.head[arc as usize]
        });
        assert_eq!(end, origin.trips.to_vec()[pair].0);
        assert!(paths.insert(arcs.to_vec(), flow).is_none());
    });
    paths
}

/// The flows by arc, which must be those that the loader finds.
fn checked_flows(graph: &Graph, origin: &Origin, set: &PathSet) -> Vec<f64> {
    let (mut summed, mut loaded) = (vec![0.0; ARCS], vec![0.0; ARCS]);
    for (arcs, flow) in spelled_out(graph, origin, set) {
        arcs.iter().for_each(|&arc| summed[arc as usize] += flow);
    }
    PathLoader::default().load(graph, origin, set, &mut loaded);
    assert_close(&loaded, &summed);
    loaded
}

/// Rebases on the tree at each of `costs` in turn, passing the sets before and after to `check`.
/// In between, some paths are emptied and the others get various shares.
fn grown(
    graph: &Graph,
    origin: &Origin,
    costs: &[Vec<f64>],
    check: impl Fn(&PathSet, &PathSet, &[f64]),
) -> PathSet {
    let (router, mut trees) = (Router::new(graph, 1), Trees::default());
    let (mut rebaser, mut set) = (Rebaser::default(), None);
    for cost in costs {
        trees.grow(&router.customize(graph, cost.clone()), [origin.vertex]);
        let old = set.unwrap_or_else(|| rebaser.all_or_nothing(graph, origin, trees.tree(0)));
        let mut new = rebaser.rebase(graph, origin, &old, trees.tree(0));
        check(&old, &new, cost);
        for paths in (0..new.bundle_count())
            .map(|b| new.paths(b))
            .collect::<Vec<_>>()
        {
            for path in paths.clone() {
                new.share[path] = (path % 5 + usize::from(path == paths.start)) as f64;
            }
            normalize(&mut new.share[paths]);
        }
        set = Some(new);
    }
    set.unwrap()
}

fn assert_same_paths(graph: &Graph, origin: &Origin, one: &PathSet, other: &PathSet) {
    let [one, other] = [one, other].map(|set| spelled_out(graph, origin, set));
    assert!(one.keys().eq(other.keys()));
    let [one, other] = [one, other].map(|paths| paths.into_values().collect::<Vec<_>>());
    assert_close(&one, &other);
}

prop_compose! {
    /// Small whole costs, so that there are ties and cycles that cost nothing.
    fn cases()(
        chords in prop::collection::vec((0..VERTICES, 1..VERTICES), CHORDS),
        costs in prop::collection::vec(prop::collection::vec((0..6).prop_map(f64::from), ARCS), 1..7),
    ) -> (Graph, Origin, Vec<Vec<f64>>) {
        let (graph, origin) = network(&chords);
        (graph, origin, costs)
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_rebase_keeps_the_used_paths_and_the_arc_flows((graph, origin, costs) in cases()) {
        grown(&graph, &origin, &costs, |old, new, _| {
            let kept = spelled_out(&graph, &origin, new);
            assert!(spelled_out(&graph, &origin, old).keys().all(|path| kept.contains_key(path)));
            let [before, after] = [old, new].map(|set| checked_flows(&graph, &origin, set));
            assert_close(&after, &before);
        });
    }

    #[test]
    fn detours_are_priced_against_the_new_shortest_path((graph, origin, costs) in cases()) {
        grown(&graph, &origin, &costs, |_, set, cost| {
            let mut pricer = Pricer::default();
            let extra = pricer.price(&graph, &origin, set, cost);
            for (end, &bundle) in origin.trips.destinations().zip(&set.bundle) {
                let cost_by = |detour| {
                    let mut sum = 0.0;
                    set.walk(&graph, end, detour, |arc| sum += cost[arc as usize]);
                    sum
                };
                let detours = &set.detour[set.paths(bundle as usize)];
                assert!(detours.contains(&DIRECT));
                for &detour in detours {
                    assert!(extra[detour as usize] >= 0.0);
                    assert_eq!(extra[detour as usize], cost_by(detour) - cost_by(DIRECT));
                }
            }
        });
    }

    #[test]
    fn a_bush_is_decomposed_into_paths_with_its_flows((graph, origin, costs) in cases()) {
        let mut flows = grown(&graph, &origin, &costs, |_, _, _| {}).arc_flows(&graph, &origin);
        let bush = BushBuilder::new(&graph).build(&graph, &origin, &mut flows).unwrap();
        let set = PathBuilder::default().decompose(&graph, &origin, &bush);
        let found = checked_flows(&graph, &origin, &set);
        bush.derive(&graph, &origin.trips, &mut [0.0; VERTICES as usize], |arc, flow| {
            assert!((found[arc as usize] - flow).abs() < 1e-12);
        });
    }

    #[test]
    fn parts_give_back_the_same_paths((graph, origin, costs) in cases()) {
        let set = grown(&graph, &origin, &costs, |_, _, _| {});
        let back = PathSet::from_parts(&graph, &origin, &set.to_parts(&graph, &origin));
        assert_same_paths(&graph, &origin, &set, &back.unwrap());
    }

    #[test]
    fn damaged_parts_are_refused_or_still_carry_every_trip(
        (graph, origin, costs) in cases(), column in 0..5_usize, row in 0..99_usize, value in 0..50_u32,
    ) {
        let mut parts = grown(&graph, &origin, &costs, |_, _, _| {}).to_parts(&graph, &origin);
        let PathParts { tree, sidetrack, before, destination, detour, .. } = &mut parts;
        let column = &mut [tree, sidetrack, before, destination, detour][column];
        prop_assume!(!column.is_empty());
        let row = row % column.len();
        column[row] = value;
        if let Some(set) = PathSet::from_parts(&graph, &origin, &parts) {
            let flows = checked_flows(&graph, &origin, &set);
            let leaving = graph.arcs_out(0).iter().map(|&arc| flows[arc as usize]).sum();
            assert_close(&[leaving], &[origin.trips.total()]);
        }
    }
}
