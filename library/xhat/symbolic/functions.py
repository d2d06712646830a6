"""NumPy's array functions on traced values."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from xhat.symbolic import linalg
from xhat.symbolic.arrays import (
    Traced,
    drop_float_type,
    elementwise,
    graph_of,
    numbers,
    plain,
    wrap,
)
from xhat.symbolic.node import Node, NumPy, Untraceable, Whole

# These only move elements about or add and multiply them, so NumPy's own code serves.
STRUCTURAL = frozenset(
    getattr(np, name)
    for name in """
    append array_split atleast_1d atleast_2d block broadcast_arrays broadcast_to column_stack
    concatenate copy copyto cross cumprod cumsum delete diag diagflat diagonal diff dstack einsum
    expand_dims fill_diagonal flip fliplr flipud hsplit hstack inner insert kron moveaxis ndim
    outer pad prod ravel repeat reshape roll shape size split squeeze stack sum swapaxes take
    tensordot tile trace transpose trapezoid tril triu vsplit vstack convolve
    ediff1d matrix_transpose meshgrid rot90 put resize atleast_3d dsplit correlate
    """.split()  # noqa: SIM905
)


def _each(rule: Callable[..., Any], *args: Any) -> Any:
    graph = graph_of(args)
    assert graph
    return wrap(elementwise(graph, rule, len(args))(*map(plain, args)))


def _where(condition: Any, yes: Any, no: Any) -> Any:
    if yes is True and no is False:
        return np.not_equal(condition, 0)
    return _each(lambda c, a, b: c.graph.select(c, a, b), condition, yes, no)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    lower, upper = (a_min if min is None else min), (a_max if max is None else max)
    floor = lower if lower is None or upper is None else np.minimum(lower, upper)
    clipped = a if lower is None else np.where(np.less(a, lower), floor, a)
    return clipped if upper is None else np.where(np.greater(a, upper), upper, clipped)


def _array(value: Any, dtype: Any = None, *, ndmin: int = 0, copy: Any = True, **_: Any) -> Any:
    array = plain(value).copy() if copy else plain(value)
    traced = array.reshape((1,) * (ndmin - array.ndim) + array.shape).view(Traced)
    return wrap(traced if dtype is None else traced.astype(dtype, copy=False))


def _filled(value: Any) -> Callable[..., Any]:
    def like(a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
        return wrap(np.full(np.shape(a) if shape is None else shape, value, dtype or float))

    return like


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return wrap(np.broadcast_to(plain(fill_value), shape).copy())


def _reduce(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda a, axis=None, **options: ufunc.reduce(_array(np.atleast_1d(a)), axis, **options)


def _mean(a: Any, axis: int | None = None, **options: Any) -> Any:
    return np.sum(a, axis, **options) / (np.size(a) if axis is None else np.shape(a)[axis])


def _var(a: Any, axis: int | None = None, *, ddof: int = 0) -> Any:
    count = np.size(a) if axis is None else np.shape(a)[axis]
    return np.sum((a - _mean(a, axis, keepdims=True)) ** 2, axis) / (count - ddof)


def _vector(a: Any, name: str) -> list[Any]:
    if np.ndim(a) > 1:
        raise Untraceable(f"it calls np.{name} on a matrix of signals")
    return list(np.ravel(a))


def _along(rule: Callable[[list[Any]], Any], default: int | None = None) -> Callable[..., Any]:
    """A rule for a list, as a function of an array and an axis."""

    def along(a: Any, axis: int | None = default) -> Any:
        if axis is None:
            return rule(list(np.ravel(a)))
        lines = np.moveaxis(plain(a), axis, -1)
        results = plain([rule(list(line)) for line in lines.reshape(-1, lines.shape[-1])])
        results = results.reshape(lines.shape[:-1] + results.shape[1:])
        return wrap(np.moveaxis(results, -1, axis) if results.ndim == lines.ndim else results)

    return along


def _sorted(items: list[Any]) -> Any:
    for stage in range(len(items)):
        for i in range(stage % 2, len(items) - 1, 2):
            low, high = items[i : i + 2]
            swap = np.greater(low, high) | np.isnan(low)
            items[i : i + 2] = (np.where(swap, *pair)[()] for pair in ((high, low), (low, high)))
    return _array(items)


def _order(items: list[Any]) -> Any:
    ranks: list[Any] = [0.0] * len(items)
    for (i, early), (j, late) in itertools.combinations(enumerate(items), 2):
        swapped = np.greater(early, late) | (np.isnan(early) & ~np.isnan(late))
        ranks[i], ranks[j] = ranks[i] + 1.0 * swapped, ranks[j] + 1.0 * ~swapped
    places = range(len(items))
    return _array([sum(float(i) * np.equal(ranks[i], place) for i in places) for place in places])


stable_order = _along(_order, -1)


def _median(items: list[Any]) -> Any:
    items = _sorted(items)
    middle = (items[(len(items) - 1) // 2] + items[len(items) // 2]) / 2
    return np.where(np.isnan(items[-1]), math.nan, middle)


def _position(better: np.ufunc) -> Callable[..., Any]:
    def position(items: list[Any]) -> Any:
        best = items[0]
        where: Any = 0.0
        for index, item in enumerate(items[1:], 1):
            wins = better(item, best) | (np.isnan(item) & ~np.isnan(best))
            best, where = np.where(wins, item, best)[()], np.where(wins, index, where)[()]
        return where

    return _along(position)


def _average(a: Any, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    return np.sum(np.multiply(a, weights), axis) / np.sum(weights)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    value = fp[0] if left is None else left
    for i in range(len(xp) - 1):
        slope = np.divide(fp[i + 1] - fp[i], xp[i + 1] - xp[i])
        value = np.where(np.less(x, xp[i]), value, fp[i] + slope * (x - xp[i]))
    value = np.where(np.greater_equal(x, xp[-1]), fp[-1], value)
    return value if right is None else np.where(np.greater(x, xp[-1]), right, value)


def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    before = np.less_equal if side == "left" else np.less
    return sum(1.0 * np.logical_not(before(v, item)) for item in _vector(a, "searchsorted"))


def _select(conditions: Any, choices: Any, default: Any = 0.0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return (np.abs(np.subtract(a, b)) <= atol + rtol * np.abs(b)) & np.isfinite(b) | np.equal(a, b)


def _nan_to_num(a: Any, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = np.finfo(float).max
    ends = np.where(
        np.isnan(a - math.inf),
        largest if posinf is None else posinf,
        -largest if neginf is None else neginf,
    )
    return np.where(np.isnan(a), nan, np.where(np.isinf(a), ends, a))


def _dot(a: Any, b: Any) -> Any:
    if np.ndim(b) > 2:
        return wrap(np.dot(plain(a), plain(b)))
    return linalg.matmul(a, b) if np.ndim(a) and np.ndim(b) else np.multiply(a, b)


HANDLERS: dict[Any, Callable[..., Any]] = {
    np.array: _array,
    np.asarray: functools.partial(_array, copy=False),
    np.asanyarray: functools.partial(_array, copy=False),
    np.zeros_like: _filled(0.0),
    np.empty_like: _filled(0.0),
    np.ones_like: _filled(1.0),
    np.full: _full,
    np.full_like: lambda a, fill_value, dtype=None: _full(np.shape(a), fill_value),
    np.isscalar: lambda a: type(a) is Node,
    np.real: lambda a: a,
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.round: lambda a, decimals=0: np.rint(a * 10.0**decimals) / 10.0**decimals,
    np.nan_to_num: _nan_to_num,
    np.nanmean: lambda a: np.nansum(a) / np.sum(np.logical_not(np.isnan(a))),
    np.allclose: lambda *args, **options: np.all(_isclose(*args, **options)),
    np.around: lambda a, decimals=0: np.round(a, decimals),
    np.fix: np.trunc,
    np.ptp: lambda a, axis=None: np.max(a, axis) - np.min(a, axis),
    np.average: _average,
    np.array_equal: lambda a, b: np.shape(a) == np.shape(b) and np.all(np.equal(a, b)),
    np.linspace: lambda start, stop, num=50: _array(
        [start + (stop - start) * s for s in np.linspace(0, 1, num)]
    ),
    np.vdot: lambda a, b: np.ravel(a) @ np.ravel(b),
    np.linalg.multi_dot: lambda arrays: functools.reduce(np.matmul, arrays),
    np.nansum: lambda a, axis=None: np.sum(np.where(np.isnan(a), 0.0, a), axis),
    np.count_nonzero: lambda a, axis=None: np.sum(np.not_equal(a, 0), axis),
    np.isclose: _isclose,
    np.max: _reduce(np.maximum),
    np.amax: _reduce(np.maximum),
    np.min: _reduce(np.minimum),
    np.amin: _reduce(np.minimum),
    np.nanmax: _reduce(np.fmax),
    np.nanmin: _reduce(np.fmin),
    np.any: _reduce(np.logical_or),
    np.all: _reduce(np.logical_and),
    np.mean: _mean,
    np.var: _var,
    np.std: lambda *args, **options: np.sqrt(_var(*args, **options)),
    np.sort: _along(_sorted, -1),
    np.median: _along(_median),
    np.argmax: _position(np.greater),
    np.argmin: _position(np.less),
    np.interp: _interp,
    np.searchsorted: _searchsorted,
    np.sinc: lambda a: np.where(np.equal(a, 0), 1.0, np.sin(np.pi * a) / (np.pi * a)),
    np.polyval: lambda p, x: functools.reduce(lambda total, c: total * x + c, p, 0.0),
    np.dot: _dot,
    np.linalg.solve: linalg.solve,
    np.linalg.inv: linalg.inverse,
    np.linalg.det: linalg.determinant,
    np.linalg.cholesky: linalg.cholesky,
    np.linalg.norm: linalg.norm,
    np.linalg.matrix_power: linalg.power,
}
_ALIASING = (np.asarray, np.asanyarray)


def _unwrapped(value: Any) -> Any:
    if type(value) is Node or isinstance(value, Traced):
        return plain(value)
    return type(value)(map(_unwrapped, value)) if type(value) in (list, tuple) else value


def _holds_traced(value: Any) -> bool:
    if type(value) in (list, tuple):
        return any(map(_holds_traced, value))
    return type(value) is Node or isinstance(value, Traced)


def _all_scalars(items: Any) -> bool:
    return not any(isinstance(item, (list, tuple, np.ndarray)) for item in items)


def apply_function(function: Any, /, *args: Any, **options: Any) -> Any:
    """Call any library function from traced code; one with no rule here needs plain numbers."""
    for arg in args:
        for value in arg if type(arg) in (list, tuple) else (arg,):
            if isinstance(value, Whole):
                return value.__array_function__(function, (), args, options)  # type: ignore[attr-defined]
    values = (args, tuple(options.values()))
    if function in STRUCTURAL and _holds_traced(values):
        drop_float_type(options)
        if args and type(args[0]) in (list, tuple) and _all_scalars(args[0]):
            joins = function.__name__.endswith("stack")  # which looks into what it is given
            args = ([*map(plain, args[0])] if joins else plain(args[0]), *args[1:])
        return wrap(function(*_unwrapped(args), **{k: _unwrapped(v) for k, v in options.items()}))
    if function in HANDLERS and (
        graph_of(values) or (function in _ALIASING and isinstance(args[0], Traced))
    ):
        return HANDLERS[function](*args, **options)
    try:
        args, options = numbers(args), {key: numbers(value) for key, value in options.items()}
    except Untraceable:
        name = getattr(function, "__name__", "a library function")
        raise Untraceable(f"it calls {name} on a signal") from None
    return wrap(function(*args, **options))


NumPy.function, NumPy.matmul = apply_function, linalg.matmul
