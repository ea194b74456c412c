"""Every algorithm finds the right flows under every feature of the model."""

import numpy as np
import polars as pl
import pytest

import tapflow as tf
from support import (
    ALGORITHMS,
    CASES,
    LINK_BASED,
    PRECISE,
    TEXTBOOK,
    case_model,
    flow,
    grid,
    independent_gap,
    named,
    reach,
    solved,
)
from tapflow._engine.tuning import tuned

every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS + TEXTBOOK)


def assert_same_optimum(result, objective, algorithm):
    assert result.objective == pytest.approx(objective, rel=5 * reach(algorithm)["gap"])


@pytest.mark.parametrize("algorithm", ["auto", *ALGORITHMS, *TEXTBOOK])
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "flow" in case])
def test_small_cases_have_their_known_flows(name, algorithm):
    result = solved(*case_model(name), **named(algorithm), gap=1e-10)
    np.testing.assert_allclose(flow(result), CASES[name]["flow"], atol=1e-5)


@pytest.mark.parametrize("algorithm", ["auto", "aon", *ALGORITHMS])
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "flow" not in case])
def test_faulty_cases_are_refused_by_name(name, algorithm):
    with pytest.raises(tf.InputError) as caught:
        tf.assign(*case_model(name), algorithm=algorithm)
    assert all(word in str(caught.value) for word in CASES[name]["error_names"])


@every_algorithm
def test_the_reported_gap_is_the_true_one_with_classes_bans_and_preload(algorithm):
    network, cars = grid()
    network = network.with_links({"link_id": [1, 9, 30], "preload": 40})
    trips = cars.scaled(0.1).trips
    trucks = tf.Demand(trips, name="truck", pce=2.5, toll_factor=1, banned_links=[6, 27])
    vans = tf.Demand(trips, name="van", distance_factor=0.5)
    result = solved(network, [cars, trucks, vans], **reach(algorithm))
    assert result.relative_gap == pytest.approx(independent_gap(result), abs=1e-14)


@every_algorithm
def test_two_half_classes_equal_one(algorithm):
    network, demand = grid()
    whole = solved(network, demand, gap=1e-13)
    halves = [tf.Demand(demand.scaled(0.5).trips, name=name) for name in "ab"]
    result = solved(network, halves, **reach(algorithm))
    assert_same_optimum(result, whole.objective, algorithm)
    np.testing.assert_allclose(result.links["flow_a"] + result.links["flow_b"], flow(result))
    if algorithm not in LINK_BASED:
        np.testing.assert_allclose(flow(result), flow(whole), atol=1e-4)


def expanded_by_hand(network):
    """Every link gets its own two nodes, joined to others by a link for each allowed turn."""
    turns = {(a, b): (penalty, banned) for a, b, penalty, banned in network.turns.rows()}
    links = network.links.select("link_id", "from_node", "to_node", "free_flow_time", "capacity")
    rows = [
        (f"in {a}", f"out {a}", time, capacity, 0.15) for a, _, _, time, capacity in links.rows()
    ]
    for a, tail, head, _, _ in links.rows():
        rows += [(str(tail), f"in {a}", 0, 1, 0), (f"out {a}", str(head), 0, 1, 0)]
        for b in links.filter(from_node=head)["link_id"]:
            penalty, banned = turns.get((a, b), (0, False))
            if not banned:
                rows.append((f"out {a}", f"in {b}", penalty, 1, 0))
    names = ["from_node", "to_node", "free_flow_time", "capacity", "alpha"]
    table = [dict(zip(names, row, strict=True)) for row in rows]
    return tf.Network(table, centroids=links["from_node"].unique())


def grid_with_turns():
    network, demand = grid(4)
    links = network.links
    turns = links.join(links, left_on="to_node", right_on="from_node", suffix="_next").select(
        from_link="link_id", to_link="link_id_next"
    )
    turns = turns.sort(pl.all())[::3]
    random = np.random.default_rng(1)
    turns = turns.with_columns(
        penalty=random.uniform(0, 2, turns.height), banned=random.random(turns.height) < 0.3
    )
    return tf.Network(links, turns=turns), demand


@pytest.fixture(scope="module")
def by_hand():
    network, demand = grid_with_turns()
    return solved(expanded_by_hand(network), demand, gap=1e-13)


@every_algorithm
def test_turns_equal_a_network_expanded_by_hand(algorithm, by_hand):
    network, demand = grid_with_turns()
    result = solved(network, demand, **reach(algorithm))
    assert_same_optimum(result, by_hand.objective, algorithm)
    if algorithm not in LINK_BASED:
        np.testing.assert_allclose(flow(result), flow(by_hand)[: network.links.height], atol=1e-4)


