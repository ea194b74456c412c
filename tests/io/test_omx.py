import h5py
import numpy as np
import openmatrix
import pytest
from openmatrix import validator

import tapflow as tf

pytestmark = pytest.mark.filterwarnings("error::tapflow.InputWarning")

MATRIX = np.array([[0, 5], [7, 0]], dtype=np.float32)


@pytest.fixture
def omx(tmp_path):
    def omx(matrices=None, **lookups):
        with h5py.File(tmp_path / "od.omx", "w") as file:
            for name, matrix in (matrices or {"am": MATRIX}).items():
                file[f"data/{name}"] = matrix
            for name, ids in lookups.items():
                file[f"lookup/{name}"] = ids
        return tmp_path / "od.omx"

    return omx


@pytest.mark.parametrize(
    ("lookup", "ids"),
    [([30, 10], (30, 10)), ([30.0, 10.0], (30, 10)), ([b"007", b"north"], ("007", "north"))],
)
def test_zones_take_their_ids_from_the_lookup(omx, lookup, ids):
    assert tf.read_demand(omx(taz=lookup)).trips.rows() == [(*ids, 5), (*ids[::-1], 7)]


def test_without_a_lookup_the_ids_are_given_or_assumed_aloud(omx):
    assert tf.read_demand(omx(), zones=[8, 4]).trips.row(0) == (8, 4, 5)
    with pytest.warns(tf.InputWarning, match="ids 1 to 2.*zones="):
        assert tf.read_demand(omx()).trips.row(0) == (1, 2, 5)


def test_several_matrices_or_lookups_need_a_choice(omx):
    path = omx({"am": MATRIX, "pm": 2 * MATRIX}, taz=[1, 2], district=[8, 9])
    with pytest.raises(tf.InputError, match="'am', 'pm'.*matrix="):
        tf.read_demand(path)
    with pytest.raises(tf.InputError, match="'district', 'taz'.*lookup="):
        tf.read_demand(path, matrix="pm")
    assert tf.read_demand(path, matrix="pm", lookup="district").trips.row(0) == (8, 9, 10)


@pytest.mark.parametrize(
    ("matrix", "lookup", "message"),
    [
        (np.ones((2, 3)), [1, 2], "square"),
        (MATRIX, [1, 2, 3], "shape"),
        (MATRIX, [1, 1], "duplicates"),
        (-MATRIX, [1, 2], "negative"),
        (MATRIX * np.nan, [1, 2], "NaN"),
        (h5py.ExternalLink("other.omx", "/data/am"), [1, 2], "no matrix"),
    ],
)
def test_bad_files_are_refused(omx, matrix, lookup, message):
    with pytest.raises(tf.InputError, match=f"od.omx.*{message}"):
        tf.read_demand(omx({"am": matrix}, taz=lookup))


def test_cells_marked_as_missing_hold_no_trips(omx):
    path = omx({"am": [[-1, 5], [-1, -1]]}, taz=[1, 2])
    with h5py.File(path, "a") as file:
        file["data/am"].attrs["NA"] = -1
    assert tf.read_demand(path).trips.rows() == [(1, 2, 5)]


def test_a_matrix_that_claims_a_million_zones_is_refused(tmp_path):
    with h5py.File(tmp_path / "od.omx", "w") as file:
        file.create_dataset("data/am", shape=(10**6, 10**6), dtype="f8", chunks=(1, 1000))
    with pytest.raises(tf.InputError, match="limit"):
        tf.read_demand(tmp_path / "od.omx")


@pytest.mark.parametrize("zones", [[4, 2**40], ["007", "Süd"]])
def test_demand_round_trips_and_passes_the_validator(tmp_path, zones):
    demand = tf.Demand.from_matrix([[0, 1 / 3], [7, 2]], zones, name="a/b")
    tf.write_demand(demand, tmp_path / "od.omx")
    with openmatrix.open_file(str(tmp_path / "od.omx")) as file:
        assert all(getattr(validator, f"check{number}")(file)[0] for number in range(1, 13))
    assert tf.read_demand(tmp_path / "od.omx").trips.rows() == demand.trips.rows()


def test_sioux_falls_gives_the_published_optimum(data_dir):
    network = tf.read_network(data_dir / "tntp/SiouxFalls/SiouxFalls_net.tntp.gz")
    result = tf.assign(network, tf.read_demand(data_dir / "omx/SiouxFalls.omx"), gap=1e-12)
    assert result.objective == pytest.approx(4231335.28710744, rel=1e-10)


def test_a_published_file_without_a_lookup_is_read(data_dir):
    path = data_dir / "omx/no_index.omx"
    demand = tf.read_demand(path, matrix="m2", zones=range(101, 111))
    with h5py.File(path) as file:
        assert demand.trips["demand"].sum() == pytest.approx(file["data/m2"][()].sum())
