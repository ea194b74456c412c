"""What a run gives back. Its tables are built when they are first asked for."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias

import polars as pl

from tapflow._analysis import flows
from tapflow._analysis.bands import band_gap
from tapflow._analysis.classes import Classes
from tapflow._analysis.gradient import Gradient, gradient
from tapflow._analysis.groups import By, grouped_totals
from tapflow._analysis.load import load as load_trips
from tapflow._analysis.outcomes import Of
from tapflow._analysis.paths import Paths
from tapflow._analysis.select import SelectLink, select_link, select_zone
from tapflow._analysis.sensitivity import sensitivity
from tapflow._analysis.skim_options import Sums, skim_options
from tapflow._analysis.skims import SkimMatrices, skim_matrices, skim_table, warn_of_order
from tapflow._analysis.subarea import subarea
from tapflow._base.ids import Ids
from tapflow._base.sizes import format_size
from tapflow._base.tables import count
from tapflow._engine.algorithms import Name, described
from tapflow._engine.solution import OTHER_GAPS, Solution
from tapflow._model.demand import Demand
from tapflow._model.network import Network, network_data
from tapflow._result import storage
from tapflow._result.snapshot import Snapshot

_Limit: TypeAlias = Literal["max_iterations", "time_limit", "memory_limit"]
Status: TypeAlias = Literal[
    "converged",
    _Limit,
    "stalled",
    "stopped",
    "interrupted",
    "all_or_nothing",
    "evaluated",
    "caps_unmet",
]


_NO_OBJECTIVE = "no objective (with conflicts, there may be other equilibria)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The flows that `assign` found, and how it got there. Immutable.

    Attributes:
        status: "converged", or why the run stopped short: "max_iterations", "time_limit",
            "memory_limit", "stalled", "stopped" (by the callback), "interrupted",
            "all_or_nothing" or "caps_unmet". From `evaluate`, "evaluated".
        algorithm: The name of the algorithm that ran; never "auto". From `evaluate`,
            "given_flows", or "given_totals" if the flows were not given by class.
        textbook: Whether a path- or origin-based algorithm ran as published, not accelerated.
        seconds: The time that the whole call took.
        peak_memory: The most bytes that the solver held, by its own count.
        proportionality_deviation: With `proportional=True`, the most vehicles that one origin would
            still have to move on one segment to be proportional. None without it, or if a limit
            left no room to begin.
    """

    status: Status
    algorithm: Literal[Name, "given_flows", "given_totals"]
    textbook: bool = False
    seconds: float
    peak_memory: int
    proportionality_deviation: float | None = None
    _solution: Solution
    _timings: tuple[tuple[str, float, float], ...] = ()

    @property
    def network(self) -> Network:
        """The network that was solved, with the tolls, prices and sums of rivals found."""
        return self._solution.problem.network

    @property
    def demands(self) -> tuple[Demand, ...]:
        """The classes that were assigned: with the trips as solved, and without any response."""
        return self._solution.problem.demands

    @property
    def converged(self) -> bool:
        """Whether all the gaps that were asked for hold, at the true costs of the flows."""
        return self.status == "converged"

    @property
    def iterations(self) -> int:
        """How many iterations ran. The first loading counts as one."""
        return len(self._solution.rows)

    @property
    def relative_gap(self) -> float:
        """`1 - sum(demand * least cost) / sum(flow * cost)` at the flows returned."""
        return self._solution.relative_gap

    @property
    def demand_gap(self) -> float | None:
        """`sum(cost * abs(wanted - assigned)) / sum(cost * assigned)`; None if no trips respond."""
        return self._other_gap("demand_gap")

    @property
    def cap_gap(self) -> float | None:
        """The largest share by which a link misses a volume that its price could still pursue."""
        return self._other_gap("cap_gap")

    @property
    def band_gap(self) -> float | None:
        """The most that bands add to the relative gap of the continuous values of time, if any."""
        return band_gap(self._solution)

    @property
    def caps(self) -> pl.DataFrame | None:
        """`link_id`, `volume`, `flow` and `price` of each cap: a queue in time units, or a toll."""
        data = network_data(self.network)
        if data.caps is None:
            return None
        flow = pl.Series("flow", self._solution.flow[data.link_index.find(data.caps["link_id"])])
        return pl.DataFrame([*data.caps["link_id", "volume"], flow, data.caps["price"]])

    def _other_gap(self, name: str) -> float | None:
        row = self._solution.rows[-1]
        return float(row[name]) if name in row else None

    @property
    def objective(self) -> float:
        """Beckmann's objective, or a system optimum's total cost. With conflicts it is NaN."""
        return float(self._solution.rows[-1]["objective"])

    @property
    def convergence(self) -> pl.DataFrame:
        """A row per iteration. Seconds and operation counts are totals since the call began."""
        return self._solution.convergence.clone()

    @property
    def timings(self) -> pl.DataFrame:
        """A row per phase of the run: `phase`, `seconds` and `serial_seconds`.

        The seconds add up to those of the call. The serial part is what no number of threads would
        shorten. There are no rows after `evaluate`, or in a file saved in format version 1.
        """
        schema = {"phase": pl.String, "seconds": pl.Float64, "serial_seconds": pl.Float64}
        return pl.DataFrame(self._timings, schema=schema, orient="row")

    @property
    def links(self) -> pl.DataFrame:
        """A row per link, in input order.

        `flow` is in car units, without preload; `time` and `volume_capacity` include preload.
        Several classes add `flow_<name>` in vehicles. A system optimum adds `marginal_toll` in time
        units.
        """
        return self._solution.links.clone()

    @property
    def unassigned(self) -> pl.DataFrame:
        """`origin`, `destination`, `demand` and `reason` of trips that were left off the network.

        The reason is "intrazonal" or "unreachable". Several classes add `class`.
        """
        return self._solution.unassigned.clone()

    def skims(
        self,
        origins: Ids | None = None,
        destinations: Ids | None = None,
        *,
        sums: Sums = (),
        over: Literal["least", "used"] = "least",
        intrazonal: tuple[float, int] | None = None,
    ) -> pl.DataFrame:
        """`class`, `origin`, `destination`, `cost`, `time`, `length` and `toll` between zones.

        They are taken at the final link times, and are null where there is no route. `cost` and
        `time` include turn penalties, and `toll` is the column that the class pays.

        Args:
            origins: By default every zone.
            destinations: By default every zone.
            sums: Link columns to add up along the route, each a new column. A dict gives new names
                to columns, or to arrays with a value per link.
            over: "least" follows one least-cost route. "used" averages over the routes that carry
                the pair's trips, and follows a least-cost one where there are none.
            intrazonal: Such as `(0.5, 3)`: a zone's values to itself are half the mean of those to
                the three zones of least cost, without their tolls. By default they are zero.
        """
        options = skim_options(self.network, self.demands, sums, over, intrazonal)
        return skim_table(self._solution, origins, destinations, options)

    def skim_matrices(
        self,
        name: str | None = None,
        *,
        zones: Ids | None = None,
        sums: Sums = (),
        over: Literal["least", "used"] = "least",
        intrazonal: tuple[float, int] | None = None,
    ) -> SkimMatrices:
        """The `skims` of one class as numpy matrices. `name` is needed if there are several.

        `zones` gives the rows and columns, such as `demand.zones`. By default they are every zone
        by id, with a warning if the class's trips are in another order.
        """
        options = skim_options(self.network, self.demands, sums, over, intrazonal)
        skims = skim_matrices(self._solution, name, options, zones)
        if zones is None:
            warn_of_order(skims.zones, [d for d in self.demands if name in (None, d.name)])
        return skims

    def paths(
        self, origins: Ids | None = None, *, min_flow: float = 0, classes: Classes = None
    ) -> pl.DataFrame:
        """`class`, `origin`, `destination`, `flow` (in vehicles), `cost` and `links` of used paths.

        Paths that carry less than `min_flow` are left out. `classes` names those to list, by
        default all. Link-based algorithms have no paths.

        Raises:
            MemoryLimitError: The table would not fit; see `iter_paths`.
        """
        return Paths(self._solution, origins, min_flow, classes, "paths").table()

    def iter_paths(
        self, origins: Ids | None = None, *, min_flow: float = 0, classes: Classes = None
    ) -> Iterator[pl.DataFrame]:
        """The rows of `paths` as one table per origin, built as they are needed."""
        return Paths(self._solution, origins, min_flow, classes, "iter_paths").stream()

    def turns(self) -> pl.DataFrame:
        """`from_link`, `to_link` and `flow` (in car units) of every turn that carries any.

        Several classes add `flow_<name>` in vehicles. A table of turns, even an empty one, adds the
        `delay` that all classes share; link-based algorithms count turns only with one.
        """
        return flows.turns(self._solution)

    def select_link(
        self,
        ids: Ids,
        match: Literal["any", "all"] | int = "any",
        *,
        classes: Classes = None,
    ) -> SelectLink:
        """The traffic that uses these links: its `.trips`, `.links` and `.turns`.

        `match` is "any", "all", or the least number of the links that a trip must use. `classes`
        names those to count, by default all. Route flows are not unique, so this depends on the
        algorithm unless the result was solved with `proportional=True`. Link-based algorithms have
        no routes.
        """
        return select_link(self._solution, ids, match, classes)

    def select_zone(
        self,
        origins: Ids | None = None,
        destinations: Ids | None = None,
        *,
        classes: Classes = None,
    ) -> SelectLink:
        """Like `select_link`, for the trips from `origins` to `destinations`; by default, any."""
        return select_zone(self._solution, origins, destinations, classes)

    def load(
        self,
        demand: Demand,
        like: str | None = None,
        *,
        unreachable: Literal["raise", "skip"] = "raise",
    ) -> pl.DataFrame:
        """`link_id` and `flow` of other trips on the solved routes, which they do not congest.

        Each pair's trips divide as those of the class do, or take a least-cost route if it has
        none. `flow` is in car units by the `pce` of `demand`, whose other settings are not read.

        Args:
            like: The class whose routes they take; by default the only one, or that of this name.
            unreachable: "skip" leaves out trips without a route instead of raising.
        """
        return load_trips(self._solution, demand, like, unreachable)

    def subarea(self, nodes: Ids) -> tuple[Network, list[Demand]]:
        """The links that touch these nodes, under their own ids, and each class's trips on them.

        The trips go between inner zones and gates, which are the outer ends of the links across
        the boundary. Assigned alone, they give this result's link times.
        """
        return subarea(self._solution, nodes)

    def gradient(self, of: Of, by: str | Iterable[str] = ()) -> Gradient:
        """The derivatives of an outcome by every link's columns and every pair's trips.

        Rerouting, conflicts and responding trips are included, and links without flow are taken to
        stay so. It needs an algorithm that keeps routes, and a gap of 1e-7 or less; the first call
        tightens a copy if it must.

        Args:
            of: "vehicle_time", "cost" or "toll_revenue"; weights for a sum of flows in car units,
                as `{link_id: weight}` or in the links' order; or `{class_name: weights}` for one in
                vehicles.
            by: Further link columns, such as "lanes". Derived columns follow them.
        """
        return gradient(self._solution, of, by)

    def sensitivity(self, /, **changes: Any) -> pl.DataFrame:
        """`link_id`, and the first-order `flow_change` and `time_change`, with rerouting.

        Each keyword is a link column with its changes: an array in the links' order, one number for
        all, or `{link_id: change}`. It holds as far as a `gradient` does.
        """
        return sensitivity(self._solution, changes)

    def totals(self, by: By | None = None) -> pl.DataFrame:
        """`class`, `trips`, `vehicle_time`, `vehicle_distance`, `delay`, `toll_revenue`, `cost`.

        They count the vehicles that were assigned. `vehicle_time` includes turn penalties, and
        `delay` is the time on links beyond their free-flow time. `cost` is generalised cost: time
        plus the class's tolls, distance and `link_cost`, in units of time.

        Args:
            by: Columns of the network's links or of `links`, polars expressions of them, or series
                in their order. Each class then has a row for each group of links, with
                `mean_speed` in place of `trips`. "class" alone keeps `trips`, and adds
                `mean_speed` and `mean_trip_time`.
        """
        if by is None:
            return flows.totals(self._solution)
        return grouped_totals({None: self._solution}, by)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with its model and routes, to one file that `tapflow.load` reads."""
        storage.write(self.__getstate__(), self._solution.links, path)

    def __getstate__(self) -> Snapshot:
        public = (field.name for field in fields(self) if not field.name.startswith("_"))
        outcome = {name: getattr(self, name) for name in public}
        return Snapshot.of(self._solution, outcome | {"timings": self._timings})

    def __setstate__(self, snapshot: Snapshot) -> None:
        vars(self).update(_fields(snapshot.outcome), _solution=snapshot.solution())

    def __repr__(self) -> str:
        outcome = "converged" if self.converged else f"not converged ({self.status})"
        outcome = "evaluated at given flows" if self.status == "evaluated" else outcome
        goal = (
            "system optimum, total cost"
            if self._solution.problem.objective == "system"
            else "objective"
        )
        lines = [
            f"Result: {outcome}, relative gap {self.relative_gap:.2e}, "
            + (
                f"{goal} {self.objective:,.10g}"
                if self.network.conflicts is None
                else _NO_OBJECTIVE
            ),
            f"{described(self.algorithm, self.textbook)}: "
            f"{count(self.iterations, 'iteration')}, {self.seconds:.3g} s, "
            f"{format_size(self.peak_memory)}",
            *map(repr, (self.network, *self.demands)),
        ]
        for reason in "intrazonal", "unreachable":
            trips = self._solution.unassigned["demand"].filter(
                self._solution.unassigned["reason"] == reason
            )
            if len(trips):
                lines.append(f"unassigned: {trips.sum():,.10g} {reason} trips")
        for name in OTHER_GAPS:
            if (gap := self._other_gap(name)) is not None:
                lines.append(f"{name.replace('_', ' ')} {gap:.2e}")
        if self.proportionality_deviation is not None:
            lines.append(f"proportional to within {self.proportionality_deviation:.2g} vehicles")
        lines.append("tables: .links, .convergence, .unassigned")
        lines.append("analysis: .totals(), .skims(), .paths(), .turns(), .select_link(ids)")
        return "\n  ".join(lines)


def _fields(outcome: dict[str, Any]) -> dict[str, Any]:
    """A result's fields from their saved form."""
    return {"_timings" if name == "timings" else name: value for name, value in outcome.items()}


def solution_of(result: Result) -> Solution:
    """The record behind a result, for the rest of the package."""
    return result._solution  # noqa: SLF001


def restored(solution: Solution, outcome: dict[str, Any]) -> Result:
    """The result that was saved."""
    return Result(**_fields(outcome), _solution=solution)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `assign`. `result` holds the flows so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        # An estimate of several periods leaves a `Day`, which has no one number of iterations.
        done = getattr(self.result, "iterations", None)
        when = "" if done is None else f"after {count(done, 'iteration')}; "
        return f"{when}the flows so far are in this exception's .result"
