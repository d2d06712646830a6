"""A `while` loop as one node of the graph, so that its body is compiled once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from xhat import limits
from xhat.errors import DesignError, SimulationError
from xhat.symbolic.bodies import BodyRoutine, Cut, rewritten
from xhat.symbolic.branches import Effect, apart, distinct, forbid
from xhat.symbolic.context import current
from xhat.symbolic.derivatives import directional
from xhat.symbolic.graph import REMEMBERED, Graph, substitute
from xhat.symbolic.node import SMOOTH, Node

ENDLESS = f"a loop has not ended after {limits.PASSES:,} passes"


@dataclass(frozen=True)
class Repeat(BodyRoutine):
    """Replaces its first arguments by `body` for as long as the very first is true.

    `body` is over the graph's variables: those carried values, then the other arguments.
    """

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        values = list(args)
        for _ in range(limits.PASSES):
            if not values[0]:
                break
            values[: self.size] = self.body.numbers(values, memory)
        return values[: self.size]

    def tangent(self, call: Node, changes: list[Node]) -> Any:
        graph, size = call.graph, self.size
        carried, rates = ([graph.symbol() for _ in range(size)] for _ in range(2))
        given = [graph.symbol() for _ in call.args[size:]]
        body = self.body.written_out([*carried, *given])
        moved = zip([*carried, *given], [*rates, *changes[size:]], strict=True)
        both = [*body, *directional(body, [pair for pair in moved if pair[1] is not graph.zero])]
        outer = {symbol.id: arg for symbol, arg in zip(given, call.args[size:], strict=True)}
        first = [*call.args[:size], *changes[:size]]
        return _closed([*carried, *rates], rewritten(both, outer, marks=True), first)[size:]


def _closed(carried: list[Node], body: list[Node], first: list[Node]) -> list[Node]:
    """The loop's results. What the body reads from outside becomes further arguments."""
    cut = Cut.of(carried, body)
    if any(node.op in REMEMBERED for node in cut.inner):
        raise DesignError("inside a loop, only a value from outside it has a past")
    return carried[0].graph.call(Repeat(cut.body(carried, body)), [*first, *cut.given])  # type: ignore[no-any-return]


def repeat(graph: Graph, first: list[Node], step: Callable[[list[Node]], list[Node]]) -> list[Node]:
    """The values after `step` has been applied for as long as the first of them is true."""
    outer, effects = graph.path, graph.effects
    if outer is not None:  # compiled code works out both sides of an `if`, and steps beyond it
        reached = graph.make("live", outer.reached) if current().count is None else outer.reached
        first = [graph.truth(first[0]) & reached, *first[1:]]
    if first[0] is graph.zero:
        return first
    carried = [graph.leaf("symbol", None, SMOOTH) for _ in first]
    audited = len(graph.audits)
    with apart(graph, outer.known if outer else None) as met:
        body = step(carried)
    for audit in graph.audits[audited:]:  # it is the first pass that a run looks at
        start = {symbol.id: value for symbol, value in zip(carried, first, strict=True)}
        owner, audit.nodes = graph.owner, substitute(audit.nodes, start)
        graph.owner, audit.nodes[0] = owner, audit.nodes[0] & (outer.condition if outer else True)
    # Each error or warning leaves the loop as a flag, with the numbers of its first occurrence.
    met = distinct(met)
    for effect in met:
        seen, *kept = (graph.symbol() for _ in range(1 + len(effect.quoted)))
        carried += [seen, *kept]
        body.append(graph.truth(seen) | effect.condition)
        body += [graph.select(seen, *pair) for pair in zip(kept, effect.quoted, strict=True)]
        if not isinstance(effect.error, Warning):
            body[0] = graph.truth(body[0]) & ~effect.condition
    results = _closed(carried, body, first + [graph.zero] * (len(carried) - len(first)))
    flags = iter(results[len(first) :])
    for effect in met:
        condition = graph.truth(next(flags))
        effects.append(
            Effect(condition, effect.error, [next(flags) for _ in effect.keys], effect.keys)
        )
    forbid(graph, results[0], SimulationError(ENDLESS))
    return results[: len(first)]
