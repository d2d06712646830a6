"""Radau IIA of order 5: the implicit solver for stiff systems.

Newton's method finds the three stages `z`. In the eigenvectors of the method's matrix, its linear
system splits into a real one and a complex one, each as sparse as the Jacobian.
"""

from __future__ import annotations

import math

import numpy as np

from xhat.compiler.abi import EPSILON
from xhat.engine.kernel.factors import factor, solve
from xhat.engine.kernel.support import Engine, at, call, copy, native

NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
_POWERS = np.vander(NODES, 4, increasing=True)
TO_TERMS = np.linalg.inv(_POWERS[:, 1:])
SLOPES = np.ascontiguousarray(_POWERS[:, :3] * [1, 2, 3] @ TO_TERMS)
_RATES, _VECTORS = np.linalg.eig(SLOPES)
_REAL, _COMPLEX = np.argmin(abs(_RATES.imag)), np.argmax(_RATES.imag)
REAL_RATE, COMPLEX_RATE = float(_RATES[_REAL].real), complex(_RATES[_COMPLEX])
REAL_IN, COMPLEX_IN = np.linalg.inv(_VECTORS)[_REAL].real.copy(), np.linalg.inv(_VECTORS)[_COMPLEX]
REAL_OUT, COMPLEX_OUT = _VECTORS[:, _REAL].real.copy(), 2 * _VECTORS[:, _COMPLEX]

_MOST_ITERATIONS = 7
# The squared error that makes the step controller halve the step.
DIVERGED = 110.0


@native
def _factor(e: Engine, h: float) -> None:
    if e.jacobian_age < 0:
        call(e, e.jacobian, e.t, e.x, e.jacobian_values)
        e.jacobian_age = 0
    elif abs(h - e.factored_h) <= 1e-9 * h:
        return
    for i in range(e.row_starts[e.n]):
        e.real_matrix[i] = 0.0
    for i in range(e.entries):
        if math.isfinite(e.jacobian_values[i]):
            e.real_matrix[e.positions[i]] = -e.jacobian_values[i]
    e.norm = 0.0
    for i in range(e.n):
        total = 0.0
        for j in range(e.row_starts[i], e.row_starts[i + 1]):
            e.complex_matrix[j] = e.real_matrix[j]
            total += abs(e.real_matrix[j])
        e.norm = max(e.norm, total)
        e.real_matrix[e.diagonals[i]] += REAL_RATE / h
        e.complex_matrix[e.diagonals[i]] += COMPLEX_RATE * (1 / h)
    factor(e, e.real_matrix, e.real_pivots, e.real_vector)
    factor(e, e.complex_matrix, e.complex_pivots, e.complex_vector)
    e.factored_h = h


@native
def _iterate(e: Engine, h: float, end: float) -> float:
    """One Newton correction of the stages; returns its size as a share of the tolerance."""
    n, z, f = e.n, e.z, at(e.k, e.n)
    for s in range(3):
        for i in range(n):
            e.y[i] = e.x[i] + z[3 * i + s]
        call(e, e.flow, end if s == 2 else e.t + NODES[s] * h, e.y, at(f, s * n))
    for i in range(n):
        real, both = 0.0, 0j
        for s in range(3):
            slope = (
                SLOPES[s, 0] * z[3 * i] + SLOPES[s, 1] * z[3 * i + 1] + SLOPES[s, 2] * z[3 * i + 2]
            )
            real += REAL_IN[s] * (f[s * n + i] - slope / h)
            both += COMPLEX_IN[s] * (f[s * n + i] - slope / h)
        e.real_vector[e.order[i]], e.complex_vector[e.order[i]] = real, both
    solve(e, e.real_matrix, e.real_pivots, e.real_vector)
    solve(e, e.complex_matrix, e.complex_pivots, e.complex_vector)
    total = 0.0
    for i in range(n):
        real, both = e.real_vector[e.order[i]], e.complex_vector[e.order[i]]
        scale = 1.0 / (e.atol + e.rtol * abs(e.x[i]))
        for s in range(3):
            change = REAL_OUT[s] * real + (COMPLEX_OUT[s] * both).real
            z[3 * i + s] += change
            total += (change * scale) ** 2
    return math.sqrt(total / (3 * n))


@native
def _converges(e: Engine, h: float, end: float) -> bool:
    for s in range(3):
        far = (e.t + NODES[s] * h - e.guide_t) / e.guide_span
        for i in range(e.n):
            p = at(e.guide, 4 * i)  # the last step's polynomial, continued, is the first guess
            guess = far * (p[0] + far * (p[1] + far * p[2])) - (p[0] + p[1] + p[2])
            e.z[3 * i + s] = guess if e.has_guide else 0.0
    enough = max(10 * EPSILON / e.rtol, min(0.03, math.sqrt(e.rtol)))
    last = 0.0
    for iteration in range(_MOST_ITERATIONS):
        size = _iterate(e, h, end)
        e.contraction = size / last if iteration else 0.0
        if size <= 0.1 * enough:
            return True
        if not (e.contraction < 1.0 and size < math.inf):
            return False
        if iteration and e.contraction / (1 - e.contraction) * size < enough:
            return True
        last = size
    return False


@native
def _error(e: Engine, h: float, slope: int) -> float:
    """The gap to an embedded formula of order 3, damped so that stiff parts do not inflate it."""
    n, total = e.n, 0.0
    for i in range(n):
        e.real_vector[e.order[i]] = e.k[slope * n + i] - e.poly[4 * i] / h
    solve(e, e.real_matrix, e.real_pivots, e.real_vector)
    for i in range(n):
        scale = e.atol + e.rtol * max(abs(e.x[i]), abs(e.x1[i]))
        total += (e.real_vector[e.order[i]] / scale) ** 2
    return total / n  # type: ignore[no-any-return]


@native
def attempt(e: Engine, h: float, end: float) -> float:
    """Try a step, and return the square of its error as a share of the tolerance."""
    n, z = e.n, e.z
    while True:
        _factor(e, h)
        if _converges(e, h, end):
            break
        if e.jacobian_age == 0:
            return DIVERGED
        e.jacobian_age = -1
    for i in range(n):
        e.x1[i] = e.x[i] + z[3 * i + 2]
        e.poly[4 * i + 3] = 0.0
        for k in range(3):
            row = TO_TERMS[k, 0] * z[3 * i] + TO_TERMS[k, 1] * z[3 * i + 1]
            e.poly[4 * i + k] = row + TO_TERMS[k, 2] * z[3 * i + 2]
    e.has_poly = 1
    error = 0.0
    for slope in range(2):
        error = _error(e, h, slope)
        if error <= 1.0 or slope or (e.has_guide and not e.rejected):
            break
        for i in range(n):
            e.y[i] = e.x[i] + e.real_vector[e.order[i]]
        call(e, e.flow, e.t, e.y, at(e.k, n))
    call(e, e.flow, end, e.x1, at(e.k, 6 * n))
    return error


@native
def accept(e: Engine) -> None:
    copy(e.guide, e.poly, 4 * e.n)
    e.guide_t, e.guide_span, e.has_guide = e.t, e.span, 1
    e.jacobian_age = -1 if e.contraction > 1e-3 else e.jacobian_age + 1
