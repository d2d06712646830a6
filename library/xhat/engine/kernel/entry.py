"""The kernel's entry points, which get C's calling convention."""

from __future__ import annotations

from xhat.engine.kernel import loop, services
from xhat.engine.kernel.engine import Engine
from xhat.engine.kernel.field import careful_derivative
from xhat.engine.kernel.records import Reals


def engine_at(address: int) -> Engine:
    """`build.py` gives its machine code."""
    raise NotImplementedError


def xhat_run(address: int, command: int) -> int:
    """Carry out a command on an engine, and on those that are linked behind it."""
    status = 0
    while address:
        e = engine_at(address)
        status = e.status = loop.run(e, command)
        address, e.behind = e.behind, 0
    return status


def xhat_service(e: Engine, what: int, buffer: Reals, a: int, b: int, c: int) -> None:
    services.serve(e, what, buffer, a, b, c)


def xhat_careful(t: float, x: Reals, out: Reals, memory: Reals, e: Engine) -> None:
    """Takes the place of the diagram's derivative where the diagram has switches."""
    careful_derivative(e, t, x, out)
