"""A whole diagram as equations over one state vector and one memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from xhat.compiler import abi
from xhat.compiler.flatten import Port
from xhat.compiler.kept import Kept, kept_of
from xhat.compiler.linking import Linker
from xhat.compiler.objects import refuse_loops
from xhat.compiler.origins import Origins, Shadow
from xhat.compiler.pasts import Pasts
from xhat.compiler.shapes import Shapes
from xhat.compiler.stores import Store
from xhat.compiler.switches import Switches
from xhat.compiler.tracing import TracedBlock
from xhat.compiler.values import fitted, nodes, shape_of
from xhat.errors import DiagramError, Problem
from xhat.symbolic.branches import Effect, distinct
from xhat.symbolic.graph import rebuilt, substitute
from xhat.symbolic.node import CONSTANT, SMOOTH, Node
from xhat.symbolic.readings import NEW
from xhat.symbolic.ring import Keep
from xhat.symbolic.routines import Report


@dataclass
class Clock:
    due: Node
    count: Node
    members: list[str] = field(default_factory=list)


@dataclass
class Jump:
    block: str
    firing: Node
    done: Node
    guard: Node
    stores: list[Store]
    effects: list[Store]
    repeated: bool


class System:
    """All its nodes are linked: they depend on time, `states` and memory alone.

    For a run, the switches in its `ticks` are `decided` on the spot while they are linked. With
    `keeping`, each large sampled block brings code of its own.
    """

    def __init__(self, shapes: Shapes, decided: bool = False, keeping: bool = False) -> None:
        shapes.check()
        graph = self.graph = shapes.graph
        self.shapes, self.flat, self.traced = shapes, shapes.flat, shapes.traced
        self.seed, self.starting = shapes.seed, graph.starting
        self.states: list[Node] = []
        self.places: dict[str, list[Node]] = {}
        self.clocks: dict[tuple[float, float], Clock] = {}
        self.shadows: dict[str, list[Node]] = {}
        self._known: dict[int, Node] = {}

        self._origins = Origins(graph, self.flat, self.traced)
        self._stamps: dict[int, Node] = {}
        self._unstored: list[tuple[Shadow, Node]] = []
        self._triggered = [t for t in self.traced.values() if t.sampled and not t.clocked]

        self.kept: dict[str, Kept] = {
            path: kept
            for path, traced in self.traced.items()
            if keeping and not any(self.flat.gates[path]) and (kept := kept_of(traced))
        }
        self._place_states()
        self.initial = [store for traced in self.traced.values() for store in self._start(traced)]
        wires = self._wires(False)
        pasts = self.pasts = Pasts(graph, self.traced, self.held, self._known, wires)
        self._flow = Linker(graph, wires, self._known, pasts.stand_in, self._stamped)
        rebuild = Switches(graph, adding=False).rebuilt if decided else rebuilt
        self._tick = Linker(
            graph, self._wires(True), self._known, pasts.stand_in, self._stamped, rebuild
        )
        self.steppers = {path: t.stepper for path, t in self.traced.items() if t.stepper}
        self._wire_steppers()
        self.signals = {
            path: [self._flow.link(self._source(Port(path, i), False)) for i in range(len(outputs))]
            for path, outputs in shapes.outputs.items()
        }
        self.derivatives: list[Node] = []
        self.checks: list[Store] = []
        self.ticks: list[Store] = []
        self.jumps: list[Jump] = []
        self._jumps: dict[tuple[str, str], Jump] = {}
        for traced in self.traced.values():
            (self._add_sampled if traced.sampled else self._add_continuous)(traced)
            self._add_jumps(traced)
        self.triggers = self._flow.link([self._due(t, False) for t in self._triggered])
        while pasts.unlinked or self._unstored:  # linking one may add more
            pasts.link_next(self._flow) if pasts.unlinked else self._store_shadow()
        self.checks += self._loop_failures(self._flow, False)
        self.ticks += self._loop_failures(self._tick, True)
        self.ticks += [Store(*pair) for pair in self._tick.loops.guesses]
        for path, kept in self.kept.items():  # last, when all that reads the old state has done so
            commit = Store(None, kept.commit)
            self.ticks += self._linked(self._tick, [commit], self._clock(self.traced[path]))
        if self.steppers:
            refuse_loops([store.value for store in self.ticks])
        self.guesses = [Store(*pair) for pair in self._flow.loops.guesses]
        self.loops = self._flow.loops.routes + [
            route for route in self._tick.loops.routes if route not in self._flow.loops.routes
        ]

    def present(self) -> dict[int, Node]:
        """The linked node for each block's symbols, as they are between the ticks."""
        known = dict(self._known)
        for path, traced in self.traced.items():
            for port, value in zip(self.flat.sources[path], traced.inputs, strict=True):
                symbols = [symbol.id for symbol in nodes(self.graph, [value])]
                known |= (
                    zip(symbols, self.signals[port.path][port.position], strict=True)
                    if port
                    else ()
                )
        return known

    def _place_states(self) -> None:
        """States that flow go in the solver's vector; those that only jump or tick, in memory."""
        graph = self.graph
        first = len(graph.memory)
        for path, traced in self.traced.items():
            graph.owner = path
            symbols = nodes(graph, traced.state)
            if kept := self.kept.get(path):
                self._known |= zip((symbol.id for symbol in symbols), kept.state, strict=True)
                self.places[path] = kept.state
                continue
            rates = [] if traced.sampled else traced.next_state("derivative")
            self.places[path] = []
            for index, symbol in enumerate(symbols):
                if rates and rates[index] is not graph.zero:
                    self.states.append(graph.leaf("state", len(self.states), SMOOTH))
                    self._known[symbol.id] = self.states[-1]
                else:
                    self._known[symbol.id] = graph.slot()
                self.places[path].append(self._known[symbol.id])
        self.discrete = [range(first, len(graph.memory))]
        self.discrete += [range(k.state[0].data, k.state[-1].data + 1) for k in self.kept.values()]
        self.held: dict[str, list[list[Node]]] = {}
        self.jump_counts: dict[str, Node] = {}
        for path, traced in self.traced.items():
            if traced.tick_count is not None:
                key = (traced.block.period, traced.block.offset)
                if traced.clocked and key not in self.clocks:
                    self.clocks[key] = Clock(graph.slot(), graph.slot())
                if traced.clocked:
                    self.clocks[key].members.append(path)
                count = self.clocks[key].count if traced.clocked else graph.slot()
                self._known[traced.tick_count.id] = count
                values = traced.trace("output").values
                self.held[path] = (
                    self.kept[path].held
                    if path in self.kept
                    else [[graph.slot() for _ in nodes(graph, [v])] for v in values]
                )
            if traced.jump_count is not None:
                self._known[traced.jump_count.id] = self.jump_counts[path] = graph.slot()

    def _start(self, traced: TracedBlock) -> list[Store]:
        self.graph.owner = traced.path
        if kept := self.kept.get(traced.path):
            stores = [kept.start]
        else:
            values = traced.as_state(traced.first, "the initial state")
            stores = list(map(Store, self.places[traced.path], values))
        stores += [self._report(traced.path, effect) for effect in traced.start.effects]
        if self.held.get(traced.path) and "x0" in traced.block._xhat_info.parameters:
            x0, shape = traced.twin.x0, self.shapes.outputs[traced.path][0]
            if isinstance(x0, float) or (shape and shape_of(x0) == shape):
                values = nodes(self.graph, [fitted(x0, shape, "x0")])
                stores += map(Store, self.held[traced.path][0], values)
        return stores

    def _clock(self, traced: TracedBlock) -> Node | None:
        """The flag that says a block's tick is due. With one clock, every tick is its tick."""
        if traced.clocked and (len(self.clocks) > 1 or self._triggered):
            return self.clocks[traced.block.period, traced.block.offset].due
        return None

    def _due(self, traced: TracedBlock, at_tick: bool = True) -> Node:
        """Whether a sampled block acts, given that its clock, if it has one, ticks."""
        due = self._gate(traced.path, at_tick)
        for method in () if traced.clocked else traced.triggers:
            due = due & self.graph.truth(traced.trace(method).values[0])
        return due

    def _wire_steppers(self) -> None:
        """Compiled code works out both sides of a choice, so an object is told when it is due."""
        for path, stepper in self.steppers.items():
            due, flag = self._due(self.traced[path]), self._clock(self.traced[path])
            self._tick.wires[stepper.due.id] = due if flag is None else due & self.graph.truth(flag)
            self._flow.wires[stepper.due.id] = self.graph.zero

    def _at_tick(self, traced: TracedBlock, new: list[Node], held: list[Node]) -> list[Node]:
        graph, due, flag = self.graph, self._due(traced), self._clock(traced)
        new = [graph.select(due, *pair) for pair in zip(new, held, strict=True)]
        if flag is None:
            return new
        return [graph.make("sample", flag, *pair) for pair in zip(new, held, strict=True)]

    def _gate(self, path: str, at_tick: bool) -> Node:
        gate = self.graph.one
        for port in filter(None, self.flat.gates[path]):
            if self.shapes.of(port) != ():
                raise DiagramError(
                    Problem("the enable signal must be a scalar", path.split("/")[0])
                )
            self.graph.owner = path.rpartition("/")[0]
            gate = gate & (self._source(port, at_tick)[0] > 0)
        return gate

    def _source(self, port: Port, at_tick: bool) -> list[Node]:
        """The unlinked nodes of an output. At a tick, a sampled block's may be fresh or held."""
        traced, graph = self.traced[port.path], self.graph
        if not traced.sampled:
            return nodes(graph, [traced.trace("output").values[port.position]])
        held, unheld = self.held[port.path][port.position], traced.unheld(port.position)
        if unheld is not None:
            gate = self._gate(port.path, at_tick)
            held = [
                graph.select(gate, *pair) for pair in zip(nodes(graph, [unheld]), held, strict=True)
            ]
        if not at_tick:
            return held
        values = self._fresh(traced, nodes(graph, [traced.trace("output").values[port.position]]))
        return self._at_tick(traced, values, held)

    def _fresh(self, traced: TracedBlock, values: list[Node]) -> list[Node]:
        """A block's results at its tick, which its kept code gives if it has any."""
        kept = self.kept.get(traced.path)
        return list(map(kept.fresh, values)) if kept else values

    def _wires(self, at_tick: bool) -> dict[int, Node]:
        if at_tick and not self.held:
            return {}
        return {
            symbol.id: source
            for path, traced in self.traced.items()
            for port, value in zip(self.flat.sources[path], traced.inputs, strict=True)
            if port
            for symbol, source in zip(
                nodes(self.graph, [value]), self._source(port, at_tick), strict=True
            )
        }

    def _stamped(self, question: Node) -> Node:
        """The count or the time of the reading in a value, or whether it is new at a tick."""
        if question.id not in self._stamps:
            graph, (part, asker) = self.graph, question.data
            origin = self._origins.of(question.args[0])
            graph.owner = question.owner
            answers = [graph.make("held", origin.count), graph.make("held", origin.time)]
            if origin.count.kind == CONSTANT:
                answers = [origin.count, origin.time, graph.one]
            elif part == NEW:
                answers.append(self._is_new(asker, *answers))
            self._stamps[question.id] = answers[part]
            self._place_shadows()
        return self._stamps[question.id]

    def _is_new(self, path: str, count: Node, time: Node) -> Node:
        graph = self.graph
        if not self.traced[path].sampled:
            raise DiagramError(Problem("only a sampled block can ask what is new", path))
        last = [graph.symbol(), graph.symbol()]
        new: Node = (count != last[0]) & ~(count < 0) & ~(time < last[1] * (1 - 1e-12))
        for symbol, value in zip(last, (count, time), strict=True):
            shadow = Shadow(symbol, path, graph.select(new, value, symbol), "update")
            self._origins.shadows[symbol.id] = shadow
        return new

    def _place_shadows(self) -> None:
        for name, shadow in self._origins.shadows.items():
            slot = self._flow.wires[name] = self._tick.wires[name] = self.graph.slot(-1.0)
            self._unstored.append((shadow, slot))
            self.shadows.setdefault(shadow.path, []).append(slot)
            if shadow.method == "output":
                traced = self.traced[shadow.path]
                [self._tick.wires[name]] = self._at_tick(traced, [shadow.value], [slot])
        self._origins.shadows.clear()

    def _store_shadow(self) -> None:
        shadow, slot = self._unstored.pop(0)
        traced = self.traced[shadow.path]
        if shadow.method in traced.jumps:
            jump = self._jumps[shadow.path, shadow.method]
            jump.stores += self._linked(self._flow, [Store(slot, shadow.value)], jump.firing)
        else:
            store = Store(slot, self.graph.select(self._due(traced), shadow.value, slot))
            self.ticks += self._linked(self._tick, [store], self._clock(traced))

    def _flushes(self, traced: TracedBlock) -> list[Store]:
        """Moves each ring's latest write to its storage, before another takes its place."""
        graph = self.graph
        return [
            Store(None, graph.call(Keep(storage), nodes(graph, traced.state[at : at + 2]))[0])
            for at, storage in traced.nest.storages().items()
        ]

    def _report(self, path: str, effect: Effect, gate: Node | None = None) -> Store:
        report = Report(effect.error, effect.keys, path)
        condition = effect.condition if gate is None else effect.condition & gate
        return Store(None, self.graph.call(report, [condition, *effect.quoted])[0])

    def _loop_failures(self, linker: Linker, at_tick: bool) -> list[Store]:
        """A loop that lies in a subsystem needs no solution while that is off."""
        stores, loops = [], linker.loops
        for (path, effect), route in zip(loops.effects, loops.routes, strict=True):
            within = all(self.flat.gates[other] == self.flat.gates[path] for other in route)
            [gate] = linker.link([self._gate(path, at_tick) if within else self.graph.one])
            stores.append(self._report(path, effect, gate))
        return stores

    def _effects(self, traced: TracedBlock, methods: Sequence[str], gate: Node) -> list[Store]:
        effects = (effect for method in methods for effect in traced.trace(method).effects)
        found = distinct(effects)
        if traced.path in self.kept and "update" in methods:
            fresh = (self._fresh(traced, [e.condition, *e.quoted]) for e in found)
            found = [
                Effect(n[0], e.error, n[1:], e.keys) for e, n in zip(found, fresh, strict=True)
            ]
        return [self._report(traced.path, effect, gate) for effect in found]

    def _linked(self, linker: Linker, stores: list[Store], flag: Node | None) -> list[Store]:
        values = linker.link([store.value for store in stores])
        return [Store(s.target, value, flag) for s, value in zip(stores, values, strict=True)]

    def _add_continuous(self, traced: TracedBlock) -> None:
        gate = self._gate(traced.path, False)
        pairs = zip(self.places[traced.path], traced.next_state("derivative"), strict=False)
        rates = [self.graph.select(gate, rate, 0.0) for place, rate in pairs if place.op == "state"]
        self.derivatives += self._flow.link(rates)
        effects = self._effects(traced, ("output", "derivative"), gate)
        self.checks += self._linked(self._flow, effects, None)

    def _add_sampled(self, traced: TracedBlock) -> None:
        path, gate = traced.path, self._due(traced)
        stores = self._effects(traced, ("output", "update"), gate) + self._flushes(traced)
        if path in self.kept:
            self.ticks += self._linked(self._tick, stores, self._clock(traced))
            return
        if not traced.clocked and traced.tick_count is not None:
            count = self._known[traced.tick_count.id]
            stores.append(Store(count, self.graph.select(gate, count + 1, count)))
        for position, held in enumerate(self.held[path]):
            if traced.unheld(position) is None:
                stores += map(Store, held, self._source(Port(path, position), True))
            else:  # it is held only while its subsystem is off
                fresh = nodes(self.graph, [traced.trace("output").values[position]])
                stores += map(Store, held, self._at_tick(traced, fresh, held))
        for place, value in zip(self.places[path], traced.next_state("update"), strict=False):
            stores.append(Store(place, self.graph.select(gate, value, place)))
        self.ticks += self._linked(self._tick, stores, self._clock(traced))

    def _add_jumps(self, traced: TracedBlock) -> None:
        graph, path = self.graph, traced.path
        for method in traced.jumps if traced.first else ():
            gate = self._gate(path, False)
            graph.owner = path
            firing, done, count = graph.slot(), graph.slot(), self.jump_counts[path]
            fires = graph.node(traced.trace(method).values[0])
            if fires is graph.zero and not traced.trace(method).effects:
                continue
            in_python = fires.kind == SMOOTH
            fires = fires > 0.5 if in_python else graph.truth(fires)
            stores = list(map(Store, self.places[path], traced.next_state(method)))
            stores += [Store(count, count + 1), *self._flushes(traced)]
            stores = self._linked(self._flow, stores, firing)
            if in_python:  # the guard is looked at just after the instant, so the jump must be too
                later = {graph.time.id: graph.time * (1 + 4 * abi.TIME_ROUNDING) + 1e-300}
                for store in stores:
                    [store.value] = substitute([store.value], later)
            effects = self._linked(self._flow, self._effects(traced, [method], gate & ~done), None)
            [guard] = self._flow.link([gate & fires])
            repeated = hasattr(getattr(type(traced.block), method), "_xhat_repeated")
            self.jumps.append(Jump(path, firing, done, guard, stores, effects, repeated))
            self._jumps[path, method] = self.jumps[-1]
