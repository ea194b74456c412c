"""A solver that stays alive while its model changes. docs/architecture.md has an example."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tapflow import _core
from tapflow._base.errors import MemoryLimitError, warn
from tapflow._base.machine import usable_cores
from tapflow._base.tables import Floats, Indices
from tapflow._engine import memory
from tapflow._engine.algorithms import Method, as_method
from tapflow._engine.changes import changed
from tapflow._engine.problem import Overrides, Problem
from tapflow._engine.solution import CONVERGENCE, Solution
from tapflow._engine.threads import default_threads
from tapflow._model.demand import Demand
from tapflow._model.network import Network

Row = dict[str, Any]
_RUNNING_TOTALS = ("iteration", "trees", "links_scanned", "cost_evaluations", "flow_shifts")


@dataclass
class Run:
    """How one call of `Session.iterate` went. Its last row describes the flows that it left."""

    status: str = ""
    rows: list[Row] = field(default_factory=list)
    peak_memory: int = 0
    #: Each phase with its seconds, and the serial part of those.
    timings: list[tuple[str, float, float]] = field(default_factory=list)
    #: Why the scratch file could not be written, if it was needed.
    scratch_error: str | None = None

    @property
    def relative_gap(self) -> float:
        return float(self.rows[-1]["relative_gap"])


class Session:
    """A model and its flows: `update` the one and `iterate` the other, any number of times.

    Movements, bands and classes are known by their positions, and zones by those of
    their nodes (`zone_nodes`). Pairs without a route are left out, and listed by
    `problem.unassigned`. No thread outlives a call.

    Args:
        start: A solution to start from, of any model. On the same topology its set-up is reused.
        methods: The first of these that fits in memory runs. By default, those of "auto".
    """

    def __init__(
        self,
        network: Network,
        demands: tuple[Demand, ...],
        *,
        objective: str = "user",
        start: Solution | None = None,
        methods: Sequence[Method] | None = None,
        threads: int | None = None,
        memory_limit: int | None = None,
    ) -> None:
        self._cores = threads or usable_cores()
        #: The bytes that a run may hold on several threads, and on one.
        self._limits = memory.budgets(memory_limit, self._cores)
        #: The classes as they were given, with any response.
        self.given = demands
        earlier = start.problem if start else None
        problem = None
        if earlier and earlier.objective == objective:
            problem = changed(earlier, network, demands, Overrides(), self._cores)
        self.problem = problem or self._built(network, demands, objective, earlier)
        self.threads = threads or default_threads(self.problem, self._cores)
        #: The last run that ended with flows.
        self.run: Run | None = None
        self._methods = list(methods or memory.candidates(as_method("auto")))
        self._is_sized = False
        #: The problem that the core's flows belong to.
        self._solved = earlier
        self._core = _core.Session(self.problem.core)
        if start:
            self._core.roll_back(start.core, keep_routes=True)

    @property
    def method(self) -> Method:
        """The algorithm in use. Asking settles which one fits in memory."""
        if not self._is_sized:
            self._methods = memory.fitting(self.problem, self._methods, self._limits[1])
            shared, alone = self._limits
            if shared < alone and self.problem.core.least_memory(self._methods[0]) > shared:
                self.threads = 1
            self._is_sized = True
        return self._methods[0]

    @property
    def memory_limit(self) -> int:
        return self._limits[self.threads == 1]

    @property
    def is_measured(self) -> bool:
        """Whether `run` describes the present model."""
        return self.run is not None and self._solved is self.problem

    def update(
        self,
        network: Network | None = None,
        demands: tuple[Demand, ...] | None = None,
        **stand_ins: Any,
    ) -> None:
        """Change the model. Only what differs is set up again, and no flow moves until it is read.

        `stand_ins` are the fields of `Overrides`. Each holds until it is given again, or the
        topology changes. Before a solution is saved, give the model itself, and `None` for them.
        """
        old = self.problem
        network, demands = network or old.network, demands or old.demands
        if stand_ins.get("closed") is not None:
            stand_ins["closed"] = np.array(stand_ins["closed"], dtype=np.intp)
        problem = changed(old, network, demands, replace(old.overrides, **stand_ins), self._cores)
        if problem is None:
            problem = self._built(network, demands, old.objective, old)
            if stand_ins:
                problem = changed(problem, network, demands, Overrides(**stand_ins), self._cores)
        assert problem
        self.problem = problem

    def iterate(
        self,
        *,
        gap: float = 1e-8,
        max_iterations: int = 1000,
        time_limit: float = math.inf,
        on_row: Callable[[Row], bool] | None = None,
        started: float | None = None,
    ) -> Run:
        """Move the flows towards equilibrium, for as long as `on_row` returns true.

        Seconds count from `started`, a `time.perf_counter()`. Ctrl-C raises `KeyboardInterrupt`;
        `run` is then set if there are flows. A run that memory stops goes on with one thread, and
        then with the next method.
        """
        started = time.perf_counter() if started is None else started
        run, self.run, method = Run(), None, self.method
        while True:
            part = None
            # The first loading may turn out larger than the estimate.
            with suppress(MemoryLimitError):
                part = self._go_on(run, (gap, max_iterations, time_limit), on_row, started)
            if part and part.interrupted:
                self.run = run
                raise KeyboardInterrupt
            if (part and part.status != "memory_limit") or not self._use_less_memory(run):
                break
            method = self.method
        if part is None:
            raise memory.too_large(self.problem, method, self.memory_limit)
        self.run = run
        return run

    def measure(self) -> Run:
        """The gap of the present routes in the present model. Trips without a route get one."""
        return self.iterate(gap=math.inf)

    def flows(self) -> list[Floats]:
        """By band and movement, in car units."""
        return self._present().link_and_turn_flows()

    def costs(self, flows: Floats | None = None) -> tuple[Floats, Floats]:
        """The time and slope of each movement, at the present total or at `flows`.

        Under the system objective they are those of the marginal cost.
        """
        return self.problem.core.costs(self._total(flows))

    def least_costs(self, index: int, zones: Indices, flows: Floats | None = None) -> Floats:
        """A class's square matrix of mean least costs, at the present total or at `flows`."""
        problem, flows, mean = self.problem, self._total(flows), None
        for band in problem.bands_of(index):
            costs = np.empty(len(zones) ** 2)
            problem.core.least_costs(band, zones.astype(np.uint32), flows, costs, self.threads)
            if (share := problem.bands[band].share) < 1:
                costs *= share
            mean = costs if mean is None else np.add(mean, costs, out=mean)
        assert mean is not None
        return mean.reshape(len(zones), len(zones))

    def solution(self) -> Solution:
        """The present state, to study or to roll back to. While it is held, a run copies routes."""
        core = self._present()
        assert self.run
        return Solution(
            problem=self.problem,
            core=core,
            algorithm=self.method.name,
            rows=[dict(row) for row in self.run.rows],
            responding=tuple(demand for demand in self.given if demand.response),
        )

    def roll_back(self, solution: Solution) -> None:
        """Return to the model and the flows of a solution."""
        self._core.roll_back(solution.core, keep_routes=True)
        self.problem = self._solved = solution.problem
        self.run = None

    def _total(self, flows: Floats | None) -> Floats:
        given = np.sum(self.flows(), axis=0) if flows is None else flows
        return np.ascontiguousarray(given, np.float64)

    def _present(self) -> _core.Solution:
        if not self.is_measured:
            self.measure()
        return self._core.solution()

    def _built(
        self, network: Network, demands: tuple[Demand, ...], objective: str, earlier: Problem | None
    ) -> Problem:
        self._is_sized = False
        return Problem.build(network, demands, objective, earlier, self._cores, self._limits[1])

    def _go_on(
        self,
        run: Run,
        limits: tuple[float, int, float],
        on_row: Callable[[Row], bool] | None,
        started: float,
    ) -> _core.Run:
        """Run the core once. Its first row takes the place of the last row of `run`."""
        gap, max_iterations, time_limit = limits
        before: Row = {name: run.rows[-1][name] for name in _RUNNING_TOTALS} if run.rows else {}
        before |= {"iteration": max(0, len(run.rows) - 1), "seconds": time.perf_counter() - started}

        def row(cells: tuple[float, ...]) -> Row:
            return {n: c + before.get(n, 0) for n, c in zip(CONVERGENCE, cells, strict=True)}

        earlier, problem = self._solved, self.problem
        is_moved = earlier and not problem.core.shares_topology(earlier.core)
        numbering = problem.numbering_of(earlier) if earlier and is_moved else None
        self._core.update(problem.core, numbering)
        # The core's flows are of this problem from here on, or it has none.
        self._solved = problem
        part = self._core.iterate(
            self.method,
            gap=gap,
            max_iterations=min(max_iterations - before["iteration"], sys.maxsize),
            time_limit=max(0.0, time_limit - before["seconds"]),
            memory_limit=self.memory_limit,
            threads=self.threads,
            on_row=(lambda cells: on_row(row(cells))) if on_row else None,
        )
        run.rows[-1:] = map(row, part.rows)
        run.status, run.peak_memory = part.status, max(run.peak_memory, part.peak_bytes)
        run.timings += part.timings
        run.scratch_error = part.scratch_error
        return part

    def _use_less_memory(self, run: Run) -> bool:
        """Give up threads or else the method, and tell whether there was any to give up."""
        gains_room = self.method.name in ("tapas", "b") or self._limits[0] < self._limits[1]
        if self.threads > 1 and gains_room:
            self.threads = 1
            return True
        limit, (first, *others) = self.memory_limit, self._methods
        others = [method for method in others if self.problem.core.least_memory(method) <= limit]
        if others:
            warn(memory.fallback_message(first, others[0], limit, scratch=run.scratch_error))
            self._methods = others
            if run.rows:
                self._core.roll_back(self._core.solution(), keep_routes=False)
        return bool(others)
