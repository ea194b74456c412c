"""Time PyTraf, AequilibraE and tap-b beside tapflow, on the same costs and by the same gap."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from benches import report
from benches.peers.drivers import Outcome, run_package, run_tap_b
from benches.problems import LARGE, MEDIUM, Problem, public
from benches.report import Row, cell
from benches.runs import MB, Run, solve

# Gaps that each peer can reach in minutes: on a small instance, and on a large one.
USUAL_GAPS = {"tap-b": (1e-14, 1e-8), "pytraf": (1e-12, 1e-4), "aequilibrae": (1e-4, 1e-4)}
SAME_ALGORITHM = {"tap-b": "b", "pytraf": "gp", "aequilibrae": "bfw"}
# tap-b prints flows to six decimals, which hides a smaller gap than this from the referee.
TAP_B_RESOLUTION = 1e-9


def run_peer(peer: str, problem: Problem, gap: float, args: argparse.Namespace) -> Outcome:
    limits = (gap, args.threads, args.time_limit)
    if peer == "tap-b":
        return run_tap_b(args.tap_b, problem.instance, *limits)
    return run_package(peer, args.python, problem.instance, *limits)


def peer_columns(peer: str, problem: Problem, gap: float, outcome: Outcome) -> tuple[Row, bool]:
    """The peer's part of a row, and whether it reached the gap."""
    row: Row = {"peer s": outcome.seconds, "peer MB": outcome.peak_bytes / MB}
    if outcome.flows is None:
        return row | {"peer s": f"over {cell(outcome.seconds)}", "peer gap": None}, False
    verdict = problem.judge(outcome.flows)
    reached = verdict.reaches(max(gap, TAP_B_RESOLUTION) if peer == "tap-b" else gap)
    return row | {"peer gap": verdict.gap if verdict.feasible else "infeasible"}, reached


def our_columns(label: str, run: Run, gap: float, peer_seconds: float, reached: bool) -> Row:
    """A peer that had not reached the gap needs longer, so the ratio is then a lower bound."""
    ratio = ("" if reached else "over ") + cell(peer_seconds / run.seconds)
    return {
        f"{label} s": run.seconds,
        f"{label} gap": run.verdict.gap,
        f"peer / {label}": ratio if run.verdict.reaches(gap) else "gap not reached",
    }


def main(argv: list[str] | None = None) -> int:
    parser = report.parser(__doc__, time_limit=900)
    parser.add_argument("--python", type=Path, help="a Python that has pytraf and aequilibrae")
    parser.add_argument("--tap-b", type=Path, nargs="+", help="tap-b binaries; the best counts")
    parser.add_argument("--peers", nargs="+", choices=USUAL_GAPS, help="only these peers")
    parser.add_argument("--instances", nargs="+", default=(*MEDIUM, *LARGE), help="instances")
    parser.add_argument("--gap", type=float, help="one gap for all, instead of each peer's usual")
    parser.add_argument("--same", action="store_true", help="also time our B, GP or BFW beside it")
    args = parser.parse_args(argv)
    given = [peer for peer in USUAL_GAPS if (args.tap_b if peer == "tap-b" else args.python)]
    if not given or not set(args.peers or ()) <= set(given):
        parser.error("give --python for pytraf and aequilibrae, and --tap-b for tap-b")
    for path in filter(None, [args.python, *(args.tap_b or ())]):
        if not path.is_file():
            parser.error(f"there is no file {path}")

    table = report.Table(args.out, "peers", ("instance", "peer", "gap"))
    limits = {"threads": args.threads, "time_limit": args.time_limit}
    for name in args.instances:
        problem = public(name)
        for peer in args.peers or given:
            gap = args.gap or USUAL_GAPS[peer][name in LARGE]
            with table.attempt({"instance": name, "peer": peer, "gap": gap}) as row:
                outcome = run_peer(peer, problem, gap, args)
                columns, reached = peer_columns(peer, problem, gap, outcome)
                row |= columns
                if row["peer gap"] == "infeasible":  # a wrong answer has no time to compare
                    continue
                ours = {"auto": "auto"} | ({"same": SAME_ALGORITHM[peer]} if args.same else {})
                for label, algorithm in ours.items():
                    run = solve(problem, algorithm=algorithm, gap=gap, **limits)
                    row |= our_columns(label, run, gap, outcome.seconds, reached)
                row["note"] = outcome.note
    return table.finish()


if __name__ == "__main__":
    sys.exit(main())
