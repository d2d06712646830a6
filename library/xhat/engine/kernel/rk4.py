"""The classical Runge-Kutta method: a fixed step, with no control of the error."""

from __future__ import annotations

import math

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
    call(e, e.flow, end, e.stepper.x1, at(k, 6 * n))
    return 0.0 if first_bad(e.stepper.x1, n) < 0 else math.nan
