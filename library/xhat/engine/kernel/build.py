"""A program that compiles the entry points in its arguments, and prints their machine code.

Before the code comes a line for each function as it is done, and then the line "code".
"""

from __future__ import annotations

import ctypes
import functools
import gc
import inspect
import os
import re
import sys
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import event
from numba.extending import intrinsic, models, register_model

from xhat.compiler import machine
from xhat.engine.kernel import build_lanes, entry, support
from xhat.engine.kernel.engine import Engine
from xhat.engine.kernel.methods import entry_points, solvers
from xhat.engine.kernel.records import is_record

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_rewrites": True}


class _Record(types.Record):
    """A record with pointers for fields, which NumPy has no type for."""

    title: str

    @property
    def dtype(self) -> Any:
        return np.dtype(f"V{self.size}")

    # Numba would spell out every field in the name of every function.
    @property
    def mangling_args(self) -> Any:
        return self.title, ()

    def __repr__(self) -> str:
        return self.title


register_model(_Record)(models.RecordModel)


@functools.cache
def _type_of(kind: Any) -> Any:
    """Numba's type for the kind of a field, or for an annotation."""
    kind = getattr(kind, "__metadata__", [kind])[0]
    if kind in (int, float, None):
        return {int: types.int64, float: types.float64, None: types.void}[kind]
    if not is_record(kind):
        return types.CPointer(numba.from_dtype(np.dtype(kind)))
    members = [
        (name, {"type": _type_of(member), "offset": getattr(kind, field).offset})
        for (name, member), (field, _) in zip(kind.declared.items(), kind._fields_, strict=True)
    ]
    made = _Record(members, ctypes.sizeof(kind), True)
    made.title = kind.__name__
    return made


def _engine_at(typing: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return _type_of(Engine)(types.int64), build


def _at(typing: Any, pointer: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]])

    return pointer(pointer, types.int64), build


def _summed(typing: Any, total: Any, term: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(*args, flags=["reassoc"])

    return types.float64(types.float64, types.float64), build


def _plus_product(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(args[1], args[2], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return types.float64(*[types.float64] * 3), build


def _caller(result: Any) -> Any:
    def call(typing: Any, address: Any, args: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            parts = [builder.extract_value(values[1], index) for index in range(len(args))]
            returned = ir.VoidType() if result is types.void else context.get_value_type(result)
            function = ir.FunctionType(returned, [part.type for part in parts])
            value = builder.call(builder.inttoptr(values[0], function.as_pointer()), parts)
            return context.get_dummy_value() if result is types.void else value

        return result(types.int64, args), build

    return call


def _go_native(options: dict[str, Any]) -> None:
    """In all of the kernel's files, put Numba's form of each function in place of Python's."""
    jit = numba.njit(**options, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    forms = {function: jit(function) for function in support.NATIVE} | {
        **build_lanes.FORMS,
        entry.engine_at: intrinsic(_engine_at),
        support.at: intrinsic(_at),
        support.summed: intrinsic(_summed),
        support.plus_product: intrinsic(_plus_product),
        support.call_address: intrinsic(_caller(types.void)),
        support.call_for_real: intrinsic(_caller(types.float64)),
    }
    for function in [*support.NATIVE, entry.xhat_run]:
        for name, value in function.__globals__.items():
            if inspect.isfunction(value) and value in forms:
                function.__globals__[name] = forms[value]


class _Announcer(event.Listener):
    def on_start(self, happening: Any) -> None:
        pass

    def on_end(self, happening: Any) -> None:
        function = happening.data["dispatcher"].py_func
        if function in support.NATIVE:
            _send(f"function {support.NATIVE.index(function)} {len(support.NATIVE)}\n".encode())


def _send(content: bytes) -> None:
    sys.stdout.buffer.write(content)
    sys.stdout.buffer.flush()


def _intermediate_code(names: list[str], shortcuts: bool) -> str:
    functions = vars(entry) | {
        symbol: getattr(solver, role)
        for name, solver in solvers().items()  # importing them marks their functions
        for role, symbol in entry_points(name).items()
    }
    options, texts, wrappers = dict(_OPTIONS), list[str](), {}
    if shortcuts:
        from xhat.engine.kernel import build_shortcuts

        build_shortcuts.only_collect_modules(texts.append)
        build_shortcuts.remember_signatures()
        options["pipeline_class"] = build_shortcuts.Pipeline
    _go_native(options)
    for name in names:
        function = functions[name]
        declared = inspect.get_annotations(function, eval_str=True, locals={"Engine": Engine})
        *args, result = map(_type_of, declared.values())
        built = numba.cfunc(result(*args), **options)(function)
        wrappers[built.native_name] = name
        if not shortcuts:
            texts.append(built.inspect_llvm())
    module = llvm.parse_assembly("")
    for text in reversed(texts):  # callers first, or what they need would be dropped as unused
        module.link_in(llvm.parse_assembly(text))
    for defined in module.functions:
        if defined.name in wrappers:
            defined.name = wrappers[defined.name]
        elif not defined.is_declaration:
            defined.linkage = "internal"
        elif defined.name.startswith("_ZN"):
            raise RuntimeError(f"Numba has given no code for {defined.name}")
    # Numba keeps each entry point's body out of its wrapper, at the price of a second call.
    text = str(module).replace("= { noinline }", "= { alwaysinline }")
    # Only Numba's paths for reporting exceptions call these, and the kernel raises none.
    return re.sub(
        r"^declare ([^@\n]*@(?:numba_|NRT_|_?Py)\w+\([^\n]*\))[^\n]*",
        r"define internal \1 { unreachable }",
        text,
        flags=re.MULTILINE,
    )


if __name__ == "__main__":
    gc.disable()
    way, *wanted = sys.argv[1:]
    event.register("numba:compile", _Announcer())
    intermediate = _intermediate_code(wanted, shortcuts=way == "quick")
    _send(b"code\n" + machine.assemble(intermediate, 2, optimise=True))
    os._exit(0)  # tearing down all that Numba made would take seconds
