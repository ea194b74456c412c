"""A solved problem as plain data: what the analyses, saving and warm starts work on."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Final

import numpy as np
import polars as pl

from tapflow import _core
from tapflow._base.errors import warn
from tapflow._base.tables import Floats
from tapflow._engine.problem import Problem
from tapflow._engine.threads import default_threads
from tapflow._model.demand import Demand
from tapflow._model.network import Network

#: What stands for the algorithm where flows were given: by class, or only as their total.
GIVEN_FLOWS: Final = "given_flows"
GIVEN_TOTALS: Final = "given_totals"
GIVEN = GIVEN_FLOWS, GIVEN_TOTALS

#: The columns of the convergence table, in the order of the core's rows.
CONVERGENCE = {
    "iteration": pl.Int64,
    "seconds": pl.Float64,
    "relative_gap": pl.Float64,
    "average_excess_cost": pl.Float64,
    "objective": pl.Float64,
    "trees": pl.Int64,
    "links_scanned": pl.Int64,
    "cost_evaluations": pl.Int64,
    "flow_shifts": pl.Int64,
}

#: The further columns of a run in which more than routes responds to the traffic.
OTHER_GAPS = ("demand_gap", "cap_gap")

#: Link columns that say which row of a file a link came from.
SOURCE_KEYS = ("source_id", "source_direction")


def convergence_columns(names: Container[str]) -> dict[str, Any]:
    """The types of a convergence table's columns, with the other gaps that are among `names`."""
    return CONVERGENCE | {name: pl.Float64 for name in OTHER_GAPS if name in names}


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The flows and routes that an algorithm found. Derived tables are built once, on demand."""

    problem: Problem
    core: _core.Solution
    algorithm: str
    #: Those of the convergence table.
    rows: Sequence[Mapping[str, Any]]
    #: The classes that have a response, as they were given.
    responding: tuple[Demand, ...] = ()

    @property
    def network(self) -> Network:
        return self.problem.network

    @property
    def demands(self) -> tuple[Demand, ...]:
        return self.problem.demands

    @property
    def given(self) -> tuple[Demand, ...]:
        """The classes to solve again: with their responses, and the trips that those start from."""
        own = {demand.name: demand for demand in self.responding}
        return tuple(own.get(demand.name, demand) for demand in self.demands)

    @property
    def has_own_demand_model(self) -> bool:
        """Whether it came from `feedback`."""
        return "demand_gap" in self.rows[-1] and not self.responding

    @property
    def relative_gap(self) -> float:
        return float(self.rows[-1]["relative_gap"])

    @cached_property
    def convergence(self) -> pl.DataFrame:
        """The table of `Result.convergence`."""
        columns = convergence_columns(self.rows[-1]).items()
        return pl.DataFrame([pl.Series(n, [r[n] for r in self.rows], kind) for n, kind in columns])

    @cached_property
    def analysis(self) -> _core.Analysis:
        """The core's answers about skims and routes."""
        return _core.Analysis(self.core, default_threads(self.problem))

    @cached_property
    def band_flows(self) -> list[Floats]:
        """By band and movement, in car units."""
        return self.core.link_and_turn_flows()

    @cached_property
    def class_flows(self) -> list[Floats]:
        """By class and link, in car units."""
        size = self.problem.movements.link_count
        return [cars[:size] for cars in self.problem.by_class(self.band_flows)]

    @cached_property
    def flow(self) -> Floats:
        """By movement, of all classes."""
        return sum(self.band_flows[1:], self.band_flows[0])

    @cached_property
    def time(self) -> Floats:
        """By movement, that all classes share."""
        return self.problem.delays.times(self.flow + self.problem.movements.preload)

    @cached_property
    def unassigned(self) -> pl.DataFrame:
        """The table of `Result.unassigned`."""
        return self.problem.unassigned()

    @cached_property
    def links(self) -> pl.DataFrame:
        """The table of `Result.links`."""
        links, delays, moves = self.network.links, self.problem.delays, self.problem.movements
        if self.network.formulas and (message := moves.beyond_reach(delays, self.flow)):
            warn(message)
        flow = self.flow[: links.height]
        volume = flow + moves.preload[: links.height]
        capacity = links["capacity"].to_numpy()
        # Only a link that never congests can have no capacity.
        ratio = np.divide(volume, capacity, out=np.zeros_like(volume), where=capacity > 0)
        columns = {"flow": flow, "time": self.time[: links.height], "volume_capacity": ratio}
        if len(self.demands) > 1 and self.algorithm != GIVEN_TOTALS:
            for demand, cars in zip(self.demands, self.class_flows, strict=True):
                columns[f"flow_{demand.name}"] = cars / demand.pce
        if self.problem.objective == "system":
            slopes = delays.slopes(self.flow + moves.preload)[: links.height]
            columns["marginal_toll"] = flow * np.where(flow > 0, slopes, 0)
        ends = {name: links[name] for name in ("link_id", "from_node", "to_node")}
        # Where a file's row became two links, these join the results back onto it.
        keys = {name: links[name] for name in SOURCE_KEYS if name in links.columns}
        return pl.DataFrame({**ends, **columns, **keys})
