"""The road network.

Nodes are numbered in the order of their ids, so that the order of rows does not matter; links keep
the order given. A scenario remembers the links it removed: their nodes and ids stay known, so that
demand and bans written for the base network still apply.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np
import polars as pl

from tapflow import _delay
from tapflow._errors import InputError, InputWarning
from tapflow._frames import chained, distinct, rows_where, sorted_distinct, stacked, with_series
from tapflow._ids import Id, IdIndex, Ids, id_list, refuse_repeats, unify
from tapflow._network_tables import (
    LINK_COLUMNS,
    changed_links,
    checked_links,
    checked_nodes,
    checked_turns,
    turns_meet,
    warn_of_misspellings,
)
from tapflow._tables import Table, as_frame, count, some

_ENDS = ["link_id", "from_node", "to_node"]


class Network:
    """Directed links, with optional centroids, coordinates and turns. Immutable.

    Args:
        links: A table of `from_node`, `to_node`, `free_flow_time` and `capacity`; optionally
            `link_id` (the row number from 1), `alpha` (0.15), `beta` (4), `length` (0), `toll` (0),
            `preload` (0) and `vdf` ("bpr"). Other columns are carried through.
        centroids: Ids of nodes where a trip may start or end but which no route may pass through.
        nodes: A table of `node_id`, `x`, `y` and optionally `zone_id`.
        turns: A table of `from_link`, `to_link`, `penalty` (in time units) and `banned`.
            A turn that is not listed is free.
        curves: Your own delay functions as tables of points, under the names that `vdf` uses.
    """

    __slots__ = (
        "__weakref__",
        "_centroids",
        "_closed",
        "_curves",
        "_head",
        "_link_index",
        "_links",
        "_node_index",
        "_nodes",
        "_removed",
        "_tail",
        "_turns",
    )

    def __init__(
        self,
        links: Table,
        *,
        centroids: Ids = (),
        nodes: Table | None = None,
        turns: Table | None = None,
        curves: Mapping[str, Table] | None = None,
    ) -> None:
        frame = as_frame(links, "links")
        self._build(frame, centroids, nodes, turns, curves, removed=None)
        if self._links.is_empty():
            raise InputError("links: the table has no rows. A network needs at least one link.")
        warn_of_misspellings(frame, LINK_COLUMNS)
        self._check_centroids()

    @classmethod
    def _restore(
        cls,
        links: pl.DataFrame,
        *,
        centroids: Ids,
        nodes: Table | None,
        turns: Table | None,
        curves: Mapping[str, Table] | None,
        removed: pl.DataFrame | None,
    ) -> Network:
        """A scenario or a saved network: checked, but free to have nodes without links."""
        network = cls.__new__(cls)
        network._build(links, centroids, nodes, turns, curves, removed)
        return network

    def _build(
        self,
        links: pl.DataFrame,
        centroids: Ids,
        nodes: Table | None,
        turns: Table | None,
        curves: Mapping[str, Table] | None,
        removed: pl.DataFrame | None,
    ) -> None:
        self._curves = _delay.check_curves(curves)
        links = checked_links(links, self._curves)
        nodes = None if nodes is None else checked_nodes(nodes)
        removed = links[_ENDS].head(0) if removed is None else removed
        link_id, removed_id = unify(links["link_id"], removed["link_id"])
        mentions = unify(
            links["from_node"],
            links["to_node"],
            removed["from_node"],
            removed["to_node"],
            id_list(centroids, "centroids"),
            pl.Series(dtype=pl.Int64) if nodes is None else nodes["node_id"],
        )
        tail, head, removed_tail, removed_head, closed, listed = mentions
        refuse_repeats(listed, "nodes")

        self._links = with_series(links, link_id, tail, head)
        self._removed = pl.DataFrame([removed_id, removed_tail, removed_head])
        self._nodes = None if nodes is None else with_series(nodes, listed)
        self._turns = None if turns is None else checked_turns(turns, self._links)
        self._centroids = distinct(closed)
        self._link_index = IdIndex(link_id)
        self._node_index = IdIndex(sorted_distinct(chained(mentions)).alias("node_id"))
        self._tail = self._node_index.find(tail).view(np.uint32)
        self._head = self._node_index.find(head).view(np.uint32)
        self._closed = np.zeros(len(self._node_index), dtype=bool)
        self._closed[self._node_index.find(closed)] = True

    def _check_centroids(self) -> None:
        stray = self._closed.copy()
        stray[self._tail] = stray[self._head] = False
        if self._nodes is not None:
            stray[self._node_index.find(self._nodes["node_id"])] = False
        if stray.any():
            ids = self._node_index.ids.filter(stray)
            message = (
                f"centroids: no link touches {count(len(ids), 'node')} named here ({some(ids)}). "
                "Correct those ids, or add their connectors."
            )
            if len(ids) == len(self._centroids):
                raise InputError(message)
            warnings.warn(message, InputWarning, stacklevel=3)

    @property
    def links(self) -> pl.DataFrame:
        """The links in the order given, with defaults filled in."""
        return self._links.clone()

    @property
    def nodes(self) -> pl.DataFrame | None:
        """The table of nodes, if one was given."""
        return None if self._nodes is None else self._nodes.clone()

    @property
    def turns(self) -> pl.DataFrame | None:
        """The table of turns, if one was given."""
        return None if self._turns is None else self._turns.clone()

    @property
    def centroids(self) -> tuple[Id, ...]:
        """Ids of the nodes that no route may pass through."""
        return tuple(self._centroids)

    @property
    def curves(self) -> dict[str, pl.DataFrame]:
        """The user's own delay functions, by name."""
        return {name: points.clone() for name, points in self._curves.items()}

    def without_links(self, ids: Ids) -> Network:
        """A network without these links and their turns. Its nodes and zones are the same."""
        keep = np.ones(self._links.height, dtype=bool)
        keep[self._link_index.require(id_list(ids, "ids"), "without_links", "link")] = False
        removed = stacked([self._removed, rows_where(self._links[_ENDS], ~keep)])
        return self._scenario(rows_where(self._links, keep), removed)

    def with_links(self, table: Table) -> Network:
        """A network with links changed or added, matched by `link_id`.

        A changed link keeps its place and every value that the table leaves out or blank. New links
        go at the end; if the table has no `link_id`, they are numbered after the highest in use.
        """
        changes = as_frame(table, "with_links")
        if not changes.height:
            return self
        warn_of_misspellings(changes, self._links.columns)
        links = changed_links(self._links, changes, self._removed["link_id"])
        # The former ends of a link that moved stay known, like those of one that was removed.
        before = self._links[_ENDS]
        moved = np.zeros(before.height, dtype=bool)
        for name in "from_node", "to_node":
            old, new = unify(before[name], links[name].head(before.height))
            moved |= (old != new).to_numpy()
        return self._scenario(links, stacked([self._removed, rows_where(before, moved)]))

    def _scenario(self, links: pl.DataFrame, removed: pl.DataFrame) -> Network:
        links = with_series(links, *unify(links["from_node"], links["to_node"]))
        turns = self._turns
        if turns is not None:
            turns = rows_where(turns, turns_meet(turns, links))
        return self._restore(
            links,
            centroids=self._centroids,
            nodes=self._nodes,
            turns=turns,
            curves=self._curves,
            removed=removed,
        )

    def __repr__(self) -> str:
        parts = [count(self._links.height, "link"), count(len(self._node_index), "node")]
        if len(self._centroids):
            parts.append(count(len(self._centroids), "centroid"))
        if self._turns is not None:
            parts.append(count(self._turns.height, "turn"))
        return f"Network({', '.join(parts)})"


def as_network(network: object) -> Network:
    """The `network` argument of a call."""
    if not isinstance(network, Network):
        raise InputError(
            f"network must be a Network, not {type(network).__name__}. "
            "Wrap a table of links as Network(table)."
        )
    return network
