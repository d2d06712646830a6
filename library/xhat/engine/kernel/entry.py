"""The kernel's entry points, which have C's calling convention.

Run as a program, it prints the LLVM module of the entry points that its arguments name.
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
    """Carry out a command on an engine, and on those that are linked behind it."""
    status = 0
    while address:
        e = engine_at(address)
        status = e.status = loop.run(e, command)
        address, e.behind = e.behind, 0
    return status


def xhat_service(address: int, what: int, buffer: Pointer, a: int, b: int, c: int) -> None:
    services.serve(engine_at(address), what, buffer, a, b, c)


def xhat_careful(t: float, x: Pointer, out: Pointer, memory: Pointer, address: int) -> None:
    """Takes the place of the diagram's derivative where the diagram has switches."""
    careful_derivative(engine_at(address), t, x, out)


def intermediate_code(names: list[str]) -> str:
    whole = types.int64
    signatures = {
        "xhat_run": whole(whole, whole),
        "xhat_service": types.void(whole, whole, REALS, whole, whole, whole),
        "xhat_careful": types.void(types.float64, REALS, REALS, REALS, whole),
    }
    module = llvm.parse_assembly("")
    for name in names:
        built = numba.cfunc(signatures[name], **OPTIONS)(globals()[name])
        part = llvm.parse_assembly(built.inspect_llvm())
        part.get_function(built.native_name).name = name
        module.link_in(part)
    for defined in module.functions:
        if not defined.is_declaration and defined.name not in names:
            defined.linkage = "internal"
    return str(module)


if __name__ == "__main__":
    gc.disable()
    sys.stdout.buffer.write(intermediate_code(sys.argv[1:]).encode())
    sys.stdout.flush()
    os._exit(0)  # tearing down all that Numba made would take seconds
