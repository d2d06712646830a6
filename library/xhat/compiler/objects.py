"""An ObjectBlock in a program: nodes that call its object once a tick, and a run's side of that."""

from __future__ import annotations

import math
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.compiler import object_calls
from xhat.compiler.loops import Newton
from xhat.compiler.object_calls import Living, flat_outputs
from xhat.compiler.twins import Binding
from xhat.compiler.values import Shape, nodes, shape_of, split
from xhat.errors import DiagramError, Problem, StopRun
from xhat.model.block import Block, describe, values_of
from xhat.model.object_block import NO_FUNCTION, ObjectBlock
from xhat.model.parameters import same
from xhat.symbolic.arrays import as_array
from xhat.symbolic.branches import Effect
from xhat.symbolic.graph import Graph, ordered
from xhat.symbolic.node import PARAMETER, Node
from xhat.symbolic.routines import Callback


@dataclass(frozen=True, eq=False)
class Turn(Callback):
    """A callback on (whether it is due, time, key, count, ...) and the block's `Keeper`."""

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        raise DiagramError(Problem(f"it {NO_FUNCTION}", self.block))


class Keeper:
    """Holds one block's object for one run. The object is made at the block's first tick."""

    block: Block
    living: Living | None = None

    def ready(self, key: float) -> Living:
        if self.living is None:
            self.living = Living(self.block, key)
        self.living.retune(self.block)
        return self.living


class Stepper(Binding):
    """The block's parameters stay in Python, so memory holds only which block a run is to use."""

    def __init__(self, graph: Graph, path: str, block: ObjectBlock, key: Node) -> None:
        super().__init__(graph)
        object_calls.check_methods(block)
        self.path, self.block, self.key = path, block, key
        self.due = graph.symbol()
        self._declared = object_calls.declared_shapes(block)
        self._probed: dict[tuple[Shape, ...], list[Shape]] = {}
        self._blocks = weakref.WeakValueDictionary({id(block): block})
        self._which = graph.slot(float(id(block)), PARAMETER).data
        self.places.append(self._which)

    def write(self, block: Any, memory: np.ndarray) -> bool:
        if object_calls.declared_shapes(block) != self._declared:
            return False
        if self._declared is None and not same(*map(_outline, (block, self.block))):
            return False  # its outputs may have other shapes
        self._blocks[id(block)], memory[self._which] = block, id(block)
        return super().write(block, memory)

    def chosen(self, memory: np.ndarray) -> Block:
        return self._blocks[int(memory[self._which])]

    def _shapes(self, inputs: list[Shape]) -> list[Shape]:
        if self._declared is not None:
            return self._declared
        key = () if object_calls.is_late(self.block) else tuple(inputs)
        if key not in self._probed:
            self._probed[key] = object_calls.probed_shapes(self.block, inputs)
        return self._probed[key]

    def trace(self, count: Any, inputs: Sequence[Any]) -> tuple[list[Any], list[Effect]]:
        """The outputs, and the effect that has `step` called even if nothing reads them."""
        graph, layout = self.graph, list(map(shape_of, inputs))
        shapes = self._shapes(layout)
        size, late = sum(map(math.prod, shapes)), object_calls.is_late(self.block)

        def read(args: np.ndarray, keeper: Keeper) -> list[float]:
            return [*flat_outputs(keeper.block, keeper.ready(args[2]).waiting, shapes), 0]

        def step(args: np.ndarray, keeper: Keeper) -> list[float]:
            t, key, count = args[1:4].tolist()
            living = keeper.ready(key)
            values = [value if value.ndim else float(value) for value in split(args[4:], layout)]
            stopping = living.step(t, count, values)
            return [*flat_outputs(keeper.block, living.waiting, shapes), stopping]

        def call(function: Any, *given: Node) -> list[Node]:
            reason = f"{describe(self.block).name} calls its object once a tick"
            routine = Turn(function, size + 1, self.path, reason)
            return graph.call(routine, [self.due, graph.time, self.key, count, *given])

        graph.owner = self.path
        earlier = call(read) if late else []
        # The last argument only makes the step wait until the late outputs have been read.
        results = call(step, *nodes(graph, inputs), *earlier[-1:])
        stop = Effect(results[-1] > 0.5, StopRun(), [])
        return split(as_array(earlier or results), shapes), [stop]


def _outline(block: Block) -> list[Any]:
    """Its parameters, with only the shape of those that are floats."""
    return [
        np.shape(value) if isinstance(value, (float, np.ndarray)) else value
        for value in values_of(block).values()
    ]


def refuse_loops(roots: Sequence[Node]) -> None:
    """Newton's method would call an object many times in a tick."""
    for loop in (node.data for node in ordered(roots) if isinstance(node.data, Newton)):
        for turn in (node.data for node in ordered(loop.residuals) if isinstance(node.data, Turn)):
            message = (
                "it is in an algebraic loop, so its object cannot be called just once a tick. Put "
                "a UnitDelay in the loop, or give the block `first`, which makes it a tick late"
            )
            raise DiagramError(Problem(message, turn.block))
