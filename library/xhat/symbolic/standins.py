"""Copies of the built-in blocks' code that see stand-ins for `np`, `math` and a few builtins.

`np.zeros(2)` must give an array that can hold nodes. Patching NumPy would reach other threads,
so the traced functions get new globals instead. That is quick, but trusts the code to keep to what
nodes can do. Everyone else's code goes to the interpreter.
"""

from __future__ import annotations

import builtins
import contextlib
import functools
import math
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from xhat.symbolic.arrays import apply_ufunc, as_array, graph_of, wrap
from xhat.symbolic.branches import TRACED_GLOBALS
from xhat.symbolic.foreign import homes
from xhat.symbolic.foreign.interpreter import Interpreted, is_foreign
from xhat.symbolic.functions import apply_function
from xhat.symbolic.graph import BOOLEAN
from xhat.symbolic.node import PARAMETER, Node, Untraceable

_NUMERIC_LIBRARIES = frozenset({"numpy", "scipy", "math"})
_UNTOUCHED = sys.stdlib_module_names - {"math"} | {"xhat", "cvxpy", "numba", "pandas", "control"}
_MATH: dict[Any, Any] = {
    getattr(math, name): getattr(np, name)
    for name in """sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp expm1 log1p
    log2 log10 sqrt cbrt pow fabs floor ceil trunc fmod copysign isnan isinf isfinite degrees
    radians""".split()  # noqa: SIM905
} | {
    math.log: lambda a, *base: np.log(a) / np.log(*base) if base else np.log(a),
    math.hypot: lambda *sides: functools.reduce(np.hypot, sides),
    math.prod: lambda items: np.prod(items),
    math.dist: lambda a, b: np.linalg.norm(a - b),
    math.erf: lambda a: a.graph.make("erf", a),
}


class _FloatType(type):
    dtype = np.dtype(float)

    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, float)

    def __call__(cls, value: Any = 0.0) -> Any:
        return value * 1.0 if type(value) is Node else float(value)


class _Float(metaclass=_FloatType):
    pass


class _IntType(type):
    dtype = np.dtype(int)

    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, int)

    def __getattr__(cls, name: str) -> Any:
        return getattr(int, name)

    def __call__(cls, *args: Any, **options: Any) -> Any:
        is_truth = args and type(args[0]) is Node and args[0].op in BOOLEAN
        return args[0] * 1.0 if is_truth and args[0].kind > PARAMETER else int(*args, **options)


class _Int(metaclass=_IntType):
    pass


def _extreme(builtin: Any, better: np.ufunc) -> Callable[..., Any]:
    def extreme(*args: Any, **options: Any) -> Any:
        items = list(args[0]) if len(args) == 1 else list(args)
        if options or not graph_of(items) or any(map(np.ndim, items)):
            return builtin(items, **options)
        return functools.reduce(lambda best, item: np.where(better(item, best), item, best), items)

    return extreme


class _Super:
    def __init__(self, *args: Any) -> None:
        frame = sys._getframe(1)
        args = args or (frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]])
        self._parent = super(*args)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._parent, name)
        if isinstance(found, types.MethodType):
            return types.MethodType(stand_in(found.__func__), found.__self__)
        return found


# An import inside a method gets the same stand-ins as one at the top of its file.
_WITH_IMPORT = vars(builtins) | {"__import__": lambda *args: stand_in(__import__(*args))}
_BUILTINS = {
    "float": _Float,
    "int": _Int,
    "min": _extreme(min, np.less),
    "max": _extreme(max, np.greater),
    "super": _Super,
}


class _Module:
    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        found = stand_in(getattr(self._module, name))
        if self._module is np:
            setattr(self, name, found)
        return found


class _Ufunc:
    def __init__(self, ufunc: np.ufunc) -> None:
        self._ufunc = ufunc

    def __call__(self, *args: Any, **options: Any) -> Any:
        return apply_ufunc(self._ufunc, "__call__", args, options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ufunc, name)


class _Indexer:
    def __init__(self, indexer: Any) -> None:
        self._indexer = indexer

    def __getitem__(self, key: Any) -> Any:
        return wrap(self._indexer[key])


class _Globals(dict[str, Any]):
    def __init__(self, real: dict[str, Any]) -> None:
        super().__init__({TRACED_GLOBALS: True, "__builtins__": _WITH_IMPORT})
        self.update({k: real[k] for k in ("__name__", "__package__", "__spec__") if k in real})
        self._real = real

    def __missing__(self, name: str) -> Any:
        return stand_in(self._real[name]) if name in self._real else _BUILTINS[name]


def _rebound(function: types.FunctionType) -> Any:
    def cell(original: types.CellType) -> types.CellType:
        with contextlib.suppress(ValueError):  # a cell that is not filled yet
            content = original.cell_contents
            if isinstance(content, types.FunctionType):
                return types.CellType(lambda *args, **kwargs: stand_in(content)(*args, **kwargs))
            if (replacement := stand_in(content)) is not content:
                return types.CellType(replacement)
        return original

    copy = types.FunctionType(
        function.__code__,
        _Globals(function.__globals__),
        function.__name__,
        function.__defaults__,
        tuple(map(cell, function.__closure__ or ())),
    )
    copy.__kwdefaults__ = function.__kwdefaults__
    copy.__dict__.update(function.__dict__)
    return copy


_NUMPY = _Module(np)


def stand_in(value: Any) -> Any:
    """What traced code gets in place of a global value."""
    if value is np:
        return _NUMPY
    if is_foreign(value):
        return Interpreted(value, stand_in)
    if isinstance(value, types.ModuleType):
        return value if value.__name__.partition(".")[0] in _UNTOUCHED else _Module(value)
    if (
        type(value) is np.ndarray
        and value.dtype.kind == "f"
        and 0 < value.size <= 10_000
        and value.ndim
    ):
        constants = wrap(value)  # so that a copy of it can take symbols
        constants.flags.writeable = False
        return constants
    if isinstance(value, np.ufunc):
        return _Ufunc(value)
    if value is np.r_ or value is np.c_:
        return _Indexer(value)
    if value is np.matrix:
        raise Untraceable("it uses a matrix in place of a plain array")
    if value is np.float64:
        return _Float
    if isinstance(value, type) or not callable(value):
        return value
    package = (getattr(value, "__module__", None) or "").partition(".")[0]
    if package == "math" and value in _MATH:
        return lambda *args: _MATH[value](*map(as_array, args)) if graph_of(args) else value(*args)
    if package in _NUMERIC_LIBRARIES:
        return functools.partial(apply_function, value)
    if isinstance(value, types.FunctionType) and TRACED_GLOBALS not in value.__globals__:
        return _rebound(value) if homes.package(value) == "xhat_blocks" else value
    return value
