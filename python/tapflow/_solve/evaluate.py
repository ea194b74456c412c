"""Times and skims at link flows that were not solved for."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from tapflow import _core
from tapflow._analysis.flows import has_penalties
from tapflow._base.arguments import choice
from tapflow._base.errors import InputError, warn
from tapflow._base.ids import Ids, id_list
from tapflow._base.tables import Floats, Table
from tapflow._engine.problem import Problem
from tapflow._engine.solution import (
    CONVERGENCE,
    GIVEN_FLOWS,
    GIVEN_TOTALS,
    Solution,
)
from tapflow._model.class_costs import as_model
from tapflow._model.demand import Demand
from tapflow._model.network import Network, as_network, network_data
from tapflow._model.zones import places
from tapflow._result import Result
from tapflow._solve.given_flows import (
    at_flows,
    by_band,
    given_flows,
    imbalances,
    trips_at_nodes,
    with_turns,
)
from tapflow._solve.verify import cap_gap, measures

# Flows that miss the trips by less than the first share may only have been rounded. Beyond the
# second, no gap is given.
_ROUNDED, _FAR_OFF = 1e-4, 1e-2


def evaluate(
    network: Network,
    demand: Demand | Iterable[Demand] | None = None,
    flows: Any = None,
    *,
    turns: Table | None = None,
    zones: Ids | None = None,
    unreachable: Literal["raise", "skip"] = "raise",
    check_balance: bool = True,
) -> Result:
    """A result at the given link flows, without solving. It has times and skims, and no routes.

    Args:
        network: The links and their delay functions. Preloads apply, at free flow too.
        demand: The classes, whose costs and zones the skims follow. Without any, routes follow
            time and the weights that the network's file states.
        flows: None for free flow; or flows in any form that `verify` takes, such as an array of
            car units in the order of the links. Their total is enough even for classes that differ.
        turns: As for `verify`. Turns with a delay function or with rivals need their flows.
        zones: In place of `demand`, the zones to skim besides the network's own.
        unreachable: "skip" lists pairs without a route in `unassigned` instead of raising.
        check_balance: Whether to warn of flows that do not carry the trips. Their times and skims
            hold all the same, but their gap does not.
    """
    started = time.perf_counter()
    if demand is not None and zones is not None:
        raise InputError("evaluate: give demand or zones=, not both. A Demand takes zones= too.")
    network, demands = as_model(
        network, without_trips(network, zones) if demand is None else demand
    )
    refuses = choice(unreachable, "unreachable", ("raise", "skip")) == "raise"
    cars = [np.zeros(network.links.height)] * len(demands)
    if flows is not None:
        cars = given_flows(flows, network, demands)
    problem = Problem.build(network, demands)
    if refuses:
        problem.refuse_unreachable()
    made = cars
    if turns is not None or problem.movements.is_counted.any():
        turns = flows.turns() if turns is None and isinstance(flows, Result) else turns
        made = with_turns(problem, cars, turns)
    problem = at_flows(problem, made, flows)
    algorithm: Any = GIVEN_FLOWS if len(cars) == len(demands) else GIVEN_TOTALS
    row: dict[str, float] = dict.fromkeys(CONVERGENCE, 0)
    row |= _measures(problem, made, by_band(problem, made, flows))
    if (missed_caps := cap_gap(problem, np.sum(made, axis=0))) is not None:
        row["cap_gap"] = missed_caps
    if demand is None:
        row["relative_gap"] = math.nan
    elif flows is not None:
        missed, how = _shortfall(problem, cars, row["relative_gap"])
        if missed > _ROUNDED and check_balance:
            warn(
                f"flows: they do not carry the trips. {how} Times and skims hold for these flows, "
                "but the gap does not. If that is meant, pass check_balance=False."
            )
        if missed > _FAR_OFF:
            row["relative_gap"] = math.nan
    row["seconds"] = time.perf_counter() - started
    # Totals are held as the flow of the first class.
    made = made + [0 * made[0]] * (len(demands) - len(made))
    solution = Solution(
        problem=problem,
        core=_core.Analysis.given(problem.core, [b.share * made[b.owner] for b in problem.bands]),
        algorithm=algorithm,
        rows=[row],
    )
    return Result(
        status="evaluated",
        algorithm=algorithm,
        seconds=row["seconds"],
        peak_memory=0,
        _solution=solution,
    )


def without_trips(network: Network, zones: Ids | None, **weights: Any) -> Demand:
    """A class that has only zones. If neither it nor the network names any, every node is one."""
    data = network_data(as_network(network))
    where = places(network, ())
    is_every_node = zones is None and where.noun == "node" and not data.closed.any()
    ids = where.index.ids if is_every_node else id_list(zones, "zones")
    where.index.require(ids, "zones", where.noun)
    return Demand([], zones=ids, **weights)


def _measures(
    problem: Problem, cars: list[Floats], banded: list[Floats] | None
) -> dict[str, float]:
    """The gap and the objective, where the flows are enough to tell them."""
    gap = objective = math.nan
    has_turns = len(cars[0]) > problem.movements.link_count
    if not any(own.any() for own in cars):
        objective = 0.0
    elif banded and (has_turns or not has_penalties(problem.network)):
        gap, objective = measures(problem, banded)
    return {"relative_gap": gap, "average_excess_cost": math.nan, "objective": objective}


def _shortfall(problem: Problem, cars: list[Floats], gap: float) -> tuple[float, str]:
    """By what share the flows fail to carry the trips, and a sentence that says how."""
    ends = trips_at_nodes(problem, len(cars))
    by_node = imbalances(problem.network, cars, ends)
    largest = max(np.max(cars, initial=0), ends.max(initial=0))
    if not largest:
        return 0, ""
    node = int(by_node.argmax())
    # Where as many trips come back as go out, too little flow still balances at every node.
    if by_node[node] <= _ROUNDED * largest and gap < 0:
        return -gap, "They cost less in all than the trips would on their cheapest routes."
    id_ = network_data(problem.network).node_index.ids[node]
    how = f"They are out of balance by {by_node[node]:,.6g} car units at node {id_!r}."
    return by_node[node] / largest, how
