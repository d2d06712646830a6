"""A block's methods on flat vectors of plain numbers, and what tracing has shown about them."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from xhat.compiler import calling
from xhat.compiler.shapes import explain
from xhat.compiler.tracing import TracedBlock
from xhat.compiler.values import fitted, in_words, joined, nodes, shape_of, split
from xhat.errors import SimulationError
from xhat.symbolic.context import Context, inside
from xhat.symbolic.graph import evaluate, ordered, substitute
from xhat.symbolic.node import PARAMETER, Node


class Unit:
    """One block of a flattened diagram. Its random numbers are those of xhat's own run."""

    def __init__(self, traced: TracedBlock, seed: int) -> None:
        self.path, self.block, self.sampled = traced.path, traced.block, traced.sampled
        self.stopping = False
        self._nest, self._key = traced.nest, float(seed) + traced._salt
        self._states = list(map(shape_of, traced.state))
        self.size = sum(map(math.prod, self._states))
        self.inputs = list(map(shape_of, traced.inputs))
        self.outputs = list(map(shape_of, traced.trace("output").values))
        self.moves = traced.has(traced.flow)
        graph = traced.graph
        self.jumps = {
            name: index
            for index, name in enumerate(traced.jumps if traced.first else ())
            if graph.node(traced.trace(name).values[0]) is not graph.zero
        }
        used = ordered(_roots(traced, "output", traced.flow, *self.jumps))
        self.delays = any(node.op == "tap" for node in used)
        self.looks_back = bool(_pasts(_roots(traced, "output", traced.flow)))
        looking = not self.delays and _pasts(_roots(traced, *self.jumps))
        self.past = Past(traced, list(self.jumps), seed) if looking else None
        self.edges = _edges(used, graph.time)
        self.readers = _readers(traced)

    def first(self) -> np.ndarray:
        with inside(Context(None, 0.0, self._key, -1.0)):
            return self._flat(calling.initial(self.block)[1])

    def _flat(self, leaves: Sequence[Any]) -> np.ndarray:
        pairs = zip(leaves, self._states, strict=True)
        return np.array(joined([fitted(leaf, shape, "the state") for leaf, shape in pairs]), float)

    def _conformed(self, value: Any, position: int) -> Any:
        shape = self.inputs[position]
        value = np.zeros(shape) if value is None else np.asarray(value, dtype=float)
        if value.size == math.prod(shape):
            return value.reshape(shape)[()]
        if self.size or self.sampled:
            raise ValueError(
                f"input {position} is {in_words(value.shape)}, but its state was laid out for "
                f"{in_words(shape)}: give to_bdsim the input_shapes"
            )
        return value[()]

    def call(self, method: str, t: float, x: Any, inputs: Sequence[Any], count: Any) -> list[Any]:
        """An input that is None is not needed. `count` numbers the tick or the jump."""
        context = Context(None, t, self._key, count)
        context.draws = 2**32 * (1 + self.jumps.get(method, -1))
        try:
            given = [self._conformed(value, position) for position, value in enumerate(inputs)]
            with inside(context), np.errstate(all="ignore"):
                state = split(np.asarray(x[: self.size]), self._states)
                return calling.call(self.block, method, t, self._nest, state, given)
        except Exception as error:
            message = f'block "{self.path}" at t = {t:.9g}: {explain(error)}'
            raise SimulationError(message, self.path, t) from error
        finally:
            self.stopping = context.stopping

    def flow(self, t: float, x: Any, inputs: Sequence[Any], count: Any = None) -> np.ndarray:
        """The derivative, or a sampled block's next state."""
        if not self.moves:
            return np.array(x[: self.size]) if self.sampled else np.zeros(self.size)
        method = "update" if self.sampled else "derivative"
        return self._flat(self.call(method, t, x, inputs, count))

    def jump(self, name: str, t: float, x: Any, inputs: Sequence[Any], count: Any) -> Any:
        if self.past:
            fires, *state = self.past.jump(name, self._given(t, x, inputs, count))
            return np.array(state) if fires else None
        fires, *leaves = self.call(name, t, x, inputs, count)
        return self._flat(leaves) if fires else None

    def remember(self, t: float, x: Any, inputs: Sequence[Any], count: Any) -> None:
        """Note a moment at which nothing jumps."""
        if self.past:
            self.past.remember(self._given(t, x, inputs, count))

    def _given(self, t: float, x: Any, inputs: Sequence[Any], count: Any) -> np.ndarray:
        values = [self._conformed(value, position) for position, value in enumerate(inputs)]
        return np.r_[t, count, x[: self.size], joined(values)]


