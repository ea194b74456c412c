"""Fast static user-equilibrium traffic assignment."""

from tapflow import datasets, plot, testing
from tapflow._algorithms import BFW, CFW, FW, GP, ISP
from tapflow._analysis._flows import SelectLink
from tapflow._analysis._skims import SkimMatrices
from tapflow._assign import assign
from tapflow._batch import assign_many
from tapflow._check import check
from tapflow._compare import Comparison, compare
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
from tapflow._io._demand import read_demand, write_demand
from tapflow._io._gmns import read_gmns
from tapflow._io._gmns_uses import links_closed_to
from tapflow._io._gmns_writer import write_gmns
from tapflow._io._network import read_network, write_network
from tapflow._io._results import write_links, write_skims
from tapflow._io._tntp import read_tntp
from tapflow._io._tntp_writer import write_tntp
from tapflow._memory import estimate_memory
from tapflow._network import Network
from tapflow._result import Interrupted, Result
from tapflow._storage import load
from tapflow._verify import Verdict, verify

__all__ = [
    "BFW",
    "CFW",
    "FW",
    "GP",
    "ISP",
    "Comparison",
    "ConvergenceWarning",
    "Demand",
    "InputError",
    "InputWarning",
    "Interrupted",
    "MemoryLimitError",
    "MissingExtraError",
    "Network",
    "Result",
    "SelectLink",
    "SkimMatrices",
    "TapflowError",
    "Verdict",
    "__version__",
    "assign",
    "assign_many",
    "check",
    "compare",
    "datasets",
    "estimate_memory",
    "links_closed_to",
    "load",
    "plot",
    "read_demand",
    "read_gmns",
    "read_network",
    "read_tntp",
    "testing",
    "verify",
    "write_demand",
    "write_gmns",
    "write_links",
    "write_network",
    "write_skims",
    "write_tntp",
]
