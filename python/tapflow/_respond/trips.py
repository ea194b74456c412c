"""Classes whose trips follow their costs, by `Elastic`, `Choice` or `Gravity`.

The state is the link volumes at whose costs the trips are worked out. So the mixing remembers no
matrices, and every loop's trips are some that the demand model gave.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tapflow._base.errors import InputError
from tapflow._base.memory import require_memory
from tapflow._base.tables import Floats
from tapflow._engine.session import Session
from tapflow._engine.solution import Solution
from tapflow._model.balancing import Balancer, ratio
from tapflow._model.demand import Demand, demand_data, demand_from
from tapflow._model.matrices import matrix_from_blocks
from tapflow._model.responses import Gravity
from tapflow._model.trips import TripMatrix
from tapflow._model.zones import zone_nodes
from tapflow._respond.driver import Assessment, Response

# Each loop's routes are solved to this share of its demand gap. Above the second number the share
# grows with the gap, as the next loop will move most of that flow again.
_ROUTE_SHARE, _FAR_GAP = 3e-4, 0.01
# Trips stay in single precision only if that can reach the demand gap, and saves some megabytes.
_LEAST_GAP_IN_SINGLE, _LEAST_CELLS_IN_SINGLE = 5e-7, 1 << 19


class RespondingTrips(Response):
    """The responding classes of a session. They begin with the solved trips of `start`, if any."""

    def __init__(self, session: Session, target: float, start: Solution | None) -> None:
        if session.problem.objective == "system":
            raise InputError(
                "Trips respond to the costs that travellers meet, so a response needs "
                "objective='user'. For the system optimum, charge its marginal tolls."
            )
        self._session, self._target = session, target
        numbered = enumerate(session.problem.demands)
        self._classes = [_Class(session, k, target) for k, one in numbered if one.response]
        earlier = start.demands if start and "demand_gap" in start.rows[-1] else ()
        self._assign({own.index: own.first(earlier) for own in self._classes})
        self._state: Floats | None = None
        for own in self._classes if earlier else ():
            own.balancer.tolerance = 1e-3 * target

    def apply(self, state: Floats) -> None:
        self._state = state
        for own in self._classes:  # one at a time, which frees its last trips
            self._assign({own.index: own.with_trips(own.wanted(own.costs(state)))})

    def assess(self, is_hurried: bool) -> Assessment:
        session = self._session
        volumes, sums = np.sum(session.flows(), axis=0), np.zeros(3)
        for own in self._classes:
            cost, assigned = own.costs(volumes), session.problem.demands[own.index].to_matrix()
            sums += gap_terms(cost, own.wanted(cost.copy()), assigned)
        gap = max(demand_gap(sums), *(own.balancer.shortfall for own in self._classes))
        for own in self._classes:
            own.balancer.tolerance = 1e-3 * max(1e-2 * gap, self._target)
        # An error in a volume weighs what it does to the objective, by the slope between the two.
        slopes = session.costs(volumes if self._state is None else (volumes + self._state) / 2)[1]
        weights = np.sqrt(np.where(slopes < 1e100, slopes, 0))
        if self._state is None:
            volumes = volumes * self._first_scale(sums)
        return Assessment(volumes, weights, {"demand_gap": gap}, route_gap(gap))

    def _first_scale(self, sums: Floats) -> float:
        """The first trips have not felt their congestion, so its full costs would overshoot.

        Traffic is taken to go half way to the travel that those costs call for.
        """
        problem = self._session.problem
        cars = np.array([d.pce * problem.margins(d).departures.sum() for d in problem.demands])
        responding = ratio(cars[[own.index for own in self._classes]].sum(), cars.sum())
        return float(1 + responding * min(float(ratio(sums[2], sums[1])), 1) / 2)

    def _assign(self, changed: dict[int, Demand]) -> None:
        demands = enumerate(self._session.problem.demands)
        self._session.update(demands=tuple(changed.get(k, demand) for k, demand in demands))


def gap_terms(cost: Floats, wanted: Floats, assigned: Floats) -> Floats:
    """Cost times the trips that are amiss, those assigned, and those wanted beyond them.

    The sums are over the pairs with a route. Overwrites `cost` and `wanted`.
    """
    np.copyto(cost, 0, where=np.isinf(cost))
    wanted -= assigned
    net, total = (np.einsum("ij,ij", cost, trips) for trips in (wanted, assigned))
    return np.array([np.einsum("ij,ij", cost, np.abs(wanted, out=wanted)), total, net])


def route_gap(demand_gap: float) -> float:
    """The relative gap to which a loop's routes are worth solving."""
    return _ROUTE_SHARE * demand_gap * max(1, demand_gap / _FAR_GAP)


