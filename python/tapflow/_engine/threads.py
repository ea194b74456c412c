"""How many threads a run uses."""

from __future__ import annotations

from tapflow._base.arguments import whole_number
from tapflow._base.errors import InputError
from tapflow._base.machine import usable_cores
from tapflow._engine.problem import Problem

_MOST_THREADS = 1024
# Origins are routed sixteen at a time, so that more threads than this would have nothing to do.
_ORIGINS_PER_THREAD = 16


def as_threads(threads: int | None) -> int | None:
    """The `threads` argument of a call."""
    if (
        threads is not None
        and (threads := whole_number(threads, "threads", least=1)) > _MOST_THREADS
    ):
        raise InputError(f"threads must be at most {_MOST_THREADS}, not {threads}.")
    return threads


def default_threads(problem: Problem, cores: int | None = None) -> int:
    """Every usable core that the problem has work for."""
    return max(1, min(cores or usable_cores(), problem.core.origin_count // _ORIGINS_PER_THREAD))
