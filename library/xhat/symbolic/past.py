"""The past of a signal, for use inside any method of a block."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from xhat.symbolic.arrays import as_array, elementwise, plain, wrap
from xhat.symbolic.branches import forbid
from xhat.symbolic.context import current
from xhat.symbolic.graph import Graph
from xhat.symbolic.node import PARAMETER, Node
from xhat.symbolic.routines import Recall, Window
from xhat.symbolic.standins import stand_in

_WEIGHT_TERMS = 24


def each(graph: Graph, rule: Callable[..., Node], *args: Any) -> Any:
    return wrap(elementwise(graph, rule, len(args))(*map(plain, args)))


def recall(graph: Graph, value: Any, delay: Any, before: Any, longest: Any) -> Any:
    def element(value: Node, delay: Node, before: Node, longest: Node) -> Node:
        tap, when = graph.make("tap", value), graph.time - delay
        epoch = graph.make("epoch", when)
        negative = delay < (0 if delay.kind <= PARAMETER else -1e-9)
        forbid(graph, negative, ValueError(f"a delay must not be negative, but is {delay:g}"))
        remembered = graph.call(Recall(), [tap, when, epoch, longest])[0]
        return graph.select(epoch < graph.make("born", tap), before, remembered)

    return each(graph, element, value, delay, before, longest)


def _previous(graph: Graph, value: Any, start: Any) -> Any:
    def element(value: Node, start: Node) -> Node:
        given = graph.truth(graph.starting) & ~graph.make("isnan", start)
        return graph.select(given, start, graph.make("previous", value))

    return each(graph, element, value, start)


def _sampling(graph: Graph, value: Any) -> Any:
    parts = [functools.partial(graph.make, "sampling", data=part) for part in range(2)]
    return as_array([each(graph, rule, value) for rule in parts])


def _window(graph: Graph, value: Any, width: Any, series: Any) -> Any:
    def element(value: Node) -> Node:
        args = [graph.make("tap", value), graph.time, width, *series]
        return graph.call(Window(len(series)), args)[0]

    return each(graph, element, value)


def _at(function: Any, argument: Any) -> Any:
    if not callable(function):
        return as_array(function)
    return as_array((stand_in(function) if current().graph else function)(argument))


def without_delay(value: Any, delay: Any) -> Any:
    return value


def delayed(value: Any, delay: Any, before: Any = 0.0, *, longest: float = 0.0) -> Any:
    """What `value` was `delay` ago; `delay` may vary, and may differ from element to element.

    `before` is the history before t = 0: a value, or a function of that earlier time. History
    is kept for twice the longest delay seen so far, or `longest` if that is more.
    """
    context = current()
    value, delay = as_array(value), as_array(delay)
    if context.on_delay:
        return context.on_delay(value + 0.0 * np.zeros(np.shape(delay)), delay)
    fixed = all(type(item) is not Node or item.kind <= PARAMETER for item in np.ravel(delay))
    if context.graph and fixed and np.all(delay == 0):
        return value
    history = _at(before, context.t - delay) + 0.0 * np.zeros(np.shape(value))
    past = context.ask(recall, (value, delay, history, longest), history)
    if context.graph and not (fixed and np.any(delay == 0)):
        return past
    return np.where(delay == 0, value, past)[()] if np.ndim(past) else value if delay == 0 else past


def delayed_integral(value: Any, width: Any, weight: Any = 1.0, before: Any = 0.0) -> Any:
    """A distributed delay: the integral of `weight(s) * value(t - s)` over s in [0, width].

    The weight must be smooth on that range. `before` is as in `delayed`.
    """
    context = current()
    value = as_array(value)
    angles = np.pi * (np.arange(_WEIGHT_TERMS) + 0.5) / _WEIGHT_TERMS
    samples = as_array([_at(weight, width * (1 + node) / 2) for node in np.cos(angles)])
    transform = np.cos(np.outer(np.arange(_WEIGHT_TERMS), angles)) * 2 / _WEIGHT_TERMS
    transform[0] /= 2
    total = context.ask(_window, (value, width, transform @ samples), np.zeros(np.shape(value)))

    reached = np.minimum(context.t, width)
    half = (width - reached) / 2
    for node, share in zip(*np.polynomial.legendre.leggauss(16), strict=True):
        lag = reached + half * (1 + node)
        total = total + half * share * _at(weight, lag) * _at(before, context.t - lag)
    return total


def previous(value: Any, start: Any = math.nan) -> Any:
    """What `value` was just before the present instant: for jumps and sampled methods.

    At t = 0 it is `start`; without one, the value before anything happens at t = 0.
    """
    value, start = as_array(value), as_array(start)
    return current().ask(_previous, (value, start), value)


def rising(condition: Any) -> Any:
    """True at the instant when `condition` turns true: for use in a jump."""
    condition = as_array(condition)
    return np.logical_and(condition, np.logical_not(previous(condition)))


def sampling(value: Any) -> tuple[Any, Any]:
    """The period and offset at which `value` is held, element by element; (0, 0) if it is fresh.

    They are those of the slowest sampled block that it has passed through since the last state.
    A sampled source, or a held term beside a continuous state as in C x + D u, does not count.
    """
    value = as_array(value)
    period, offset = current().ask(_sampling, (value,), np.zeros((2, *np.shape(value))))
    return period, offset
