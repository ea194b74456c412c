from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

__version__: str

def data_file(name: str) -> str: ...

@final
class Delays:
    def __new__(
        cls,
        function: NDArray[np.uint32],
        free_flow_time: NDArray[np.float64],
        capacity: NDArray[np.float64],
        alpha: NDArray[np.float64],
        beta: NDArray[np.float64],
        curves: Sequence[tuple[Sequence[float], Sequence[float]]],
    ) -> Delays: ...
    def times(self, volumes: NDArray[np.float64]) -> NDArray[np.float64]: ...
    def slopes(self, volumes: NDArray[np.float64]) -> NDArray[np.float64]: ...
    def integrals(self, volumes: NDArray[np.float64]) -> NDArray[np.float64]: ...

_ParsedTntp: TypeAlias = tuple[dict[str, Any], dict[str, Any], list[str]]

def parse_tntp_network(chunks: Iterable[bytes]) -> _ParsedTntp: ...
def parse_tntp_nodes(chunks: Iterable[bytes]) -> _ParsedTntp: ...
def parse_tntp_trips(chunks: Iterable[bytes]) -> _ParsedTntp: ...

_Floats: TypeAlias = NDArray[np.float64]
_Indices: TypeAlias = NDArray[np.uint32]
_Method: TypeAlias = tuple[str, str | float | None]

@final
class Problem:
    def __new__(
        cls,
        *,
        node_count: int,
        tail: _Indices,
        head: _Indices,
        delays: Delays,
        preload: _Floats,
        centroids: _Indices,
        zones: _Indices,
        turns: tuple[_Indices, _Indices, _Floats],
        classes: Sequence[tuple[float, _Floats, _Indices, _Indices, _Floats]],
        system: bool,
        earlier: Problem | None,
    ) -> Problem: ...
    @property
    def origin_count(self) -> int: ...
    def unreachable(self, index: int) -> tuple[_Indices, _Indices, _Floats]: ...
    def estimate_memory(self, method: _Method, threads: int) -> int: ...
    def price(self, flows: Sequence[_Floats], threads: int) -> tuple[float, float, float]: ...

@final
class Solution:
    def link_flows(self) -> list[_Floats]: ...

@final
class Run:
    @property
    def solution(self) -> Solution: ...
    @property
    def status(self) -> str: ...
    @property
    def rows(self) -> list[tuple[float, ...]]: ...
    @property
    def peak_bytes(self) -> int: ...
    @property
    def interrupted(self) -> bool: ...

def solve(
    problem: Problem,
    method: _Method,
    *,
    gap: float,
    max_iterations: int,
    time_limit: float,
    memory_limit: int,
    threads: int,
    earlier: tuple[Solution, _Indices, _Indices, _Indices] | None,
    on_row: Callable[[tuple[float, ...]], bool] | None,
) -> Run: ...
