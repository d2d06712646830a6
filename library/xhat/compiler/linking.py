"""Joins the blocks' traces along the wires. What it meets twice on the way is an algebraic loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from xhat.compiler.loops import Loops
from xhat.symbolic.graph import REMEMBERED, TRANSPARENT, Graph, rebuilt
from xhat.symbolic.node import Node

_SPECIAL = REMEMBERED | TRANSPARENT | {"stamp", "born"}


class Linker:
    """Rewrites nodes over the blocks' own symbols into nodes over the diagram's state.

    `wires` maps each input symbol to the node that feeds it, and `known` the other symbols.
    `remember` gives the stand-in for a value's past, and `stamped` the unlinked node that answers
    a question about a reading. `rebuild` makes a node on its linked arguments.
    """

    def __init__(
        self,
        graph: Graph,
        wires: dict[int, Node],
        known: dict[int, Node],
        remember: Callable[[Node], Node],
        stamped: Callable[[Node], Node],
        rebuild: Callable[[Node, list[Node]], Node] = rebuilt,
    ) -> None:
        self._stamped, self._rebuild = stamped, rebuild
        self._graph, self.wires, self._remember = graph, wires, remember
        self._linked = dict(known)
        self.loops = Loops(graph)

    def link(self, roots: Sequence[Node]) -> list[Node]:
        for root in roots:
            if root.op == "slot":  # as the many held outputs of a large filter are
                self._linked[root.id] = root
            elif root.id not in self._linked:
                self._descend(root)
        while (cut := self.loops.undefined()) is not None:
            self._descend(cut.source)
            cut.definition = self._linked[cut.source.id]
        return self.loops.closed([self._linked[root.id] for root in roots])

    def _needs(self, node: Node) -> Sequence[Node]:
        if node.id in self.wires:
            return (self.wires[node.id],)
        if node.op not in _SPECIAL:
            return node.args
        if node.op == "stamp":
            return (self._stamped(node),)
        return () if node.op in REMEMBERED else node.args[: 1 if node.op in TRANSPARENT else None]

    def _descend(self, root: Node) -> None:
        linked = self._linked
        stack = [] if root.id in linked else [(root, iter(self._needs(root)))]
        depth = {root.id: 0}
        while stack:
            node, remaining = stack[-1]
            for needed in remaining:
                if needed.id in linked:
                    continue
                if needed.id in depth:
                    self._cut(stack, depth, depth[needed.id])
                else:
                    depth[needed.id] = len(stack)
                    stack.append((needed, iter(self._needs(needed))))
                break
            else:
                stack.pop()
                del depth[node.id]
                linked[node.id] = self._join(node)

    def _cut(self, stack: list, depth: dict[int, int], start: int) -> None:  # type: ignore[type-arg]
        """Open the loop at the last wire on the way, and back up to there."""
        around = [node for node, _ in stack[start:]]
        noughts = [node for node in around if node.op == "nought"]
        wires = [node for node in around if node.id in self.wires]
        last = (noughts or wires)[-1]
        while last.id in depth:
            del depth[stack.pop()[0].id]
        blocks = list(dict.fromkeys(str(wire.owner) for wire in reversed(wires)))
        # A product with zero closes no loop.
        opened = self._graph.zero if noughts else self.loops.cut(self.wires[last.id], blocks)
        self._linked[last.id] = opened

    def _join(self, node: Node) -> Node:
        linked = self._linked
        if node.op not in _SPECIAL and node.id not in self.wires:
            return self._rebuild(node, [linked[arg.id] for arg in node.args])
        if node.op in REMEMBERED or node.op == "born":
            return self._remember(node)
        return linked[self._needs(node)[0].id]
