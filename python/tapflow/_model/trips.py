"""The two ways of holding one class's trips: a list of rows, or the cells of a square matrix.

Both answer the same questions, and only `table` takes memory in proportion to the pairs. Demand is
in vehicles, finite and not negative. The rows of a matrix are its cells that are not zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tapflow import _core
from tapflow._base.frames import chained, distinct, sorted_distinct, with_series
from tapflow._base.ids import IdIndex, Positions, as_ids, unify
from tapflow._base.memory import require_memory
from tapflow._base.tables import Floats, Rows, Table, as_frame, count, numbers, require

COLUMNS = ("origin", "destination", "demand")
#: Cells or rows that are worked on at a time.
BLOCK = 1 << 17

#: Rows of trips, with each end as a position among the zones.
Pairs: TypeAlias = tuple[Positions, Positions, Floats]


class Margins(NamedTuple):
    """By zone or by node: the trips that leave it, that come from elsewhere, and that stay."""

    departures: Floats
    arrivals: Floats
    intrazonal: Floats


@dataclass(frozen=True, eq=False)
class TripList:
    """Rows in the order given. Pairs may be repeated."""

    rows: pl.DataFrame
    #: The zones that were named besides the rows, in the type of the rows' ids.
    named: pl.Series

    @classmethod
    def checked(cls, table: Table, zones: pl.Series | None = None) -> TripList:
        frame = require(as_frame(table, "trips"), COLUMNS, "trips")
        ends = (as_ids(frame[end], Rows("trips")) for end in ("origin", "destination"))
        named = pl.Series(dtype=pl.Int64) if zones is None else zones
        origin, destination, named = unify(*ends, named)
        rows = Rows("trips", lambda row: f"{origin[row]!r} to {destination[row]!r}")
        return cls(pl.DataFrame([origin, destination, numbers(frame, "demand", rows)]), named)

    @cached_property
    def zones(self) -> pl.Series:
        """Those that were named, and then any others of the rows in ascending order."""
        ends = [sorted_distinct(piece[end]) for piece in self.pieces() for end in COLUMNS[:2]]
        return distinct(chained([self.named, sorted_distinct(chained(ends))])).alias("zone")

    @property
    def row_count(self) -> int:
        return self.rows.height

    @property
    def total(self) -> float:
        return float(self.rows["demand"].to_numpy().sum())

    @cached_property
    def margins(self) -> Margins:
        sums = np.zeros((3, len(self.zones)))
        for origin, destination, demand in self.pairs():
            leaving = np.where(origin == destination, 0, demand)
            sums[0] += np.bincount(origin, leaving, sums.shape[1])
            sums[1] += np.bincount(destination, leaving, sums.shape[1])
            sums[2] += np.bincount(origin, demand - leaving, sums.shape[1])
        return Margins(*sums)

    def pairs(self) -> Iterator[Pairs]:
        find = IdIndex(self.zones).find
        for piece in self.pieces():
            yield find(piece["origin"]), find(piece["destination"]), piece["demand"].to_numpy()

    def pieces(self) -> Iterator[pl.DataFrame]:
        """The table in at least one piece."""
        for start in range(0, self.row_count or 1, BLOCK):
            yield pl.DataFrame([column.slice(start, BLOCK) for column in self.rows])

    def table(self) -> pl.DataFrame:
        return self.rows.clone()

    def scaled(self, factor: float) -> TripList:
        require_memory(8 * self.row_count, "scaled: the new demand")
        return self.checked(with_series(self.rows, self.rows["demand"] * factor), self.named)


@dataclass(frozen=True, eq=False)
class TripMatrix:
    """`scale` times cells that the core holds, origins in rows. Scaled copies share the cells."""

    zones: pl.Series
    cells: _core.Matrix
    #: The number of cells that are not zero, and the largest.
    row_count: int
    largest: float
    scale: float = 1.0

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.cells.cells(0, 0).dtype

    @property
    def total(self) -> float:
        return float(self.margins.departures.sum() + self.margins.intrazonal.sum())

    @cached_property
    def margins(self) -> Margins:
        sums = np.zeros((3, len(self.zones)))
        for start, block in self.blocks():
            own = np.arange(start, start + len(block))
            sums[2, own] = block[own - start, own]
            block[own - start, own] = 0
            sums[0, own] = block.sum(axis=1, dtype=np.float64)
            sums[1] += block.sum(axis=0, dtype=np.float64)
        return Margins(*sums * self.scale)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """A copy of these rows, before scaling."""
        size = len(self.zones)
        return self.cells.cells(start * size, stop * size).reshape(stop - start, size)

    def blocks(self) -> Iterator[tuple[int, NDArray[Any]]]:
        """Each block of rows before scaling, with the number of its first row."""
        return ((start, self.read(start, stop)) for start, stop in row_blocks(len(self.zones)))

    def pairs(self) -> Iterator[Pairs]:
        for start, block in self.blocks():
            origin, destination, demand = filled_cells(start, block)
            yield origin, destination, demand * self.scale

    def pieces(self) -> Iterator[pl.DataFrame]:
        """The table in at least one piece."""
        return (named_pairs(self.zones, pairs) for pairs in self.pairs())

    def table(self) -> pl.DataFrame:
        return listed(self.zones, self.pairs(), self.row_count)

    def scaled(self, factor: float) -> TripMatrix | TripList:
        scale = self.scale * factor
        if np.isfinite(scale * self.largest):
            return replace(self, scale=scale)
        return TripList(self.table(), self.zones).scaled(factor)  # which names the pairs at fault

    def __reduce__(self) -> tuple[Any, ...]:
        require_memory(3 * self.dtype.itemsize * len(self.zones) ** 2, "Pickling this demand")
        cells = self.read(0, len(self.zones)).ravel()
        return _unpickled, (self.zones, cells, self.row_count, self.largest, self.scale)


Trips: TypeAlias = TripList | TripMatrix


def _unpickled(zones: pl.Series, cells: NDArray[Any], *others: Any) -> TripMatrix:
    return TripMatrix(zones, _core.Matrix(cells.size, cells.dtype == np.float32, [cells]), *others)


def row_blocks(size: int) -> Iterator[tuple[int, int]]:
    """Where each block of a square matrix's rows starts and stops. There is at least one."""
    step = max(1, BLOCK // max(size, 1))
    return ((start, min(start + step, size)) for start in range(0, size or 1, step))


def filled_cells(start: int, block: NDArray[Any]) -> Pairs:
    """The cells that are not zero, in the rows of a matrix from `start` on."""
    used = block != 0
    rows = np.arange(start, start + len(block), dtype=np.int32)
    columns = np.broadcast_to(np.arange(block.shape[1], dtype=np.int32), block.shape)
    return np.repeat(rows, used.sum(axis=1)), columns[used], block[used].astype(np.float64)


def named_pairs(zones: pl.Series, pairs: Pairs) -> pl.DataFrame:
    origin, destination = (zones.gather(end.view(np.uint32)) for end in pairs[:2])
    return pl.DataFrame({"origin": origin, "destination": destination, "demand": pairs[2]})


def listed(zones: pl.Series, blocks: Iterator[Pairs], rows: int) -> pl.DataFrame:
    """One table of these blocks, which hold `rows` rows in all."""
    require_memory(rows * (16 + row_bytes(zones)), f"A table of {count(rows, 'row')} of trips")
    origin, destination, demand = np.empty(rows, np.int32), np.empty(rows, np.int32), np.empty(rows)
    start = 0
    for block in blocks:
        part = slice(start, start := start + len(block[0]))
        origin[part], destination[part], demand[part] = block
    return named_pairs(zones, (origin, destination, demand))


def row_bytes(zones: pl.Series) -> int:
    """What a row of trips between such zones takes in a table."""
    return 40 if zones.dtype == pl.String else 24
