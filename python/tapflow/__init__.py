"""Fast static user-equilibrium traffic assignment."""

from tapflow import datasets
from tapflow._core import __version__
from tapflow._demand import Demand
from tapflow._errors import (
    ConvergenceWarning,
    InputError,
    InputWarning,
    MemoryLimitError,
    MissingExtraError,
    TapflowError,
)
from tapflow._network import Network
from tapflow.io._tntp import read_tntp
from tapflow.io._tntp_writer import write_tntp

__all__ = [
    "ConvergenceWarning",
    "Demand",
    "InputError",
    "InputWarning",
    "MemoryLimitError",
    "MissingExtraError",
    "Network",
    "TapflowError",
    "__version__",
    "datasets",
    "read_tntp",
    "write_tntp",
]
