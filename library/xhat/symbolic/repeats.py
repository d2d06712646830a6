"""A `while` loop as one node of the graph, so that its body is compiled once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from xhat import limits
from xhat.errors import DesignError, SimulationError
from xhat.symbolic.branches import Effect, Path, forbid
from xhat.symbolic.derivatives import directional
from xhat.symbolic.graph import (
    REMEMBERED,
    TRANSPARENT,
    Graph,
    evaluate,
    ordered,
    rebuilt,
    substitute,
)
from xhat.symbolic.node import CONSTANT, PARAMETER, SMOOTH, Node
from xhat.symbolic.routines import Routine

ENDLESS = f"a loop has not ended after {limits.PASSES:,} passes"


@dataclass(frozen=True)
class Repeat(Routine):
    """Replaces its first arguments by `body` for as long as the very first is true.

    `body` is over the graph's variables: those carried values, then the other arguments.
    """

    identity: tuple[int, ...]
    body: Sequence[Node] = field(compare=False)
    least_kind: int = field(default=PARAMETER, compare=False)

    @property
    def size(self) -> int:
        return len(self.body)

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        graph, values = self.body[0].graph, list(args)
        names = [graph.variable(position).id for position in range(len(args))]
        for _ in range(limits.PASSES):
            if not values[0]:
                break
            values[: self.size] = evaluate(self.body, memory, dict(zip(names, values, strict=True)))
        return values[: self.size]

    def tangent(self, call: Node, changes: list[Node]) -> Any:
        graph, size = call.graph, self.size
        carried, rates = ([graph.symbol() for _ in range(size)] for _ in range(2))
        given = [graph.symbol() for _ in call.args[size:]]
        places = {graph.variable(i).id: symbol for i, symbol in enumerate([*carried, *given])}
        body = _rewritten(self.body, places)
        moved = zip([*carried, *given], [*rates, *changes[size:]], strict=True)
        both = [*body, *directional(body, [pair for pair in moved if pair[1] is not graph.zero])]
        outer = {symbol.id: arg for symbol, arg in zip(given, call.args[size:], strict=True)}
        first = [*call.args[:size], *changes[:size]]
        return _closed([*carried, *rates], _rewritten(both, outer, given), first)[size:]


def _rewritten(
    roots: Sequence[Node], places: dict[int, Node], only_from: Sequence[Node] = ()
) -> list[Node]:
    """The roots with other leaves. Marks go, unless all but `only_from` is to stay as it is."""
    done = dict(places)
    for node in ordered(roots, lambda node: node.id in done):
        if node.id not in done:
            args = [done[arg.id] for arg in node.args]
            passes = node.op in TRANSPARENT and not only_from
            done[node.id] = args[0] if passes else rebuilt(node, args)
    return [done[root.id] for root in roots]


def _closed(carried: list[Node], body: list[Node], first: list[Node]) -> list[Node]:
    """The loop's results. What the body reads from outside becomes further arguments."""
    graph, owner = carried[0].graph, carried[0].graph.owner
    inside, start = {symbol.id for symbol in carried}, carried[0].id
    given: dict[int, Node] = {}
    kind = PARAMETER
    for node in ordered(body, lambda node: node.id < start):
        if any(arg.id in inside for arg in node.args):
            if node.op in REMEMBERED:
                raise DesignError("inside a loop, only a value from outside it has a past")
            inside.add(node.id)
            given |= {a.id: a for a in node.args if a.id not in inside and a.kind > CONSTANT}
            kind = max(kind, node.data.least_kind) if node.op == "call" else kind
    given |= {node.id: node for node in body if node.id not in inside and node.kind > CONSTANT}
    places = {node.id: graph.variable(i) for i, node in enumerate([*carried, *given.values()])}
    body = _rewritten(body, places)
    graph.owner = owner
    routine = Repeat(tuple(node.id for node in body), body, kind)
    return graph.call(routine, [*first, *given.values()])


def repeat(graph: Graph, first: list[Node], step: Callable[[list[Node]], list[Node]]) -> list[Node]:
    """The values after `step` has been applied for as long as the first of them is true."""
    outer, effects = graph.path, graph.effects
    if outer is not None:  # compiled code works out both sides of an `if`, and steps beyond it
        first = [graph.truth(first[0]) & graph.make("live", outer.reached), *first[1:]]
    if first[0] is graph.zero:
        return first
    carried = [graph.leaf("symbol", None, SMOOTH) for _ in first]
    graph.path = Path(
        [], graph.one, dict(outer.known) if outer else {}, outer.quoted if outer else {}
    )
    graph.effects, audited = [], len(graph.audits)
    try:
        body, met = step(carried), graph.effects
    finally:
        graph.path, graph.effects = outer, effects
    for audit in graph.audits[audited:]:  # it is the first pass that a run looks at
        start = {symbol.id: value for symbol, value in zip(carried, first, strict=True)}
        owner, audit.nodes = graph.owner, substitute(audit.nodes, start)
        graph.owner, audit.nodes[0] = owner, audit.nodes[0] & (outer.condition if outer else True)
    # Each error or warning leaves the loop as a flag, with the numbers of its first occurrence.
    met = list({(effect.condition.id, str(effect.error)): effect for effect in met}.values())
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


def within(roots: Sequence[Node]) -> list[Node]:
    """All that the roots depend on, the bodies of loops included."""
    found = ordered(roots)
    bodies = [node for call in found if isinstance(call.data, Repeat) for node in call.data.body]
    return found + within(bodies) if bodies else found
