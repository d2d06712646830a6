"""Operators, ufuncs and `math` on the interpreter's numbers and arrays.

The type of each result is found by letting Python or NumPy do the same on ones.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from xhat.errors import SimulationError
from xhat.symbolic.arrays import RULES, unsigned
from xhat.symbolic.foreign.session import Session
from xhat.symbolic.foreign.values import (
    EXACT,
    KINDS,
    PYTHON_TYPES,
    Array,
    Scalar,
    Types,
    cell_of,
    cells_of,
    is_array,
    kinds,
    mapped,
    scalar,
    types_of,
)
from xhat.symbolic.graph import BOOLEAN, Graph
from xhat.symbolic.node import CONSTANT, Ambiguous, Node, Untraceable

UFUNCS: dict[Any, np.ufunc] = {
    operator.add: np.add, operator.sub: np.subtract, operator.mul: np.multiply,
    operator.truediv: np.divide, operator.floordiv: np.floor_divide, operator.mod: np.mod,
    operator.pow: np.power, operator.and_: np.bitwise_and, operator.or_: np.bitwise_or,
    operator.xor: np.bitwise_xor, operator.lshift: np.left_shift, operator.rshift: np.right_shift,
    operator.lt: np.less, operator.le: np.less_equal, operator.gt: np.greater,
    operator.ge: np.greater_equal, operator.eq: np.equal, operator.ne: np.not_equal,
    operator.neg: np.negative, operator.pos: np.positive, operator.invert: np.invert,
    operator.abs: np.absolute, operator.matmul: np.matmul,
}  # fmt: skip
_ON_BITS = {
    np.bitwise_and: np.logical_and, np.bitwise_or: np.logical_or, np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not, np.left_shift: None, np.right_shift: None,
}  # fmt: skip
_GROWING = (np.add, np.subtract, np.multiply, np.square, np.power)
_DIVIDING = (np.floor_divide, np.mod, np.fmod)
# The largest index or count that a signal is expected to be turned into.
_LIKELY = 2.0**31
_BEYOND = (
    "a whole number has grown beyond 2**53, which compiled code cannot hold. "
    "Mark the method @xhat.untraced"
)
_COMPLEX = (
    "a negative number to a fractional power is complex, which compiled code cannot hold. "
    "If that is meant, mark the method @xhat.untraced"
)


def _samples(value: Any) -> list[Any]:
    if is_array(value):
        return [np.ones((1,) * min(cells_of(value).ndim, 1), cls) for cls in types_of(value)]
    return [cls(1) for cls in types_of(value)]


def result_types(function: Callable[..., Any], operands: Sequence[Any]) -> Types:
    samples = [_samples(value) for value in operands]
    if function in (operator.pow, np.power) and type(operands[1]) in KINDS:
        samples[1] = [operands[1]]  # its sign decides between a whole number and a float
    found, errors = set(), []
    for sample in itertools.product(*samples):
        try:
            result = function(*sample)
            found.add(result.dtype.type if isinstance(result, np.ndarray) else type(result))
        except (TypeError, ValueError) as error:
            errors.append(error)
    if errors:
        raise Ambiguous(f"on some paths, {errors[0]}") if found else errors[0]
    for cls in found - KINDS.keys():
        raise Untraceable(
            f"it computes in {cls.__name__}", "float64, int64 and bool are the types that compile"
        )
    return frozenset(found)


def _size(node: Node, leaf: float, depth: int = 0) -> float:
    """A bound on a whole number, if those that signals were rounded to stay under `leaf`."""
    if node.kind == CONSTANT or node.op in BOOLEAN:
        return 1.0 if node.op in BOOLEAN else abs(node.data)
    if depth > 6 or node.op not in ("select", "add", "sub", "neg", "mul"):
        return leaf
    sizes = [_size(arg, leaf, depth + 1) for arg in node.args]
    return (
        max(sizes) if node.op == "select" else math.prod(sizes) if node.op == "mul" else sum(sizes)
    )


def check_whole(session: Session, cells: np.ndarray) -> None:
    """For whole numbers that one of NumPy's functions may have added or multiplied."""
    for cell in cells.flat:
        grown = type(cell) is Node and cell.op in ("add", "sub", "mul")
        if grown and not _size(cell, math.inf) < EXACT:
            session.fail_in_passing(_magnitude(cell) >= EXACT, SimulationError(_BEYOND))


