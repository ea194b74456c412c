import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.sparse import csr_array

import tapflow as tf

LINKS = {
    "from_node": [1, 2, 1],
    "to_node": [2, 3, 3],
    "free_flow_time": [1, 2.5, 4],
    "capacity": [10, 20, 30],
}
TRIPS = {"origin": [1, 1], "destination": [3, 2], "demand": [5, 7.5]}
TURN = {"from_link": 1, "to_link": 2, "penalty": 3}


def network(**columns):
    return tf.Network({**LINKS, **columns})


@pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame,
        pl.LazyFrame,
        pd.DataFrame,
        pa.table,
        pa.record_batch,
        lambda table: pd.DataFrame(table).convert_dtypes(),
        lambda table: pd.DataFrame(table, dtype=object),
        lambda table: pd.DataFrame(table).set_index(next(iter(table))),
        lambda table: pd.DataFrame(table).to_records(index=False),
        lambda table: pl.DataFrame(table, strict=False).to_dicts(),
        lambda table: {name: np.array(values, dtype=float) for name, values in table.items()},
        lambda table: {name: pa.array(values) for name, values in table.items()},
    ],
)
def test_every_kind_of_table_gives_the_same_model(convert):
    links, trips = ({k: np.array(v).tolist() for k, v in t.items()} for t in (LINKS, TRIPS))
    assert tf.Network(convert(links)).links.equals(network().links)
    assert tf.Demand(convert(trips)).trips.equals(tf.Demand(TRIPS).trips)


