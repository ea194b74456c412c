"""Rerun the experiment of Perederieieva, Ehrgott, Wang and Raith with tapflow's ten algorithms."""

from __future__ import annotations

import sys
from pathlib import Path

import polars as pl

from benches import report, study_plots
from benches.problems import ALGORITHMS, PAPER, REGIONAL, public
from benches.report import Row
from benches.runs import MB, Run, solve_fresh

MILESTONES = (1e-4, 1e-5, 1e-6, 1e-8, 1e-10, 1e-12, 1e-14)
NOT_COUNTS = ("iteration", "seconds", "relative_gap", "average_excess_cost", "objective")


def paper_gap(instance: str) -> float:
    return 1e-14 if instance in PAPER else 1e-5


def times(run: Run, gap: float) -> Row:
    """Seconds until the run first reported each gap. Its last report is refereed."""
    row: Row = {}
    for milestone in (milestone for milestone in MILESTONES if milestone >= gap):
        reached = run.convergence.filter(pl.col("relative_gap") <= milestone)["seconds"]
        row[f"s to {report.cell(milestone)}"] = reached[0] if len(reached) else None
    return row


def honest(run: Run) -> bool:
    """Whether the referee finds the gap that the run reported last."""
    reported: float = run.convergence["relative_gap"][-1]
    return run.verdict.reaches(1.001 * abs(reported) + 1e-15)


def main(argv: list[str] | None = None) -> int:
    parser = report.parser(__doc__, time_limit=60)
    parser.add_argument("--instances", nargs="*", default=(*PAPER, REGIONAL), help="instances")
    parser.add_argument("--algorithms", nargs="+", default=ALGORITHMS, help="algorithms")
    parser.add_argument("--gap", type=float, help="instead of the paper's 1e-14, or 1e-5 if large")
    args = parser.parse_args(argv)
    table = report.Table(args.out, "study", ("instance", "algorithm"))
    counts = report.Table(args.out, "study-counts", ("instance", "algorithm"))
    curves: Path = args.out / "curves"
    for name in args.instances:
        problem, gap = public(name), args.gap or paper_gap(name)
        (curves / name).mkdir(parents=True, exist_ok=True)
        for algorithm in args.algorithms:
            key = {"instance": name, "algorithm": algorithm}
            with table.attempt(dict(key)) as row:
                limits = {"gap": gap, "threads": args.threads, "time_limit": args.time_limit}
                run = solve_fresh(problem, algorithm=algorithm, **limits)
                run.convergence.write_csv(curves / name / f"{algorithm}.csv")
                row |= times(run, gap) | run.columns()
                row |= {"solver MB": run.solver_bytes / MB, "process MB": run.process_bytes / MB}
                row |= {"status": run.status, "met": honest(run)}
                totals = run.convergence.drop(NOT_COUNTS).row(-1, named=True)
                counts.add(key | run.columns() | totals)
    study_plots.draw(curves, args.out)
    return table.finish() if args.instances else 0


if __name__ == "__main__":
    sys.exit(main())