class Past:
    """Jumps that ask for values from just before an instant.

    They are worked out from their traces, since plain Python asks only on the path that it takes.
    """

    def __init__(self, traced: TracedBlock, names: list[str], seed: int) -> None:
        graph = traced.graph
        pasts = _pasts(_roots(traced, *names))
        leaves = [graph.time, *nodes(graph, [traced.jump_count, *traced.state, *traced.inputs])]
        self._first = len(graph.memory)
        slots = {node.id: graph.slot() for node in (*leaves, *pasts)}
        self._jumps = {
            name: substitute(
                nodes(graph, traced.trace(name).values[:1]) + traced.next_state(name), slots
            )
            for name in names
        }
        self._values = substitute([node.args[0] for node in pasts], slots)
        self._starting = graph.starting.data
        self._memory = np.array(graph.memory)
        self._memory[traced._seed.data] = seed
        self._moments: list[tuple[float, Any]] = []

    def forget(self, after: float) -> None:
        """Drop the moments of steps that were tried beyond this time, and all but one before."""
        self._moments = [moment for moment in self._moments if moment[0] <= after][-1:]

    def _load(self, given: np.ndarray) -> None:
        end = self._first + len(given)
        self._memory[self._first : end] = given
        place = bisect.bisect_right(self._moments, given[0], key=lambda moment: moment[0])
        self._memory[self._starting] = not place
        before = self._moments[place - 1][1] if place else evaluate(self._values, self._memory)
        self._memory[end : end + len(before)] = before

    def remember(self, given: np.ndarray) -> None:
        self._load(given)
        moment = (given[0], evaluate(self._values, self._memory))
        bisect.insort_right(self._moments, moment, key=lambda moment: moment[0])

    def jump(self, name: str, given: np.ndarray) -> list[float]:
        self._load(given)
        return evaluate(self._jumps[name], self._memory)


def _pasts(roots: list[Node]) -> list[Node]:
    return [node for node in ordered(roots) if node.op == "previous"]


def _roots(traced: TracedBlock, *methods: str) -> list[Node]:
    traces = [traced.trace(method) for method in methods]
    values = [value for trace in traces for value in trace.values]
    return nodes(traced.graph, values) + [e.condition for trace in traces for e in trace.effects]


def _edges(used: list[Node], time: Node) -> list[float]:
    """The fixed times that the block compares `t` with."""
    sides = (node.args for node in used if node.op in ("lt", "le"))
    fixed = [b if a is time else a for a, b in sides if a is time or b is time]
    return evaluate([node for node in fixed if node.kind <= PARAMETER], time.graph.memory)


def _readers(traced: TracedBlock) -> dict[tuple[int, ...], list[int]]:
    """The outputs, grouped by the inputs that they need at the same instant."""
    graph, trace = traced.graph, traced.trace("output")
    ports = {n.id: i for i, value in enumerate(traced.inputs) for n in nodes(graph, [value])}
    checks = [effect.condition for effect in trace.effects]
    if not trace.values:
        return {tuple(range(len(traced.inputs))): []} if checks else {}
    groups: dict[tuple[int, ...], list[int]] = {}
    for position, value in enumerate(trace.values):
        used = ordered([*nodes(graph, [value]), *checks])
        needed = tuple(sorted({ports[node.id] for node in used if node.id in ports}))
        groups.setdefault(needed, []).append(position)
    return groups
