"""Compiled calls of users' methods, which a run compares with plain Python now and then."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.compiler.fallback import flattened
from xhat.compiler.plain_calls import PlainCall
from xhat.compiler.values import Shape, nodes, shape_of, split
from xhat.feedback import unheard
from xhat.symbolic.branches import Effect
from xhat.symbolic.graph import REMEMBERED, TRANSPARENT, Graph, ordered, rebuilt
from xhat.symbolic.node import Node
from xhat.symbolic.routines import Recall, Window

_NUDGES = 24


@dataclass
class Audit:
    """`nodes` say whether the call returns quietly, then hold its arguments, then its results.

    In a `lenient` call, as of an observer's model, what Python refuses may be NaN instead.
    """

    owner: str
    label: str
    call: PlainCall
    shapes: list[Shape]
    lenient: bool
    nodes: list[Node]

    @classmethod
    def of(
        cls, graph: Graph, label: str, call: PlainCall, results: list[Any], effects: list[Effect]
    ) -> Audit:
        noisy = functools.reduce(operator.or_, [e.condition for e in effects], graph.zero)
        quiet = ~noisy & (graph.path.reached if graph.path else graph.one)
        flat = [quiet, *nodes(graph, call.given), *nodes(graph, results)]
        return cls(str(graph.owner), label, call, [*map(shape_of, results)], graph.lenient, flat)

    def difference(self, numbers: np.ndarray, memory: np.ndarray, block: Any) -> str | None:
        """How plain Python differs from the compiled code, which gave `numbers`."""
        layout = [shape_of(value) for value in self.call.given]
        end = 1 + sum(map(math.prod, layout))
        given, compiled = numbers[1:end], numbers[end:]
        if not numbers[0] or (self.lenient and not np.all(np.isfinite(numbers))):
            return None

        def plainly(flat: np.ndarray) -> np.ndarray:
            with unheard(), np.errstate(all="ignore"):
                results = self.call.run(split(flat.copy(), layout), None, memory, block)[1]
            return np.array(flattened(results or [], self.shapes), float)

        try:
            expected = plainly(given)
        except (Exception, SystemExit) as error:
            if self.lenient and isinstance(error, (ArithmeticError, ValueError)):
                return None
            return f"it raises {type(error).__name__} ({error}) in Python, and not when compiled"
        if all(map(math.isclose, compiled.tolist(), expected.tolist())):
            return None
        wrong = ~np.isclose(compiled, expected, 1e-9, 0, equal_nan=True)
        wrong &= ~(self.lenient & np.isnan(expected))
        if wrong.any():
            wrong &= ~_within_rounding(plainly, given, expected, compiled)
        for place in np.flatnonzero(wrong):
            which = f"number {place} of its result is" if len(wrong) > 1 else "it gives"
            return f"{which} {expected[place]:.12g} in Python, but {compiled[place]:.12g} compiled"
        return None


def _within_rounding(
    plainly: Callable[[np.ndarray], np.ndarray], given: np.ndarray, expected: Any, compiled: Any
) -> Any:
    """Where Python itself comes that far once its arguments move by their last few digits."""
    random, seen = np.random.default_rng(0), [expected]
    for turn in range(_NUDGES):
        nudges = random.choice([-1.0, 1.0], len(given)) * 10.0 ** -(12 + turn % 3)
        nudges[2:4] = 0  # these two only name the random numbers
        try:
            seen.append(plainly(given * (1 + nudges * (turn % 2 or given != np.round(given)))))
        except Exception:
            seen.append(np.full_like(expected, np.nan))
    lowest, highest = np.fmin.reduce(seen), np.fmax.reduce(seen)
    largest = np.max(np.abs(expected), where=np.isfinite(expected), initial=1.0)
    with np.errstate(all="ignore"):
        slack = np.nan_to_num(highest - lowest, posinf=0) + 1e-13 * largest
        between = (lowest - slack <= compiled) & (compiled <= highest + slack)
    return between | (np.isnan(compiled) & np.isnan(seen).any(0))


def at_present(graph: Graph, roots: Sequence[Node], known: dict[int, Node]) -> list[Node]:
    """The roots over the diagram's state, with present values in place of past ones.

    The past can only be in a call's arguments here, and any values serve for those.
    """
    done = dict(known)
    for node in ordered(roots, lambda node: node.id in done):
        if node.id in done:
            continue
        args = [done[arg.id] for arg in node.args]
        if node.op == "out" and isinstance(node.args[0].data, (Recall, Window)):
            done[node.id] = done[node.args[0].args[0].id]
        elif node.op in ("symbol", "stamp", "sampling", "born", "epoch"):
            done[node.id] = graph.zero
        else:
            passes = node.op in REMEMBERED or node.op in TRANSPARENT
            done[node.id] = args[0] if passes else rebuilt(node, args)
    return [done[root.id] for root in roots]
