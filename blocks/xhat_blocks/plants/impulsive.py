"""A linear system whose state also jumps."""

from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import Array, Block, Formula, icon, jump, param, validator
from xhat_blocks.core.linear import square, system_matrices, vector


class _State(NamedTuple):
    x: Any
    jumps: Any


class ImpulsiveSystem(Block, category="Plants"):
    """A linear system that jumps at given times, or when a formula of its state falls to 0.

    x' = A x + B u + b;  at a jump x := G x + d;  y = C x

    `event` counts the jumps so far.
    """

    A: Array = -1.0
    B: Array | None = param(None, doc="with it, the block has the input u")
    C: Array = 1.0
    G: Array = param(1.0, doc="the matrix of a jump")
    x0: Array = 0.0
    times: tuple[float, ...] = param((), unit="s", at_least=0, doc="it jumps at these times")
    guard: Formula | None = param(None, doc="it jumps when this formula of t and x falls to 0")

    outputs = ("state", "y", "event")

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("b", "d") if self.B is None else ("b", "d", "u")

    @validator
    def _fits(self) -> None:
        n = len(system_matrices(self.A, self.B, self.C)[0])
        square("G", self.G, n)
        vector("x0", self.x0, n)
        if len(set(self.times)) < len(self.times):
            raise ValueError("times must not list a time twice")

    def initial(self) -> _State:
        return _State(vector("x0", self.x0, len(np.atleast_2d(self.A))), 0.0)

    def derivative(self, t: float, x: _State, b: Any, d: Any, *u: Any) -> _State:
        A, B, _ = system_matrices(self.A, self.B, self.C)
        drive = 0.0 if B is None else B @ vector("u", u[0], B.shape[1])
        return _State(A @ x.x + drive + vector("b", b, len(A)), 0.0)

    def output(self, t: float, x: _State, *_: Any) -> Any:
        y = system_matrices(self.A, self.B, self.C)[2] @ x.x
        state = x.x if np.ndim(self.A) else x.x[0]
        return state, y[0] if np.ndim(self.C) < 2 and len(y) == 1 else y, x.jumps

    @jump
    def _jump(self, t: float, x: _State, b: Any, d: Any, *_: Any) -> _State | None:
        passed = np.sum(t >= np.array(self.times)) if self.times else 0.0
        due = passed > xhat.previous(passed, start=0.0)
        if self.guard is not None:
            due = due | np.any(xhat.rising(self.guard(t=t, x=x.x) <= 0))
        n = len(x.x)
        return (
            _State(square("G", self.G, n) @ x.x + vector("d", d, n), x.jumps + 1) if due else None
        )

    @xhat.edges
    def _times(self) -> tuple[float, ...]:
        return self.times

    @icon
    def _face(self) -> str:
        return "x' = Ax + b\nx⁺ = Gx + d"
