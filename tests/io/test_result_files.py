import json

import numpy as np
import openmatrix
import polars as pl
import pytest
from openmatrix import validator
from polars.testing import assert_frame_equal

import tapflow as tf

pytestmark = pytest.mark.filterwarnings("error::tapflow.InputWarning")

LINKS = {"from_node": [30, 10], "to_node": [10, 20], "free_flow_time": [1, 2], "capacity": 70}
NODES = {"node_id": [10, 20, 30], "x": [5.0, 6.0, 4.0], "y": [50.0, 51.0, 49.0]}
TRIPS = {"origin": [30, 10], "destination": [20, 20], "demand": [50, 5]}


def solved(nodes=NODES, **columns):
    return tf.assign(tf.Network({**LINKS, **columns}, nodes=nodes), tf.Demand(TRIPS))


def features(result, path):
    tf.write_links(result, path)
    collection = json.loads(path.read_text(encoding="utf-8"), parse_constant=pytest.fail)
    assert collection["type"] == "FeatureCollection"
    return collection["features"]


@pytest.mark.parametrize(("name", "read"), [("a.csv", pl.read_csv), ("a.parquet", pl.read_parquet)])
def test_link_results_round_trip(tmp_path, name, read):
    result = solved()
    tf.write_links(result, tmp_path / name)
    assert_frame_equal(read(tmp_path / name), result.links, check_exact=True)


def test_geojson_has_a_line_and_the_results_of_each_link(tmp_path):
    result = solved(geometry=[None, "LINESTRING (6 51, 5.5 50.9, 5 50)"])
    straight, curved = found = features(result, tmp_path / "a.geojson")
    assert [feature["properties"] for feature in found] == result.links.to_dicts()
    assert straight["geometry"] == {"type": "LineString", "coordinates": [[4, 49], [5, 50]]}
    assert curved["geometry"]["coordinates"] == [[5, 50], [5.5, 50.9], [6, 51]]


def test_geojson_says_what_is_wrong_with_the_coordinates(tmp_path):
    path = tmp_path / "a.geojson"
    with pytest.raises(tf.InputError, match="no coordinates"):
        tf.write_links(solved(nodes=None), path)
    assert not path.exists()
    with pytest.warns(tf.InputWarning, match="not longitude and latitude"):
        tf.write_links(solved({**NODES, "x": [5e5, 6e5, 4e5]}), path)
    with pytest.warns(tf.InputWarning, match=r"no geometry, for 1 link \(2\)"):
        assert features(solved({**NODES, "x": [5, None, 4]}), path)[1]["geometry"] is None


def test_skims_as_omx_pass_the_validator_and_follow_the_lookup(tmp_path):
    result = solved(alpha=0)
    tf.write_skims(result, tmp_path / "skims.omx")
    with openmatrix.open_file(str(tmp_path / "skims.omx")) as file:
        assert all(getattr(validator, f"check{number}")(file)[0] for number in range(1, 13))
        at, time = file.mapping("zone"), np.array(file["time"])
    assert time[at[30], at[20]] == 3
    assert np.isnan(time[at[20], at[30]])


def test_each_class_gets_its_own_matrices(tmp_path):
    network = tf.Network({**LINKS, "alpha": 0, "toll": 1})
    classes = [tf.Demand(TRIPS, name="car"), tf.Demand(TRIPS, name="van", toll_factor=10)]
    tf.write_skims(tf.assign(network, classes), tmp_path / "skims.omx")
    with openmatrix.open_file(str(tmp_path / "skims.omx")) as file:
        pair = file.mapping("zone")[30], file.mapping("zone")[20]
        assert (file["car_cost"][pair], file["van_cost"][pair]) == (3, 23)


def test_skims_as_a_table_round_trip(tmp_path):
    result = solved()
    tf.write_skims(result, tmp_path / "skims.parquet")
    assert_frame_equal(pl.read_parquet(tmp_path / "skims.parquet"), result.skims())
