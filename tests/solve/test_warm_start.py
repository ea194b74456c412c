"""A warm start changes how long a run takes, never where it ends."""

from functools import cache

import numpy as np
import polars as pl
import pytest

import tapflow as tf
from support import ALGORITHMS, PRECISE, flow, grid, reach, solved

NETWORK, DEMAND = grid()
LINKS, TRIPS = NETWORK.links, DEMAND.trips
BYPASS = {"from_node": [1, 0], "to_node": [0, 25], "free_flow_time": 3, "capacity": 100}
TURNS = {"from_link": [1, 6], "to_link": [2, 7], "penalty": [0, 2], "banned": [True, False]}
NEW_PAIRS = pl.DataFrame({"origin": [2, 1], "destination": [25, 24], "demand": [50.0, 30.0]})

CHANGES = {
    "capacity cut": (NETWORK.with_links({"link_id": [2, 30], "capacity": 10}), DEMAND),
    "links closed": (NETWORK.without_links([2, 10, 30]), DEMAND),
    "node and links added": (NETWORK.with_links(BYPASS), DEMAND),
    "link moved": (NETWORK.with_links({"link_id": 2, "to_node": 9}), DEMAND),
    "rows reordered": (tf.Network(LINKS.reverse()), DEMAND),
    "ids as text": (tf.Network(LINKS.with_columns(pl.col(pl.Int64).cast(pl.String))), DEMAND),
    "ids reused": (tf.Network(LINKS.reverse().drop("link_id")), DEMAND),
    "centroid added": (tf.Network(LINKS, centroids=[13]), DEMAND),
    "turns added": (tf.Network(LINKS, turns=TURNS), DEMAND),
    "demand scaled": (NETWORK, DEMAND.scaled(1.3)),
    "pairs dropped": (NETWORK, tf.Demand(TRIPS[20::2])),
    "pairs added": (NETWORK, tf.Demand(pl.concat([TRIPS, NEW_PAIRS]))),
    "links banned": (NETWORK, tf.Demand(TRIPS, banned_links=[2, 30])),
    "class reweighted": (NETWORK, tf.Demand(TRIPS, pce=1.2, toll_factor=1)),
    "class added": (NETWORK, [tf.Demand(NEW_PAIRS, name="truck", pce=2), DEMAND]),
    "another network": grid(4, seed=3),
}


@cache
def unchanged(**options):
    return solved(NETWORK, DEMAND, **options)


@cache
def optimum(change):
    return solved(*CHANGES[change], gap=1e-13)


@pytest.mark.parametrize("algorithm", ["bfw", *PRECISE])
@pytest.mark.parametrize("change", CHANGES)
def test_a_warm_start_ends_at_the_optimum_of_a_cold_one(change, algorithm):
    options = reach(algorithm)
    base = unchanged(**options)
    warm = solved(*CHANGES[change], warm_start=base, **options)
    cold = optimum(change)
    assert warm.objective == pytest.approx(cold.objective, rel=5 * options["gap"])
    assert tf.verify(*CHANGES[change], warm).max_node_imbalance < 1e-9
    if algorithm in PRECISE:
        np.testing.assert_allclose(flow(warm), flow(cold), atol=1e-4)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("change", ["rows reordered", "ids as text", "ids reused"])
def test_a_solved_problem_stays_solved(change, algorithm):
    base = unchanged(gap=1e-14)
    assert solved(*CHANGES[change], warm_start=base, **reach(algorithm)).iterations <= 1


@pytest.mark.parametrize("earlier", ["bfw", "gp", "b"])
@pytest.mark.parametrize("later", ["bfw", "gp", "b", "tapas"])
def test_any_algorithm_can_start_from_any_other(earlier, later):
    base = unchanged(**reach(earlier))
    before = flow(base).copy()
    warm = solved(*CHANGES["links closed"], warm_start=base, **reach(later))
    assert warm.objective == pytest.approx(optimum("links closed").objective, rel=1e-4)
    assert (flow(base) == before).all()


def test_a_link_based_run_resumes_where_it_stopped():
    first = solved(NETWORK, DEMAND, algorithm="bfw", gap=1e-4)
    assert solved(NETWORK, DEMAND, algorithm="bfw", gap=1e-4, warm_start=first).iterations <= 1


@pytest.fixture(scope="module")
def city():
    """A solved city, and its network with the three busiest streets narrowed."""
    network, demand = tf.datasets.city(size=100, seed=2)
    base = solved(network, demand, gap=1e-10)
    busy = base.links.sort("volume_capacity", descending=True)["link_id"].head(3)
    cuts = network.links.filter(pl.col("link_id").is_in(busy.implode()))
    return base, network.with_links(cuts.select("link_id", pl.col("capacity") / 2)), demand


def test_a_local_change_takes_less_work_than_a_cold_start(city):
    base, works, demand = city
    warm, cold = (solved(works, demand, warm_start=start, gap=1e-10) for start in (base, None))
    assert warm.objective == pytest.approx(cold.objective, rel=1e-10)
    assert warm.iterations < cold.iterations
    work = [run.convergence["cost_evaluations"][-1] for run in (warm, cold)]
    assert work[0] < 0.7 * work[1]


@pytest.mark.parametrize("algorithm", ["b", "tapas"])
@pytest.mark.parametrize(
    "stop",
    [
        {"gap": 1e-7},
        {"max_iterations": 2},
        {"max_iterations": 4},
        {"callback": lambda row: row["iteration"] == 3},
    ],
)
@pytest.mark.filterwarnings("ignore::tapflow.ConvergenceWarning")
def test_routes_flows_and_gap_agree_wherever_a_warm_run_stops(city, algorithm, stop):
    base, works, demand = city
    options = {"algorithm": algorithm, "gap": 1e-13, "warm_start": base} | stop
    warm = tf.assign(works, demand, threads=2, **options)
    verdict = tf.verify(works, demand, warm)
    assert verdict.relative_gap == pytest.approx(warm.relative_gap, abs=1e-14)
    assert verdict.max_node_imbalance < 1e-8
    routed = warm.select_link(works.links["link_id"]).links["flow"]
    np.testing.assert_allclose(routed, flow(warm), rtol=1e-10, atol=1e-9)
    assert (flow(tf.assign(works, demand, threads=1, **options)) == flow(warm)).all()


@pytest.mark.parametrize("algorithm", ["b", "tapas"])
@pytest.mark.filterwarnings("ignore::tapflow.ConvergenceWarning")
def test_the_gaps_on_the_way_are_those_of_a_run_that_stops_there(city, algorithm):
    base, works, demand = city
    options = {"algorithm": algorithm, "gap": 1e-10, "warm_start": base}
    for row in solved(works, demand, **options).convergence.rows(named=True):
        stopped = tf.assign(works, demand, max_iterations=row["iteration"], **options)
        # Stopping cancels any flow that goes round in cycles, which can only help.
        assert stopped.objective <= row["objective"] * (1 + 1e-14)
        assert stopped.objective == pytest.approx(row["objective"], rel=row["relative_gap"] + 1e-14)


def test_the_trees_of_the_first_gap_also_serve_the_first_step():
    result = solved(*CHANGES["capacity cut"], gap=1e-13, warm_start=unchanged())
    origins = TRIPS["origin"].n_unique()
    assert result.convergence["trees"][:2].to_list() == [origins, 2 * origins]
