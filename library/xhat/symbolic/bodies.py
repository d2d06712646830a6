"""Functions within the graph: compiled once, and then called, or mapped over many points."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xhat.symbolic.arrays import plain
from xhat.symbolic.graph import REMEMBERED, TRANSPARENT, evaluate, ordered, rebuilt
from xhat.symbolic.node import PARAMETER, Node
from xhat.symbolic.operands import LANES, ArrayRoutine, Operand, laid_out, padded
from xhat.symbolic.routines import Routine


def rewritten(roots: Sequence[Node], places: dict[int, Node], marks: bool = False) -> list[Node]:
    """The roots with other leaves. Unless `marks` are to stay, those go."""
    done = dict(places)
    for node in ordered(roots, lambda node: node.id in done or node.kind <= PARAMETER):
        if node.id not in done:
            args = [done[arg.id] for arg in node.args] if node.kind > PARAMETER else node.args
            done[node.id] = args[0] if node.op in TRANSPARENT and not marks else rebuilt(node, args)
    return [done[root.id] for root in roots]


@dataclass
class Cut:
    """What some results do with some symbols: the nodes on the way, and those that they read."""

    inner: list[Node]
    given: list[Node]

    @classmethod
    def of(cls, symbols: Sequence[Node], results: Sequence[Node]) -> Cut:
        """Parameters are not among the given nodes, since any code can read them where they are."""
        inside, start = (
            {symbol.id for symbol in symbols},
            min((s.id for s in symbols), default=math.inf),
        )
        inner: list[Node] = []
        given: dict[int, Node] = {}
        for node in ordered(results, lambda node: node.id < start or node.kind <= PARAMETER):
            if any(arg.id in inside for arg in node.args):
                inside.add(node.id)
                inner.append(node)
                given |= {arg.id: arg for arg in node.args if arg.id not in inside}
        given |= {node.id: node for node in results if node.id not in inside}
        return cls(inner, [node for node in given.values() if node.kind > PARAMETER])

    @property
    def has_past(self) -> bool:
        return any(node.op in REMEMBERED or node.op == "stamp" for node in self.inner)

    def body(self, symbols: Sequence[Node], results: Sequence[Node]) -> Body:
        graph = results[0].graph
        owner, args = graph.owner, [*symbols, *self.given]
        nodes = rewritten(results, {arg.id: graph.variable(i) for i, arg in enumerate(args)})
        graph.owner = owner
        kind = max((n.data.least_kind for n in self.inner if n.op == "call"), default=PARAMETER)
        return Body(tuple(node.id for node in nodes), nodes, kind)


@dataclass(frozen=True)
class Body:
    """Results over the graph's variables. Equal code gives an equal body."""

    identity: tuple[int, ...]
    results: Sequence[Node] = field(compare=False)
    least_kind: int = field(compare=False)

    def _places(self, args: Sequence[Any]) -> dict[int, Any]:
        graph = self.results[0].graph
        return {graph.variable(position).id: arg for position, arg in enumerate(args)}

    def numbers(self, args: Sequence[Any], memory: Any) -> list[float]:
        return evaluate(self.results, memory, self._places(args))

    def written_out(self, args: Sequence[Node]) -> list[Node]:
        return rewritten(self.results, self._places(args))


@dataclass(frozen=True)
class BodyRoutine(Routine):
    """A routine that gives the results of one body."""

    body: Body

    @property
    def least_kind(self) -> int:  # type: ignore[override]
        return self.body.least_kind

    @property
    def size(self) -> int:
        return len(self.body.results)


@dataclass(frozen=True)
class Function(BodyRoutine):
    opens = True

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        return self.body.numbers(args, memory)

    def written_out(self, call: Node) -> Any:
        return self.body.written_out(call.args)


@dataclass(frozen=True)
class Mapped(BodyRoutine, ArrayRoutine):
    """A body on each column of the operand, followed by the call's further arguments."""

    operands: tuple[Operand, ...]

    @property
    def size(self) -> int:
        return len(self.body.results) * padded(self.operands[0].shape[1])

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        points, shared = self.operands[0].taken(args).T.tolist(), args[self.arrays :]
        return laid_out(np.transpose([self.body.numbers([*p, *shared], memory) for p in points]))

    def written_out(self, call: Node) -> Any:
        [points], shared = self.matrices(call), call.args[self.arrays :]
        columns = [self.body.written_out([*point, *shared]) for point in points.T]
        return laid_out(plain(columns).T, call.graph.zero)


@dataclass(frozen=True)
class Elementwise(BodyRoutine, ArrayRoutine):
    """A body on the operands' elements at each place, followed by the call's further arguments."""

    operands: tuple[Operand, ...]

    @property
    def stride(self) -> int:
        """Its rows lie as other routines' do, unless they would be mostly padding."""
        columns = self.operands[0].shape[1]
        return padded(columns) if 2 * columns > LANES else columns

    @property
    def size(self) -> int:
        return self.operands[0].shape[0] * self.stride

    def _applied(self, body: Callable[..., Any], matrices: list[np.ndarray], zero: Any) -> Any:
        points = np.stack(matrices, axis=-1).tolist()
        return laid_out(plain([[body(p)[0] for p in row] for row in points]), zero, self.stride)

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        matrices, shared = [operand.taken(args) for operand in self.operands], args[self.arrays :]
        return self._applied(lambda p: self.body.numbers([*p, *shared], memory), matrices, 0.0)

    def written_out(self, call: Node) -> Any:
        matrices, shared, zero = self.matrices(call), call.args[self.arrays :], call.graph.zero
        return self._applied(lambda p: self.body.written_out([*p, *shared]), matrices, zero)


def within(roots: Sequence[Node]) -> list[Node]:
    """All that the roots depend on, the bodies of functions and loops included."""
    found = ordered(roots)
    bodies = {call.data.body: None for call in found if hasattr(call.data, "body")}
    inner = [node for body in bodies for node in body.results]
    return found + within(inner) if inner else found
