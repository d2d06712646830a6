"""Matrices that routines take and give whole, with no node for each element.

A call that gives an array stands for that array when it is the argument of another call. Each of
its elements has a number that is unique in the graph, so a matrix of such numbers can be sliced,
stacked and transposed by NumPy at no cost in nodes. The number 0 is a known zero.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xhat.symbolic.graph import Graph
from xhat.symbolic.node import Node
from xhat.symbolic.routines import Routine

# Rows in a result start at multiples of this, so that a back end can fill vector lanes.
LANES = 8


def among(sources: np.ndarray) -> np.ndarray:
    """The distinct sources, without -1."""
    return np.flatnonzero(np.bincount(sources.ravel() + 1)[1:])


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


@dataclass(frozen=True)
class Pack(Routine):
    """Its arguments, as one array."""

    count: int

    @property
    def size(self) -> int:
        return self.count

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        return np.array(args)

    def tangent(self, call: Node, changes: list[Node]) -> Any:
        return changes


@dataclass(frozen=True)
class Operand:
    """For each element of a matrix: which argument of the call holds it, or -1, and where."""

    digest: bytes
    source: np.ndarray = field(compare=False)
    place: np.ndarray = field(compare=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def transposed(self) -> Operand:
        return Operand(self.digest + b"T", self.source.T, self.place.T)

    def strides(self) -> tuple[int, int] | None:
        """The steps between rows and between columns, if it lies in one array as a matrix does."""
        source, place = self.source, self.place
        if source.flat[0] < 0 or np.any(source != source.flat[0]):
            return None
        rows, columns = place.shape
        down = int(place[1, 0] - place[0, 0]) if rows > 1 else 0
        across = int(place[0, 1] - place[0, 0]) if columns > 1 else 1
        regular = place[0, 0] + down * np.arange(rows)[:, None] + across * np.arange(columns)
        return (down, across) if np.array_equal(place, regular) else None

    def taken(self, arrays: Sequence[Any], zero: Any = 0.0) -> np.ndarray:
        """The matrix, from the call's arguments as sequences."""
        matrix = np.full(self.shape, zero, float if type(zero) is float else object)
        for which in among(self.source).tolist():
            here, array = self.source == which, arrays[which]
            matrix[here] = np.fromiter(array, matrix.dtype, len(array))[self.place[here]]
        return matrix


def first_number(call: Node) -> int:
    """The number of the first element of an array-valued call."""
    graph = call.graph
    if call.id not in graph.array_starts:
        graph.array_starts[call.id] = graph.array_ends[-1]
        graph.array_ends.append(graph.array_ends[-1] + call.data.size)
        graph.arrays.append(call)
    return graph.array_starts[call.id]


def _located(graph: Graph, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ends = np.array(graph.array_ends)
    which = np.searchsorted(ends, numbers, "right") - 1
    return which, np.where(which < 0, 0, numbers - ends[which])


def packed(graph: Graph, cells: np.ndarray) -> np.ndarray:
    """The element numbers for an object array of nodes and floats."""
    zero, flat = graph.zero, cells.ravel().tolist()
    nodes = [c if type(c) is Node else graph.node(c) if c else zero for c in flat]
    used = np.array([node is not zero for node in nodes], bool)
    numbers = np.zeros(len(nodes), np.int64)
    if kept := [node for node in nodes if node is not zero]:
        numbers[used] = first_number(graph.make("call", *kept, data=Pack(len(kept)))) + np.arange(
            len(kept)
        )
    return numbers.reshape(cells.shape)


def elements(array: Node, places: Sequence[int]) -> list[Node]:
    if isinstance(array.data, Pack):
        return [array.args[place] for place in places]
    return array.graph.results(array, places)


def unpacked(graph: Graph, numbers: np.ndarray) -> np.ndarray:
    """An object array with a node for each element."""
    cells, (which, place) = np.full(numbers.shape, 0.0, object), _located(graph, numbers)
    for source in among(which).tolist():
        here = which == source
        found = elements(graph.arrays[source], place[here].tolist())
        cells[here] = np.fromiter(found, object, len(found))
    return cells


def operands(graph: Graph, *matrices: np.ndarray) -> tuple[list[Node], tuple[Operand, ...]]:
    """The arrays that a call on these matrices needs as arguments, and how it reads them."""
    located = [_located(graph, matrix) for matrix in matrices]
    used = among(np.concatenate([which.ravel() for which, _ in located]))
    found = []
    for which, place in located:
        source = np.where(which < 0, -1, np.searchsorted(used, which)).astype(np.int16)
        place = place.astype(np.int32)
        digest = hashlib.sha256(repr(source.shape).encode() + source.tobytes() + place.tobytes())
        found.append(Operand(digest.digest(), source, place))
    return [graph.arrays[which] for which in used.tolist()] or [graph.zero], tuple(found)


def grid(rows: int, columns: int, stride: int | None = None) -> np.ndarray:
    """Where a matrix's elements lie in an array. Its rows are padded, or else `stride` apart."""
    return (stride or padded(columns)) * np.arange(rows)[:, None] + np.arange(columns)


def rows_of(call: Node, rows: int, columns: int, stride: int | None = None) -> np.ndarray:
    """The element numbers of a result."""
    return first_number(call) + grid(rows, columns, stride)


def laid_out(matrix: Any, zero: Any = 0.0, stride: int | None = None) -> Any:
    """A matrix as the flat result of a routine."""
    rows, columns = np.shape(matrix)
    flat = np.full(
        (rows, stride or padded(columns)), zero, float if type(zero) is float else object
    )
    flat[:, :columns] = matrix
    return flat.ravel()


class ArrayRoutine(Routine):
    """A routine whose first arguments are the arrays that its `operands` read."""

    operands: tuple[Operand, ...]
    opens = True

    @property
    def arrays(self) -> int:
        return max(1, *(int(operand.source.max(initial=-1)) + 1 for operand in self.operands))

    def matrices(self, call: Node) -> list[np.ndarray]:
        """The operands, with a node for each element."""
        sizes = [
            max(int(o.place[o.source == which].max(initial=-1)) + 1 for o in self.operands)
            for which in range(self.arrays)
        ]
        arrays = [
            elements(array, range(size)) for array, size in zip(call.args, sizes, strict=False)
        ]
        return [operand.taken(arrays, call.graph.zero) for operand in self.operands]
