"""Run PyTraf or AequilibraE once. This runs in the peers' environment, which has no tapflow.

Reads problem.npz (the referee's arrays) from a folder and writes answer.npz there. The clock
covers what tapflow's assign does too: building the graph from arrays, and solving.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import numpy as np

from benches.memory import peak_bytes

Arrays = dict[str, Any]
MAX_ITERATIONS = 100_000


def pytraf(data: Arrays, gap: float, threads: int) -> Callable[[], Any]:
    peer = import_module("pytraf")
    nodes = int(data["nodes"])
    demand = peer.Demand(nodes, data["origin"], data["destination"], data["demand"])

    def solve() -> Any:
        columns = ("tail", "head", "free_flow_time", "capacity", "b", "power")
        centroids = np.arange(nodes) < data["first_thru"]
        network = peer.Network(nodes, *(data[name] for name in columns), centroids)
        cars = peer.TrafficClass(demand, extra_link_cost=data["fixed_cost"])
        return network.assign(cars, gap=gap, max_iter=MAX_ITERATIONS, threads=threads).links.flow

    return solve


def aequilibrae(data: Arrays, gap: float, threads: int) -> Callable[[], Any]:
    paths = import_module("aequilibrae.paths")
    zones = int(max(data["first_thru"], data["origin"].max() + 1, data["destination"].max() + 1))
    link_ids = np.arange(1, len(data["tail"]) + 1)
    links = import_module("pandas").DataFrame(
        {
            "link_id": link_ids,
            "a_node": data["tail"] + 1,
            "b_node": data["head"] + 1,
            "direction": 1,
            # It refuses a time of zero. The referee uses the true costs.
            "time": np.maximum(data["free_flow_time"], 1e-9),
            "power": data["power"],
            "b": data["b"],
            "capacity": data["capacity"],
            "fixed": data["fixed_cost"],
        }
    )
    # Its graph compression routes flow through a node that two links enter and none leaves (one is
    # in Barcelona). No trip can use such links, so they are left out.
    links = links[(links["b_node"] <= zones) | links["b_node"].isin(links["a_node"])]
    matrix = import_module("aequilibrae.matrix").AequilibraeMatrix()
    matrix.create_empty(zones=zones, matrix_names=["cars"], memory_only=True)
    matrix.index[:] = np.arange(1, zones + 1)
    matrix.matrices[:] = 0
    matrix.matrices[data["origin"], data["destination"], 0] = data["demand"]
    matrix.computational_view(["cars"])

    def solve() -> Any:
        graph = paths.Graph()
        graph.network = links
        graph.prepare_graph(np.arange(1, zones + 1))
        graph.set_graph("time")
        graph.set_blocked_centroid_flows(bool(data["first_thru"] > 0))
        cars = paths.TrafficClass("cars", graph, matrix)
        cars.set_fixed_cost("fixed")
        assignment = paths.TrafficAssignment()
        assignment.set_classes([cars])
        assignment.set_vdf("BPR")
        assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
        assignment.set_capacity_field("capacity")
        assignment.set_time_field("time")
        assignment.set_algorithm("bfw")
        assignment.set_cores(threads)
        assignment.max_iter, assignment.rgap_target = MAX_ITERATIONS, gap
        assignment.execute()
        return assignment.results()["PCE_tot"].reindex(link_ids).fillna(0).to_numpy()

    return solve


def main(name: str, folder: Path, gap: float, threads: int) -> None:
    prepare = {"pytraf": pytraf, "aequilibrae": aequilibrae}[name]
    data = dict(np.load(folder / "problem.npz"))
    data["power"][data["b"] == 0] = 1  # both refuse a power of zero, even where it has no effect
    solve = prepare(data, gap, threads)
    print("solving", metadata.version(name), flush=True)
    start = time.perf_counter()
    flows = solve()
    seconds = time.perf_counter() - start
    np.savez(folder / "answer.npz", flows=flows, seconds=seconds, peak=peak_bytes())


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]))
