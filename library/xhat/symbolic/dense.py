"""A large matrix that traced code works on as a whole, by array operations.

Whatever has no such operation gets a node for each element, and goes on as any traced array.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from xhat.symbolic.arrays import RULES, apply_ufunc, graph_of, plain, wrap
from xhat.symbolic.bodies import Cut, Elementwise
from xhat.symbolic.functions import apply_function
from xhat.symbolic.graph import BOOLEAN, Graph
from xhat.symbolic.node import Node, Whole
from xhat.symbolic.operands import (
    ArrayRoutine,
    Operand,
    grid,
    laid_out,
    operands,
    packed,
    padded,
    rows_of,
    unpacked,
)

# With fewer elements, code for each is quicker than calls are.
LEAST = 64
_MOVING = frozenset(
    getattr(np, name)
    for name in """array array_split asarray broadcast_to column_stack concatenate copy diag
    diagonal flip hsplit hstack ravel reshape roll split stack transpose tril triu vsplit vstack
    """.split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Product(ArrayRoutine):
    operands: tuple[Operand, ...]

    @property
    def size(self) -> int:
        return self.operands[0].shape[0] * padded(self.operands[1].shape[1])

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        return laid_out(np.matmul(*(operand.taken(args) for operand in self.operands)))

    def written_out(self, call: Node) -> Any:
        a, b = self.matrices(call)
        return laid_out(a @ b, call.graph.zero)


@dataclass(frozen=True)
class Scattered(ArrayRoutine):
    """The first operand, with each element of the second added at its place in `targets`."""

    operands: tuple[Operand, ...]
    targets: bytes

    @property
    def size(self) -> int:
        rows, columns = self.operands[0].shape
        return rows * padded(columns)

    def _sums(self, matrices: list[np.ndarray], zero: Any) -> Any:
        start, terms = matrices
        total = laid_out(start, zero)
        np.add.at(total, np.frombuffer(self.targets, np.int64), terms.ravel())
        return total

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        return self._sums([operand.taken(args) for operand in self.operands], 0.0)

    def written_out(self, call: Node) -> Any:
        return self._sums(self.matrices(call), call.graph.zero)


def _add_at(total: Dense, index: Any, values: Any) -> None:
    graph, (rows, columns) = total.graph, total.shape
    targets = grid(rows, columns)[index]
    terms = np.broadcast_to(element_numbers(graph, values), targets.shape).reshape(1, -1)
    sources, read = operands(graph, total.numbers, terms)
    routine = Scattered(read, targets.astype(np.int64).tobytes())
    total.numbers[...] = rows_of(graph.make("call", *sources, data=routine), rows, columns)


def element_numbers(graph: Graph, value: Any) -> np.ndarray:
    return value.numbers if isinstance(value, Dense) else packed(graph, plain(value))


def matrix_of(graph: Graph, numbers: Any, truths: bool = False) -> Any:
    """These elements: whole if they are a large matrix, else as nodes."""
    whole = Dense(graph, np.asarray(numbers), truths)
    return whole if whole.ndim == 2 and whole.size >= LEAST else whole.expanded()


def _each(graph: Graph, rule: Callable[..., Node], values: Sequence[Any]) -> Any:
    """A rule for scalars, on each element of some matrices that broadcast together."""
    shape = np.broadcast_shapes(*map(np.shape, values))
    spread = {i: element_numbers(graph, v) for i, v in enumerate(values) if np.ndim(v)}
    matrices = [np.broadcast_to(numbers, shape) for numbers in spread.values()]

    def on(cells: Sequence[Node]) -> Node:
        given = dict(zip(spread, cells, strict=True))
        return graph.node(
            rule(*(given[i] if i in given else graph.node(v) for i, v in enumerate(values)))
        )

    symbols = graph.scratch_symbols("elements", len(matrices))
    result = on(symbols)
    cut = Cut.of(symbols, [result])
    sources, read = operands(graph, *matrices)
    routine = Elementwise(cut.body(symbols, [result]), read)
    call = graph.make("call", *sources, *cut.given, data=routine)
    numbers, zeros = rows_of(call, shape[0], shape[1], routine.stride), np.equal(matrices, 0)
    for pattern in itertools.product((False, True), repeat=len(matrices)) if zeros.any() else ():
        here = np.all(zeros == np.reshape(pattern, (-1, 1, 1)), axis=0)
        if any(pattern) and here.any():
            cells = [graph.zero if zero else s for s, zero in zip(symbols, pattern, strict=True)]
            numbers[here] *= on(cells) is not graph.zero
    return matrix_of(graph, numbers, result.op in BOOLEAN)


def _product(graph: Graph, left: Any, right: Any) -> Any:
    if np.shape(left)[-1:] != np.shape(right)[:1] or not np.ndim(left) * np.ndim(right):
        raise ValueError(f"cannot multiply shape {np.shape(left)} by shape {np.shape(right)}")
    if not isinstance(left, Dense) and np.ndim(left) == 2 and (picks := _picked_rows(graph, left)):
        return right[picks]
    a, b = np.atleast_2d(element_numbers(graph, left)), element_numbers(graph, right)
    b = b.reshape(len(b), -1)
    sources, read = operands(graph, a, b)
    numbers = rows_of(graph.make("call", *sources, data=Product(read)), len(a), b.shape[1])
    if not (a.all() or b.all()) or not (a.any(1).all() and b.any(0).all()):
        # On truths, NumPy stops at the first pair that meets, and leaves BLAS's threads asleep.
        numbers *= (a != 0) @ (b != 0)
    return matrix_of(graph, numbers.reshape(np.shape(left)[:-1] + np.shape(right)[1:]))


def _picked_rows(graph: Graph, matrix: Any) -> list[int] | None:
    """The rows that a product with this matrix picks out, if that is all it does."""
    picks = []
    for row in plain(matrix).tolist():
        used = [
            i
            for i, cell in enumerate(row)
            if (cell is not graph.zero if type(cell) is Node else cell)
        ]
        if len(used) != 1 or graph.node(row[used[0]]) is not graph.one:
            return None
        picks += used
    return picks


def _sum(a: Dense, axis: int | None = None) -> Any:
    if axis is None:
        return np.sum(_sum(a, 1))
    return _product(a.graph, a if axis % 2 else a.T, np.ones(a.shape[axis]))


_WHOLE: dict[Any, Callable[..., Any]] = {
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: 2,
    np.size: lambda a, axis=None: np.size(a.numbers, axis),
    np.sum: _sum,
    np.mean: lambda a, axis=None: _sum(a, axis) / np.size(a, axis),
    np.any: lambda a, axis=None: _sum(a != 0, axis) > 0,
    np.all: lambda a, axis=None: _sum(a == 0, axis) == 0,
    np.dot: np.matmul,
}


def _expanded(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_expanded, value))
    return value.expanded() if isinstance(value, Dense) else value


class Dense(Whole, NDArrayOperatorsMixin):
    """`numbers` are those of its elements. `truths` if they are results of comparisons."""

    def __init__(self, graph: Graph, numbers: np.ndarray, truths: bool = False) -> None:
        self.graph, self.numbers, self._truths = graph, numbers, truths
        self.shape, self.ndim, self.size = numbers.shape, numbers.ndim, numbers.size

    def expanded(self) -> Any:
        cells = unpacked(self.graph, self.numbers)
        return np.not_equal(wrap(cells), 0) if self._truths else wrap(cells)

    def _like(self, numbers: Any) -> Any:
        if isinstance(numbers, list):
            return list(map(self._like, numbers))
        return matrix_of(self.graph, numbers, self._truths)

    def __array__(self, *args: Any, **options: Any) -> np.ndarray:
        return plain(self.expanded())

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.add and method == "at" and inputs[0] is self:
            return _add_at(*inputs)
        if method == "__call__" and not options and max(map(np.ndim, inputs)) == 2:
            if ufunc is np.matmul:
                return _product(self.graph, *inputs)
            if ufunc in RULES and not (ufunc is np.add and self._truths):
                return _each(self.graph, RULES[ufunc], inputs)
        return apply_ufunc(ufunc, method, _expanded(inputs), options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where and len(args) == 3 and max(map(np.ndim, args)) == 2:
            return _each(self.graph, self.graph.select, args)
        if function in _WHOLE and args[0] is self and options.keys() <= {"axis"}:
            return _WHOLE[function](*args, **options)
        if function in _MOVING and "dtype" not in options:
            several = type(args[0]) in (list, tuple)
            first = [element_numbers(self.graph, v) for v in args[0]] if several else self.numbers
            return self._like(function(first, *args[1:], **options))
        return apply_function(
            function, *_expanded(args), **{k: _expanded(v) for k, v in options.items()}
        )

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.expanded())

    def __getitem__(self, index: Any) -> Any:
        if graph_of(index):
            return self.expanded()[index]
        return self._like(self.numbers[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.numbers[index] = element_numbers(self.graph, value)

    # A new matrix takes the name, as the old one's elements cannot change.
    __iadd__ = __isub__ = __imul__ = __itruediv__ = lambda self, other: NotImplemented  # type: ignore[assignment]

    @property
    def T(self) -> Any:
        return self._like(self.numbers.T)

    def copy(self) -> Any:
        return self._like(self.numbers.copy())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.expanded(), name)


def whole(graph: Graph | None, matrix: Any) -> Any:
    if (
        graph is None
        or isinstance(matrix, Dense)
        or np.ndim(matrix) != 2
        or np.size(matrix) < LEAST
    ):
        return matrix
    return Dense(graph, packed(graph, plain(matrix)))
