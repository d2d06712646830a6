"""What a model is made of: its plain blocks, their shapes, and the order in which they act."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from xhat.compiler.flatten import OUTSIDE, Flat, Port, Tree, flatten
from xhat.compiler.shapes import Shapes, guesses
from xhat.compiler.state_descriptions import state_labels
from xhat.compiler.subsystem import Input, Passage, Subsystem
from xhat.compiler.twins import original
from xhat.compiler.values import Shape, nodes, shape_of
from xhat.errors import DesignError, DiagramError
from xhat.model.block import Block, SampledBlock, ports
from xhat.symbolic.context import inside
from xhat.symbolic.graph import Graph, ordered
from xhat.symbolic.node import PARAMETER, Node

_ALONE = "model"


def parts(block: Any) -> tuple[Flat, list[Port]]:
    """The model's plain blocks, fed from outside, and the ports that are its outputs."""
    inputs, outputs = ports(original(block), "inputs"), ports(original(block), "outputs")
    if not isinstance(block, Subsystem):
        sources: list[Port | None] = [Port(OUTSIDE, i) for i in range(len(inputs))]
        flat = Flat({_ALONE: block}, {_ALONE: sources})
        return flat, [Port(_ALONE, i) for i in range(len(outputs))]
    flat = flatten(Tree(block.contents))
    if flat.problems:
        raise DesignError(f"in the model, {flat.problems[0]}")
    if any(flat.gates.values()) or not all(name in flat.blocks for name in inputs):
        raise DesignError("an enabled subsystem cannot be part of a model")
    for position, name in enumerate(inputs):
        assert isinstance(flat.blocks[name], Input)
        flat.blocks[name], flat.sources[name] = Passage(), [Port(OUTSIDE, position)]
    return flat, [Port(name, 0) for name in outputs]


def _can_fire(guard: Node) -> bool:
    """Whether it can in a run with fixed parameters: some guards only wait for those to change."""
    used = ordered([guard])
    if any(node.op == "previous" for node in used):
        return any(node.kind > PARAMETER and not node.args for node in used)
    return guard is not guard.graph.zero


class Plan:
    """The shapes in a model, and an order in which its outputs can be worked out."""

    def __init__(self, block: Block, input_shapes: Sequence[Shape] | None) -> None:
        flat, self.outputs = parts(block)
        self.sources = flat.sources
        unknown = [None] * len(ports(block, "inputs"))
        failure = None
        for self.input_shapes in guesses(input_shapes or unknown, flat.blocks.values()):
            shapes = Shapes(flat, self.input_shapes)
            if not shapes.errors:
                break
            failure = failure or shapes.problems()[0]
        else:
            assert failure
            place = failure.message if failure.block == _ALONE else failure
            raise (DiagramError if input_shapes else DesignError)(f"in the model, {place}")
        self.output_shapes = [shapes.outputs[port.path][port.position] for port in self.outputs]
        self.nests = {path: traced.nest for path, traced in shapes.traced.items()}
        self.states = {p: list(map(shape_of, traced.state)) for p, traced in shapes.traced.items()}
        self.inputs = {p: list(map(shape_of, traced.inputs)) for p, traced in shapes.traced.items()}
        self.moving = [path for path, traced in shapes.traced.items() if traced.has(traced.flow)]
        self.clocked = [p for p in self.moving if isinstance(flat.blocks[p], SampledBlock)]
        if len({(flat.blocks[p].period, flat.blocks[p].offset) for p in self.clocked}) > 1 or (
            0 < len(self.clocked) < len(self.moving)
        ):
            raise DesignError("a model's states must all be continuous, or all share one period")
        if any(not shapes.traced[p].clocked or self.nests[p].storages() for p in self.clocked):
            raise DesignError("a sampled block in a model needs a period, and can keep no Ring")
        self.labels = {path: state_labels(traced) for path, traced in shapes.traced.items()}
        traces = [t.trace(method) for t in shapes.traced.values() for method in ("output", t.flow)]
        roots = nodes(shapes.graph, [value for trace in traces for value in trace.values])
        self.delayed = any(node.op == "tap" for node in ordered(roots))
        guards = [t.trace(j).values[:1] for t in shapes.traced.values() for j in t.jumps]
        self.jumping = any(_can_fire(n) for guard in guards for n in nodes(shapes.graph, guard))
        self.steps = self._schedule(flat, shapes, shapes.graph)

    def _schedule(self, flat: Flat, shapes: Shapes, graph: Graph) -> list[tuple[str, list[int]]]:
        """Calls of `output`, each with the ports that it settles."""
        waiting: dict[Port, set[Port | None]] = {}
        for path, traced in shapes.traced.items():
            feeds = {
                symbol.id: source
                for source, value in zip(flat.sources[path], traced.inputs, strict=True)
                for symbol in nodes(graph, [value])
            }
            for position, value in enumerate(traced.trace("output").values):
                used = ordered(nodes(graph, [value]))
                waiting[Port(path, position)] = {feeds[n.id] for n in used if n.id in feeds}
        steps: list[tuple[str, list[int]]] = []
        while waiting:
            ready = [port for port, needs in waiting.items() if not needs & waiting.keys()]
            if not ready:
                names = ", ".join(sorted({port.path for port in waiting})[:8])
                cause = "closed by a delay alone" if self.delayed else "with no state in it"
                raise DesignError(f"the model has a loop {cause}, among {names}")
            for path in dict.fromkeys(port.path for port in ready):
                steps.append((path, [port.position for port in ready if port.path == path]))
            for port in ready:
                del waiting[port]
        return steps


def plan_of(block: Block, input_shapes: Sequence[Shape] | None) -> Plan:
    plans: dict[Any, Plan] = block.__dict__.setdefault("_xhat_plans", {})
    key = (input_shapes and tuple(map(tuple, input_shapes))) or None
    if key not in plans:
        with inside(None):
            plans[key] = Plan(block, key)
    return plans[key]
