"""What blocks ask of a signal's past: its history, its value before an instant, its sampling."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping

from xhat.compiler.linking import Linker
from xhat.compiler.stores import Store
from xhat.compiler.tracing import TracedBlock
from xhat.compiler.values import nodes
from xhat.symbolic.graph import Graph
from xhat.symbolic.node import Node


class Pasts:
    """`held`, `known` and `wires` are the `System`'s, as they are between the ticks."""

    def __init__(
        self,
        graph: Graph,
        traced: Mapping[str, TracedBlock],
        held: Mapping[str, list[list[Node]]],
        known: Mapping[int, Node],
        wires: Mapping[int, Node],
    ) -> None:
        self._graph, self._traced, self._held = graph, traced, held
        self._known, self._wires = known, wires
        self.taps: list[Node] = []  # the signals whose history the kernel keeps
        self.tap_owners: list[str | None] = []
        self.born: list[Node] = []  # for each, the epoch in which its history begins
        self.before: list[Store] = []  # they note values just before an instant
        self.previous: dict[str | None, list[Node]] = {}  # where, by the block that asks
        self.unlinked: list[tuple[Node, Node | None]] = []
        self._stand_ins: dict[int, Node] = {}

    def stand_in(self, node: Node) -> Node:
        """For a question about the past. The signal in it waits for `link_next`."""
        graph = self._graph
        if node.op == "born":
            return self.born[int(self.stand_in(node.args[0]).data)]
        if node.op == "sampling":
            return self._sampling(node.args[0])[node.data]
        if node.id not in self._stand_ins:
            graph.owner = node.owner
            if node.op == "tap":
                self._stand_ins[node.id] = graph.constant(float(len(self.born)))
                self.born.append(graph.slot(1.0))
                self.tap_owners.append(node.owner)
                self.unlinked.append((node.args[0], None))
            else:
                slot = self._stand_ins[node.id] = graph.slot()
                self.previous.setdefault(node.owner, []).append(slot)
                self.unlinked.append((node.args[0], slot))
        return self._stand_ins[node.id]

    def link_next(self, linker: Linker) -> None:
        value, slot = self.unlinked.pop(0)
        [linked] = linker.link([value])
        if slot is None:
            self.taps.append(linked)
        else:
            self.before.append(Store(slot, linked))

    def _sampling(self, value: Node) -> tuple[Node, Node]:
        """The period and offset of the slowest sampled block on the way to an unlinked value."""
        graph, wires = self._graph, self._wires
        period = offset = graph.zero
        waiting, seen = [(value, True)], set()
        while waiting:
            node, direct = waiting.pop()
            if (node.id, direct) in seen:
                continue
            seen.add((node.id, direct))
            if direct and self._known.get(node.id, node).op == "state":
                return graph.zero, graph.zero
            if node.id in self._samplers:
                traced, fresh = self._samplers[node.id]
                slower = traced.twin.period > period
                period = graph.select(slower, traced.twin.period, period)
                offset = graph.select(slower, traced.twin.offset, offset)
                waiting.append((fresh, False))
            waiting += [
                (arg, direct) for arg in ([wires[node.id]] if node.id in wires else node.args)
            ]
        return period, offset

    @functools.cached_property
    def _samplers(self) -> dict[int, tuple[TracedBlock, Node]]:
        """For each held output of a block with inputs: the block, and what it puts there."""
        return {
            slot.id: (traced, fresh)
            for path, ports in self._held.items()
            if (traced := self._traced[path]).inputs
            for slot, fresh in zip(
                itertools.chain(*ports),
                nodes(self._graph, traced.trace("output").values),
                strict=True,
            )
        }
