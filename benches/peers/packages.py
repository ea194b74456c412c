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
# What a closed link costs in AequilibraE, whose classes then share one graph.
BAN_COST = 1e6


def pytraf(data: Arrays, gap: float, threads: int) -> Callable[[], Any]:
    peer = import_module("pytraf")
    nodes = int(data["nodes"])
    demands = [
        peer.Demand(nodes, data["origin"], data["destination"], own) for own in data["demand"]
    ]

    def solve() -> Any:
        columns = ("tail", "head", "free_flow_time", "capacity", "b", "power")
        centroids = np.arange(nodes) < data["first_thru"]
        # By default it bans every U-turn. That covers the agency model's bans, and changes no
        # cheapest route.
        network = peer.Network(nodes, *(data[name] for name in columns), centroids)
        classes = [
            peer.TrafficClass(demand, 1.0, fixed, ~banned if banned.any() else None)
            for demand, fixed, banned in zip(
                demands, data["fixed_cost"], data["is_banned"], strict=True
            )
        ]
        result = network.assign(classes, gap=gap, max_iter=MAX_ITERATIONS, threads=threads)
        return list(result.links.by_class)

    return solve


def _matrix(data: Arrays, name: str, trips: Any, zones: int) -> Any:
    cells = np.zeros((zones, zones))
    cells[data["origin"], data["destination"]] = trips
    matrix = import_module("aequilibrae.matrix").AequilibraeMatrix(np.arange(1, zones + 1))
    matrix[name] = cells
    return matrix


def aequilibrae(data: Arrays, gap: float, threads: int) -> Callable[[], Any]:
    routing, traffic = import_module("aequilibrae.routing"), import_module("aequilibrae.traffic")
    bpr = import_module("aequilibrae.traffic.vdf").bpr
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
            **{
                f"fixed{k}": fixed + BAN_COST * data["is_banned"][k]
                for k, fixed in enumerate(data["fixed_cost"])
            },
        }
    )
    matrices = [_matrix(data, f"class{k}", own, zones) for k, own in enumerate(data["demand"])]
    options = {"block_centroid_flows": bool(data["first_thru"] > 0), "compact": True}

    def solve() -> Any:
        network = routing.Network(links, centroids=np.arange(1, zones + 1))
        classes = [
            traffic.TrafficClass(
                name=f"class{k}",
                mode="c",
                cost="time",
                demand=own,
                fixed_cost_field=f"fixed{k}",
                graph_options=options,
            )
            for k, own in enumerate(matrices)
        ]
        assignment = traffic.TrafficAssignment(
            network=network,
            classes=classes,
            time_field="time",
            capacity_field="capacity",
            vdf=bpr,
            name_mapping={"alpha": "b", "beta": "power"},
            algorithm="bfw",
        )
        loads = assignment.execute(max_iterations=MAX_ITERATIONS, rgap=gap, cores=threads)
        loads = loads.reindex(link_ids).fillna(0)
        return [loads[f"class{k}_tot"].to_numpy() for k in range(len(classes))]

    return solve


def main(name: str, folder: Path, gap: float, threads: int) -> None:
    prepare = {"pytraf": pytraf, "aequilibrae": aequilibrae}[name]
    data = dict(np.load(folder / "problem.npz"))
    data["power"][data["b"] == 0] = 1  # both refuse a power of zero, even where it has no effect
    solve = prepare(data, gap, threads)
    print("solving", metadata.version(name), flush=True)
    start, cpu_start = time.perf_counter(), time.process_time()
    flows = solve()
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu_start
    np.savez(
        folder / "answer.npz", flows=flows, seconds=seconds, cpu_seconds=cpu, peak=peak_bytes()
    )


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]))
