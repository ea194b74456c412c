"""A result as plain data, which is what is pickled and what is saved.

Nothing in it depends on how the core numbers arcs and vertices. Links are rows of the network's
table, nodes are numbered as the network does, and classes are in the order given.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import polars as pl
from numpy.typing import NDArray

from tapflow import _core
from tapflow._analysis.routes import LINK_BASED
from tapflow._base.memory import require_memory
from tapflow._base.tables import Floats, Indices
from tapflow._engine.problem import Problem
from tapflow._engine.solution import Solution
from tapflow._model.demand import Demand
from tapflow._model.network import Network

# The core aborts if it cannot allocate, so room is asked for every so many origins.
_ORIGINS_PER_CHECK = 8

#: One origin's routes, as columns named "table.column".
Columns: TypeAlias = dict[str, NDArray[Any]]


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """Everything that a result is rebuilt from."""

    network: Network
    demands: tuple[Demand, ...]
    objective: str
    #: The public fields of the result.
    outcome: dict[str, Any]
    convergence: pl.DataFrame
    #: The link, the link left and the link entered of each move; all ones where there is none.
    moves: list[Indices]
    #: By band and move, in car units.
    flows: list[Floats]
    #: By band and origin node.
    routes: dict[tuple[int, int], Columns]
    responding: tuple[Demand, ...] = ()

    @classmethod
    def of(cls, solution: Solution, outcome: dict[str, Any]) -> Snapshot:
        """Take the snapshot."""
        routes = {}
        moves, flows = _core.pack_moves(solution.core)
        if solution.algorithm not in LINK_BASED:
            origins = zip(*(part.tolist() for part in solution.analysis.origins()), strict=True)
            for index, key in enumerate(origins):
                if index % _ORIGINS_PER_CHECK == 0:
                    require_memory(_ORIGINS_PER_CHECK * 64 * len(moves[0]), "Copying the routes")
                routes[key] = _core.pack_routes(solution.core, index)
        return cls(
            network=solution.network,
            demands=solution.demands,
            objective=solution.problem.objective,
            outcome=outcome,
            convergence=solution.convergence,
            moves=moves,
            flows=flows,
            routes=routes,
            responding=solution.responding,
        )

    def solution(self) -> Solution:
        """Rebuild the solution. Raises `ValueError` if the parts do not fit together."""
        problem = Problem.build(self.network, self.demands, self.objective)
        routes = None if self.outcome["algorithm"] in LINK_BASED else self.routes
        size = sum(part.nbytes for own in self.routes.values() for part in own.values())
        require_memory(2 * size, "Rebuilding the routes")
        core = _core.unpack_solution(problem.core, self.moves, self.flows, routes)
        return Solution(
            problem=problem,
            core=core,
            algorithm=self.outcome["algorithm"],
            rows=self.convergence.to_dicts(),
            responding=self.responding,
        )
