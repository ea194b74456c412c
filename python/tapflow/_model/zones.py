"""Where trips start and end.

Demand names nodes, unless the network's nodes have a `zone_id`: then it names zones. Such a network
still takes demand by node, provided that none of the ids is a zone that lies at some other node.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tapflow._base.errors import InputError
from tapflow._base.frames import rows_where, sorted_distinct
from tapflow._base.ids import IdIndex, Positions
from tapflow._base.memory import require_memory
from tapflow._base.tables import Flags, Indices, count, some
from tapflow._model.demand import Demand, demand_data
from tapflow._model.network import Network, network_data
from tapflow._model.trips import COLUMNS, Margins


@dataclass(frozen=True)
class Places:
    """The ids that demand may use, and the node of each: -1 for a zone with no clear one."""

    noun: str
    index: IdIndex
    node: Positions

    def find(self, ids: pl.Series) -> Positions:
        """The node of each id, or -1."""
        found = self.index.find(ids)
        return found if self.noun == "node" else np.append(self.node, np.int32(-1))[found]

    def names(self, nodes: Indices) -> pl.Series:
        """The id by which demand knows each of these nodes."""
        if self.noun == "node":
            return self.index.ids.gather(nodes)
        order = np.argsort(self.node)
        return self.index.ids.gather(order[np.searchsorted(self.node[order], nodes)])


def places(network: Network, demands: Sequence[Demand]) -> Places:
    """Decide whether these classes name zones or nodes."""
    index = network_data(network).node_index
    nodes = Places("node", index, np.arange(len(index), dtype=np.int32))
    zones = _zones(network)
    if zones is None:
        return nodes
    named = np.zeros(len(zones.index) + 1, dtype=bool)  # the last is for ids that are not zones
    for demand in demands:
        named[zones.index.find(used_zones(demand))] = True
    # Published tables of zones have nodes among them, so a mix is left to `taken_for_nodes`.
    if any(demand_data(demand).by_zone for demand in demands) and not named[:-1].any():
        return zones
    elsewhere = (zones.node >= 0) & (zones.node != index.find(zones.index.ids))
    return nodes if named[-1] and not (named[:-1] & elsewhere).any() else zones


def used_zones(demand: Demand) -> pl.Series:
    """The ids of the zones that have any trips."""
    trips = demand_data(demand).trips
    return trips.zones.filter(np.any(trips.margins, axis=0))


def taken_for_nodes(network: Network, demand: Demand, where: Places) -> tuple[pl.Series, str]:
    """The ids that stand among zones in a demand but are only nodes, and a message about them.

    That is as likely to be a zone that the network lacks as a junction that was meant.
    """
    zones = _zones(network) if where.noun == "node" else None
    if zones is None:
        return where.index.ids.head(0), ""
    used = used_zones(demand)
    is_zone = zones.index.find(used) >= 0
    ids = used.filter(~is_zone & (where.find(used) >= 0) & is_zone.any())
    return ids, (
        f"Demand {demand.name!r} names zones, and also {count(len(ids), 'id')} that no zone has "
        f"({some(ids)}). Those trips start or end at the nodes with these ids. If zones were "
        "meant, add them to the network; if nodes were, give those nodes a zone_id."
    )


def idle_centroids(
    network: Network, demands: Sequence[Demand], where: Places
) -> tuple[pl.Series, str, bool]:
    """The junctions where most trips end while most centroids have none, and a message about them.

    Zones that have lost their centroids look like this, and so do trips between plain junctions.
    The flag says that it is the former, since a table calls its ids zones.
    """
    closed, ids = network_data(network).closed, where.index.ids.head(0)
    if where.noun == "zone" or not closed.any() or all(demand_data(d).by_node for d in demands):
        return ids, "", False
    # This spares a pass over all trips.
    if all(closed[where.find(demand_data(d).trips.zones)].all() for d in demands):
        return ids, "", False
    used = np.zeros(len(closed) + 1, dtype=bool)  # the last is for unknown ids
    for demand in demands:
        used[where.find(used_zones(demand))] = True
    junctions, busy = used[:-1] & ~closed, int((used[:-1] & closed).sum())
    if junctions.sum() > busy and 2 * busy < closed.sum():
        ids = where.index.ids.filter(junctions)
    message = (
        f"Trips start or end at {count(len(ids), 'junction')} ({some(ids)}), while none do at "
        f"{count(int(closed.sum()) - busy, 'centroid')}. If those ids are zones, give the network "
        "nodes= with the zone_id of each centroid."
    )
    if wrong := bool(len(ids)) and not busy and any(demand_data(d).by_zone for d in demands):
        message += " If they are nodes, whatever their headings say, pass Demand(demand.trips)."
    return ids, message, wrong


def _zones(network: Network) -> Places | None:
    data = network_data(network)
    table = data.nodes
    if table is None or "zone_id" not in table.columns or table["zone_id"].count() == 0:
        return None
    table = rows_where(table[["node_id", "zone_id"]], table["zone_id"].is_not_null().to_numpy())
    zones = IdIndex(sorted_distinct(table["zone_id"]))
    zone = zones.find(table["zone_id"])
    member = data.node_index.find(table["node_id"])
    node = np.full(len(zones), -1, dtype=np.int32)
    namesake = member == data.node_index.find(table["zone_id"])
    # From the weakest claim to the strongest, each counting where just one node makes it.
    for claims in namesake, data.closed[member], np.ones(len(zone), dtype=bool):
        sole = claims & (np.bincount(zone[claims], minlength=len(zones))[zone] == 1)
        node[zone[sole]] = member[sole]
    return Places("zone", zones, node)


def zone_nodes(demand: Demand, where: Places) -> Positions:
    """The node of each of a demand's zones. Only those without trips may have none, or -1."""
    trips = demand_data(demand).trips
    node = where.find(trips.zones)
    if node.min(initial=0) < 0 and (lost := (node < 0) & np.any(trips.margins, axis=0)).any():
        raise _lost_trips(demand, lost, where)
    return node