def _whole_rule(session: Session, ufunc: Any, mixed: bool) -> Callable[..., Node]:
    rule, graph = RULES[ufunc], session.graph

    def whole(*args: Node) -> Node:
        last = args[-1]
        if ufunc is np.reciprocal or (
            ufunc is np.power and not (last.kind == CONSTANT and last.data >= 0)
        ):
            raise Ambiguous("it takes a power of a whole number", "A float would compile")
        result: Node = rule(*args)
        if ufunc in _DIVIDING and not (last.kind == CONSTANT and last.data):
            if mixed:
                raise Ambiguous("it divides numbers that are whole on some paths only")
            return graph.select(last == 0, 0.0, unsigned(result))
        if ufunc in _GROWING and not mixed and not _size(result, math.inf) < EXACT:
            if result.op == "mul" and _size(result, _LIKELY) >= EXACT:
                raise Untraceable("it multiplies large whole numbers", "Floats would compile")
            session.fail_in_passing(graph.make("fabs", result) >= EXACT, SimulationError(_BEYOND))
        return result if mixed or result.op in ("add", "sub", "const") else unsigned(result)

    return whole


def _rule(session: Session, ufunc: Any, types: Types) -> Callable[..., Node]:
    found = kinds(types)
    if ufunc in _ON_BITS:
        if found != {"b"}:
            raise Untraceable(
                "it works on the bits of whole numbers", "// and % by powers of 2 would compile"
            )
        ufunc = _ON_BITS[ufunc]
    if ufunc is np.add and "b" in found:
        if found != {"b"}:
            raise Ambiguous("it adds truths, which are NumPy's on some paths only")
        ufunc = np.logical_or
    return _whole_rule(session, ufunc, len(found) > 1) if "i" in found else RULES[ufunc]


def _native(session: Session, operands: Sequence[Any]) -> Node:
    graph, native = session.graph, session.graph.one
    for value in operands:
        own = value.native if type(value) is Scalar else graph.node(types_of(value) <= PYTHON_TYPES)
        native = graph.make("and", native, own)
    return native


def _overflow(result: Node, *args: Node) -> Node:
    if all(arg.op in ("sin", "cos", "tanh", "atan", "const") for arg in args):
        return result.graph.zero
    return functools.reduce(operator.and_, map(np.isfinite, args), np.isinf(result))  # type: ignore[no-any-return]


def _pythons_errors(session: Session, ufunc: Any, native: Node, y: Node, a: Node, b: Node) -> None:
    fail = session.fail_in_passing
    if ufunc is np.divide or ufunc in _DIVIDING:
        if b.op != "cos":  # no float is that close to an odd multiple of a right angle
            fail(native & (b == 0), ZeroDivisionError("division by zero"))
    elif ufunc is np.power:
        fail(native & (a == 0) & (b < 0), ZeroDivisionError("zero to a negative power"))
        fail(native & (a < 0) & (np.floor(b) < b), SimulationError(_COMPLEX))
        fail(native & _overflow(y, a, b), OverflowError("Numerical result out of range"))


def elementwise(session: Session, function: Any, operands: Sequence[Any]) -> Any:
    """An operator or a ufunc, on numbers and arrays of which at least one holds a node."""
    graph, ufunc = session.graph, UFUNCS.get(function, function)
    types = result_types(function, operands)
    rule = _rule(session, ufunc, types)
    if any(map(is_array, operands)):
        each = np.frompyfunc(lambda *cells: rule(*map(graph.node, cells)), len(operands), 1)
        cells = each(*map(cells_of, operands))
        return session.array(cells, types) if type(cells) is np.ndarray else scalar(cells, types)
    args = [graph.node(cell_of(value)) for value in operands]
    result = rule(*args)
    native = _native(session, operands) if function in UFUNCS else graph.zero
    if native is not graph.zero and len(args) == 2:
        _pythons_errors(session, ufunc, native, result, *args)
    return scalar(result, types, native)


