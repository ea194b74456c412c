"""What link flows say about the turns made at a node.

They seldom settle the turn volumes, so the penalties paid are known only to lie between those of
the cheapest and the dearest way to match arriving traffic with departing traffic.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tapflow.testing._graph import Graph
from tapflow.testing._model import Travellers


@dataclass(frozen=True)
class Junction:
    """One class's traffic at a node with turn rows."""

    node: int
    #: The flow on each link in, and last the trips that start here.
    arriving: list[float]
    #: The flow on each link out, and last the trips that end here.
    departing: list[float]
    #: The cost of each permitted move, by position in those two lists.
    moves: dict[tuple[int, int], float]

    def unmatched(self) -> float:
        """The traffic that no permitted move can take."""
        moved = _transport(self.arriving, self.departing, dict.fromkeys(self.moves, 0.0))
        return min(sum(self.arriving), sum(self.departing)) - sum(moved.values())

    def penalties(self, sign: int) -> float:
        """The least total penalty if `sign` is 1, and the greatest if it is -1."""
        if not any(self.moves.values()):
            return 0.0
        costs = {move: sign * cost for move, cost in self.moves.items()}
        moved = _transport(self.arriving, self.departing, costs)
        return math.fsum(self.moves[move] * amount for move, amount in moved.items())


def junctions(graph: Graph, group: Travellers, flow: Sequence[float]) -> Iterator[Junction]:
    entering: dict[int, list[int]] = {node: [] for node in sorted(graph.junctions)}
    for link, node in enumerate(graph.head):
        if node in entering:
            entering[node].append(link)
    for node, ins in entering.items():
        outs = graph.leaving(node)
        starting = sum(group.trips.get(node, {}).values())
        ending = sum(row.get(node, 0.0) for row in group.trips.values())
        moves = {
            (i, j): graph.turns.get((before, after), 0.0)
            for i, before in enumerate([*ins, -1])
            for j, after in enumerate([*outs, -1])
            if before != after
        }
        yield Junction(
            node,
            [*(flow[link] for link in ins), starting],
            [*(flow[link] for link in outs), ending],
            {move: cost for move, cost in moves.items() if cost < math.inf},
        )


def _transport(
    supply: list[float], room: list[float], costs: dict[tuple[int, int], float]
) -> dict[tuple[int, int], float]:
    """Move as much as possible at least cost, by successive shortest augmenting paths."""
    supply, room = supply.copy(), room.copy()
    moved = dict.fromkeys(costs, 0.0)
    while path := _augmenting_path(supply, room, costs, moved):
        first, last = path[0][0], path[-1][1]
        amount = min(supply[first], room[last], *(moved[move] for move in path[1::2]))
        supply[first] -= amount
        room[last] -= amount
        for step, move in enumerate(path):
            moved[move] += -amount if step % 2 else amount
    return moved


def _augmenting_path(
    supply: list[float],
    room: list[float],
    costs: dict[tuple[int, int], float],
    moved: dict[tuple[int, int], float],
) -> list[tuple[int, int]]:
    """The cheapest chain of moves, made and undone in turn, from spare supply to spare room."""
    # Gains of mere rounding are ignored, since they could go round in circles.
    margin = 1e-12 * max(map(abs, costs.values()), default=0.0)
    sources: dict[int, tuple[float, list[tuple[int, int]]]]
    sources = {i: (0.0, []) for i, amount in enumerate(supply) if amount > 0}
    sinks: dict[int, tuple[float, list[tuple[int, int]]]] = {}
    improved = True
    while improved:
        improved = False
        for (i, j), cost in costs.items():
            if i in sources and (j not in sinks or sources[i][0] + cost < sinks[j][0] - margin):
                sinks[j], improved = (sources[i][0] + cost, [*sources[i][1], (i, j)]), True
            can_undo = moved[i, j] > 0 and j in sinks
            if can_undo and (i not in sources or sinks[j][0] - cost < sources[i][0] - margin):
                sources[i], improved = (sinks[j][0] - cost, [*sinks[j][1], (i, j)]), True
    return min((sink for j, sink in sinks.items() if room[j] > 0), default=(0.0, []))[1]
