"""Linear algebra on traced matrices: unrolled where small or sparse, else by a routine."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.symbolic.arrays import graph_of, plain, wrap
from xhat.symbolic.branches import forbid
from xhat.symbolic.graph import Graph
from xhat.symbolic.node import Node, Untraceable
from xhat.symbolic.routines import Routine

_UNROLLED_PRODUCTS = 400
# Past this many matrix elements in one method, NumPy beats compiling their moves.
_MOST_MATRIX_WORK = 120_000


@dataclass(frozen=True)
class Product(Routine):
    rows: int
    inner: int
    columns: int

    @property
    def size(self) -> int:
        return self.rows * self.columns

    def _split(self, values: Any) -> tuple[Any, Any]:
        cut = self.rows * self.inner
        return values[:cut].reshape(self.rows, -1), values[cut:].reshape(self.inner, -1)

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        return np.matmul(*self._split(np.array(args))).ravel()

    def tangent(self, call: Node, changes: list[Node]) -> Any:
        (a, b), (da, db) = self._split(wrap(plain(call.args))), self._split(wrap(plain(changes)))
        return (da @ b + a @ db).ravel()


@dataclass(frozen=True)
class Solve(Routine):
    """Gaussian elimination with pivoting. Gives X, the determinant, and 1 if A is singular."""

    order: int
    columns: int

    @property
    def size(self) -> int:
        return self.order * self.columns + 2

    def _split(self, values: Any) -> tuple[Any, Any]:
        n = self.order
        return values[: n * n].reshape(n, n), values[n * n :].reshape(n, self.columns)

    def evaluate(self, args: list[float], memory: Any = None) -> Any:
        a, b = self._split(np.array(args))
        try:
            return [*np.linalg.solve(a, b).flat, np.linalg.det(a), 0.0]
        except np.linalg.LinAlgError:
            return [*np.full(b.size, np.nan), 0.0, 1.0]

    def tangent(self, call: Node, changes: list[Node]) -> Any:
        (a, b), (da, db) = self._split(wrap(plain(call.args))), self._split(wrap(plain(changes)))
        *solution, det, _ = call.graph.call(self, call.args)
        inverted = eliminate(call.graph, a, np.eye(self.order))[0]
        change = inverted @ (db - da @ wrap(plain(solution)).reshape(b.shape)) if b.size else b
        return [*change.flat, det * np.sum(inverted.T * da), 0.0]


def _graph(*values: Any) -> Graph:
    graph = graph_of(values)
    assert graph
    return graph


def spend(graph: Graph, elements: int) -> None:
    graph.matrix_work += elements
    if graph.path is not None and graph.matrix_work > _MOST_MATRIX_WORK:
        raise Untraceable("its matrices are so large that NumPy is the better engine")


def matmul(left: Any, right: Any) -> Any:
    a, b = plain(left), plain(right)
    if a.ndim > 2 or b.ndim > 2:
        return wrap(a @ b)
    if a.ndim == 0 or b.ndim == 0 or a.shape[-1] != b.shape[0]:
        raise ValueError(f"cannot multiply shape {a.shape} by shape {b.shape} as matrices")
    shape = a.shape[:-1] + b.shape[1:]
    graph = _graph(a, b)
    zero, make = graph.zero, graph.make
    rows = [[graph.node(item) for item in row] for row in np.atleast_2d(a).tolist()]
    columns = [[graph.node(item) for item in row] for row in np.atleast_2d(b.T).tolist()]
    used_a = np.array([[item is not zero for item in row] for row in rows], dtype=float)
    used_b = np.array([[item is not zero for item in column] for column in columns], dtype=float)
    terms = used_a @ used_b.T
    moves = a.size + b.size + terms.size
    if terms.sum() > max(_UNROLLED_PRODUCTS, moves):
        spend(graph, moves)
        product = graph.call(Product(len(rows), b.shape[0], len(columns)), [*a.flat, *b.flat])
        items = [item if count else zero for item, count in zip(product, terms.flat, strict=True)]
    else:
        items = []
        for row, used in zip(rows, used_a, strict=True):
            places = np.flatnonzero(used).tolist()
            for column in columns:
                total = zero
                for k in places:
                    if column[k] is not zero:
                        total = make("add", total, make("mul", row[k], column[k]))
                items.append(total)
    if graph.exact:
        items = _with_noughts(graph, items, rows, columns)
    return wrap(plain(items).reshape(shape))


def _with_noughts(graph: Graph, items: list[Node], rows: Any, columns: Any) -> list[Node]:
    """The products' sums, made NaN where a zero that was left out has met what is not finite."""
    zero, results = graph.zero, []
    few = len(items) * len(rows[0]) <= _UNROLLED_PRODUCTS if rows else True
    # In a large product, an infinity then also counts where it meets no zero.
    sums = [[] if few else [sum(line) for line in side] for side in (rows, columns)]
    gaps = [[any(item is zero for item in line) for line in side] for side in (rows, columns)]
    for total, (i, j) in zip(items, np.ndindex(len(rows), len(columns)), strict=True):
        if few:
            pairs = zip(rows[i], columns[j], strict=True)
            noughts = [a * b for a, b in pairs if a is zero or b is zero]
        else:
            noughts = [sums[1][j] * 0.0] * gaps[0][i] + [sums[0][i] * 0.0] * gaps[1][j]
        results.append(total + sum(noughts, zero))
    return results


