"""Link flows and skims, for other programs."""

from __future__ import annotations

import numpy as np

from tapflow._errors import InputError
from tapflow._result import Result
from tapflow.io._geojson import write_geojson
from tapflow.io._matrix import as_matrix, zones_of
from tapflow.io._omx import write_omx
from tapflow.io._source import PathLike, as_path, suffix
from tapflow.io._table_writer import write_table


def write_links(result: Result, path: PathLike) -> None:
    """Write `result.links` as CSV, TSV, Parquet, xlsx or GeoJSON, by the file's extension.

    GeoJSON needs the nodes' coordinates, or a `geometry` column of WKT lines in the network.
    """
    result, path = _as_result(result), as_path(path)
    if suffix(path) in (".geojson", ".json"):
        write_geojson(path, result.network, result.links)
    else:
        write_table(result.links, path, "links")


def write_skims(result: Result, path: PathLike) -> None:
    """Write `result.skims()` as OMX or as a table, by the file's extension.

    OMX gets the matrices `cost`, `time`, `length` and `toll`, or `<class>_cost` and so on where
    there are several classes, with NaN where there is no route, and the lookup `zone`.
    """
    result, path = _as_result(result), as_path(path)
    skims = result.skims()
    if suffix(path) != ".omx":
        write_table(skims, path, "skims")
        return
    zones = zones_of(skims)
    classes = skims.partition_by("class", as_dict=True)
    matrices = (
        (f"{name}_{skim}" if len(classes) > 1 else skim, as_matrix(table, skim, zones, np.nan))
        for (name,), table in classes.items()
        for skim in ("cost", "time", "length", "toll")
    )
    write_omx(path, zones, matrices)


def _as_result(result: object) -> Result:
    if not isinstance(result, Result):
        raise InputError(f"result must be what assign returns, not {type(result).__name__}.")
    return result
