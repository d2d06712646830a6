"""What one step of an exported block does, as procedures over the graph. It knows no language.

A step is an instant of the engine's: jumps, then ticks, then the outputs. After that, continuous
states move on to the next step by one Runge-Kutta step, with the inputs held.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping, Sequence

import numpy as np

from xhat.compiler import abi
from xhat.compiler.stores import Store
from xhat.compiler.switches import Switches
from xhat.errors import DiagramError, Problem, RunWarning
from xhat.exporting.lowering import Lowering
from xhat.exporting.part import Part
from xhat.exporting.past import Past
from xhat.exporting.timing import multiple
from xhat.exporting.work import Work, fused, reached, trimmed
from xhat.symbolic.bodies import Cut, Function
from xhat.symbolic.graph import rebuilt
from xhat.symbolic.node import CONSTANT, PARAMETER, Node
from xhat.symbolic.routines import Callback, Report

# The last stage lies this close to the next step, and so before whatever changes there.
_ALL_BUT = 1 - 2.0**-34
_TORN, _TOO_LONG = 0.1, "a continuous state moves too abruptly for the step, so it is not followed"
_SINGLE_ROUNDING = 2.0**-22


class _OnTheSpot(Switches):
    """The steps themselves say whether a delay reaches back before the start."""

    def rebuilt(self, node: Node, args: list[Node]) -> Node:
        return rebuilt(node, args) if node.op == "epoch" else super().rebuilt(node, args)


class Steps:
    """`rules` gives the slots that follow from tunable parameters; with None, all stay slots.

    `work` has `start`, `first`, `guards`, `jump`, `due`, `tick`, `outputs`, `advance` and
    `remember`, where those have anything to do. `again` is 1 after a step's first round of ticks.
    """

    def __init__(self, part: Part, rules: Mapping[int, Node] | None, single: bool = False) -> None:
        self.part, self.system, self.graph = part, part.system, part.system.graph
        graph, system = self.graph, self.system
        self.counters: dict[int | None, Node] = {}
        self.known: dict[int, np.ndarray] = {}
        self.again, self._share = graph.slot(), graph.symbol()
        self.continuous = [graph.slot() for _ in system.states]
        self.past = Past(system, part.step, self.counter, self._share, part.moving)
        self._decide = _OnTheSpot(graph, adding=False).rewrite
        self._rules = rules
        self._given = {s.id: slot for s, slot in zip(system.states, self.continuous, strict=True)}
        self._given[system.starting.id] = self.counter(None) == 0
        if single:
            self._given[graph.constant(abi.TIME_ROUNDING).id] = graph.constant(_SINGLE_ROUNDING)
        self._place_constants()
        ticking = self._place_clocks()
        self.work = trimmed(self._procedures(ticking))
        self.assumed = self._assumptions()
        self.nodes = reached(root for work in self.work.values() for root in work.roots)
        self._refuse_python()

    def counter(self, modulus: int | None) -> Node:
        if modulus not in self.counters:
            self.counters[modulus] = self.graph.slot()
        return self.counters[modulus]

    def tables(self) -> list[int]:
        """The places in memory of all the tables that it looks up."""
        found = {node.data for node in self.nodes if node.op in ("cell", "row")}
        return [start + row for start, rows in found for row in range(rows)]

    def _place_constants(self) -> None:
        """Parameters follow their rules, and memory that no step writes keeps its first value."""
        graph, system = self.graph, self.system
        stores = [*system.ticks, *system.pasts.before, *system.guesses]
        stores += [store for jump in system.jumps for store in jump.stores]
        moving = {s.target.id for s in stores if s.target is not None and s.target is not s.value}
        moving |= {node.id for terminal in self.part.inputs for node in terminal.nodes}
        self._given |= {slot.id: graph.one for slot in system.pasts.born}
        self._given[system.seed.id] = graph.constant(float(self.part.seed))
        roots = [s.value for s in (*stores, *system.initial, *system.checks)]
        roots += [*system.derivatives, *system.triggers, *system.pasts.taps]
        roots += [
            n for jump in system.jumps for n in (jump.guard, *(s.value for s in jump.effects))
        ]
        roots += [node for terminal in self.part.outputs for node in terminal.nodes]
        roots += [node for own in graph.assumptions.values() for node, _ in own.values()]
        for node in reached(roots) if self._rules else ():
            if node.op == "slot" and node.data in (self._rules or ()):
                self._given[node.id] = (self._rules or {})[node.data]
        still = [
            store
            for store in system.initial
            if store.target is not None and store.target.op == "slot"
            if store.target.id not in moving and store.value.kind <= PARAMETER
        ]
        values = self._at(graph.zero)([store.value for store in still])
        self._given |= {s.target.id: v for s, v in zip(still, values, strict=True)}  # type: ignore[union-attr]

    def _place_clocks(self) -> Node:
        """Returns whether any clock ticks at this step."""
        part, graph, count = self.part, self.graph, self.counter(None)
        first = self.again == 0 if self.system.triggers else graph.one
        ticking = graph.zero
        for (period, offset), clock in self.system.clocks.items():
            every, wait = multiple(period, part.step), multiple(offset - part.start, part.step)
            due = graph.one if every == 1 else self.counter(every) == wait % every
            due = due & (count >= wait) if wait >= every else due
            self._given[clock.due.id] = first & due
            self._given[clock.count.id] = (count - wait) / every
            ticking = ticking | self._given[clock.due.id]
        return ticking

    def _at(self, share: Node, more: Mapping[int, Node] | None = None) -> Lowering:
        """For a moment that is this share of a step after the present one."""
        graph, part = self.graph, self.part
        time = part.start + (self.counter(None) + share) * part.step
        given = self._given | {graph.time.id: time, self._share.id: share} | dict(more or {})
        return Lowering(graph, given, self.known, self.past, self._rules is not None)

    def _stores(self, lower: Lowering, stores: Sequence[Store]) -> list[Store]:
        graph, found = self.graph, []
        values = [store.value for store in stores]
        values = lower(self._decide(values))
        fed = {node.id for terminal in self.part.inputs for node in terminal.nodes}
        for store, value in zip(stores, values, strict=True):
            target = (
                None if store.target is None else self._given.get(store.target.id, store.target)
            )
            flag = graph.one if store.flag is None else lower([store.flag])[0]
            constant = (
                store.target is not None
                and store.target.op == "slot"
                and target is not store.target
            )
            if not (constant or target is value or _is_quiet(value)) and (
                target is None or target.id not in fed
            ):
                found.append(Store(target, value, None if flag is graph.one else flag))
        return found

    def _procedures(self, ticking: Node) -> dict[str, Work]:
        graph, system = self.graph, self.system
        now = self._at(graph.zero)
        shown = [node for terminal in self.part.outputs for node in terminal.nodes]
        effects = [store for jump in system.jumps for store in jump.effects]
        ends = self._at(graph.constant(_ALL_BUT), {system.starting.id: graph.zero})
        work = {
            "start": Work([], self._stores(now, system.initial)),
            "first": Work([], self._stores(now, system.pasts.before)),
            "guards": Work(
                now(self._decide([jump.guard for jump in system.jumps])), self._stores(now, effects)
            ),
            "jump": Work([], self._stores(now, [s for jump in system.jumps for s in jump.stores])),
            "due": Work(
                [functools.reduce(operator.or_, now(self._decide(system.triggers)), ticking)]
            ),
            "tick": Work([], self._stores(now, system.ticks)),
            "outputs": Work(
                now(self._decide(shown)), self._stores(now, [*system.checks, *system.guesses])
            ),
            "advance": Work([], self._advance()),
            "remember": Work([], self._stores(ends, system.pasts.before)),
        }
        work["outputs"].stores += self.past.notes(lambda roots: now(self._decide(roots)))
        self.jumping = [
            jump
            for jump, guard in zip(system.jumps, work["guards"].results, strict=True)
            if guard is not graph.zero
        ]
        work["guards"].results = [g for g in work["guards"].results if g is not graph.zero]
        self.fused = ticking is graph.one and not self.jumping
        if self.fused:
            work["outputs"] = fused(work.pop("tick"), work["outputs"], work.pop("guards"))
        if "tick" not in work or not work["tick"].stores:
            del work["due"]
        return work

    def _advance(self) -> list[Store]:
        if not self.continuous:
            return []
        graph, x, h = self.graph, self.continuous, self.part.step
        symbols = [graph.symbol() for _ in range(len(x) + 1)]
        moved = {s.id: symbol for s, symbol in zip(self.system.states, symbols[1:], strict=True)}
        moved[self.system.starting.id] = graph.zero
        rates = self._at(symbols[0], moved)(self._decide(self.system.derivatives))
        cut = Cut.of(symbols, rates)
        function = Function(cut.body(symbols, rates))

        def slopes(share: float, along: Sequence[Node], length: float) -> list[Node]:
            point = [value + length * rate for value, rate in zip(x, along, strict=True)]
            return graph.call(function, [share, *point, *cut.given])

        k1 = slopes(0.0, [graph.zero] * len(x), 0.0)
        k2 = slopes(0.5, k1, h / 2)
        k3 = slopes(0.5, k2, h / 2)
        k4 = slopes(_ALL_BUT, k3, h)
        stores = [
            Store(value, value + h / 6 * (a + 2 * (b + c) + d))
            for value, a, b, c, d in zip(x, k1, k2, k3, k4, strict=True)
        ]
        # The two slopes in the middle all but agree, unless the step misses what happens.
        torn = (abs(b - c) * h > _TORN * (1 + abs(v)) for v, b, c in zip(x, k2, k3, strict=True))
        report = Report(RunWarning(_TOO_LONG), (), self.part.path)
        return [*stores, Store(None, graph.call(report, [functools.reduce(operator.or_, torn)])[0])]

    def _assumptions(self) -> list[Node]:
        """What must stay true of the tunable parameters, since tracing has relied on it."""
        pairs = [pair for own in self.graph.assumptions.values() for pair in own.values()]
        lowered = self._at(self.graph.zero)([node for node, _ in pairs]) if self._rules else []
        return [
            node == value
            for node, (_, value) in zip(lowered, pairs, strict=False)
            if node.kind != CONSTANT and value == value
        ]

    def _refuse_python(self) -> None:
        calls = [node.data for node in self.nodes if isinstance(node.data, Callback)]
        reasons = {call.block: call.reason for call in calls}
        problems = [
            Problem(f"it cannot be exported, since it runs as Python: {reason}", block)
            for block, reason in reasons.items()
        ]
        if problems:
            raise DiagramError(*problems)


def _is_quiet(value: Node) -> bool:
    """Whether it is an error or a warning that can never come."""
    call = value.args[0] if value.op == "out" else value
    return isinstance(call.data, Report) and call.args[0] is call.graph.zero