def _square(matrix: Any) -> np.ndarray:
    a = plain(matrix)
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise np.linalg.LinAlgError(f"the matrix must be square, not of shape {a.shape}")
    return a


def eliminate(graph: Graph, matrix: Any, right: Any) -> tuple[Any, Node, Node]:
    """X with A X = B, the determinant of A, and whether A is singular."""
    a, b = _square(matrix), plain(right)
    if b.shape[:1] != a.shape[:1]:
        raise ValueError(f"cannot solve shape {a.shape} against shape {b.shape}")
    if len(a) == 1:
        pivot = graph.node(a[0, 0])
        return wrap(b) / pivot, pivot, pivot == 0
    spend(graph, a.size + 2 * b.size)
    *solution, det, singular = graph.call(Solve(len(a), b.size // len(a)), [*a.flat, *b.flat])
    return wrap(plain(solution).reshape(b.shape)), det, singular


def solve(a: Any, b: Any) -> Any:
    graph = _graph(a, b)
    solution, _, singular = eliminate(graph, a, b)
    forbid(graph, singular, np.linalg.LinAlgError("Singular matrix"))
    return solution


def inverse(a: Any) -> Any:
    return solve(a, np.eye(len(_square(a))))


def determinant(matrix: Any) -> Any:
    a = _square(matrix)
    if len(a) == 2:
        return a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    return eliminate(_graph(a), a, np.zeros((len(a), 0)))[1]


def cholesky(matrix: Any) -> Any:
    a, graph = _square(matrix), _graph(matrix)
    spend(graph, len(a) ** 3 // 3)
    lower = plain(np.zeros(a.shape))
    failed = graph.zero
    for j in range(len(a)):
        pivot = graph.node(a[j, j] - sum(lower[j, :j] * lower[j, :j]))
        failed = failed | (pivot <= 0)
        lower[j, j] = graph.make("sqrt", pivot)
        for i in range(j + 1, len(a)):
            lower[i, j] = (a[i, j] - sum(lower[i, :j] * lower[j, :j])) / lower[j, j]
    forbid(graph, failed, np.linalg.LinAlgError("Matrix is not positive definite"))
    return wrap(lower)


def norm(x: Any, ord: Any = None, axis: int | None = None, keepdims: bool = False) -> Any:
    if keepdims:
        return np.expand_dims(
            norm(x, ord, axis), tuple(range(np.ndim(x))) if axis is None else axis
        )
    x = wrap(plain(x))
    of_vectors = axis is not None or np.ndim(x) < 2
    if ord in (None, "fro") or (ord == 2 and of_vectors):
        return np.sqrt(np.sum(x * x, axis))
    if ord in (1, np.inf) and of_vectors:
        return (np.sum if ord == 1 else np.max)(np.abs(x), axis)
    if ord in (1, np.inf):
        return np.max(np.sum(np.abs(x), 0 if ord == 1 else 1))
    raise Untraceable(f"it takes the {ord}-norm of a signal")


def power(a: Any, n: int) -> Any:
    base = a if n >= 0 else inverse(a)
    return functools.reduce(np.matmul, [base] * abs(n) or [wrap(np.eye(len(_square(a))))])
