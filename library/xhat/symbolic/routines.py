"""Operations on many numbers at once, which compiled code calls instead of unrolling them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.symbolic.node import HELD, PARAMETER, SMOOTH, Node, Untraceable

_MASK = 2**64 - 1


class Routine:
    least_kind = PARAMETER
    opens = False

    @property
    def size(self) -> int:
        """The number of results."""
        return 1

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        raise Untraceable("it depends on the run")

    def written_out(self, call: Node) -> Any:
        """Its results in single operations, for a routine that `opens`."""
        raise NotImplementedError

    def conditions(self, call: Node) -> list[Node]:
        """The comparisons and roundings inside it, so that the solver can stop where one flips."""
        return []

    def tangent(self, call: Node, changes: list[Node]) -> Any:
        """The results' change for a change of the arguments; by default, central differences."""
        graph = call.graph
        total = [graph.zero] * self.size
        for index, (value, change) in enumerate(zip(call.args, changes, strict=True)):
            if change is graph.zero:
                continue
            step = 6e-6 * graph.make("hypot", value, graph.constant(0.1))
            high, low = (
                graph.call(self, [*call.args[:index], moved, *call.args[index + 1 :]])
                for moved in (value + step, value - step)
            )
            scale = change / (2 * step)
            total = [t + (a - b) * scale for t, a, b in zip(total, high, low, strict=True)]
        return total


@dataclass(frozen=True, eq=False)
class Callback(Routine):
    """A Python function from a vector, and the run's memory, to a vector.

    With a `tolerance`, a run may call it again to see that it repeats itself so closely.
    """

    function: Callable[[np.ndarray, Any], Any]
    results: int
    block: str | None
    reason: str
    tolerance: float | None = None
    least_kind = HELD

    @property
    def size(self) -> int:
        return self.results

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        return self.function(np.array(args), memory)


@dataclass(frozen=True, eq=False)
class Report(Routine):
    """Raises or warns where its first argument is true. The rest fill in the message."""

    error: BaseException
    quoted: tuple[int, ...]
    block: str | None
    least_kind = HELD


@dataclass(frozen=True)
class Draw(Routine):
    """A random number that depends on a key, a count and a stream, and on nothing else."""

    gaussian: bool
    least_kind = HELD

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        key, count, stream = (int(value) & _MASK for value in args)
        bits = _mix(_mix(_mix(key) ^ count) ^ stream)
        first, second = (((word >> 12) + 0.5) * 2.0**-52 for word in (bits, _mix(bits)))
        if self.gaussian:
            return [math.sqrt(-2 * math.log(first)) * math.cos(2 * math.pi * second)]
        return [first]


def _mix(word: int) -> int:
    """One round of SplitMix64."""
    word = (word + 0x9E3779B97F4A7C15) & _MASK
    word = ((word ^ word >> 30) * 0xBF58476D1CE4E5B9) & _MASK
    word = ((word ^ word >> 27) * 0x94D049BB133111EB) & _MASK
    return word ^ word >> 31


@dataclass(frozen=True)
class Recall(Routine):
    """A signal's past value and slope, from (tap, time, epoch, how much history to keep)."""

    least_kind = SMOOTH

    @property
    def size(self) -> int:
        return 2

    def tangent(self, call: Node, changes: list[Node]) -> Any:
        return [call.graph.call(self, call.args)[1] * changes[1], 0.0]


@dataclass(frozen=True)
class Window(Routine):
    """A weighted integral of the past, from (tap, time, width, the weight's Chebyshev series)."""

    terms: int
    least_kind = SMOOTH
