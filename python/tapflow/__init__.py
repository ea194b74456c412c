"""Fast static user-equilibrium traffic assignment."""

from tapflow import datasets
from tapflow._algorithms import BFW, CFW, FW, GP, ISP
from tapflow._assign import assign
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
from tapflow._memory import estimate_memory
from tapflow._network import Network
from tapflow._result import Interrupted, Result
from tapflow._verify import Verdict, verify
from tapflow.io._tntp import read_tntp
from tapflow.io._tntp_writer import write_tntp

__all__ = [
    "BFW",
    "CFW",
    "FW",
    "GP",
    "ISP",
    "ConvergenceWarning",
    "Demand",
    "InputError",
    "InputWarning",
    "Interrupted",
    "MemoryLimitError",
    "MissingExtraError",
    "Network",
    "Result",
    "TapflowError",
    "Verdict",
    "__version__",
    "assign",
    "datasets",
    "estimate_memory",
    "read_tntp",
    "verify",
    "write_tntp",
]
