"""Starting a peer's process on a problem, and stopping it at the time limit."""

from __future__ import annotations

import os
import re
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benches.memory import peak_bytes_of
from benches.problems import ROOT, Floats, Instance

# tap-b takes a link of exactly this capacity for one of its own, and leaves it out of its output.
TAP_B_ARTIFICIAL = 99999


@dataclass(frozen=True)
class Outcome:
    """A peer's run. One that was stopped at the time limit has no flows."""

    seconds: float
    flows: Floats | None
    peak_bytes: int
    note: str


@dataclass
class Watched:
    """What a process printed once its clock had started, and when."""

    lines: list[tuple[float, str]] = field(default_factory=list)
    peak_bytes: int = 0
    stopped: bool = False


def watch(command: Sequence[object], folder: Path, start_line: str, limit: float) -> Watched:
    """Run `command`. The clock starts at `start_line`, which keeps reading out of it."""
    seen, start, tail = Watched(), None, ""
    arguments = [str(part) for part in command]
    env = os.environ | {"PYTHONPATH": str(ROOT), "AEQ_SHOW_PROGRESS": "FALSE"}
    with subprocess.Popen(
        arguments, cwd=folder, env=env, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:

        def stop() -> None:
            seen.stopped = True
            seen.peak_bytes = max(seen.peak_bytes, peak_bytes_of(process.pid))
            process.kill()

        timer = threading.Timer(limit, stop)
        try:
            for line in process.stdout or ():
                tail = (tail + line)[-400:]
                if start is None and line.startswith(start_line):
                    start = time.perf_counter()
                    timer.start()
                if start is not None:
                    seen.lines.append((time.perf_counter() - start, line))
                    seen.peak_bytes = max(seen.peak_bytes, peak_bytes_of(process.pid))
            process.wait()
        finally:
            timer.cancel()
            process.kill()
    if not seen.stopped and (process.returncode or start is None):
        raise subprocess.CalledProcessError(process.returncode, f"{arguments[0]}: {tail}")
    return seen


def run_package(
    name: str, python: Path, instance: Instance, gap: float, threads: int, limit: float
) -> Outcome:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        np.savez(folder / "problem.npz", nodes=instance.nodes, **vars(instance))
        command = (python.absolute(), "-m", "benches.peers.packages", name, folder, gap, threads)
        seen = watch(command, folder, "solving", limit)
        version = f"version {seen.lines[0][1].split()[1]}"
        if seen.stopped:
            return Outcome(limit, None, seen.peak_bytes, version)
        with np.load(folder / "answer.npz") as answer:
            return Outcome(float(answer["seconds"]), answer["flows"], int(answer["peak"]), version)


def run_tap_b(
    binaries: Sequence[Path], instance: Instance, gap: float, threads: int, limit: float
) -> Outcome:
    """The best of the builds, timed from outside: its own clock omits start-up and the gap."""
    outcomes: list[Outcome] = []
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        _write_tap_b_input(instance, folder, gap, threads)
        for build, binary in enumerate(binaries, 1):
            seen = watch((binary.absolute(), "parameters.txt"), folder, "File read", limit)
            steps = [(at, line) for at, line in seen.lines if line.startswith("Iteration")]
            own_gap = float(steps[-1][1].split()[3].rstrip(",")) if steps else np.nan
            note = f"build {build} of {len(binaries)}, its own gap {own_gap:.1e}"
            if seen.stopped:
                outcomes.append(Outcome(limit, None, seen.peak_bytes, note))
                continue
            flows = re.findall(r"^\(\d+,\d+\) (\S+)", (folder / "flows.txt").read_text(), re.M)
            outcomes.append(Outcome(steps[-1][0], np.array(flows, float), seen.peak_bytes, note))
            limit = steps[-1][0] + 1  # a later build only matters if it is faster
    return min(outcomes, key=lambda outcome: (outcome.flows is None, outcome.seconds))


def _write_tap_b_input(instance: Instance, folder: Path, gap: float, threads: int) -> None:
    """The whole fixed cost goes in the toll column, with a weight of one."""
    zones = int(max(instance.origin.max(), instance.destination.max())) + 1
    capacity = instance.capacity + 1e-9 * (instance.capacity == TAP_B_ARTIFICIAL)
    zero = np.zeros(len(capacity))
    columns = (instance.tail + 1, instance.head + 1, capacity, zero, instance.free_flow_time)
    rest = (instance.b, instance.power, zero, instance.fixed_cost, zero)
    header = (
        f"<NUMBER OF ZONES> {zones}\n<NUMBER OF NODES> {instance.nodes}\n"
        f"<NUMBER OF LINKS> {len(capacity)}\n<FIRST THRU NODE> {instance.first_thru + 1}\n"
        "<TOLL FACTOR> 1\n<END OF METADATA>"
    )
    table = np.column_stack(columns + rest)
    np.savetxt(folder / "net.txt", table, "%.17g " * 10 + ";", header=header, comments="")
    with (folder / "trips.txt").open("w") as file:
        file.write(f"<NUMBER OF ZONES> {zones}\n<TOTAL OD FLOW> {instance.demand.sum()}\n")
        file.write("<END OF METADATA>\n")
        for origin in np.unique(instance.origin):
            rows = instance.origin == origin
            cells = zip(instance.destination[rows] + 1, instance.demand[rows].tolist(), strict=True)
            entries = [f"{destination} : {trips!r};" for destination, trips in cells]
            file.write(f"Origin {origin + 1}\n")
            file.writelines(
                " ".join(entries[i : i + 50]) + "\n" for i in range(0, len(entries), 50)
            )
    (folder / "parameters.txt").write_text(
        "<FILE PATH> ./\n<DATA PATH> ./\n<NETWORK FILE> net.txt\n<TRIPS FILE> trips.txt\n"
        f"<CONVERGENCE GAP> {gap}\n<NUMBER OF THREADS> {threads}\n"
    )