def node_margins(demand: Demand, where: Places, node_count: int) -> Margins:
    """The vehicles that leave, reach and stay at each node."""
    trips, node = demand_data(demand).trips, zone_nodes(demand, where)
    known = node >= 0
    if share_nodes(node):
        vehicles = demand.trips["demand"].to_numpy()
        ends = (where.names(end[vehicles > 0]) for end in trip_ends(demand, where))
        rows = dict(zip(COLUMNS, (*ends, vehicles[vehicles > 0]), strict=True))
        return node_margins(Demand(rows), where, node_count)
    sums = np.zeros((3, node_count))
    sums[:, node[known]] = np.array(trips.margins)[:, known]
    return Margins(*sums)


def share_nodes(node: Positions) -> bool:
    """Whether two zones are at one node, as "7" and "7.0" are where nodes have whole numbers."""
    return bool(np.bincount(node[node >= 0]).max(initial=0) > 1)


def trip_ends(demand: Demand, where: Places) -> tuple[Indices, Indices]:
    """The origin and destination node of each row. Unknown ids are let be where demand is zero."""
    trips = demand_data(demand).trips
    require_memory(8 * trips.row_count, f"Finding the nodes of demand {demand.name!r}")
    zone_nodes(demand, where)  # which refuses unknown ids that have trips
    ends, start = np.empty((2, trips.row_count), dtype=np.int32), 0
    for piece in trips.pieces():
        for row, end in zip(ends, COLUMNS[:2], strict=True):
            np.maximum(where.find(piece[end]), 0, out=row[start : start + piece.height])
        start += piece.height
    return ends[0].view(np.uint32), ends[1].view(np.uint32)


def _lost_trips(demand: Demand, lost: Flags, where: Places) -> InputError:
    name, trips = demand.name, demand_data(demand).trips
    rows, total = 0, 0.0
    for origin, destination, vehicles in trips.pairs():
        affected = vehicles[lost[origin] | lost[destination]]
        rows, total = rows + int(np.count_nonzero(affected)), total + affected.sum()
    ids = trips.zones.filter(lost)
    unknown = ids.filter(where.index.find(ids) < 0)
    extent = f"{count(rows, 'row')} with {total:,.10g} trips"
    if len(unknown):
        return InputError(
            f"demand {name!r}: origin or destination names {count(len(unknown), where.noun)} that "
            f"the network lacks ({some(unknown)}), in {extent}. Correct the ids, "
            f"add those {where.noun}s to the network, or drop the rows."
        )
    return InputError(
        f"demand {name!r}: {extent} use {count(len(ids), 'zone')} whose zone_id is on several "
        f"nodes ({some(ids)}). Make one node of each a centroid, or leave zone_id on just one."
    )
