"""Which rule is tried for each of NumPy's functions and methods. `probing` has the last word."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from xhat.symbolic.arrays import RULES, apply_ufunc, plain, wrap
from xhat.symbolic.foreign.probing import Rule
from xhat.symbolic.functions import HANDLERS, STRUCTURAL, apply_function, stable_order
from xhat.symbolic.node import PARAMETER, Node, Untraceable

_MOVING_METHODS = """copy cumprod cumsum diagonal fill flatten item prod put ravel repeat reshape
    squeeze sum swapaxes take tolist trace transpose view""".split()  # noqa: SIM905


@functools.cache
def method(name: str) -> Callable[..., Any]:
    """An array's method or attribute, as a function of the array."""

    def call(array: Any, *args: Any, **options: Any) -> Any:
        found = getattr(array, name)
        return found(*args, **options) if callable(found) else found

    call.__name__, call.__module__ = name, "ndarray"
    return call


@functools.cache
def indexer(builder: Any) -> Callable[..., Any]:
    """`np.r_[key]` and its like, as a function of the key."""

    def call(key: Any) -> Any:
        return builder[key]

    call.__name__, call.__module__ = type(builder).__name__, "indexer"
    return call


def _array(value: Any, dtype: Any = None, *_: Any, ndmin: int = 0, **options: Any) -> Any:
    cells = plain(value)
    return cells.reshape((1,) * (ndmin - cells.ndim) + cells.shape)


def _full(shape: Any, fill_value: Any, *_: Any, **options: Any) -> Any:
    return np.broadcast_to(plain(fill_value), shape)


def _like(a: Any, fill_value: Any, *_: Any, shape: Any = None, **options: Any) -> Any:
    return _full(np.shape(a) if shape is None else shape, fill_value)


def _clip(a: Any, *args: Any, **options: Any) -> Any:
    clipped = apply_function(np.clip, a, *args, **options)
    for bound in (*args, *options.values()):
        clipped = clipped if bound is None else np.where(np.isnan(bound), np.nan, clipped)
    return clipped


def _copy_to(dst: Any, src: Any, casting: str = "same_kind", where: Any = True) -> None:
    plain(dst)[...] = plain(src if where is True else apply_function(np.where, where, src, dst))


def _sort_in_place(a: Any, *args: Any, **options: Any) -> None:
    plain(a)[...] = plain(HANDLERS[np.sort](a, *args, **options))


def _argsort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    if not (stable or kind in ("stable", "mergesort")):
        raise Untraceable(
            "the order of ties depends on the processor", 'kind="stable" would compile'
        )
    return stable_order(a, axis)


def _ascending(function: Any, place: int, name: str) -> Rule:
    """NumPy's search has no meaning on a list that is out of order, so the order must be known."""

    def rule(*args: Any, **options: Any) -> Any:
        items = plain(args[place] if len(args) > place else options[name]).ravel().tolist()
        if any(type(item) is Node and item.kind > PARAMETER for item in items):
            raise Untraceable("the list that it searches depends on a signal")
        if not all(map(operator.le, items, items[1:])):
            raise Untraceable("the list that it searches is out of order")
        return apply_function(function, *args, **options)

    return Rule(rule)


_CONVERSIONS: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys((np.array, np.asarray, np.asanyarray, np.copy, method("astype")), _array),
    **dict.fromkeys((np.float64, np.int64, np.bool_, np.astype, np.real, method("real")), _array),
    np.ascontiguousarray: functools.partial(_array, ndmin=1),
    np.full: _full,
    np.full_like: _like,
    np.zeros_like: lambda a, *args, **options: _like(a, 0.0, **options),
    np.ones_like: lambda a, *args, **options: _like(a, 1.0, **options),
}
_OTHERS: dict[Any, Rule] = {
    method("sort"): Rule(_sort_in_place, moves=True),
    np.copyto: Rule(_copy_to, moves=True),
    method("T"): Rule(lambda a: plain(a).T, moves=True),
    method("mT"): Rule(lambda a: plain(a).mT, moves=True),
    **dict.fromkeys((method("conj"), method("conjugate")), Rule(plain)),
    np.interp: _ascending(np.interp, 1, "xp"),
    **dict.fromkeys((np.searchsorted, method("searchsorted")), _ascending(np.searchsorted, 0, "a")),
    **dict.fromkeys((np.clip, method("clip")), Rule(_clip)),
    **dict.fromkeys((np.imag, method("imag")), Rule(lambda a: np.zeros(np.shape(a)))),
    **dict.fromkeys((np.argsort, method("argsort")), Rule(_argsort)),
    np.iscomplexobj: Rule(lambda a: False),
    np.isrealobj: Rule(lambda a: True),
    np.iterable: Rule(lambda a: isinstance(a, (list, tuple)) or np.ndim(a) > 0),
}


def rule_for(function: Any) -> Rule | None:
    name, owner = getattr(function, "__name__", ""), getattr(function, "__self__", None)
    if function in _CONVERSIONS:
        return Rule(_CONVERSIONS[function], converts=True)
    if function in _OTHERS:
        return _OTHERS[function]
    if isinstance(owner, np.ufunc) and owner in RULES:
        return Rule(lambda *args, **options: _of_ufunc(owner, name, args, options), name == "at")
    home = getattr(function, "__module__", None)
    if home == "indexer":
        return Rule(function)
    if home == "ndarray" and name in _MOVING_METHODS:
        return Rule(lambda a, *args, **options: function(plain(a), *args, **options), moves=True)
    function = getattr(np, name, None) if home == "ndarray" else function
    if function in STRUCTURAL or function in HANDLERS:
        return Rule(functools.partial(apply_function, function), moves=function in STRUCTURAL)
    return None


def _of_ufunc(ufunc: Any, name: str, args: Any, options: dict[str, Any]) -> Any:
    if name in ("reduce", "accumulate"):
        args, options = (
            [wrap(plain(args[0]))],
            options | dict(zip(["axis"], args[1:], strict=False)),
        )
    return apply_ufunc(ufunc, name, args, options)
