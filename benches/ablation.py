"""Switch each trick of the default method off alone, and see what that costs.

A trick earns its place if some workload takes 3% more CPU time without it, or stalls. Each model is
loaded once and solved on one thread. Iterations and operation counts repeat exactly, but one
iteration more or less is often chance, so believe a pattern over several workloads.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import tapflow as tf
from benches import formulas, release, report, stalls, stress
from benches.child import solver_of
from benches.problems import PAPER, Problem, public
from tapflow._engine.tuning import tuned

#: Solves a model that is loaded already, given further options of `assign`.
Solver = Callable[..., tf.Result]

#: The numbers of pas/tuning.rs that switch each trick off.
TRICKS: dict[str, dict[str, float]] = {
    "staged-loading": {"loading_stages": 1},
    "pooled-start": {"least_classes_to_pool": np.inf},
    "pooled-routes": {"heir_share": 0},
    "alike-classes": {"alike_share": 0},
    "last-gap-untraced": {"last_gap_margin": 0},
    "rounded-costs": {"least_vertices_to_round": np.inf},
    "least-share": {"least_share": 0},
    "more-routes": {"more_routes": 0},
    "far-mode": {"far_gap": np.inf},
    "first-sweep": {"sweep_share": np.inf},
    "light-iterations": {"light_iterations": 50},
    "lengthening": {"most_lengthening": 1},
    "short-early-rounds": {"fast_early_divisor": 1, "early_divisor": 1},
    "excess-stop": {"excess_share": 0, "near_lengthening": 1},
    "finishing": {"settled_share": -1},
    "setbacks": {"most_setbacks": 0},
    "random-ties": {"perturbation_per_gap": 0},
    "claim-limit": {"claim_factor": 1e30},
    "wide-ramps": {"widest_ramp": 0},
    "magnification": {"magnified_gap": 0},
    "shortcut-loading": {"loading_unit": 0},
}


def _released(name: str) -> Solver:
    job = release.WORKLOADS[name][0]().job
    return solver_of(job | {"options": job.get("options", {}) | {"threads": 1}})


def _distorted(name: str, variant: str) -> Solver:
    if variant in stress.SPREADS:
        _, network, demand = stress.spread_classes(name, stress.SPREADS[variant])
        return partial(tf.assign, network, demand, gap=1e-12, threads=1)
    problem = stress.VARIANTS[variant](public(name), np.random.default_rng(0))
    return partial(tf.assign, problem.network, problem.demand, gap=1e-12, threads=1)


def _stall(problem: Problem, formula: str | None = None) -> Solver:
    network = formulas.with_formula(problem, formula) if formula else problem.network
    return partial(tf.assign, network, problem.demand, threads=1)


WORKLOADS: dict[str, Callable[[], Solver]] = {
    "stall-grid": lambda: _stall(stalls.uniform_grid("some pairs")),
    "stall-jump": lambda: _stall(public("ChicagoSketch"), stalls.JUMP),
    **{
        f"{name}-{variant}": partial(_distorted, name, variant)
        for name in (*PAPER, "Terrassa")
        for variant in stress.usual_variants(name)
    },
    **{name: partial(_released, name) for name in release.WORKLOADS if name != "scenarios"},
}


def measure(solve: Solver, changes: dict[str, float], time_limit: float) -> report.Row:
    """The least CPU time of the runs that begin within half a second, and their counts."""
    seconds: list[float] = []
    with tuned(**changes), warnings.catch_warnings():
        warnings.simplefilter("ignore", tf.ConvergenceWarning)
        while len(seconds) < 5 and sum(seconds) < 0.5:
            start = time.process_time()
            result = solve(time_limit=time_limit, progress=False)
            seconds.append(time.process_time() - start)
    counts = result.convergence.select("trees", "links_scanned").row(-1, named=True)
    row = {"status": result.status, "iterations": result.iterations}
    return row | {"seconds": min(seconds), "bytes": result.peak_memory, **counts}


def main(argv: list[str] | None = None) -> int:
    parser = report.parser(__doc__, time_limit=120, threads=False)
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=WORKLOADS, help="workloads")
    parser.add_argument("--tricks", nargs="*", choices=TRICKS, default=TRICKS, help="tricks")
    parser.add_argument("--set", nargs="+", default=[], help="also try these name=value together")
    args = parser.parse_args(argv)
    trials = {trick: TRICKS[trick] for trick in args.tricks}
    if args.set:
        pairs = (setting.split("=") for setting in args.set)
        trials[" ".join(args.set)] = {name: float(value) for name, value in pairs}
    table = report.Table(args.out, "ablation", ("workload", "without"))
    for name in args.only:
        solve = WORKLOADS[name]()
        plain = measure(solve, {}, args.time_limit)
        table.add({"workload": name, "without": "", **plain})
        for trick, changes in trials.items():
            row = measure(solve, changes, min(args.time_limit, 1 + 5 * plain["seconds"]))
            ratios = {f"{key} ratio": row[key] / plain[key] for key in ("seconds", "links_scanned")}
            table.add({"workload": name, "without": trick, **row, **ratios})
    return table.finish()


if __name__ == "__main__":
    sys.exit(main())
