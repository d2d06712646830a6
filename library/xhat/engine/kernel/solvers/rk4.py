"""Classical Runge-Kutta with a fixed step, for comparison with other tools."""

from __future__ import annotations

import math

from xhat.engine.kernel.methods import Solver
from xhat.engine.kernel.support import Engine, at, call, first_bad, native


@native
def attempt(e: Engine, h: float, end: float) -> float:
    n, x, y, k = e.n, e.x, e.y, e.stepper.k
    for stage in range(1, 4):
        reach = h if stage == 3 else h / 2
        for i in range(n):
            y[i] = x[i] + reach * k[(stage - 1) * n + i]
        call(e, e.flow, end if stage == 3 else e.t + reach, y, at(k, stage * n))
    for i in range(n):
        e.stepper.x1[i] = x[i] + h / 6 * (k[i] + 2 * k[n + i] + 2 * k[2 * n + i] + k[3 * n + i])
    call(e, e.flow, end, e.stepper.x1, e.stepper.end_slope)
    return 0.0 if first_bad(e.stepper.x1, n) < 0 else math.nan


@native
def dense(e: Engine) -> None:
    """Hermite's cubic."""
    s = e.stepper
    for i in range(e.n):
        change = s.x1[i] - e.x[i]
        start = s.span * s.k[i] - change
        end = change - s.span * s.end_slope[i] - start
        terms = at(e.dense.poly, 3 * i)
        terms[0], terms[1], terms[2] = change + start, end - start, -end


SOLVER = Solver(attempt, dense, stages=4, order=4, error_order=None, degree=3)
