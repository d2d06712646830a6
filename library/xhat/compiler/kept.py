"""The tick of a large sampled block, linked and compiled once and kept across edits.

Its code reads only memory of its own: its state, and copies of what comes from outside. The diagram
calls it in stages, so that an output waits only for the inputs that it needs.
"""

from __future__ import annotations

import itertools
import operator
from dataclasses import dataclass
from typing import Any

from xhat.compiler.copies import copy_of, in_bulk, wholes
from xhat.compiler.stores import Store
from xhat.compiler.switches import Switches
from xhat.compiler.tracing import TracedBlock
from xhat.compiler.values import nodes
from xhat.symbolic.bodies import within
from xhat.symbolic.branches import distinct
from xhat.symbolic.graph import REMEMBERED, TRANSPARENT, Graph, ordered
from xhat.symbolic.node import HELD, PARAMETER, Node, Untraceable
from xhat.symbolic.routines import Callback, Routine

# A block with fewer nodes is linked again as quickly.
_WORTH_KEEPING = 1000


@dataclass(frozen=True, eq=False)
class Stage(Routine):
    """A kept procedure. Its first arguments are copied to `given`, and it leaves its results at
    `start`. Any further argument only says what must come before it."""

    kept: Kept
    name: str
    given: range = range(0)
    start: int = 0
    least_kind = HELD

    def tangent(self, call: Node, changes: list[Node]) -> Any:
        raise Untraceable("kept code has no slopes")


def _slots(graph: Graph, count: int) -> list[Node]:
    return [graph.slot() for _ in range(count)]


def _is_fixed_or_past(node: Node) -> bool:
    return node.op in REMEMBERED or (node.kind <= PARAMETER and node.op != "call")


def _is_outer(node: Node) -> bool:
    return not node.args or node.op in ("stamp", "born") or _is_fixed_or_past(node)


class Kept:
    """`state` and `held` are its places in memory, and the call `commit` renews them."""

    def __init__(self, traced: TracedBlock, stages: list[list[Node]]) -> None:
        graph = self.graph = traced.graph
        graph.owner, self.prefix = traced.path, f"kept{graph.count}."
        symbols = nodes(graph, traced.state)
        outputs = [nodes(graph, [value]) for value in traced.trace("output").values]
        self.state = _slots(graph, len(symbols))
        self.held = [_slots(graph, len(port)) for port in outputs]
        self.module: Any = None  # its IR, once the emitter has been asked for it
        self._places: dict[int, int] = {}  # where in memory its stage leaves each result
        self._calls: list[Node] = []
        self._linked = {symbol.id: slot for symbol, slot in zip(symbols, self.state, strict=True)}
        self._rebuilt = Switches(graph, adding=False).rebuilt

        first = traced.as_state(traced.first, "the initial state")
        self.procedures = {"start": in_bulk(graph, self.state[0].data, first)}
        self.start = Store(None, graph.make("call", graph.time, data=Stage(self, "start")))
        for number, results in enumerate(stages):
            self._add_stage(f"stage{number}", results)
        values = [*traced.next_state("update"), *itertools.chain(*outputs)]
        targets = [slot.data for slot in itertools.chain(self.state, *self.held)]
        sources = [self._places[value.id] for value in values]
        self.procedures["commit"] = [copy_of(graph.zero, targets, sources)]
        self.commit = graph.make("call", self._calls[-1], data=Stage(self, "commit"))

    def fresh(self, value: Node) -> Node:
        """The stand-in for one of the block's unlinked results."""
        place = self._places.get(value.id)
        if place is None or value.kind <= PARAMETER:
            return value
        call = next(call for call in reversed(self._calls) if call.data.start <= place)
        return self.graph.results(call, [place - call.data.start])[0]

    def _add_stage(self, name: str, results: list[Node]) -> None:
        """From then on, each of these results stands for the slot that it is left in."""
        graph, linked, places, owner = self.graph, self._linked, self._places, self.graph.owner
        roots = {whole.id: whole for whole in wholes(results)}.values()
        order = ordered(roots, lambda node: node.id in places or _is_outer(node))
        for node in order:
            if node.id in places and (node.kind > PARAMETER or node.op == "call"):
                linked[node.id] = graph.leaf("slot", places[node.id], HELD)
        outer = [node for node in order if node.id not in linked and _is_outer(node)]
        given = [node for node in outer if node.kind > PARAMETER and node.op != "time"]
        start = len(graph.memory)
        linked |= {node.id: node for node in outer}
        linked |= {node.id: graph.slot() for node in given}
        for node in order:
            if node.id not in linked:
                args = [linked[arg.id] for arg in node.args]
                linked[node.id] = args[0] if node.op in TRANSPARENT else self._rebuilt(node, args)
        graph.owner = owner
        stage = Stage(self, name, range(start, start + len(given)), graph.allocate(len(results)))
        self.procedures[name] = in_bulk(graph, stage.start, results, lambda node: linked[node.id])
        places.update(zip([node.id for node in results], itertools.count(stage.start)))
        after = self._calls[-1] if self._calls else graph.time
        self._calls.append(graph.make("call", *given, after, data=stage))


