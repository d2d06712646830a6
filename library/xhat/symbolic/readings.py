"""Readings: a value on a wire, which reading it is, and when it was taken."""

from __future__ import annotations

import functools
import math
from typing import Any

from xhat.errors import DesignError, suggestion
from xhat.symbolic.arrays import as_array
from xhat.symbolic.context import Timing, current
from xhat.symbolic.graph import Graph
from xhat.symbolic.past import each

COUNT, TIME, NEW = range(3)


def _declared(late: bool, graph: Graph, *args: Any) -> Any:
    return each(graph, functools.partial(graph.make, "reading", data=late), *args)


def reading(value: Any, count: Any, time: Any, *, late: bool = False) -> Any:
    """`value`, marked as reading number `count`, which was taken at `time`: for an output.

    A negative count means that there is no new reading. Say `late` if a reading can appear after
    its time. A value that is a delayed reading already keeps its count, and its age adds up.
    """
    args = (as_array(value), as_array(count), as_array(time))
    return current().ask(functools.partial(_declared, late), args, args[0])


def _stamp(port: str, part: int, graph: Graph) -> Any:
    inputs = current().inputs
    if port not in inputs:
        raise DesignError(f'it has no input "{port}"{suggestion(port, inputs)}')
    data = (part, graph.owner if part == NEW else None)
    return each(graph, functools.partial(graph.make, "stamp", data=data), inputs[port])


def stamp(port: str) -> tuple[Any, Any]:
    """For each element of an input: which reading it holds, and when that was taken.

    The count is negative while there is no reading, and NaN for a signal that is always fresh.
    """
    context = current()
    return (
        context.ask(functools.partial(_stamp, port, COUNT), (), math.nan),
        context.ask(functools.partial(_stamp, port, TIME), (), context.t),
    )


def is_new(port: str) -> Any:
    """For each element of a sampled block's input: true unless an earlier tick saw that reading."""
    return current().ask(functools.partial(_stamp, port, NEW), (), 1.0) > 0


def timing(port: str) -> Timing:
    """What the wiring says about one of the block's ports. It is known before the run starts."""
    return Timing(port, current().wiring)
