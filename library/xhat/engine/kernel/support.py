"""Pointers, calls through addresses, and the rounding rules of time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from xhat.compiler.abi import EPSILON
from xhat.engine import layout

F = TypeVar("F", bound=Callable[..., Any])
Engine = Any
Watch = Any
Pointer = Any

OPTIONS = {"_nrt": False, "error_model": "numpy", "no_rewrites": True}
REALS = types.CPointer(types.float64)
_TYPES = {
    "integer": types.int64,
    "real": types.float64,
    "reals": REALS,
    "integers": types.CPointer(types.int64),
    "complexes": types.CPointer(types.complex128),
}


def native(function: F) -> F:
    options = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)  # type: ignore[no-any-return]


class _Record(types.Record):
    """A record with pointers for fields, which NumPy has no type for."""

    @property
    def dtype(self) -> Any:
        return np.dtype(f"V{self.size}")

    # Numba would spell out every field in the name of every function.
    @property
    def mangling_args(self) -> Any:
        return "Record", (self.size,)


register_model(_Record)(models.RecordModel)


def _viewer(structure: dict[str, str]) -> Any:
    members = [
        (name, {"type": _TYPES[kind], "offset": 8 * position})
        for position, (name, kind) in enumerate(layout.fields(structure).items())
    ]
    record = _Record(members, 8 * len(members), True)

    def view(typing: Any, address: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(record))

        return record(types.int64), build

    return intrinsic(view)


engine_at, watch_at = _viewer(layout.ENGINE), _viewer(layout.WATCH)


def _at(typing: Any, pointer: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return pointer(pointer, types.int64), build


def _call_address(typing: Any, address: Any, args: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = signature.args[1]
        parts = [builder.extract_value(values[1], index) for index in range(len(kinds))]
        parts = [
            builder.bitcast(part, ir.IntType(8).as_pointer()) if isinstance(kind, _Record) else part
            for part, kind in zip(parts, kinds, strict=True)
        ]
        function = ir.FunctionType(ir.VoidType(), [part.type for part in parts])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), parts)
        return context.get_dummy_value()

    return types.void(types.int64, args), build


at: Any = intrinsic(_at)
call_address: Any = intrinsic(_call_address)


@native
def call(e: Engine, procedure: int, t: float, x: Pointer, out: Pointer) -> None:
    if procedure:
        call_address(procedure, (t, x, out, e.w, e))


@native
def copy(target: Pointer, source: Pointer, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@native
def first_bad(values: Pointer, count: int) -> int:
    """The index of the first value that is NaN or infinite; -1 if there is none."""
    for i in range(count):
        if values[i] - values[i] != 0.0:
            return i
    return -1


@native
def count_up_to(values: Pointer, stride: int, low: int, high: int, key: float) -> int:
    """The index after the last of the sorted values in [low, high) that is at most `key`."""
    while low < high:
        middle = (low + high) // 2
        if values[middle * stride] > key:
            high = middle
        else:
            low = middle + 1
    return low


@native
def differ(a: float, b: float) -> bool:
    return a != b and (a == a or b == b)


@native
def slack(t: float) -> float:
    """Times this close together are one instant."""
    return 8 * EPSILON * min(abs(t), 1e300)


@native
def nudge(t: float) -> float:
    """How far from an instant a switch is looked at, to see it just before or just after."""
    return 16 * EPSILON * abs(t) + 1e-300


@native
def fail(e: Engine, status: int, culprit: int) -> None:
    if not e.failed:
        e.failed = status + 0
        e.culprit = culprit + 0
