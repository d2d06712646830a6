"""Compiles the kernel's entry points, which have C's calling convention, into one LLVM module.

It runs as a program of its own, and prints the module.
"""

from __future__ import annotations

import gc
import os
import sys

import llvmlite.binding as llvm
import numba
from numba import types

from xhat.engine.kernel import loop, services
from xhat.engine.kernel.field import careful_derivative
from xhat.engine.kernel.support import OPTIONS, REALS, Pointer, engine_at


def xhat_run(address: int, command: int) -> int:
    return loop.run(engine_at(address), command)


def xhat_service(address: int, what: int, buffer: Pointer, a: int, b: int, c: int) -> None:
    services.serve(engine_at(address), what, buffer, a, b, c)


def xhat_careful(t: float, x: Pointer, out: Pointer, memory: Pointer, address: int) -> None:
    """Takes the place of the diagram's derivative where the diagram has switches."""
    careful_derivative(engine_at(address), t, x, out)


def intermediate_code() -> str:
    whole = types.int64
    signatures = {
        xhat_run: whole(whole, whole),
        xhat_service: types.void(whole, whole, REALS, whole, whole, whole),
        xhat_careful: types.void(types.float64, REALS, REALS, REALS, whole),
    }
    module = llvm.parse_assembly("")
    for function, signature in signatures.items():
        built = numba.cfunc(signature, **OPTIONS)(function)
        part = llvm.parse_assembly(built.inspect_llvm())
        part.get_function(built.native_name).name = function.__name__
        module.link_in(part)
    for defined in module.functions:
        if not defined.is_declaration and not defined.name.startswith("xhat_"):
            defined.linkage = "internal"
    return str(module)


if __name__ == "__main__":
    gc.disable()
    sys.stdout.buffer.write(intermediate_code().encode())
    sys.stdout.flush()
    os._exit(0)  # tearing down all that Numba made would take seconds
