"""Solves an algebraic loop by Newton's method, with a line search and several first guesses."""

from __future__ import annotations

import math

import numpy as np

from xhat.engine.kernel.matrices import eliminate
from xhat.engine.kernel.support import Engine, Pointer, at, call, copy, first_bad, native

OTHER_STARTS = np.array([0.0, 0.7, -1.3, 0.01, 11.0, -23.0, 1e3, -1e3])


@native
def _misfit(e: Engine, body: int, variables: Pointer, results: Pointer, count: int) -> float:
    call(e, body, 0.0, variables, results)
    total = 0.0
    for i in range(count):
        total += results[i] ** 2
    return total


@native
def _converges(e: Engine, body: int, variables: Pointer, given: int, n: int, room: Pointer) -> bool:
    z, origin, change, results = at(variables, given), room, at(room, n), at(room, 2 * n)
    misfit = _misfit(e, body, variables, results, n)
    for _ in range(100):
        if misfit == 0.0:
            return True
        copy(origin, z, n)
        copy(change, results, n)
        eliminate(at(results, n), change, n, np.int64(1))
        if first_bad(change, n) >= 0:
            return False
        small = True
        for i in range(n):
            small &= abs(change[i]) <= 1e-3 * (
                e.atol + min(e.rtol, 1e-6) * abs(z[i])
            ) + 4e-15 * abs(z[i])
        share, last = 1.0, misfit
        while True:
            for i in range(n):
                z[i] = origin[i] - share * change[i]
            if small:
                return True
            misfit = _misfit(e, body, variables, results, n)
            if misfit < last * (1 - 1e-4 * share):
                break
            share /= 2
            if share < 1e-6:
                return False
    return False


@native
def solve_loop(e: Engine, buffer: Pointer, given: int, n: int, body: int) -> None:
    z, solution = at(buffer, given), at(buffer, given + n)
    for attempt in range(len(OTHER_STARTS)):
        start = OTHER_STARTS[attempt]
        for i in range(n if start else 0):
            z[i] = start * (1 + 0.1 * i)
        if _converges(e, body, buffer, given, n, at(solution, n + 1)):
            copy(solution, z, n)
            solution[n] = 0.0
            return
    for i in range(n):
        solution[i] = math.nan
    missing = False
    for i in range(given):
        missing |= buffer[i] != buffer[i]
    solution[n] = not missing
