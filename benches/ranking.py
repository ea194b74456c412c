"""Tests the stopping rule of `rank` against each scheme solved alone, to a gap of 1e-12.

python -m benches.ranking SiouxFalls Anaheim --schemes 40
python -m benches.ranking Philadelphia --closures 60
"""

from __future__ import annotations

import argparse
import time
import warnings
from typing import Any

import numpy as np
import polars as pl

import tapflow as tf


def error_share(benefit: float, right: float, total_cost: float) -> float:
    """A benefit's error, as a share of what `rank` promises."""
    return abs(benefit - right) / max(0.02 * abs(right), 1e-6 * total_cost)


def measure(name: str, number: int, seed: int) -> str:
    """Closes half of some links with traffic, and gives the others half as much capacity again."""
    network, demand = tf.datasets.load(name)
    base = tf.assign(network, demand, gap=1e-12, threads=1)
    used = network.links.filter(base.links["flow"] > 0)["link_id", "capacity"]
    chosen = used.sample(min(number, used.height), seed=seed, shuffle=True).rows()
    schemes: dict[int, dict[str, Any]] = {
        link: {"remove": link} if i % 2 else {"links": {"link_id": link, "capacity": 1.5 * size}}
        for i, (link, size) in enumerate(chosen)
    }
    started = time.process_time()
    table = tf.rank(base, schemes, workers=1, threads=1)
    seconds, cost, errors = time.process_time() - started, base.totals()["cost"][0], []
    for link, benefit in table["scheme", "benefit"].rows():
        changed = network.with_changes(**schemes[link])
        alone = tf.assign(changed, demand, gap=1e-12, threads=1, unreachable="skip")
        right = float(tf.Comparison(base, alone).benefits["benefit"].sum())
        errors.append(error_share(benefit, right, cost))
    return (
        f"{name}: {len(errors)} schemes at {seconds / len(errors):.3f} s, median gap "
        f"{np.median(table['relative_gap']):.0e}; errors as a share of that allowed: "
        f"median {np.median(errors):.3f}, worst {max(errors):.3f}"
    )


def closures(name: str, number: int, seed: int) -> str:
    """The processor time of a closure, which is to be a tenth of a cold solve's."""
    network, demand = tf.datasets.load(name)
    started = time.process_time()
    base = tf.assign(network, demand, threads=1)
    cold = time.process_time() - started
    base = tf.assign(network, demand, gap=1e-10, warm_start=base)
    ends = pl.col("from_node", "to_node").is_in(network.centroids)
    roads = base.links.filter(pl.col("flow") > 0, ~pl.any_horizontal(ends))["link_id"]
    started = time.process_time()
    tf.rank_closures(base, roads.sample(number, seed=seed), workers=1, threads=1)
    seconds = (time.process_time() - started) / number
    return f"{name}: {seconds:.3f} s for a closure, or {seconds / cold:.2f} of a cold solve"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", nargs="+")
    parser.add_argument("--schemes", type=int, default=40)
    parser.add_argument("--closures", type=int, help="instead, time so many closures")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", tf.InputWarning)  # of stranded trips
    for name in args.instances:
        run = closures if args.closures else measure
        print(run(name, args.closures or args.schemes, args.seed), flush=True)


if __name__ == "__main__":
    main()
