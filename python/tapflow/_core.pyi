from collections.abc import Iterable, Sequence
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
