"""Fast static user-equilibrium traffic assignment."""

from tapflow._core import __version__
from tapflow._errors import (
    ConvergenceWarning,
    InputError,
    InputWarning,
    MemoryLimitError,
    MissingExtraError,
    TapflowError,
)

__all__ = [
    "ConvergenceWarning",
    "InputError",
    "InputWarning",
    "MemoryLimitError",
    "MissingExtraError",
    "TapflowError",
    "__version__",
]
