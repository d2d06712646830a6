"""Eight numbers at once. `build_lanes.py` gives the machine code of each operation."""

from __future__ import annotations

from typing import Any

from xhat.engine.kernel.support import Pointer

Lanes = Any


def as_table(buffer: Pointer) -> Pointer:
    """The same memory as 32-bit integers."""
    raise NotImplementedError


def load(pointer: Pointer, offset: int) -> Lanes:
    raise NotImplementedError


def store(pointer: Pointer, offset: int, values: Lanes) -> None:
    raise NotImplementedError


def spread(value: float) -> Lanes:
    raise NotImplementedError


def times(a: Lanes, b: Lanes) -> Lanes:
    raise NotImplementedError


def over(a: Lanes, b: Lanes) -> Lanes:
    raise NotImplementedError


def times_plus(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """a * b + c, fused where the processor can."""
    raise NotImplementedError


def root(a: Lanes) -> Lanes:
    raise NotImplementedError