def demand_gap(sums: Floats) -> float:
    """From the sum of all classes' `gap_terms`. It is 1 if trips are wanted and none assigned."""
    return float(sums[0] / sums[1] if sums[1] > 0 else sums[0] > 0)


def pair_costs(session: Session, index: int, volumes: Floats | None = None) -> Floats:
    """The least costs between a class's zones. A zone that the network lacks has no routes."""
    nodes = zone_nodes(session.problem.demands[index], session.problem.places)
    known = np.flatnonzero(nodes >= 0)
    found = session.least_costs(index, nodes[known].view(np.uint32), volumes)
    if len(known) == len(nodes):
        return found
    cost = np.full((len(nodes),) * 2, np.inf)
    cost[np.ix_(known, known)] = found
    np.fill_diagonal(cost, 0)
    return cost


def with_cells(demand: Demand, cells: Floats, target: float) -> Demand:
    """The class with these trips and no response, precise enough for the `target` gap."""
    data = demand_data(demand)
    is_single = getattr(data.trips, "dtype", None) == np.float32
    is_single &= target >= _LEAST_GAP_IN_SINGLE and cells.size >= _LEAST_CELLS_IN_SINGLE
    kind = np.dtype(np.float32 if is_single else np.float64)
    trips = matrix_from_blocks(data.trips.zones, [cells], kind)
    return demand_from(replace(data, trips=trips, response=None))


class _Class:
    """One responding class. Trips within a zone stay as they are, as do those without a route."""

    def __init__(self, session: Session, index: int, target: float) -> None:
        self._session, self.index, self._target = session, index, target
        self._given = self._own = session.problem.demands[index]
        data = demand_data(self._given)
        self._zones, self._what = data.trips.zones, f"demand {data.name!r}"
        require_memory(48 * len(self._zones) ** 2, f"{self._what}: its response")
        if not isinstance(data.trips, TripMatrix):
            self._own = self.with_trips(self._given.to_matrix())
        assert data.response
        self._response, self.balancer = data.response, Balancer(self._zones, self._what)
        self.balancer.tolerance = 1e-4
        self._is_checked = False

    def first(self, earlier: tuple[Demand, ...]) -> Demand:
        """The trips to begin with: the class's `earlier` ones, its own, or those of free flow."""
        problem, is_gravity = self._session.problem, isinstance(self._response, Gravity)
        for demand in earlier:
            trips = demand_data(demand).trips
            if demand.name == self._given.name and trips.zones.equals(self._zones):
                return demand_from(replace(demand_data(self._given), trips=trips, response=None))
        if is_gravity:
            empty = np.zeros(problem.movements.count)
            return self.with_trips(self.wanted(self.costs(empty)))
        return demand_from(replace(demand_data(self._own), response=None))

    def costs(self, volumes: Floats) -> Floats:
        return pair_costs(self._session, self.index, volumes)

    def with_trips(self, cells: Floats) -> Demand:
        return with_cells(self._given, cells, self._target)

    def wanted(self, cost: Floats) -> Floats:
        """The trips at these costs, which are overwritten."""
        trips = self._own.to_matrix()
        stays = np.eye(len(trips), dtype=bool)
        if not isinstance(self._response, Gravity):
            stays |= np.isinf(cost)
        kept, trips[stays] = trips[stays], 0
        if not (self._is_checked or isinstance(self._response, Gravity)):
            self._require(np.isfinite(self._response.base) | (trips == 0), "has no base cost")
            self._is_checked = True
        with np.errstate(invalid="ignore"):
            wanted = self._response.wanted(trips, cost, self.balancer)
        wanted[stays] = kept
        self._require(np.isfinite(wanted), "has a cost so far below its base that no trips suffice")
        return wanted

    def _require(self, holds: np.ndarray, otherwise: str) -> None:
        if not holds.all():
            origin, destination = (self._zones[int(end)] for end in np.argwhere(~holds)[0])
            raise InputError(f"{self._what}: the pair {origin!r} to {destination!r} {otherwise}.")
