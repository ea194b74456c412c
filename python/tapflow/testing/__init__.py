"""Tools for testing solvers and models: random problems, and assertions about their solutions.

The assertions are plain Python and numpy and share no routing or cost code with the solvers. Only
the strategies need Hypothesis, which comes with the "testing" extra.
"""

from tapflow.testing._assertions import (
    assert_equilibrium,
    assert_feasible,
    assert_same_equilibrium,
)
from tapflow.testing._problem import Problem
from tapflow.testing._strategies import demands, networks, problems

__all__ = [
    "Problem",
    "assert_equilibrium",
    "assert_feasible",
    "assert_same_equilibrium",
    "demands",
    "networks",
    "problems",
]