def cast(graph: Graph, cells: np.ndarray, source: Types, target: Types) -> np.ndarray:
    """The cells as NumPy would hold them in an array of another type."""
    before, after = kinds(source), kinds(target)
    if after == {"b"} and before != after:
        return mapped(graph.truth, cells)
    if after != {"f"} and "bif".index(min(after, key="bif".index)) < max(map("bif".index, before)):
        if len(after) > 1:
            raise Ambiguous("it writes to an array whose type differs from path to path")
        invalid = float(np.array(math.nan).astype(np.int64))

        def whole(cell: Any) -> Node:
            node = graph.node(cell)
            size = graph.make("held", graph.make("fabs", node))
            return graph.select(size < 2.0**63, unsigned(np.trunc(node)), invalid)

        return mapped(whole, cells)
    return mapped(graph.node, cells) if len(target) > 1 else cells


def rounded(session: Session, rounding: Any, value: Any) -> Any:
    """A Python int, as `int`, `round` and `math.floor` give."""
    node = session.graph.node(cell_of(value))
    if "f" in kinds(types_of(value)):
        session.fail(np.isnan(node), ValueError("cannot convert float NaN to integer"))
        session.fail(np.isinf(node), OverflowError("cannot convert float infinity to integer"))
        node = unsigned(session.graph.node(rounding(node)))
    return scalar(node, frozenset({int}))


def _magnitude(a: Node) -> Node:
    return a.graph.make("fabs", a)


_NUMPY_NAMES = """sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp exp2 expm1
    log log1p log2 log10 sqrt cbrt pow fabs fmod copysign isnan isinf isfinite degrees radians
    hypot"""
MATH: dict[Any, Callable[..., Any]] = {
    getattr(math, name): RULES[getattr(np, name)] for name in _NUMPY_NAMES.split()
} | {math.erf: RULES[math.erf]}
_OUTSIDE_DOMAIN: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys((math.sin, math.cos, math.tan), np.isinf),
    **dict.fromkeys((math.asin, math.acos), lambda a: _magnitude(a) > 1),
    **dict.fromkeys((math.log, math.log2, math.log10), lambda a: a <= 0),
    math.sqrt: lambda a: a < 0,
    math.log1p: lambda a: a <= -1,
    math.acosh: lambda a: a < 1,
    math.atanh: lambda a: _magnitude(a) >= 1,
    math.fmod: lambda a, b: ((b == 0) & ~np.isnan(a)) | (np.isinf(a) & ~np.isnan(b)),
    math.pow: lambda a, b: ((a == 0) & (b < 0)) | ((a < 0) & (np.floor(b) < b)),
}
_OVERFLOWING = (math.exp, math.exp2, math.expm1, math.sinh, math.cosh, math.pow)


def mathematics(session: Session, function: Any, args: Sequence[Any]) -> Any:
    if function is math.log and len(args) == 2:
        logarithms = [mathematics(session, function, [arg]) for arg in args]
        return elementwise(session, operator.truediv, logarithms)
    cls = type(function(*(2.0 if function is math.acosh else 0.5 for _ in args)))
    nodes = [session.graph.node(cell_of(value)) for value in args]
    if function is math.hypot:
        result = functools.reduce(MATH[function], nodes[1:], abs(nodes[0]))
    else:
        result = MATH[function](*nodes)
    if function in _OUTSIDE_DOMAIN:
        outside = session.graph.node(_OUTSIDE_DOMAIN[function](*nodes))
        session.fail_in_passing(outside, ValueError("math domain error"))
    if function in _OVERFLOWING:
        session.fail_in_passing(_overflow(result, *nodes), OverflowError("math range error"))
    return scalar(result, frozenset({cls}))


def store(session: Session, target: Array, result: Any, function: Any, *operands: Any) -> Array:
    """Write a ufunc's result to `out`, if NumPy allows that for these types and shapes."""
    result_types(lambda out, *rest: function(*rest, out=out.reshape(1)), (target, *operands))
    cells = cast(session.graph, cells_of(result), types_of(result), target.types)
    cells = np.broadcast_to(cells, target.cells.shape).copy()
    session.touch(target)
    target.cells[...] = cells
    return target