def test_pandas_works_without_pyarrow():
    code = """
import sys
sys.modules["pyarrow"] = None
import pandas as pd, tapflow as tf
links = pd.DataFrame({"from_node": ["a"], "to_node": pd.Categorical(["b"]), "free_flow_time": [1],
                      "capacity": pd.array([2], dtype="Int64"), "toll": [float("nan")]})
assert tf.Network(links).links.select("from_node", "to_node", "toll").row(0) == ("a", "b", 0)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_defaults_are_filled_in_and_other_columns_carried():
    links = network(alpha=[None, 1, None], toll=2, road=["a", "b", None]).links
    assert links.row(0, named=True) == {
        "link_id": 1,
        "from_node": 1,
        "to_node": 2,
        "free_flow_time": 1,
        "capacity": 10,
        "alpha": 0.15,
        "beta": 4,
        "length": 0,
        "toll": 2,
        "preload": 0,
        "vdf": "bpr",
        "road": "a",
    }


def test_the_model_does_not_change_with_its_inputs_or_its_tables():
    capacity = np.array([10.0, 20, 30])
    net = network(capacity=capacity)
    capacity[0] = -1
    links = net.links
    links[0, "capacity"] = -2
    assert net.links["capacity"][0] == 10
    with pytest.raises(AttributeError):
        net.links = links
    with pytest.raises(AttributeError):
        tf.Demand(TRIPS).pce = 2


def test_models_survive_pickling():
    nodes = {"node_id": [1, 2, 3], "x": 0, "y": 0}
    net = tf.Network({**LINKS, "shape": [object()] * 3}, centroids=[1], nodes=nodes, turns=[TURN])
    copy = pickle.loads(pickle.dumps(net))
    assert copy.links.equals(net.links) and copy.turns.equals(net.turns)
    assert repr(copy) == "Network(3 links, 3 nodes, 1 centroid, 1 turn)"
    demand = pickle.loads(pickle.dumps(tf.Demand(TRIPS, name="truck", pce=2, banned_links=[3])))
    assert repr(demand) == "Demand('truck', 12.5 trips in 2 rows, pce=2, 1 banned link)"


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"capacity": [1, 0, 0]}, r"capacity is 0 in 2 rows \(link_id 2, link_id 3\)"),
        ({"capacity": [1, None, 1]}, "capacity is missing in 1 row .link_id 2"),
        ({"capacity": [1, "many", 1]}, "capacity is not a number.*'many'"),
        ({"capacity": [True] * 3}, "capacity holds Boolean"),
        ({"free_flow_time": [1, 1, -3]}, "free_flow_time is negative.*link_id 3 has -3"),
        ({"free_flow_time": [np.inf, 1, 1]}, "free_flow_time is infinite"),
        ({"toll": [np.nan, 1, 1]}, "toll is NaN"),
        ({"link_id": ["a", "b", "a"]}, "link_id has duplicates in 2 rows .'a'"),
        ({"from_node": [1, 2.5, 1]}, "from_node is not an exact whole number.*2.5"),
        ({"to_node": ["a", "", "b"]}, "to_node is missing"),
        ({"to_node": [1, np.nan, 2]}, "to_node is missing"),
        ({"length": [1, 2]}, "differ in length.*length has 2"),
    ],
)
def test_bad_links_are_named(columns, message):
    with pytest.raises(tf.InputError, match=message):
        network(**columns)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tf.Network({"from_node": [1]}), "to_node, free_flow_time, capacity"),
        (lambda: tf.Network("links.csv"), "read_network"),
        (lambda: tf.Network({name: [] for name in LINKS}), "no rows"),
        (lambda: tf.Network(LINKS, centroids=[99]), "centroids.*99"),
        (lambda: tf.Network(LINKS, nodes={"node_id": [1, 1], "x": 0, "y": 0}), "duplicates"),
        (lambda: tf.Network(LINKS, turns=[{**TURN, "to_link": 9}]), "to_link.*9"),
        (lambda: tf.Network(LINKS, turns=[{**TURN, "to_link": 3}]), "link 1 to link 3"),
        (lambda: tf.Network(LINKS, turns=[{**TURN, "penalty": -1}]), "penalty is negative"),
        (lambda: tf.Network(LINKS, turns=[{**TURN, "banned": "maybe"}]), "banned is unclear"),
        (lambda: tf.Network(LINKS, turns=[TURN, TURN]), "duplicates"),
        (lambda: network().without_links([2, 8]), r"lacks 1 link named here \(8\)"),
        (lambda: network().with_links({"link_id": 8, "capacity": 1}), "from_node.*link_id 8"),
        (lambda: network().with_links({"link_id": 1, "capacity": -1}), "capacity is negative"),
        (lambda: tf.Demand({**TRIPS, "demand": [1, -1]}), "demand is negative.*1 to 2"),
        (lambda: tf.Demand(TRIPS, pce=0), "pce"),
        (lambda: tf.Demand(TRIPS, toll_factor="1"), "toll_factor"),
        (lambda: tf.Demand(TRIPS, name=""), "name"),
        (lambda: tf.Demand(TRIPS).scaled(-1), "factor"),
        (lambda: tf.Demand(TRIPS).scaled(1e308), "infinite"),
        (lambda: tf.Demand.from_matrix(np.ones((2, 3)), [1, 2]), r"\(2, 3\)"),
        (lambda: tf.Demand.from_matrix(np.ones((2, 2)), [1, 1]), "duplicates"),
        (lambda: tf.Demand.from_matrix([[0, np.nan], [1, 0]], ["a", "b"]), "'a' to 'b'"),
    ],
)
def test_bad_models_are_refused(build, message):
    with pytest.raises(tf.InputError, match=message):
        build()


def test_zero_capacity_is_fine_on_a_link_that_never_congests():
    assert network(capacity=[0, 1, np.inf], alpha=[0, 1, 1]).links["capacity"][0] == 0


def test_likely_slips_are_warned_of():
    with pytest.warns(tf.InputWarning, match="'Toll'"):
        network(Toll=1)
    with pytest.warns(tf.InputWarning, match="'capcity'"):
        network().with_links({"link_id": 1, "capcity": 5})
    with pytest.warns(tf.InputWarning, match="99"):
        tf.Network(LINKS, centroids=[1, 99])


@pytest.mark.parametrize("one", [1, 1.0, "1", "1.0", np.int8(1)])
def test_ids_match_however_they_are_typed(one):
    assert tf.Network(LINKS, centroids=[one]).centroids == (1,)
    assert network().without_links(one).links["link_id"].to_list() == [2, 3]


def test_text_ids_stay_text():
    net = network(link_id=["007", "7", "x"])
    assert net.without_links([7]).links["link_id"].to_list() == ["007", "x"]
    with pytest.raises(tf.InputError, match="'007'"):
        network(link_id=[5, 6, 7]).without_links(["007"])


@pytest.mark.parametrize(
    "ids", [[0, 5, 3], [-7, 5, 3], [10**6, 10**6 + 1, 10**6 + 5], [-(2**63), 0, 2**63 - 1]]
)
def test_integer_ids_of_any_size_are_found(ids):
    net = network(link_id=ids)
    assert net.without_links(ids[::2]).links["link_id"].to_list() == ids[1:2]
    for unknown in -(2**62), -1, 4, 2**62, 2**64:
        with pytest.raises(tf.InputError, match=str(unknown)):
            net.without_links([unknown])


@pytest.mark.parametrize(
    "ids",
    [[1, 2, 3, 9], [0, -7, 3, -8], [10**6 + k for k in (5, 1, 3, 0)], [-(2**63), 0, 2**63 - 1, 1]],
)
@pytest.mark.parametrize("threads", [1, 3])
def test_long_trip_tables_reach_their_nodes_whatever_the_ids(ids, threads):
    a, b, c, unknown = ids
    links = {**LINKS, "from_node": [a, b, a], "to_node": [b, c, c], "alpha": [0, 0, 0]}
    rows = {"origin": [a, b, a, unknown], "destination": [b, c, c, a], "demand": [1, 2, 4, 0]}
    demand = tf.Demand({name: np.repeat(column, 30_000) for name, column in rows.items()})
    # The turn makes a junction of b, where trips can only start and end if it is known as a zone.
    result = tf.assign(tf.Network(links, turns=[TURN]), demand, threads=threads)
    assert result.links["flow"].to_list() == [30_000, 60_000, 120_000]


def test_removing_a_link_removes_its_turns_and_keeps_its_centroids():
    base = tf.Network(LINKS, centroids=[1], turns=[TURN])
    closed = base.without_links([1, 3])
    assert closed.turns.is_empty() and closed.centroids == (1,)
    assert base.links.height == 3 and base.without_links([]).turns.height == 1


def test_with_links_changes_only_the_given_cells_and_appends_new_links():
    changed = network(road=["a", "b", "c"]).with_links(
        [
            {"link_id": 9, "from_node": 3, "to_node": 4, "free_flow_time": 6, "capacity": 7},
            {"link_id": "2", "capacity": 5, "road": "z"},
        ]
    )
    assert changed.links.select("link_id", "to_node", "capacity", "beta", "road").rows() == [
        (1, 2, 10, 4, "a"),
        (2, 3, 5, 4, "z"),
        (3, 3, 30, 4, "c"),
        (9, 4, 7, 4, None),
    ]


def test_an_empty_list_of_changes_changes_nothing():
    named = tf.Network({**LINKS, "link_id": [f"L{i}" for i in range(len(LINKS["to_node"]))]})
    assert named.with_links([]).links.equals(named.links)


def test_new_links_do_not_reuse_the_ids_of_removed_ones():
    links = network().without_links(3).with_links(LINKS).links
    assert links["link_id"].to_list() == [1, 2, 4, 5, 6]


def test_changing_the_function_resets_its_parameters():
    links = network().with_links({"link_id": [1], "vdf": ["conical"]}).links
    assert links["alpha"].to_list() == [4, 0.15, 0.15]


def test_a_matrix_is_read_by_rows_and_keeps_its_diagonal():
    demand = tf.Demand.from_matrix([[1, 2], [0, 0]], ["b", "a"], name="van", pce=2).scaled(3)
    assert demand.trips.rows() == [("b", "b", 3), ("b", "a", 6)]
    assert (demand.name, demand.pce) == ("van", 2)


@pytest.mark.parametrize(
    "matrix", [np.ma.masked_equal([[0, 4], [9999, 0]], 9999), csr_array([[0, 4], [0, 0]])]
)
def test_masked_and_sparse_matrices_hold_only_the_cells_they_show(matrix):
    assert tf.Demand.from_matrix(matrix, [1, 2]).trips.rows() == [(1, 2, 4)]


def test_a_labelled_matrix_is_read_by_its_labels():
    frame = pd.DataFrame([[0, 5], [7, 0]], index=[2, 1], columns=["2", "1"])
    assert tf.Demand.from_matrix(frame, [1, 2]).trips.rows() == [(1, 2, 7), (2, 1, 5)]
    unlabelled = pd.DataFrame([[0, 5], [0, 0]])
    assert tf.Demand.from_matrix(unlabelled, [1, 0]).trips.rows() == [(1, 0, 5)]


@pytest.mark.parametrize(
    ("error", "builtin"), [(tf.InputError, ValueError), (tf.MemoryLimitError, MemoryError)]
)
def test_errors_are_also_builtin_ones_and_pickle(error, builtin):
    copy = pickle.loads(pickle.dumps(error("why")))
    assert isinstance(copy, builtin) and isinstance(copy, tf.TapflowError) and str(copy) == "why"
