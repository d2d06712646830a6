"""Arrays of nodes, and NumPy's element-wise functions on them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from xhat.symbolic.graph import BOOLEAN, LIBM, Graph
from xhat.symbolic.node import CONSTANT, PARAMETER, Node, NumPy, Untraceable, Whole


class Traced(np.ndarray):
    """An object array of nodes and floats that answers to NumPy as a float array does."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return NumPy.function(function, *args, **options)

    def __getitem__(self, index: Any) -> Any:
        if type(index) is Node and index.kind > PARAMETER:
            chosen = self[0]
            for position in range(1, len(self)):
                here = (index == position) | (index == position - len(self))
                chosen = np.where(here, self[position], chosen)
            return chosen
        return super().__getitem__(_known(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        if type(index) is Node and index.kind > PARAMETER:
            for position in range(len(self)):
                here = (index == position) | (index == position - len(self))
                self[position] = np.where(here, value, self[position])
            return
        whole = isinstance(index, Traced) and index.shape == self.shape and np.ndim(value) == 0
        if whole and _is_mask(index):
            index, value = ..., np.where(index, value, self)
        if graph_of(value) and _is_mask(plain(value)) and not _is_mask(self):
            value = np.multiply(value, 1.0)
        super().__setitem__(_known(index), plain(value) if isinstance(value, list) else value)

    def astype(self, dtype: Any, *, copy: bool = True) -> Any:  # type: ignore[override]
        if np.dtype(dtype).kind in "fO":
            return self * 1.0 if _is_mask(self) else self.copy() if copy else self
        if np.dtype(dtype).kind == "b":
            return self != 0
        graph = graph_of(self)
        moving = graph and any(type(item) is Node and item.kind > PARAMETER for item in self.flat)
        if moving and _is_mask(self):
            return self * 1.0
        return np.trunc(self) if moving else numbers(self).astype(dtype)

    def _as_function(name: Any) -> Any:
        return lambda self, *args, **options: getattr(np, name)(self, *args, **options)

    dot, clip, round, mean, std, var, argmax, argmin, any, all = map(
        _as_function,
        ("dot", "clip", "round", "mean", "std", "var", "argmax", "argmin", "any", "all"),
    )

    def sort(self, *args: Any, **options: Any) -> None:
        self[...] = np.sort(self, *args, **options)


def _is_mask(index: Any) -> bool:
    items = [item for item in index.flat if type(item) is Node and item.kind > CONSTANT]
    return bool(items) and all(item.op in BOOLEAN for item in items)


def _known(index: Any) -> Any:
    """An index made of numbers; a mask on signals is decided element by element, as an `if` is."""
    if isinstance(index, tuple):
        return tuple(map(_known, index))
    if isinstance(index, Traced):
        if index.size and not _is_mask(index):
            raise Untraceable("it indexes with an array that it has computed")
        return np.array([bool(item) for item in index.flat], bool).reshape(index.shape)
    return index


def graph_of(value: Any) -> Graph | None:
    """The graph of the first node in a value that is not a constant."""
    if type(value) is Node:
        return None if value.kind == CONSTANT else value.graph  # type: ignore[no-any-return]
    if isinstance(value, Whole):
        return value.graph  # type: ignore[no-any-return]
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype == object else ()
    if isinstance(value, (list, tuple)):
        for item in value:
            if type(item) is not float and (graph := graph_of(item)):
                return graph
    return None


def refuse_subclass(array: np.ndarray) -> None:
    """A matrix or a masked array has its own arithmetic, which a traced array would not follow."""
    if type(array) is not np.ndarray and type(array) is not Traced:
        raise Untraceable(f"it uses a {type(array).__name__} in place of a plain array")


def plain(value: Any) -> np.ndarray:
    """An ordinary object array, on which NumPy does not call back into this module."""
    if isinstance(value, Whole):
        value = value.expanded()
    if isinstance(value, np.ndarray):
        refuse_subclass(value)
        return value.view(np.ndarray) if value.dtype == object else value.astype(object)
    if isinstance(value, (list, tuple)):
        array = np.array(value, dtype=object)
        for position, item in enumerate(array.flat):
            if isinstance(item, (list, tuple, np.ndarray)):
                if np.ndim(item):
                    raise ValueError("the rows of an array have different shapes")
                array.flat[position] = item[()]  # type: ignore[call-overload]
        return array
    array = np.empty((), dtype=object)
    array[()] = value
    return array


def wrap(value: Any) -> Any:
    """NumPy's result as traced code should see it: float arrays become able to hold nodes."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fO":
        return plain(value).view(Traced) if value.ndim else value[()]
    if isinstance(value, (list, tuple)):
        items = map(wrap, value)
        return type(value)(*items) if hasattr(value, "_fields") else type(value)(items)
    return value


def numbers(value: Any) -> Any:
    """A value with its nodes replaced by numbers, which only parameters and constants have."""
    if type(value) is Node:
        return float(value)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array([float(item) for item in value.flat]).reshape(value.shape)
    if type(value) in (list, tuple):
        return type(value)(map(numbers, value))
    return value


def as_array(value: Any) -> Any:
    """A float array, or a traced one if the value holds nodes. A scalar stays a scalar."""
    if graph_of(value):
        return wrap(plain(value))
    return np.asarray(numbers(value), dtype=float)[()]


def _op(name: str) -> Callable[..., Node]:
    return lambda a, *rest: a.graph.make(name, a, *rest)


def _logic(name: str) -> Callable[..., Node]:
    return lambda *args: args[0].graph.make(name, *map(args[0].graph.truth, args))


def _on_truths(rule: Callable[..., Any]) -> Callable[..., Any]:
    def checked(*args: Node) -> Any:
        for arg in args:
            if arg.op in ("floor", "rint", "add", "sub") or (
                arg.op == "const" and arg.data not in (0, 1)
            ):
                raise Untraceable("it works on the bits of whole numbers")
        return rule(*args)

    return checked


_isnan, _floor = _op("isnan"), _op("floor")


def _if(condition: Node, yes: Any, no: Any) -> Node:
    return condition.graph.select(condition, yes, no)


def _abs(a: Node) -> Node:
    return _if(a < 0, -a, unsigned(a))


def unsigned(a: Node) -> Node:
    """The same number, but 0 in place of -0 where the graph is exact."""
    return 0 - (-a) if a.graph.exact else a  # type: ignore[no-any-return]


def _has_minus(a: Node) -> Node:
    negative_zero = (a == 0) & (a.graph.make("held", 1 / a) < 0) if a.graph.exact else False
    return (a < 0) | negative_zero  # type: ignore[no-any-return]


def _trunc(a: Node) -> Node:
    return _if(a < 0, -_floor(-a), _floor(a))


def _quotient(a: Node, b: Node) -> Node:
    return _floor(a.graph.make("ratio", a, b))


def _mod(a: Node, b: Node) -> Node:
    return a.graph.make("remainder", a, b, _quotient(a, b))


def _isinf(a: Node) -> Node:
    return _isnan(a - a) & ~_isnan(a)  # type: ignore[no-any-return]


RULES: dict[Any, Callable[..., Any]] = {
    function: _op(name) for name, function in LIBM.items() if name != "fabs"
} | {
    np.add: _op("add"),
    np.subtract: _op("sub"),
    np.multiply: _op("mul"),
    np.divide: _op("div"),
    np.negative: _op("neg"),
    np.positive: lambda a: a,
    np.conjugate: lambda a: a,
    np.float_power: _op("pow"),
    np.square: lambda a: a * a,
    np.reciprocal: lambda a: 1 / a,
    np.exp2: lambda a: 2**a,
    np.deg2rad: lambda a: a * (math.pi / 180),
    np.radians: lambda a: a * (math.pi / 180),
    np.rad2deg: lambda a: a * (180 / math.pi),
    np.degrees: lambda a: a * (180 / math.pi),
    np.less: _op("lt"),
    np.less_equal: _op("le"),
    np.greater: lambda a, b: b < a,
    np.greater_equal: lambda a, b: b <= a,
    np.equal: _op("eq"),
    np.not_equal: lambda a, b: _logic("not")(a == b),
    np.logical_and: _logic("and"),
    np.bitwise_and: _on_truths(_logic("and")),
    np.logical_or: _logic("or"),
    np.bitwise_or: _on_truths(_logic("or")),
    np.logical_not: _logic("not"),
    np.invert: _logic("not"),
    np.logical_xor: lambda a, b: ~a != ~b,
    np.bitwise_xor: _on_truths(lambda a, b: ~a != ~b),
    np.isnan: _isnan,
    np.isinf: _isinf,
    np.isfinite: lambda a: ~_isnan(a - a),
    np.absolute: _abs,
    np.fabs: _abs,
    np.sign: lambda a: _if(_isnan(a), math.nan, (a > 0) - (a < 0)),
    np.copysign: lambda a, b: _if(_has_minus(b), -_abs(a), _abs(a)),
    np.heaviside: lambda a, at_zero: _if(_isnan(a), math.nan, _if(a == 0, at_zero, a > 0)),
    np.maximum: lambda a, b: _if((a > b) | _isnan(a), a, b),
    np.minimum: lambda a, b: _if((a < b) | _isnan(a), a, b),
    np.fmax: lambda a, b: _if((a > b) | _isnan(b), a, b),
    np.fmin: lambda a, b: _if((a < b) | _isnan(b), a, b),
    np.ceil: lambda a: -_floor(-a),
    np.trunc: _trunc,
    np.logaddexp: lambda a, b: _if(a > b, a + np.log1p(np.exp(b - a)), b + np.log1p(np.exp(a - b))),
    np.floor_divide: _quotient,
    np.mod: _mod,
    np.fmod: lambda a, b: _if(a < 0, -_mod(-a, _abs(b)), _mod(a, _abs(b))),
}
_ON_TRUTHS = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}
_LOGICAL_IDENTITY = {np.logical_and: True, np.logical_or: False}


def elementwise(graph: Graph, rule: Callable[..., Any], count: int) -> np.ufunc:
    node = graph.node
    return np.frompyfunc(lambda *args: rule(*map(node, args)), count, 1)


def drop_float_type(options: dict[str, Any]) -> None:
    if np.dtype(options.pop("dtype", None)) != float:
        raise Untraceable("it computes in a type other than float")


def apply_ufunc(ufunc: Any, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    for value in inputs:
        if isinstance(value, Whole):
            return value.__array_ufunc__(ufunc, method, *inputs, **options)  # type: ignore[attr-defined]
    out = options.pop("out", None)
    where = options.pop("where", True)
    drop_float_type(options)
    if where is not True and (out is None or method != "__call__"):
        raise Untraceable(f"it passes where= to np.{ufunc.__name__}")
    result = _compute(ufunc, method, inputs, options)
    if out is None:
        return result
    target = out[0] if isinstance(out, tuple) else out
    target[...] = result if where is True else np.where(where, result, target)
    return target


def _compute(ufunc: Any, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    graph = graph_of(inputs)
    rule = RULES.get(ufunc)
    if graph is None and rule and not any(isinstance(value, np.ndarray) for value in inputs):
        graph = next((value.graph for value in inputs if type(value) is Node), None)
    if method == "at" and isinstance(inputs[0], Traced):
        target, index, *values = inputs
        return ufunc.at(plain(target), index, *map(plain, values))
    if graph and ufunc is np.matmul:
        return NumPy.matmul(*inputs)
    if graph is None or rule is None:
        try:
            known = numbers(inputs)
        except Untraceable:
            raise Untraceable(f"it calls {ufunc.__name__} on a signal") from None
        if any(type(value) is Node or isinstance(value, Traced) for value in inputs):
            ufunc = _ON_TRUTHS.get(ufunc, ufunc)  # traced truths are floats
        return wrap(getattr(ufunc, method)(*known, **options))
    if method == "__call__" and not any(isinstance(v, (np.ndarray, list, tuple)) for v in inputs):
        return rule(*map(graph.node, inputs))
    if method == "reduce" and ufunc in (np.add, np.multiply):
        return wrap(ufunc.reduce(plain(inputs[0]), **options))
    arrays = [plain(value) for value in inputs]
    if ufunc is np.add and method == "__call__" and all(map(_is_mask, arrays)):
        rule = RULES[np.logical_or]  # as NumPy adds truths
    if method == "reduce" and options.get("axis", 0) is None:
        arrays, options = [arrays[0].ravel()], options | {"axis": 0}
    if method == "reduce" and ufunc in _LOGICAL_IDENTITY:
        options = options | {"initial": _LOGICAL_IDENTITY[ufunc]}
    return wrap(getattr(elementwise(graph, rule, ufunc.nin), method)(*arrays, **options))


NumPy.ufunc = apply_ufunc
