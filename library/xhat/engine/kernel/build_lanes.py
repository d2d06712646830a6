"""The operations of `lanes.py`. LLVM spreads them over the processor's vector registers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from xhat.engine.kernel import lanes
from xhat.symbolic.operands import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_LANES, _REALS = _Lanes(), types.CPointer(types.float64)


def _operation(signature: Any, build: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        result = build(builder, *args)
        return context.get_dummy_value() if signature.return_type is types.void else result

    typings: list[Any] = [
        lambda typing, a: (signature, generate),
        lambda typing, a, b: (signature, generate),
        lambda typing, a, b, c: (signature, generate),
    ]
    return intrinsic(typings[len(signature.args) - 1])


def _place(builder: Any, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), _VECTOR.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    )


def _named(name: str) -> Callable[..., Any]:
    def build(builder: Any, *args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f64"), args
        )

    return build


def _load(builder: Any, pointer: Any, offset: Any) -> Any:
    return builder.load(_place(builder, pointer, offset), align=8)


def _store(builder: Any, pointer: Any, offset: Any, values: Any) -> None:
    builder.store(values, _place(builder, pointer, offset), align=8)


FORMS: dict[Any, Any] = {
    lanes.as_table: _operation(
        types.CPointer(types.int32)(_REALS), lambda b, p: b.bitcast(p, ir.IntType(32).as_pointer())
    ),
    lanes.load: _operation(_LANES(_REALS, types.int64), _load),
    lanes.store: _operation(types.void(_REALS, types.int64, _LANES), _store),
    lanes.spread: _operation(_LANES(types.float64), _spread),
    lanes.times: _operation(_LANES(_LANES, _LANES), lambda b, x, y: b.fmul(x, y)),
    lanes.over: _operation(_LANES(_LANES, _LANES), lambda b, x, y: b.fdiv(x, y)),
    lanes.times_plus: _operation(_LANES(_LANES, _LANES, _LANES), _named("fmuladd")),
    lanes.root: _operation(_LANES(_LANES), _named("sqrt")),
}
