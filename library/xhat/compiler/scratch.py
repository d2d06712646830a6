"""Room for the arrays of one procedure.

Large ones whose lives do not overlap share it, and so stay in the processor's cache.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from xhat.symbolic.dense import LEAST
from xhat.symbolic.graph import Graph
from xhat.symbolic.node import Node
from xhat.symbolic.operands import LANES

_LARGE = 200
# The most points that a map takes at once. Its last pass may reach that far past an array's end.
WIDEST = 4 * LANES
OVERRUN = WIDEST + LANES


class Scratch:
    """`items` are the procedure's nodes and writes, in their order."""

    def __init__(self, graph: Graph, items: Sequence[Any]) -> None:
        self._graph, self._items = graph, items
        self._turns: dict[int, int] = {}  # each call's place among the calls
        self._ends: dict[int, float] = {}  # the last turn that needs a call's results
        self._rooms: list[tuple[int, int, float]] = []  # start, size and end, the latest last

    def _find_lives(self) -> None:
        for item in self._items:
            # Writes wait for the end of their piece, and may store the very place of an array.
            read, end = (
                (item.args, len(self._turns)) if type(item) is Node else ([item.value], math.inf)
            )
            for node in read:
                call = node.args[0] if node.op == "out" else node
                if call.op == "call" and end > self._ends.get(call.id, -1):
                    self._ends[call.id] = end
            if type(item) is Node and item.op == "call":
                self._turns[item.id] = len(self._turns)

    def own(self, count: int) -> int:
        """Room that nothing else uses. It starts as zeros."""
        if count < LEAST:
            return self._graph.allocate(count + LANES)  # lanes may read past a row's end
        # Lanes that straddle two lines of the cache are slow.
        self._graph.allocate(-len(self._graph.memory) % LANES)
        return self._graph.allocate(count + WIDEST)

    def room(self, call: Node, count: int, lasting: bool) -> int:
        """Room during a call. If it is `lasting`, also for as long as the results are read."""
        if count < _LARGE:
            return self.own(count)
        if not self._turns:
            self._find_lives()
        turn = self._turns[call.id]
        free = [room for room in self._rooms if room[2] < turn and count <= room[1] <= 2 * count]
        if free:
            self._rooms.remove(free[-1])
        start, size = free[-1][:2] if free else (self.own(count), count)
        self._rooms.append((start, size, self._ends.get(call.id, turn) if lasting else turn))
        return start
