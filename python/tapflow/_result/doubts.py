"""Reasons why the difference between two solutions may not be the effect of the scenario."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from tapflow._analysis import flows
from tapflow._base.frames import chained, distinct
from tapflow._base.ids import IdIndex, unify
from tapflow._base.tables import Floats
from tapflow._engine.solution import Solution
from tapflow._model.demand import demand_data

# Vehicle time is off by up to about this many times the relative gap.
_ERROR_PER_GAP = 10
# Below this share of vehicle time, neither an error nor a change matters to anyone.
_NEGLIGIBLE = 1e-6
# Runs that agree exactly took the same steps, so the scenario has no effect unless they are rough.
_ROUGH = 1e-4
# Trips agree if they differ by no more than storing them as float32 would explain.
_ROUNDING = 1e-7


class _Carried(NamedTuple):
    """The vehicles that were assigned, those with no route, and a checksum of where they go."""

    assigned: float
    unreachable: float
    checksum: float


def different_trips(a: Solution, b: Solution) -> Iterator[str]:
    """Totals over different trips are not savings: stranded trips cost nothing.

    Trips that respond are meant to differ, so they are compared as they were given.
    """
    if a.has_own_demand_model and b.has_own_demand_model:
        return
    names_a, names_b = ([demand.name for demand in side.demands] for side in (a, b))
    index = IdIndex(distinct(chained(unify(*(side.problem.places.index.ids for side in (a, b))))))
    before, after = _carried(a, index), _carried(b, index)
    if sorted(names_a) == sorted(names_b) and len(names_a) > 1:
        groups = [(f" of class {n!r}", [before[n]], [after[n]]) for n in names_a]
    else:
        groups = [("", list(before.values()), list(after.values()))]
    for whose, *classes in groups:
        one, other = (_Carried(*np.sum(own, axis=0)) for own in classes)
        same = [math.isclose(*pair, rel_tol=_ROUNDING) for pair in zip(one, other, strict=True)]
        if all(same):
            continue
        change = other.assigned - one.assigned
        text = (
            f"the two runs assign as many trips{whose}, but between other zones"
            if same[0] and same[1]
            else f"the first run assigns {one.assigned:,.10g} trips{whose} and the second "
            f"{other.assigned:,.10g} ({change:+,.6g})"
        )
        if one.unreachable or other.unreachable:
            text += (
                f"; {one.unreachable:,.10g} have no route in the first and "
                f"{other.unreachable:,.10g} in the second (see .unassigned)"
            )
        yield f"{text}. So a change in the totals is not a saving or a loss for the same trips."


def _carried(solution: Solution, index: IdIndex) -> dict[str, _Carried]:
    """By class. The checksum weighs a pair by a number for its origin times one for its end."""
    weights = np.random.default_rng(0).uniform(-1, 1, (2, len(index) + 1))
    places, carried = solution.problem.places, {}

    def weighed(ids: pl.Series) -> Floats:
        return weights[:, index.find(ids)]

    for number, demand in enumerate(solution.given):
        trips = demand_data(demand).trips
        start, end = weighed(trips.zones)
        checksum = sum(
            float((vehicles * start[i] * end[j])[i != j].sum()) for i, j, vehicles in trips.pairs()
        )
        *ends, lost = solution.problem.unreachable(number)
        (start, _), (_, end) = (weighed(places.names(nodes)) for nodes in ends)
        assigned = solution.problem.margins(demand).departures.sum() - lost.sum()
        checksum -= float((lost * start * end).sum())
        # Added to the trips, so that rounding is judged against their number.
        carried[demand.name] = _Carried(assigned, lost.sum(), assigned + checksum)
    return carried


def loose_gaps(a: Solution, b: Solution) -> Iterator[str]:
    """A run that is short of equilibrium is off by an amount that can hide or fake a change."""
    gaps = [a.relative_gap, b.relative_gap]
    times = [float(flows.totals(side)["vehicle_time"].to_numpy().sum()) for side in (a, b)]
    error = _ERROR_PER_GAP * sum(abs(gap) * time for gap, time in zip(gaps, times, strict=True))
    change = times[1] - times[0]
    if math.isnan(change):  # given flows may not tell their vehicle time
        return
    if error <= max(abs(change), (_NEGLIGIBLE if change else _ROUGH) * max(times)):
        return
    wanted = max(abs(change) / max(*times, 1e-300) / (20 * _ERROR_PER_GAP), 1e-8)
    size = f"about {error:,.3g}" if math.isfinite(error) else "any amount"
    yield (
        f"the relative gaps ({gaps[0]:.1e} and {gaps[1]:.1e}) are too loose for this difference. "
        f"Vehicle time changes by {change:+,.6g}, but such gaps can move it by {size}. "
        f"Solve both with gap={10.0 ** math.floor(math.log10(wanted)):.0e} or less."
    )
