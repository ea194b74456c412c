"""Which results know their routes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tapflow import _core
from tapflow._errors import InputError

if TYPE_CHECKING:
    from tapflow._result import Result

LINK_BASED = ("aon", "fw", "cfw", "bfw")


def needs_routes(what: str, algorithm: str) -> InputError:
    """The error for asking a link-based algorithm about routes."""
    return InputError(
        f"{what} needs routes, but {algorithm!r} is link-based and keeps only link flows. "
        "Solve with a path-based algorithm ('pe', 'gp', 'pg', 'isp') "
        "or an origin-based one ('b', 'luce', 'tapas')."
    )


def with_routes(result: Result, what: str) -> _core.Analysis:
    """The core's view of a result that has the routes which `what` needs."""
    if result.algorithm in LINK_BASED:
        raise needs_routes(what, result.algorithm)
    return result._analysis
