"""Two whole jobs, with their time and memory. Run each alone, as it reads this process's peak.

`closures` closes every road in turn and draws the map; a sample is refereed. `day` solves five
periods of twelve classes whose destinations respond; its busiest period is refereed.
"""

from __future__ import annotations

import argparse
import sys
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

import tapflow as tf
from benches import report, responses
from benches.memory import peak_bytes
from benches.problems import REGIONAL, from_instance, public
from benches.ranking import error_share
from benches.referee import Instance
from benches.report import Row
from benches.runs import MB

#: Each period's trips per hour, as a share of the instance's.
PERIODS = {"early": 0.3, "am": 1.0, "midday": 0.7, "pm": 1.1, "evening": 0.5}
GROWTH = 1.1
#: How many closures are solved again, half of them the worst and half at random, and to what gap.
SAMPLE, SAMPLE_GAP = 20, 1e-11


def refereed_cost(instance: Instance) -> float:
    """The total cost at equilibrium by the referee's arithmetic; NaN if it rejects the flows."""
    problem = from_instance("", instance)
    flows = tf.assign(problem.network, problem.demand, gap=SAMPLE_GAP).links["flow"].to_numpy()
    verdict = problem.judge(flows)
    is_right = verdict.feasible and abs(verdict.gap) <= 1.01 * SAMPLE_GAP
    return float(flows @ instance.cost(flows)) if is_right else np.nan


def worst_error(name: str, table: pl.DataFrame) -> float:
    """As a share of that allowed, in a sample that is solved cold without the closed links."""
    instance, whole = public(name).instance, table.filter(pl.col("stranded_trips") == 0)
    others = whole.slice(SAMPLE // 2).filter(pl.col("benefit") != 0).sample(SAMPLE // 2, seed=0)
    cost, errors = refereed_cost(instance), []
    by_link = "tail", "head", "capacity", "free_flow_time", "b", "power", "fixed_cost"
    for link, benefit in whole.head(SAMPLE // 2).vstack(others)["link_id", "benefit"].rows():
        kept: dict[str, Any] = {
            field: np.delete(getattr(instance, field), link - 1) for field in by_link
        }
        right = cost - refereed_cost(replace(instance, **kept))
        errors.append(error_share(benefit, right, cost))
    return float(np.max(errors))


def closures(name: str, args: argparse.Namespace) -> Row:
    start = time.perf_counter()
    network, demand = tf.datasets.load(name)
    base = tf.assign(network, demand, threads=args.threads)
    ends = pl.col("from_node", "to_node").is_in(network.centroids)
    roads = network.links.filter(~pl.any_horizontal(ends))["link_id"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tf.InputWarning)  # of stranded trips
        table = tf.rank_closures(
            base, roads, workers=args.threads, threads=1, time_limit=args.time_limit, progress=True
        )
    table.write_csv(args.out / f"closures-{name}.csv")
    loss = table.select("link_id", extra_cost=-pl.col("benefit"))
    tf.plot.links(base, color=loss, width=loss).figure.savefig(args.out / f"closures-{name}.png")
    row = {"seconds": time.perf_counter() - start, "process MB": peak_bytes() / MB}
    error = worst_error(name, table)
    return row | {
        "roads": table.height,
        "stranding": table.filter(pl.col("stranded_trips") > 0).height,
        "worst error": error,
        "met": (table["status"] == "converged").all() and error <= 1,
    }


def day(name: str, args: argparse.Namespace) -> Row:
    model, network, classes = responses.dense_classes(name)
    given = {
        period: responses.with_choice(network, [one.scaled(share) for one in classes], GROWTH, 1e-4)
        for period, share in PERIODS.items()
    }
    start, results = time.perf_counter(), {}
    for period, own in given.items():
        results[period] = tf.assign(
            network,
            own,
            gap=1e-6,
            demand_gap=1e-4,
            threads=args.threads,
            time_limit=args.time_limit,
        )
    trips = tf.combine(results).totals()["trips"].sum()
    row = {"seconds": time.perf_counter() - start, "process MB": peak_bytes() / MB, "trips": trips}
    row["met"] = all(result.converged for result in results.values())
    busiest = max(PERIODS, key=PERIODS.__getitem__)
    verdict = responses.judge_choice(model, given[busiest], results[busiest])
    return responses.judged(row, verdict, relative_gap=1.001e-6, demand_gap=1e-4)


JOBS = {"closures": (closures, "Birmingham"), "day": (day, REGIONAL)}


def main(argv: list[str] | None = None) -> int:
    parser = report.parser(__doc__, time_limit=float("inf"))
    parser.add_argument("job", choices=JOBS)
    parser.add_argument("--instance", help="instead of Birmingham or ChicagoRegionalSynthetic")
    args = parser.parse_args(argv)
    run, usual = JOBS[args.job]
    table, name = report.Table(args.out, "jobs", ("job", "instance")), args.instance or usual
    with table.attempt({"job": args.job, "instance": name}) as row:
        row |= run(name, args)
    return table.finish()


if __name__ == "__main__":
    sys.exit(main())
