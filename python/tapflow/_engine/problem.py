"""From a network and its classes to the compact problem that the core solves.

The core numbers links and classes in the order given, and nodes as the network does.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from tapflow import _core
from tapflow._base.errors import InputError
from tapflow._base.frames import repeated, stacked
from tapflow._base.ids import Positions, lookup_table
from tapflow._base.memory import require_memory
from tapflow._base.tables import SHOWN, Floats, Indices, count, listing
from tapflow._model.class_costs import fixed_cost
from tapflow._model.demand import Demand, demand_data
from tapflow._model.network import Network, NetworkData, network_data
from tapflow._model.trips import Margins, TripMatrix
from tapflow._model.zones import Places, node_margins, places, share_nodes, trip_ends, zone_nodes

if TYPE_CHECKING:
    from tapflow._core import _Trips

OBJECTIVES = ("user", "system")
# While the compact problem is built: the hierarchy; two node numbers and the core's copy of a row.
_BYTES_PER_LINK = 600
_BYTES_PER_ROW = 24
# Fewer trips are sorted out before another thread has started.
_ROWS_PER_THREAD = 50_000


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, its compact form, and what is needed to speak of that in the user's ids."""

    network: Network
    demands: tuple[Demand, ...]
    objective: str
    places: Places
    delays: _core.Delays
    core: _core.Problem

    @classmethod
    def build(
        cls,
        network: Network,
        demands: tuple[Demand, ...],
        objective: str = "user",
        earlier: Problem | None = None,
        threads: int = 1,
    ) -> Problem:
        """Build the compact problem, reusing the node order of `earlier` if it suits."""
        links = network.links
        data = network_data(network)
        delays = data.functions.core_delays(links)
        if objective == "system":
            data.functions.require_rising_marginal_cost(links, delays)
        where = places(network, demands)
        named = [zone_nodes(demand, where) for demand in demands]
        zones = np.concatenate([where.node] if where.noun == "zone" else named)
        moves = links.height + (0 if data.turns is None else data.turns.height)
        held = [demand_data(demand).trips for demand in demands]
        rows = sum(trips.row_count for trips in held if not isinstance(trips, TripMatrix))
        require_memory(
            moves * (_BYTES_PER_LINK + 24 * len(demands)) + rows * _BYTES_PER_ROW,
            "Setting up the problem, whatever the algorithm,",
        )
        core = _core.Problem(
            node_count=len(data.node_index),
            tail=data.tail,
            head=data.head,
            delays=delays,
            preload=links["preload"].to_numpy(),
            centroids=np.flatnonzero(data.closed).astype(np.uint32),
            zones=zones[zones >= 0].view(np.uint32),
            # Without rows to get round, no least-cost route turns back, so U-turns need no bans.
            turns=None if data.turns is None else turn_arrays(network),
            classes=[(d.pce, fixed_cost(network, d), _core_trips(d, where)) for d in demands],
            system=objective == "system",
            earlier=None if earlier is None else earlier.core,
            threads=min(threads, 1 + sum(trips.row_count for trips in held) // _ROWS_PER_THREAD),
        )
        return cls(network, demands, objective, where, delays, core)

    def numbering_of(self, earlier: Problem) -> tuple[Indices, Indices, Indices]:
        """The number here of each link, node and class of `earlier`; all ones where it is gone."""
        before, now = network_data(earlier.network), network_data(self.network)
        node = now.node_index.find(before.node_index.ids).view(np.uint32)
        link = _same_links(before, now, node)
        names = [demand.name for demand in self.demands]
        classes = [names.index(d.name) if d.name in names else -1 for d in earlier.demands]
        if len(names) == len(classes) == 1:
            classes = [0]
        return link.view(np.uint32), node, np.array(classes, dtype=np.int32).view(np.uint32)

    def refuse_unreachable(self) -> None:
        """Raise an `InputError` that names the pairs without a route, if there are any."""
        for index, demand in enumerate(self.demands):
            origin, destination, trips = self.core.unreachable(index)
            if len(trips):
                first = np.lexsort((destination, origin))[:SHOWN]
                ends = (self.places.names(end[first]) for end in (origin, destination))
                pairs = (f"{a!r} to {b!r}" for a, b in zip(*ends, strict=True))
                raise InputError(
                    f"demand {demand.name!r}: no route joins origin and destination in "
                    f"{count(len(trips), 'pair')} with {trips.sum():,.10g} trips "
                    f"({listing(pairs, len(trips))}). Look for missing links, bans and centroids "
                    "in the way, or pass unreachable='skip' to assign the rest."
                )

    def unassigned(self) -> pl.DataFrame:
        """The intrazonal and unreachable pairs, with their class if there are several."""
        parts = []
        for index, demand in enumerate(self.demands):
            for reason, (origin, destination, trips) in (
                ("intrazonal", self._intrazonal(demand)),
                ("unreachable", self.core.unreachable(index)),
            ):
                require_memory(
                    200 * len(trips), f"A table of {count(len(trips), 'unassigned pair')}"
                )
                order = np.lexsort((destination, origin))
                columns = {
                    "origin": self.places.names(origin[order]),
                    "destination": self.places.names(destination[order]),
                    "demand": pl.Series(trips[order], dtype=pl.Float64),
                    "reason": repeated("", reason, len(trips), pl.String),
                }
                if len(self.demands) > 1:
                    columns["class"] = repeated("", demand.name, len(trips), pl.String)
                parts.append(pl.DataFrame(columns))
        return stacked(parts)

    def margins(self, demand: Demand) -> Margins:
        """One class's vehicles that leave, reach and stay at each node, with a route or not."""
        return node_margins(demand, self.places, len(network_data(self.network).node_index))

    def _intrazonal(self, demand: Demand) -> tuple[Indices, Indices, Floats]:
        trips = self.margins(demand).intrazonal
        nodes = np.flatnonzero(trips).astype(np.uint32)
        return nodes, nodes, trips[nodes]


def _core_trips(demand: Demand, where: Places) -> _Trips:
    trips, node = demand_data(demand).trips, zone_nodes(demand, where)
    if isinstance(trips, TripMatrix) and not share_nodes(node):
        return node.view(np.uint32), trips.cells, trips.scale
    rows = demand.trips
    vehicles = rows["demand"].to_numpy()
    if trips.zones.dtype == pl.Int64 and (lookup := lookup_table(trips.zones.to_numpy())):
        # The core looks these up on all threads. Any node will do for a zone without trips.
        first, nodes = lookup[0], np.maximum(node, 0).view(np.uint32)[lookup[1]]
        origin, destination = rows["origin"].to_numpy(), rows["destination"].to_numpy()
        return (origin, first, nodes), (destination, first, nodes), vehicles
    return *trip_ends(demand, where), vehicles


def _same_links(before: NetworkData, now: NetworkData, node: Indices) -> Positions:
    """The place in `now` of each link of `before`, whose nodes are renumbered by `node`."""
    old, new = (
        tail.astype(np.int64) << 32 | head
        for tail, head in (
            (node[before.tail], node[before.head]),
            (now.tail, now.head),
        )
    )
    link = now.link_index.find(before.link_index.ids).copy()
    kept = np.flatnonzero(link >= 0)
    link[kept[new[link[kept]] != old[kept]]] = -1
    if link.min(initial=0) < 0:
        # Ids that are row numbers shift when a row is deleted, so match the rest by their ends.
        free = np.setdiff1d(np.arange(len(new)), link)
        lost = np.flatnonzero(link < 0)
        _, source, target = np.intersect1d(old[lost], new[free], return_indices=True)
        link[lost[source]] = free[target]
    return link


def turn_arrays(network: Network) -> tuple[Indices, Indices, Floats]:
    """The two links and the penalty of each row of `all_turns`; infinite where it is banned."""
    data = network_data(network)
    turns = data.all_turns()
    if turns is None:
        return np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0)
    return (
        data.link_index.find(turns["from_link"]).view(np.uint32),
        data.link_index.find(turns["to_link"]).view(np.uint32),
        np.where(turns["banned"].to_numpy(), np.inf, turns["penalty"].to_numpy()),
    )
