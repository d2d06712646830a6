"""The ways in which the interpreter gives up on a path, or on a whole method."""

from __future__ import annotations

from typing import Any

from xhat.symbolic.node import Untraceable

KEEPS_STATE = (
    "Keep what changes in the block's state, x, or use xhat.ObjectBlock, which makes an object "
    "afresh for each run and calls it once a tick"
)
KEEPS_LOG = "If it is only a log, mark the method @xhat.untraced"
DRAWS = (
    "it draws from a random generator{place}. Use xhat.normal() or xhat.uniform() in a "
    "SampledBlock, which follow the run's seed, or use xhat.ObjectBlock"
)


class Changes(Untraceable):
    """A write to something that outlives the call. `target` is where, if it is overwritten.

    It `fills` a cache if it puts a constant where there was nothing.
    """

    def __init__(self, what: str, target: Any = None, fills: bool = False) -> None:
        super().__init__(f"it changes {what}", "A local variable would compile")
        self.what, self.target, self.fills = what, target, fills
        self.guard = 0  # of the path that makes it


class Draws(Untraceable):
    """A draw from a random generator that outlives the call, or that has no seed."""


class Raises(Exception):
    """The interpreted code raises `error` on the present path."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


class Misfit(Raises):
    """An error of type or shape. Code may test for those with `try`; else Python reports it."""


class Ended(BaseException):
    """Each path into the present call has raised."""


class Fork(BaseException):
    """The present instruction must be run once where a guard holds, and once where it does not."""

    def __init__(self, guard: int) -> None:
        self.guard = guard
