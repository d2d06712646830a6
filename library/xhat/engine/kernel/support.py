"""Pointers, calls through addresses, and the rounding rules of time."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from xhat.compiler.abi import EPSILON

F = TypeVar("F", bound=Callable[..., Any])
Pointer = Any

if TYPE_CHECKING:
    from xhat.engine.kernel.engine import Engine as Engine
else:  # the engine is made of the parts that this file's users declare
    Engine = Any

_WORTH_LANES = 32

NATIVE: list[Callable[..., Any]] = []


def native(function: F) -> F:
    """Mark a function for `build.py` to compile. Python never calls it."""
    NATIVE.append(function)
    return function


def at(pointer: Pointer, offset: int) -> Pointer:
    """The pointer to a later element. `build.py` gives the machine code of these five."""
    raise NotImplementedError


def summed(total: float, term: float) -> float:
    """total + term, where the terms of a loop may be added in any order, and so in lanes."""
    raise NotImplementedError


def plus_product(a: float, b: float, c: float) -> float:
    """a + b * c, in one operation where the processor can."""
    raise NotImplementedError


def call_address(address: int, args: tuple[Any, ...]) -> None:
    """Call a C function that returns nothing."""
    raise NotImplementedError


def call_for_real(address: int, args: tuple[Any, ...]) -> float:
    """Call a C function that returns a double."""
    raise NotImplementedError


@native
def call(e: Engine, procedure: int, t: float, x: Pointer, out: Pointer) -> None:
    if procedure:
        call_address(procedure, (t, x, out, e.w, e))


@native
def copy(target: Pointer, source: Pointer, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@native
def swap(a: Pointer, b: Pointer, count: int) -> None:
    for i in range(count):
        a[i], b[i] = b[i], a[i]


@native
def first_bad(values: Pointer, count: int) -> int:
    """The index of the first value that is NaN or infinite; -1 if there is none."""
    if count >= _WORTH_LANES:  # a loop with no way out runs in them
        probe = 0.0
        for i in range(count):
            probe = summed(probe, values[i] - values[i])
        if probe == 0.0:
            return -1
    for i in range(count):
        if values[i] - values[i] != 0.0:
            return i
    return -1


@native
def count_up_to(values: Pointer, stride: int, low: int, high: int, key: float) -> int:
    """The index after the last of the sorted values in [low, high) that is at most `key`."""
    while low < high:
        middle = (low + high) // 2
        if values[middle * stride] > key:
            high = middle
        else:
            low = middle + 1
    return low


@native
def differ(a: float, b: float) -> bool:
    return a != b and (a == a or b == b)


@native
def slack(t: float) -> float:
    """Times this close together are one instant."""
    return 8 * EPSILON * min(abs(t), 1e300)


@native
def nudge(t: float) -> float:
    """How far from an instant a switch is looked at, to see it just before or just after."""
    return 16 * EPSILON * abs(t) + 1e-300


@native
def fail(e: Engine, status: int, culprit: int) -> None:
    if not e.failed:
        e.failed = status + 0
        e.culprit = culprit + 0
