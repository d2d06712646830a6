"""Cuts the exported block out of its diagram, and feeds it from ports that the caller fills."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.compiler.flatten import Port, Tree, flatten, flatten_all
from xhat.compiler.origins import Origin, Origins
from xhat.compiler.shapes import Shapes
from xhat.compiler.subsystem import Input, Output, Subsystem
from xhat.compiler.system import System
from xhat.compiler.values import Shape, nodes, shape_of
from xhat.errors import DiagramError, Problem, suggestion
from xhat.exporting.timing import check_step, checked, schedule, steps_within
from xhat.model.block import Block, SampledBlock, describe, hook, ports
from xhat.model.diagram import Diagram, Wire
from xhat.model.hooks import buses
from xhat.model.links import linked
from xhat.model.parameters import param
from xhat.model.scope import Scope
from xhat.symbolic.node import CONSTANT, HELD, Node


class _Fed(Block):
    """Its state stands for an input. A state that may flow counts as a new reading at each tick."""

    form: Any = param()

    def initial(self) -> Any:
        return np.zeros(self.form[0])[()]

    def derivative(self, t: float, x: Any) -> float:
        return 0.0

    def output(self, t: float, x: Any) -> Any:
        return x

    @buses
    def _bus(self, layouts: Any) -> dict[str, Any]:
        return {"out": self.form[1]} if self.form[1] else {}


class _Read(SampledBlock):
    """Makes separate readings of an input, for blocks that have no period of their own."""

    inputs = ("in",)

    def output(self, t: float, x: None, value: Any) -> Any:
        return value


@dataclass
class Terminal:
    """An input or an output of what is exported. `address` records it in the whole diagram."""

    name: str
    shape: Shape
    unit: str
    address: str | None
    nodes: list[Node]
    labels: list[str]
    start: Any = 0.0


class Part:
    """A block or a subsystem; with no `path`, a diagram between its Input and Output blocks.

    Step k is at `start + k * step`. Where a step is needed and none is given, `usual_step` is
    the `interval` at which to look at it, and is cut as finely as its modes need. The inputs in
    `read` come as separate readings.
    """

    def __init__(
        self,
        diagram: Diagram,
        path: str | None,
        step: float | None,
        outputs: Iterable[str] | None,
        usual_step: float | None = None,
    ) -> None:
        self.diagram, self.path, self.seed = diagram, path, Scope(diagram).settings().seed
        tree = Tree(diagram)
        if path is not None and path not in tree.blocks:
            own = [p for p in (*tree.problems, *tree.unfinished.values()) if p.block == path]
            own += [Problem("it is commented out", path)] * (path in tree.disabled)
            unknown = f'there is no block "{path}"{suggestion(path, tree.blocks)}'
            raise DiagramError(*own or [Problem(unknown)])
        self._whole = Shapes(flatten_all(tree))
        self.block = Subsystem(diagram=diagram) if path is None else tree.blocks[path]
        self._inside = "" if path is None else f"{path}/"
        for at in filter(self.holds, linked(tree.blocks)):
            raise DiagramError(Problem("a link cannot be exported: export what it is wired to", at))
        self._feeds = {port: self._feed(port) for port in ports(self.block, "inputs")}
        # A block with no period cannot even be traced without separate readings.
        kept = (block for at, block in tree.blocks.items() if self.holds(at))
        waits = any(isinstance(block, SampledBlock) and block.period is None for block in kept)
        self.read = set(self._feeds) if waits else set()
        self.start, self.step = 0.0, checked(step) or usual_step or 1.0
        self._trace(tree)
        self.start, self.step = schedule(self.system, step, usual_step, path)
        self.interval = self.step
        if step is None and self.system.states and not waits:
            self.step /= steps_within(self.system, self.step)
        check_step(self.system, self.step, path)
        self.read = self.read or self._ports_with_readings()
        if self.read:
            self._trace(tree)
        self.inputs = [self._input(port) for port in ports(self.block, "inputs")]
        self.outputs = [self._output(port) for port in self._chosen(outputs)]

    @functools.cached_property
    def moving(self) -> set[int]:
        """The inputs' nodes that move between the steps in the diagram, if their past is read."""
        if self.path is None or self._whole.errors or not self.system.pasts.taps:
            return set()
        try:
            signals = System(self._whole).signals
        except DiagramError:  # the rest of the diagram need not be able to run
            return set()
        found = set()
        for port in self.inputs:
            if port.address and port.name not in self.read:
                source = self._whole.flat.output(port.address)
                pairs = zip(port.nodes, signals[source.path][source.position], strict=False)
                found |= {node.id for node, fed in pairs if fed.kind > HELD}
        return found

    def holds(self, path: str | None) -> bool:
        """Whether a block of the diagram is exported."""
        return path is not None and (path == self.path or path.startswith(self._inside))

    def _reader(self, port: str) -> tuple[str, int]:
        """The plain block that reads an input, and at which of its own ports."""
        if not isinstance(self.block, Subsystem):
            return str(self.path), ports(self.block, "inputs").index(port)
        return self._inside + port, 0

    def _feed(self, port: str) -> _Fed:
        path, position = self._reader(port)
        traced = self._whole.traced.get(path)
        if self.path is None:
            return _Fed(form=(np.shape(self.diagram.get(f"{port}.value")), None))
        if traced is None or position >= len(traced.inputs):
            return _Fed(form=((), None))
        bus = traced.buses.get(ports(traced.block, "inputs")[position])
        return _Fed(form=(shape_of(traced.inputs[position]), bus))

    def _ports_with_readings(self) -> set[str]:
        """The inputs that must come as separate readings, and be 0 until the first.

        That matters to jumps, to past values and to continuous blocks that ask, so there each input
        is as it was in the diagram.
        """
        system = self.system
        jumps = any(jump.guard.kind > CONSTANT for jump in system.jumps)
        asks = any(traced.wiring and not traced.sampled for traced in system.traced.values())
        if not (jumps or asks or system.pasts.before):
            return set()
        return {
            port
            for port in self._feeds
            for origin in self._origins(port)
            if origin.held
            if (asks and origin.takers) or any(isinstance(own, str) for own in origin.schedules)
        }

    def _origins(self, port: str) -> list[Origin]:
        """Those of an input's elements, in the whole diagram."""
        whole, (path, position) = self._whole, self._reader(port)
        if self.path is None or whole.errors or path not in whole.traced:
            return []
        given = nodes(whole.graph, whole.traced[path].inputs[position : position + 1])
        return list(map(self._whole_origins.of, given))

    @functools.cached_property
    def _whole_origins(self) -> Origins:
        return Origins(self._whole.graph, self._whole.flat, self._whole.traced)

    def is_late(self, port: str) -> bool:
        """Whether the diagram dates an input's readings back, which a caller cannot do."""
        return any(origin.aged for origin in self._origins(port))

    def port_path(self, port: str, kind: str = "") -> str:
        """Where a port's stand-in goes. No block of a user's has such a name."""
        return port if self.path is None and not kind else f"{self.path or ''}<{port}{kind}>"

    def isolated(self, tree: Tree) -> Tree:
        """The tree of a diagram like its own, with only the exported blocks and their feeds."""
        cut, path = copy.copy(tree), self.path
        cut.problems = [problem for problem in tree.problems if self.holds(problem.block)]
        cut.blocks = {p: self._sized(p, block) for p, block in tree.blocks.items() if self.holds(p)}
        cut.wires = {p: wires for p, wires in tree.wires.items() if self.holds(p)}
        cut.unfinished = {p: fault for p, fault in tree.unfinished.items() if self.holds(p)}
        outer = (path or "").rpartition("/")[0]
        prefix, wires = f"{outer}/" if outer else "", []
        while outer:
            cut.blocks[outer], outer = Subsystem(diagram=Diagram()), outer.rpartition("/")[0]
        for port, feed in self._feeds.items():
            fed, last = self.port_path(port, " fed"), self.port_path(port)
            cut.blocks[fed if port in self.read else last] = feed
            if port in self.read:
                cut.blocks[last] = _Read(period=self.step, offset=self.start)
                wires.append((fed, last))
            wires += [] if path is None else [(last, f"{path}.{port}")]
        made = [Wire(*(end.removeprefix(prefix) for end in ends)) for ends in wires]
        cut.wires[prefix] = cut.wires.get(prefix, []) + made
        return cut

    def _sized(self, path: str, block: Block) -> Block:
        traced = self._whole.traced.get(path)
        return traced.sized(block) if traced and "sized" in describe(block).roles else block

    def _trace(self, tree: Tree) -> None:
        self.tree = self.isolated(tree)
        self.shapes = Shapes(flatten(self.tree), timed=True)
        self.system = System(self.shapes)

    def _chosen(self, outputs: Iterable[str] | None) -> list[str]:
        known = ports(self.block, "outputs")
        if not known:
            advice = "name a block with --block, or give it Output blocks" * (self.path is None)
            raise DiagramError(Problem(f"it has no output to export. {advice}".strip(), self.path))
        wanted = known if outputs is None else list(outputs)
        for port in wanted:
            if port not in known:
                message = f'has no output "{port}"{suggestion(port, known)}'
                raise DiagramError(Problem(message, self.path or "the diagram"))
        return [port for port in known if port in wanted]

    def _unit(self, port: Port | None) -> str:
        """That of an output in the whole diagram, or of whatever it passes on."""
        flat = self._whole.flat
        while port and port.path in flat.blocks and not describe(flat.blocks[port.path]).units:
            passes = isinstance(self._original(port.path), (Input, Output))
            port = next(iter(flat.sources[port.path]), None) if passes else None
        if not port or port.path not in flat.blocks:
            return ""
        block = flat.blocks[port.path]
        return describe(block).units.get(ports(block, "outputs")[port.position], "")

    @functools.cached_property
    def _originals(self) -> dict[str, Block]:
        return Tree(self.diagram).blocks

    def _original(self, path: str) -> Block | None:
        return self._originals.get(path)

    def _input(self, port: str) -> Terminal:
        flat, shape = self._whole.flat, self._feeds[port].form[0]
        place = (str(self.path), ports(self.block, "inputs").index(port))
        address = port if self.path is None else flat.names.get(place)
        source = flat.output(address) if address else None
        unit = describe(self.block).units.get(port) or self._unit(source)
        fed = self.port_path(port, " fed" * (port in self.read))
        inner = self._original(self._inside + port)
        start = inner.value if isinstance(inner, Input) and np.shape(inner.value) == shape else 0.0
        return Terminal(port, shape, unit, address, self.system.places[fed], [], start)

    def _output(self, port: str) -> Terminal:
        address = port if self.path is None else f"{self.path}.{port}"
        source = self.shapes.flat.output(address)
        traced, signal = self.system.traced[source.path], self.system.signals[source.path]
        named = (hook(traced.sized(traced.block), "names") or {}).get(port, ())
        shape = self.shapes.of(source) or ()
        labels = list(named) if len(shape) == 1 and len(named) == shape[0] else []
        return Terminal(port, shape, self._unit(source), address, signal[source.position], labels)
