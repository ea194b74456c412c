"""Timing a solve and having it refereed."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benches.child import timed_assign
from benches.problems import ROOT, Floats, Problem, Verdict

MB = 1e6


@dataclass(frozen=True)
class Run:
    seconds: float
    status: str
    flows: Floats
    convergence: pl.DataFrame
    verdict: Verdict
    solver_bytes: int
    process_bytes: int = 0  # known only for a run in a fresh process

    def columns(self) -> dict[str, Any]:
        """What every table says about a run."""
        return {
            "seconds": self.seconds,
            "iterations": self.convergence["iteration"][-1],
            "refereed gap": self.verdict.gap if self.verdict.feasible else "infeasible",
        }


def solve(problem: Problem, *, repeat_within: float = 1.0, **options: Any) -> Run:
    """Solve here. A short solve is repeated, up to five times, and the best time kept."""
    times: list[float] = []
    while not times or (sum(times) < repeat_within and len(times) < 5):
        result, seconds = timed_assign(problem.network, problem.demand, **options)
        times.append(seconds)
    flows = result.links["flow"].to_numpy()
    verdict = problem.judge(flows)
    return Run(
        min(times), str(result.status), flows, result.convergence, verdict, result.peak_memory
    )


def in_turns(problem: Problem, *rivals: dict[str, Any]) -> list[Run]:
    """The best of three runs with each set of options. They take turns, so that a slow spell of
    the machine does not fall on one alone."""
    rounds = [[solve(problem, **options) for options in rivals] for _ in range(3)]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]


def solve_fresh(problem: Problem, **options: Any) -> Run:
    """Solve once in a new process, whose peak includes Python, the imports and the reading."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        job: dict[str, Any] = {"tntp": problem.tntp, "options": options}
        if problem.tntp is None:
            problem.network.links.write_parquet(folder / "links")
            # Plain arrays: a Parquet reader's leftover buffers would count towards the peak.
            trips = problem.demand.trips
            columns: dict[str, Any] = {name: trips[name].to_numpy() for name in trips.columns}
            np.savez(folder / "trips", **columns)
            job["centroids"] = list(problem.network.centroids)
            job["toll_factor"] = problem.demand.toll_factor
        (folder / "job.json").write_text(json.dumps(job))
        subprocess.run([sys.executable, "-m", "benches.child", name], cwd=ROOT, check=True)
        flows = np.load(folder / "flows.npy")
        return Run(
            flows=flows,
            convergence=pl.read_parquet(folder / "convergence", memory_map=False),
            verdict=problem.judge(flows),
            **json.loads((folder / "answer.json").read_text()),
        )
