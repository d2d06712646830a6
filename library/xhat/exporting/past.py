"""Delayed values, from what each signal was at the earlier steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from xhat.compiler.stores import Store
from xhat.compiler.system import System
from xhat.exporting.lowering import Lowering, refusal
from xhat.symbolic.graph import evaluate, ordered
from xhat.symbolic.node import HELD, PARAMETER, Node
from xhat.symbolic.ring import Keep, Storage
from xhat.symbolic.routines import Window

# A delay that is a whole number of steps but for rounding is that number.
_HAIR = 1e-9
_MOST_ROWS = 1_000_000


class Past:
    """A held signal is recalled exactly, and a moving one along straight lines between the steps.

    `counter(n)` is the number of the present step, modulo n unless that is None. `pinned` gathers
    the parameters that decide how much is kept. The inputs in `moving` count as moving signals.
    """

    def __init__(
        self,
        system: System,
        step: float,
        counter: Callable[[int | None], Node],
        share: Node,
        moving: set[int],
    ) -> None:
        self._system, self._graph, self._step = system, system.graph, step
        self._counter, self._share, self._moving = counter, share, moving
        self.pinned: set[int] = set()
        self.slots: dict[int, Node] = {}
        self.rings: dict[tuple[int, int], Storage] = {}

    def _number(self, node: Node) -> float | None:
        if node.kind > PARAMETER:
            return None
        self.pinned |= {leaf.data for leaf in ordered([node]) if leaf.op == "slot"}
        return evaluate([node], self._graph.memory)[0]

    def _position(self, when: Node, lower: Lowering) -> tuple[Any, float | None]:
        """How many steps after the present one a time is, and the delay if that is fixed."""
        delay = self._graph.time - when
        fixed = self._number(delay)
        share, back = lower([self._share, delay if fixed is None else self._graph.constant(fixed)])
        return share - back / self._step + _HAIR, fixed

    def answer(self, node: Node, lower: Lowering) -> Node:
        graph = self._graph
        if node.op == "epoch":  # 0 before the start, and 1 from then on
            position = self._position(node.args[0], lower)[0]
            first = -graph.make("floor", position)
            early = self._counter(None) == 0 if first is graph.one else self._counter(None) < first
            return graph.select(early, 0.0, 1.0)
        call = node.args[0]
        if isinstance(call.data, Window) or node.data:
            raise refusal(call, "it needs more of a signal's past than its values at the steps")
        tap, when, _, longest = call.args
        position, delay = self._position(when, lower)
        reach = self._number(longest) if delay is None else delay
        if not reach or not reach / self._step < _MOST_ROWS:
            advice = "give it a `longest`" if not reach else f"keep it under {_MOST_ROWS:,} steps"
            raise refusal(call, f"its delay needs a bounded memory: {advice}")
        moving = self._system.pasts.taps[int(tap.data)].kind > HELD
        if moving and (delay or 0.0) < self._step * (1 - _HAIR) and delay is not None:
            raise refusal(call, f"its delay of {delay:g} s is shorter than the step")
        rows, row = math.ceil(reach / self._step - _HAIR), graph.make("floor", position)
        value = self._kept(int(tap.data), rows, row, lower)
        fed = self._is_a_moving_input(int(tap.data))
        if not (moving or fed):
            return value
        part = graph.select(position - row > 2 * _HAIR, position - row - _HAIR, 0.0)
        if part is graph.zero:
            return value
        later = self._kept(int(tap.data), rows, row + 1, lower)
        if fed:  # its present value is known before it has been noted
            later = graph.select(
                row < -1, later, lower([self._system.pasts.taps[int(tap.data)]])[0]
            )
        return graph.select(part > 0, value + part * (later - value), value)

    def _is_a_moving_input(self, tap: int) -> bool:
        """Whether a signal is made of such inputs and of parameters alone."""
        made_of = ordered([self._system.pasts.taps[tap]], lambda node: node.kind <= PARAMETER)
        varying = [node for node in made_of if node.kind > PARAMETER]
        return bool(varying) and all(
            node.op != "call" if node.args else node.id in self._moving for node in varying
        )

    def _kept(self, tap: int, rows: int, row: Node, lower: Lowering) -> Node:
        """A signal at the step `row`, which is 0 or less. Between two steps, 0 has been noted."""
        graph = self._graph
        at_step = lower([self._share])[0] is graph.zero
        if rows == 1 and at_step:
            return self._slot(tap)
        if (tap, rows) not in self.rings:
            self.rings[tap, rows] = Storage(rows + 1, 1, graph.allocate(rows + 1))
        latest = -1.0 if at_step else 0.0
        row = graph.select(row < -rows, -rows, graph.select(row > latest, latest, row))
        place = self._counter(rows + 1) + row
        place = graph.select(place < 0, place + (rows + 1), place)
        return graph.call(self.rings[tap, rows], [place])[0]

    def _slot(self, tap: int) -> Node:
        if tap not in self.slots:
            self.slots[tap] = self._graph.slot()
        return self.slots[tap]

    def notes(self, lower: Callable[[list[Node]], list[Node]]) -> list[Store]:
        """Keeps each signal as it is just after the present step's instant."""
        graph, taps = self._graph, self._system.pasts.taps
        stores: dict[Any, Store] = {}
        while len(stores) < len(self.slots) + len(self.rings):  # a tap may hold further delays
            for tap, slot in list(self.slots.items()):
                stores[tap] = Store(slot, lower([taps[tap]])[0])
            for (tap, rows), ring in list(self.rings.items()):
                args = [self._counter(rows + 1), *lower([taps[tap]])]
                stores[tap, rows] = Store(None, graph.call(Keep(ring), args)[0])
        return list(stores.values())
