"""What the compiled equivalents of bdsim's blocks share.

Tracing gives no stand-in for `np` to xhat's own modules, so these blocks build arrays with
`as_array` and raise on a signal's value with `require`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from xhat import limits
from xhat.bdsim_bridge.naming import numbered
from xhat.compiler.values import Shape, joined, nodes, shape_of, split
from xhat.errors import DesignError
from xhat.model.block import Block
from xhat.model.hooks import jump
from xhat.model.parameters import param
from xhat.symbolic.arrays import as_array
from xhat.symbolic.branches import forbid
from xhat.symbolic.context import current, inside
from xhat.symbolic.past import previous
from xhat.symbolic.routines import Callback


def port_count(default: int, least: int = 1) -> Any:
    return param(default, at_least=least, at_most=limits.PORTS, doc="the number of ports")


def collapsed(value: Any) -> Any:
    """On bdsim's wires a vector of one element is a scalar."""
    return value[0] if shape_of(value) == (1,) else value


def results(values: Sequence[Any]) -> Any:
    """Signals as `output` returns them."""
    signals = tuple(collapsed(as_array(value)) for value in values)
    return signals[0] if len(signals) == 1 else signals


def require(condition: Any, message: str) -> None:
    """Fail the run where a condition on signals does not hold."""
    if graph := current().graph:
        forbid(graph, np.logical_not(condition), ValueError(message))
    elif not condition:
        raise ValueError(message)


def refuse_python(source: str, way_out: str) -> None:
    if source:
        raise DesignError(f'"{source}" is Python code, and a file never runs code: {way_out}')


def in_python(
    function: Callable[..., Sequence[Any]], reason: str, shapes: Sequence[Shape], *args: Any
) -> list[Any]:
    """`function(*args)`, a list of arrays of known shapes, called on numbers during the run.

    Unlike an untraced method it is never tried on made-up numbers, and the code around it is
    still compiled, so its events are still located.
    """
    graph = current().graph
    args = tuple(map(as_array, args))
    if graph is None:
        return list(function(*args))
    layout, size = list(map(shape_of, args)), sum(map(math.prod, shapes))

    def call(flat: np.ndarray, memory: Any) -> Any:
        with inside(None):
            values = function(*split(flat.copy(), layout))
        found = np.concatenate([np.ravel(value) for value in values])
        if found.size != size:
            raise ValueError(f"it gave {size} numbers at first, and now {found.size}")
        return found

    made = graph.call(Callback(call, size, graph.owner, reason), nodes(graph, args))
    return split(as_array(made), shapes)


class Standard(Block, category="bdsim"):
    """Its ports are numbered, from `_nin` and `_nout`."""

    _nin: Any = 1
    _nout: Any = 1

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("in", self._nin)

    @property
    def outputs(self) -> tuple[str, ...]:
        return numbered("out", self._nout)


class Stateful(Standard):
    """`_emit(t, x, *inputs)` lists its outputs."""

    expose_state: bool = param(False, doc="add the output `state`, which bdsim:STATE reads")

    @property
    def outputs(self) -> tuple[str, ...]:
        return numbered("out", self._nout) + ("state",) * self.expose_state

    def _first(self) -> Any:
        return collapsed(self.x0)

    def _outputs(self, t: float, x: Any, inputs: Sequence[Any]) -> Any:
        state = [joined(x if isinstance(x, tuple) else [x])] if self.expose_state else []
        return results([*self._emit(t, x, *inputs[: self._nin]), *state])

    def _emit(self, t: float, x: Any, *inputs: Any) -> list[Any]:
        return [x]


class Continuous(Stateful):
    """`_rate(t, x, *inputs)` is the derivative of its state."""

    events: int = param(0, at_least=0, at_most=100, doc="inputs by which bdsim:EVENT sets x")

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("in", self._nin) + numbered("event", self.events)

    def initial(self) -> Any:
        return self._first()

    def derivative(self, t: float, x: Any, *inputs: Any) -> Any:
        return self._rate(t, x, *inputs[: self._nin])

    def output(self, t: float, x: Any, *inputs: Any) -> Any:
        return self._outputs(t, x, inputs)

    @jump
    def _follow_event(self, t: float, x: Any, *inputs: Any) -> Any:
        for order in inputs[self._nin :]:  # how often the event has fired, then the new state
            if order[0] > previous(order[0]):
                return order[1:].reshape(np.shape(x))[()]
        return None


class Clocked(Stateful):
    """A block on one of bdsim's clocks. `_next(t, x, *inputs)` gives its next state.

    bdsim has no tick at the start, and shows a new state at once, though all blocks read their
    inputs before any of them moves. That is a jump in xhat's terms, and not a tick.
    """

    period: float = param(0.1, unit="s", above=0, below=math.inf, doc="its clock's period")
    offset: float = param(0.0, unit="s", at_least=0, doc="the first tick is at offset + period")

    # For linear models: its first state counts the ticks, and its jump is its update.
    _xhat_jumps_at_ticks = True

    def initial(self) -> Any:
        return 1.0, self._first()

    def output(self, t: float, x: Any, *inputs: Any) -> Any:
        return self._outputs(t, x[1], inputs)

    def _advance(self, due: Any, tick: Any, t: float, x: Any, *inputs: Any) -> Any:
        return self._next(t, x, *inputs)

    @jump
    def _tick(self, t: float, x: Any, *inputs: Any) -> Any:
        tick, state = x
        due = t >= tick * self.period + self.offset
        return (tick + 1, self._advance(due, tick, t, state, *inputs)) if due else None
