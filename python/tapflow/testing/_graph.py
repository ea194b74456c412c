"""Route searches that are slow but easy to trust.

A search moves between states. State `n`, below the number of nodes, is being at node `n` free to
take any link out of it. A link into a centroid, or into a node with turn rows, leads to a state of
its own, from which only the permitted links continue.
"""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

#: The penalty of each listed turn, by the positions of its links; infinite if it is banned.
Turns: TypeAlias = Mapping[tuple[int, int], float]


@dataclass(frozen=True)
class Tree:
    """Least-cost routes from one origin."""

    #: The least cost of each state that was reached.
    label: dict[int, float]
    #: The state before each one, and the link from there.
    previous: dict[int, tuple[int, int]]
    #: The cheapest state at each node that was reached.
    arrival: dict[int, int]

    def cost(self, node: int) -> float:
        return self.label[self.arrival[node]] if node in self.arrival else math.inf

    def route(self, node: int) -> list[int]:
        links, state = [], self.arrival[node]
        while state in self.previous:
            state, link = self.previous[state]
            links.append(link)
        return links[::-1]


class Graph:
    """Nodes and links by position. An infinite cost closes a link."""

    def __init__(
        self,
        nodes: int,
        tail: Sequence[int],
        head: Sequence[int],
        centroids: Collection[int] = (),
        turns: Turns | None = None,
    ) -> None:
        self.nodes, self.tail, self.head = nodes, tail, head
        self.centroids = set(centroids)
        self.turns = turns or {}
        self.junctions = {head[link] for link, _ in self.turns} - self.centroids
        self._node = list(range(nodes))
        self._exits: list[list[tuple[int, float]]] = [[] for _ in range(nodes)]
        for link, node in enumerate(tail):
            self._exits[node].append((link, 0.0))
        self._after = list(head)
        for link, node in enumerate(head):
            if node in self.centroids or node in self.junctions:
                onward = [] if node in self.centroids else self.leaving(node)
                self._after[link] = len(self._node)
                self._node.append(node)
                self._exits.append([(out, self.turns.get((link, out), 0.0)) for out in onward])

    def leaving(self, node: int) -> list[int]:
        return [link for link, _ in self._exits[node]]

    def tree(self, origin: int, cost: Sequence[float]) -> Tree:
        """Dijkstra's algorithm."""
        tree = Tree({origin: 0.0}, {}, {})
        queue = [(0.0, origin)]
        while queue:
            label, state = heapq.heappop(queue)
            if label > tree.label[state]:
                continue
            tree.arrival.setdefault(self._node[state], state)
            for link, penalty in self._exits[state]:
                onward, after = label + penalty + cost[link], self._after[link]
                if onward < tree.label.get(after, math.inf):
                    tree.label[after], tree.previous[after] = onward, (state, link)
                    heapq.heappush(queue, (onward, after))
        return tree

    def usable_links(self, origin: int, ends: Collection[int], cost: Sequence[float]) -> set[int]:
        """The open links that a route from `origin` to any of `ends` might take, without loops."""
        # The states that every route to a state must pass, as the bits of an integer.
        passed = {origin: 1 << origin}
        queue = deque([origin])
        while queue:
            state = queue.popleft()
            for _, after in self._moves(state, cost):
                common = (passed[state] | 1 << after) & passed.get(after, -1)
                if common != passed.get(after):
                    passed[after] = common
                    queue.append(after)
        entries: dict[int, list[tuple[int, int]]] = {state: [] for state in passed}
        for state, behind in passed.items():
            for link, after in self._moves(state, cost):
                if not behind >> after & 1:
                    entries[after].append((state, link))
        usable = set()
        queue = deque(state for state in passed if self._node[state] in ends)
        while queue:
            for state, link in entries.pop(queue.pop(), ()):
                usable.add(link)
                queue.append(state)
        return usable

    def _moves(self, state: int, cost: Sequence[float]) -> Iterator[tuple[int, int]]:
        for link, penalty in self._exits[state]:
            if penalty + cost[link] < math.inf:
                yield link, self._after[link]
