"""What a solver's file provides, and how the kernel reaches it."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import NamedTuple

from xhat.engine.kernel.records import Address, Record, record
from xhat.engine.kernel.support import Engine, native
from xhat.model.settings import SOLVERS

# The squared error of an attempt whose iteration has failed. It about halves the step.
DIVERGED = 110.0


class Solver(NamedTuple):
    """A one-step method. Its functions are native, and get slopes by calling `e.flow`.

    `attempt(e, h, end)` steps from `e.t` and `e.x`, whose slope is the first of the `stages` rows
    of `e.stepper.k`. It fills `e.stepper.x1` and `e.stepper.end_slope`, and returns the square of
    its error as a share of the tolerance. A stage at the end of the step has the time `end`.

    `dense(e)` fills `e.dense.poly` with `degree` coefficients for each state. It is called at most
    once after an attempt, and only if needed. It is None where `attempt` does that itself.
    """

    attempt: Callable[[Engine, float, float], float]
    dense: Callable[[Engine], None] | None
    stages: int
    order: int
    error_order: int | None  # of the formula that the step is compared with; None: a fixed step
    degree: int
    implicit: bool = False  # it needs the Jacobian
    accept: Callable[[Engine], None] | None = None  # called after each good step


@functools.cache
def solvers() -> dict[str, Solver]:
    return {
        name: importlib.import_module(f"xhat.engine.kernel.solvers.{name}").SOLVER
        for name in SOLVERS
    }


def entry_points(name: str) -> dict[str, str]:
    """The name in machine code of each function that a solver has."""
    roles = ("attempt", "dense", "accept")
    return {role: f"xhat_{name}_{role}" for role in roles if getattr(solvers()[name], role)}


@record
class Method(Record):
    """A `Solver` as the kernel sees it."""

    attempt: Address
    dense: Address
    accept: Address
    stages: int
    degree: int
    exponent: float  # the best step's length goes with the squared error to this power


@native
def in_use(e: Engine) -> Method:
    return e.stepper.implicit if e.stepper.stiff else e.stepper.explicit