def _effect_nodes(traced: TracedBlock) -> list[Node]:
    effects = distinct(e for method in ("output", "update") for e in traced.trace(method).effects)
    return [node for effect in effects for node in (effect.condition, *effect.quoted)]


def _stages(traced: TracedBlock) -> list[list[Node]]:
    """What each stage leaves for the diagram and for later stages; none for a block not to keep.

    The outputs' stages must form a chain, in which each needs the inputs of the one before.
    """
    graph, outputs = traced.graph, nodes(traced.graph, traced.trace("output").values)
    roots = [*traced.next_state("update"), *outputs, *_effect_nodes(traced)]
    roots = list({root.id: root for root in roots}.values())
    makers = wholes(roots)
    order = ordered(makers, _is_fixed_or_past)
    if len(order) + sum(map(operator.is_not, roots, makers)) < _WORTH_KEEPING:
        return []
    bodies = [n for call in order if hasattr(call.data, "body") for n in call.data.body.results]
    if any(isinstance(node.data, Callback) for node in (*order, *within(bodies))):
        return []
    needs = {s.id: 1 << i for i, value in enumerate(traced.inputs) for s in nodes(graph, [value])}
    for node in order:
        mask = needs.get(node.id, 0)
        for arg in () if _is_fixed_or_past(node) else node.args:
            mask |= needs[arg.id]
        needs[node.id] = mask
    needs |= {root.id: needs[maker.id] for root, maker in zip(roots, makers, strict=True)}
    chain = sorted({needs[node.id] for node in outputs if node.kind > PARAMETER})
    if any(early & ~late for early, late in itertools.pairwise(chain)):
        return []
    stage = {mask: sum(bool(mask & ~own) for own in chain) for mask in set(needs.values())}
    if any(stage.values()):
        inner = (node for node in order if not _is_outer(node))
        roots += [
            arg
            for node in inner
            for arg in node.args
            if stage[needs[arg.id]] < stage[needs[node.id]] and not _is_outer(arg)
        ]
    found: list[dict[int, Node]] = [{} for _ in range(len(chain) + 1)]
    for root in roots:
        found[stage[needs[root.id]]][root.id] = root
    return [list(results.values()) for results in found if results]


def kept_of(traced: TracedBlock) -> Kept | None:
    if not traced.clocked or traced.stepper or traced.nest.storages() or not traced.first:
        return None

    def make() -> tuple[Any, Kept | None]:
        stages = _stages(traced)
        return update, Kept(traced, stages) if stages else None  # the trace's id must stay its own

    update = traced.trace("update")
    return traced.graph.remembered(("kept", id(update)), make)[1]  # type: ignore[no-any-return]
