"""A result as plain data, which is what is pickled and what is saved.

Nothing in it depends on how the core numbers arcs and vertices. Links are rows of the network's
table, nodes are numbered as the network does, and classes are in the order given.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypeAlias

import polars as pl
from numpy.typing import NDArray

from tapflow import _core
from tapflow._analysis._routes import LINK_BASED
from tapflow._demand import Demand
from tapflow._network import Network
from tapflow._problem import Problem
from tapflow._tables import Floats, Indices

if TYPE_CHECKING:
    from tapflow._result import Result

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
    #: By class and move, in car units.
    flows: list[Floats]
    #: By class and origin node.
    routes: dict[tuple[int, int], Columns]

    @classmethod
    def of(cls, result: Result) -> Snapshot:
        """Take the snapshot."""
        solution, routes = result._solution, {}
        moves, flows = _core.pack_moves(solution)
        if result.algorithm not in LINK_BASED:
            origins = zip(*(column.tolist() for column in result._analysis.origins()), strict=True)
            routes = {key: _core.pack_routes(solution, index) for index, key in enumerate(origins)}
        public = (field.name for field in fields(result) if not field.name.startswith("_"))
        return cls(
            network=result.network,
            demands=result.demands,
            objective=result._problem.objective,
            outcome={name: getattr(result, name) for name in public},
            convergence=result._convergence,
            moves=moves,
            flows=flows,
            routes=routes,
        )

    def result_fields(self) -> dict[str, Any]:
        """The arguments of `Result`. Raises `ValueError` if the parts do not fit together."""
        problem = Problem.build(self.network, self.demands, self.objective)
        routes = None if self.outcome["algorithm"] in LINK_BASED else self.routes
        solution = _core.unpack_solution(problem.core, self.moves, self.flows, routes)
        private = {"_problem": problem, "_solution": solution, "_convergence": self.convergence}
        return self.outcome | private