def braess():
    """Times are 10x, 50 + x, 50 + x, 10x and 10 + x, each within 1e-9."""
    links = {
        "from_node": ["s", "a", "s", "b", "a"],
        "to_node": ["a", "t", "b", "t", "b"],
        "free_flow_time": [1e-9, 50, 50, 1e-9, 10],
        "capacity": [1e-10, 50, 50, 1e-10, 10],
        "alpha": 1,
        "beta": 1,
    }
    return tf.Network(links), tf.Demand({"origin": "s", "destination": "t", "demand": 6})


@pytest.mark.parametrize("algorithm", ["cfw", "bfw", *PRECISE, *TEXTBOOK])
def test_the_system_optimum_leaves_braess_shortcut_empty(algorithm):
    options = {**named(algorithm), "gap": 1e-10 if algorithm not in LINK_BASED else 1e-5}
    selfish = solved(*braess(), **options)
    np.testing.assert_allclose(flow(selfish), [4, 2, 2, 4, 2], atol=1e-3)
    best = solved(*braess(), objective="system", max_iterations=100_000, **options)
    np.testing.assert_allclose(flow(best), [3, 3, 3, 3, 0], atol=1e-3)
    np.testing.assert_allclose(best.links["time"], [30, 53, 53, 30, 10], atol=1e-2)
    np.testing.assert_allclose(best.links["marginal_toll"], [30, 3, 3, 30, 0], atol=1e-2)
    assert best.objective == pytest.approx(6 * 83, rel=1e-4)


@every_algorithm
def test_marginal_tolls_make_the_system_optimum_an_equilibrium(algorithm):
    network, demand = grid(4)
    best = solved(network, demand, objective="system", gap=1e-13)
    assert_same_optimum(
        solved(
            network, demand, objective="system", **{**reach(algorithm), "max_iterations": 10**5}
        ),
        best.objective,
        algorithm,
    )
    tolled = network.with_links(best.links.select("link_id", toll="marginal_toll"))
    result = solved(tolled, tf.Demand(demand.trips, toll_factor=1), **reach(algorithm))
    np.testing.assert_allclose(
        flow(result), flow(best), atol=1e-4 if algorithm not in LINK_BASED else 5
    )


@pytest.mark.filterwarnings("ignore::tapflow.ConvergenceWarning")
@pytest.mark.parametrize("algorithm", ["aon", *ALGORITHMS, "textbook isp", "textbook b"])
def test_flows_have_the_same_bits_on_any_number_of_threads(algorithm):
    network, demand = grid(16)
    first, *others = (
        tf.assign(network, demand, **named(algorithm), max_iterations=6, threads=threads)
        for threads in (1, 2, 5)
    )
    for other in others:
        assert flow(other).tobytes() == flow(first).tobytes()
        assert other.relative_gap == first.relative_gap


@pytest.mark.filterwarnings("ignore::tapflow.ConvergenceWarning")
def test_loading_on_shortcuts_gives_the_flows_of_loading_on_trees():
    model = tf.datasets.city(size=30, seed=1)
    on_shortcuts = tf.assign(*model, algorithm="fw", max_iterations=4, threads=3)
    with tuned(loading_unit=0):
        on_trees = tf.assign(*model, algorithm="fw", max_iterations=4)
    assert flow(on_shortcuts) == pytest.approx(flow(on_trees), rel=1e-9)
    # The sums are in another order, which shows that both ways were taken.
    assert flow(on_shortcuts).tobytes() != flow(on_trees).tobytes()


def test_the_order_of_rows_does_not_matter():
    network, demand = grid()
    shuffled = solved(
        tf.Network(network.links.sample(fraction=1, shuffle=True, seed=1)),
        tf.Demand(demand.trips.sample(fraction=1, shuffle=True, seed=2)),
        gap=1e-13,
    )
    expected = flow(solved(network, demand, gap=1e-13))
    np.testing.assert_allclose(shuffled.links.sort("link_id")["flow"], expected, atol=1e-6)


@pytest.mark.parametrize(
    "settings",
    [tf.FW("exact"), tf.CFW("exact"), tf.BFW("exact"), tf.GP(0.25), tf.ISP(0.5)],
    ids=repr,
)
def test_settings_change_the_steps_but_not_the_answer(settings):
    name = type(settings).__name__.lower()
    plain = solved(*grid(), **reach(name))
    result = solved(*grid(), **{**reach(name), "algorithm": settings})
    assert result.algorithm == name
    assert not result.convergence["objective"].equals(plain.convergence["objective"])
    assert_same_optimum(result, plain.objective, name)


def test_all_or_nothing_takes_the_free_flow_routes():
    with pytest.warns(tf.ConvergenceWarning):
        result = tf.assign(*case_model("parallel-links"), algorithm="aon")
    assert flow(result).tolist() == [300, 0]
    assert (result.iterations, result.relative_gap) == (1, pytest.approx(0.5))
