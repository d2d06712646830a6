"""A compiled diagram. Its parts are compiled when first needed, and its numbers stay tunable."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.bulk import without_collection
from xhat.compiler import machine
from xhat.compiler.audits import at_present
from xhat.compiler.emit import Module, Procedure
from xhat.compiler.flatten import Port, Tree, flatten
from xhat.compiler.schedules import among
from xhat.compiler.shapes import Shapes, explain
from xhat.compiler.stores import Store
from xhat.compiler.switches import Switch, Switches
from xhat.compiler.system import System
from xhat.errors import DiagramError, Problem
from xhat.model.block import Block, describe, hook, ports
from xhat.model.parameters import same
from xhat.symbolic.derivatives import directional, jacobian_rows
from xhat.symbolic.graph import Graph, evaluate
from xhat.symbolic.node import SMOOTH, Node, Untraceable


@dataclass
class Unit:
    """Procedures that were compiled together; one with nothing to do has no address."""

    code: machine.Code
    addresses: dict[str, int]
    operations: int


@dataclass
class Probe:
    """The code that records some signals, and watches the switches that only they depend on."""

    unit: Unit
    width: int
    final_width: int
    switches: list[Switch]


@dataclass
class Tuning:
    """The numbers of one run: the memory to start from, each clock, listed edges, and blocks."""

    memory: np.ndarray
    clocks: list[tuple[float, float]]
    edges: np.ndarray
    blocks: dict[str, Block]


_GROWTH, _FEW_OPERATIONS = 500_000, 8


def _bulk(graph: Graph) -> int:
    return graph.count + len(graph.memory) // 20


def _rewritten(switches: Switches, stores: Sequence[Store]) -> list[Store]:
    values = switches.rewrite([store.value for store in stores])
    pairs = zip(stores, values, strict=True)
    return [s if value is s.value else Store(s.target, value, s.flag) for s, value in pairs]


def _system(shapes: Shapes) -> System:
    """Kept code has no slopes and waits for whole ports, so it takes no part in a loop."""
    with contextlib.suppress(Untraceable):
        system = System(shapes, decided=True, keeping=True)
        if not (system.kept and system.loops):
            return system
    return System(shapes, decided=True)


class Program:
    """It builds on the traces of an `earlier` program. A `hasty` one is compiled ten times sooner,
    for a run that is waiting, and gives the same numbers at about half the speed."""

    @without_collection()
    def __init__(self, tree: Tree, earlier: Program | None = None, hasty: bool = False) -> None:
        self.tree, self.hasty = tree, hasty
        # Each edit leaves some of a graph unused, so after many a new one is begun.
        worn = earlier is None or _bulk(earlier.graph) > earlier._most_bulk
        graph = Graph() if earlier is None or worn else earlier.graph
        self._lock = graph.lock
        with self._lock:
            self._build(Shapes(flatten(tree), timed=True, graph=graph))
        first = _bulk(graph)
        self._most_bulk: int = (
            min(first + _GROWTH, 4 * first + _GROWTH // 100)
            if earlier is None or worn
            else earlier._most_bulk
        )

    def _build(self, shapes: Shapes) -> None:
        tree = self.tree
        self.system = system = _system(shapes)
        self.graph = graph = system.graph
        self.callbacks: list[Any] = []
        self._units: dict[str, Unit] = {}
        self._probes: dict[Any, Probe] = {}
        self.memory_size = 0

        self._active = active = Switches(graph, adding=True)
        self._derivatives = active.rewrite(system.derivatives)
        guards = active.rewrite([jump.guard for jump in system.jumps])
        effects = _rewritten(active, [store for jump in system.jumps for store in jump.effects])
        triggered = active.rewrite(
            [functools.reduce(operator.or_, system.triggers)] if system.triggers else []
        )
        taps, before = active.rewrite(system.pasts.taps), _rewritten(active, system.pasts.before)
        self.switches, self.timetables = active.added, active.timetables
        edges = active.edges()
        self.edge_count = len(edges)
        self._settled = settled = Switches(graph, active, adding=False)
        self.main = self._compile(
            start=Procedure(stores=system.initial),
            derivative=Procedure(self._derivatives),
            margins=Procedure(active.margins()),
            edges=Procedure(edges),
            guards=Procedure(guards, effects),
            triggered=Procedure(triggered),
            jump=Procedure(stores=_rewritten(settled, [s for j in system.jumps for s in j.stores])),
            before=Procedure(stores=before),
            tick=Procedure(stores=system.ticks),
            taps=Procedure(taps),
            guesses=Procedure(stores=_rewritten(settled, system.guesses)),
            checks=Procedure(stores=_rewritten(settled, system.checks)),
        )
        self.parameter_places = np.array(
            [place for traced in system.traced.values() for place in traced.binding.places], int
        )
        self._listing = [p for p, b in system.flat.blocks.items() if "edges" in describe(b).roles]
        self.usual = Tuning(
            np.array(graph.memory), list(system.clocks), self._edges(tree.blocks), tree.blocks
        )
        self.audits = [audit for traced in system.traced.values() for audit in traced.audits()]
        self._assumed = {path: [*known.values()] for path, known in graph.assumptions.items()}
        self.runs = itertools.count()

    def _compile(self, careful_from: float = 0, **procedures: Procedure) -> Unit:
        """With fewer operations than `careful_from`, LLVM's care would not repay its time."""
        wanted = {name: p for name, p in procedures.items() if p.results or p.stores}
        module = Module(self.graph, wanted, self.callbacks)
        quick = self.hasty or module.operations < careful_from
        code = machine.compiled(module.texts(0 if quick else 2))
        names = [*wanted, "prepare"] if module.prepared else wanted
        self.memory_size = len(self.graph.memory)
        return Unit(code, {name: code.address(name) for name in names}, module.operations)

    def probe(
        self, recorded: tuple[Port, ...], elements: tuple[int, ...], final: tuple[Port, ...]
    ) -> Probe:
        key = (recorded, elements, final)
        with self._lock:
            if key not in self._probes:
                whole, ends = self._signals(recorded), self._signals(final)
                rows = [whole[place] for place in elements]
                passive = Switches(self.graph, self._active, adding=True)
                passive.rewrite([*rows, *(store.value for store in self.system.checks)])
                unit = self._compile(
                    _FEW_OPERATIONS,
                    record=Procedure(self._settled.rewrite(rows)),
                    final=Procedure(self._settled.rewrite(ends)),
                    passive=Procedure(passive.margins()),
                )
                self._probes[key] = Probe(unit, len(rows), len(ends), passive.added)
            return self._probes[key]

    def _signals(self, ports: Sequence[Port]) -> list[Node]:
        return [node for port in ports for node in self.system.signals[port.path][port.position]]

    def jacobian(self) -> Unit:
        """Its entries lie at the rows and columns in `self.pattern`."""
        with self._lock:
            if "jacobian" not in self._units:
                rows = jacobian_rows(self._derivatives, self.system.states)
                places = [(i, j) for i, row in enumerate(rows) for j in row]
                self.pattern = np.array(places, dtype=np.int64).reshape(-1, 2)
                entries = [entry for row in rows for entry in row.values()]
                self._units["jacobian"] = self._compile(
                    jacobian=Procedure([*entries, self.graph.zero])
                )
            return self._units["jacobian"]

    def rates(self) -> Unit:
        """How fast each switch's margin moves, from the state followed by its derivative."""
        with self._lock:
            if "rates" not in self._units:
                graph, states = self.graph, self.system.states
                speeds = [graph.leaf("state", len(states) + s.data, SMOOTH) for s in states]
                motion = [(graph.time, graph.one), *zip(states, speeds, strict=True)]
                rates = directional([switch.lower for switch in self.switches], motion)
                self._units["rates"] = self._compile(rates=Procedure(rates))
            return self._units["rates"]

    def audit(self) -> Unit:
        """Works out the nodes of all the audits, with each comparison decided on the spot."""
        with self._lock:
            if "audit" not in self._units:
                roots = [node for audit in self.audits for node in audit.nodes]
                results = at_present(self.graph, roots, self.system.present())
                self._units["audit"] = self._compile(math.inf, audit=Procedure(results))
            return self._units["audit"]

    def outdated(self) -> str | None:
        """Something in users' modules or objects that has changed since it was compiled in."""
        return self.graph.outside.changed() if self.graph.outside else None

    def _edges(self, blocks: dict[str, Block]) -> np.ndarray:
        times = [np.ravel(hook(blocks[path], "edges")) for path in self._listing]
        return np.unique(np.concatenate([[], *times]))

    def tuned(self, tree: Tree) -> Tuning | None:
        """The numbers that make this program run another tree; None if it needs other code."""
        old, usual = self.tree, self.usual
        if tree is old:
            return usual
        if tree.problems or tree.wires != old.wires or tree.blocks.keys() != old.blocks.keys():
            return None
        changed = [path for path, block in tree.blocks.items() if block is not old.blocks[path]]
        memory = usual.memory.copy()
        if not all(self._retune(path, tree.blocks[path], memory) for path in changed):
            return None
        for (few, many), nested in self.system.shapes.nestings.items():
            if among(few, many, tree.blocks, memory) != nested:
                return None
        clocks: list[tuple[float, float]] = []
        for clock in self.system.clocks.values():
            timing = {(tree.blocks[p].period, tree.blocks[p].offset) for p in clock.members}
            if len(timing) > 1:
                return None
            clocks += timing
        edges = self._edges(tree.blocks) if self._listing else usual.edges
        return Tuning(memory, clocks, edges, tree.blocks)

    def _retune(self, path: str, block: Block, memory: np.ndarray) -> bool:
        old = self.tree.blocks[path]
        try:
            if type(block) is not type(old) or any(
                ports(block, side) != ports(old, side) for side in ("inputs", "outputs")
            ):
                return False
            traced = self.system.traced.get(path)
            if traced is None or traced.block is not old:  # a subsystem, or one of its ports
                return True
            if traced.sampled and traced.clocked != (block.period is not None):
                return False
            if not traced.binding.write(block, memory):
                return False
        except Exception as error:
            raise DiagramError(Problem(explain(error), path)) from error
        assumed = self._assumed.get(path)
        if not assumed:
            return True
        return same(
            evaluate([node for node, _ in assumed], memory), [value for _, value in assumed]
        )
