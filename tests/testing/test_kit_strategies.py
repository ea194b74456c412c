"""The strategies of tapflow.testing keep to their options, and shrink to small readable cases."""

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st
from hypothesis.vendor.pretty import pretty

import tapflow as tf
from tapflow.testing import Problem, assert_feasible, demands, networks, problems

FEATURES = {
    "centroids": lambda p: bool(p.network.centroids),
    "classes": lambda p: isinstance(p.demand, list) and any(d.banned_links for d in p.demand),
    "turns": lambda p: p.network.turns is not None,
    "zero_costs": lambda p: p.network.links["free_flow_time"].min() == 0,
    "parallel_links": lambda p: p.network.links[["from_node", "to_node"]].is_duplicated().any(),
    "constant_links": lambda p: (p.network.links["alpha"] * p.network.links["beta"]).min() == 0,
    "tolls": lambda p: p.network.links["toll"].max() > 0 and p.demand.toll_factor > 0,
    "preloads": lambda p: p.network.links["preload"].max() > 0,
    "delay_functions": lambda p: bool(p.network.curves),
    "extreme": lambda p: 0 < p.network.links["beta"].min() < 1,
}
EVERYTHING = dict.fromkeys(FEATURES, True)
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=30)
SEARCH = settings(SEEDED, max_examples=500, phases=[Phase.generate, Phase.shrink])


def loading(network, demand):
    return tf.assign(network, demand, algorithm="aon", gap=1)


@pytest.mark.parametrize("option", FEATURES)
def test_an_option_brings_its_feature(option):
    unshrunk = settings(SEARCH, phases=[Phase.generate])
    assert FEATURES[option](find(problems(**{option: True}), FEATURES[option], settings=unshrunk))


@SEEDED
@given(problems(max_nodes=5, max_links=7, max_pairs=2))
def test_plain_problems_have_no_features_and_keep_to_their_size(problem):
    assert [option for option, present in FEATURES.items() if present(problem)] == []
    links = problem.network.links
    assert links.height <= 7
    assert len({*links["from_node"], *links["to_node"]}) <= 5
    assert 1 <= problem.demand.trips.height <= 2


@SEEDED
@given(st.data(), networks(centroids=True, turns=True))
def test_demand_drawn_for_a_network_has_routes_in_it(data, network):
    demand = data.draw(demands(network, classes=2))
    result = loading(network, demand)
    assert result.unassigned.is_empty()
    assert_feasible(network, demand, result)


@settings(SEEDED, max_examples=5)
@given(st.data())
def test_demand_for_a_network_with_zones_names_zones(data):
    links = {"from_node": ["a"], "to_node": ["b"], "free_flow_time": [1], "capacity": [1]}
    network = tf.Network(links, nodes={"node_id": ["a", "b"], "zone_id": [8, 9]})
    assert data.draw(demands(network)).trips[["origin", "destination"]].rows() == [(8, 9)]


@SEEDED
@given(problems(**EVERYTHING))
def test_a_problem_prints_as_the_code_that_builds_it(problem):
    names = {"Problem": Problem, "Network": tf.Network, "Demand": tf.Demand}
    rebuilt = eval(pretty(problem), names)
    assert rebuilt.network.links.equals(problem.network.links)
    assert loading(*rebuilt).links.equals(loading(*problem).links)


def test_a_solver_that_ignores_centroids_is_shown_a_tiny_case():
    def fails(problem):
        flows = loading(tf.Network(problem.network.links), problem.demand).links["flow"]
        return not np.array_equal(flows, loading(*problem).links["flow"])

    tiny = problems(centroids=True, max_nodes=3, max_links=6, max_pairs=2)
    smallest = find(tiny, fails, settings=settings(SEARCH, max_examples=3000))
    assert smallest.network.links.height <= 5
    assert len(smallest.network.centroids) == 1
    assert smallest.demand.trips.height == 1


def test_impossible_sizes_are_refused():
    with pytest.raises(tf.InputError, match="max_nodes"):
        problems(max_nodes=1)
