"""Radau IIA of order 5, for systems with fast and slow parts together.

Newton's method finds the three stages `z`. In the eigenvectors of the method's matrix, its linear
system splits into a real one and a complex one, each as sparse as the Jacobian.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from xhat.compiler.abi import EPSILON
from xhat.engine.kernel.factors import factor, solve
from xhat.engine.kernel.methods import DIVERGED, Solver
from xhat.engine.kernel.records import Complexes, Integers, Reals, Record, record
from xhat.engine.kernel.support import Engine, at, call, copy, native, plus_product


def _rows(matrix: Any) -> Any:
    """As tuples, whose numbers end up in the machine code."""
    return tuple(map(tuple, np.asarray(matrix).tolist()))


NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
_POWERS = np.vander(NODES, 4, increasing=True)
TO_TERMS = _rows(np.linalg.inv(_POWERS[:, 1:]))
SLOPES = _rows(_POWERS[:, :3] * [1, 2, 3] @ TO_TERMS)
_RATES, _VECTORS = np.linalg.eig(SLOPES)
_REAL, _COMPLEX = np.argmin(abs(_RATES.imag)), np.argmax(_RATES.imag)
REAL_RATE, COMPLEX_RATE = float(_RATES[_REAL].real), complex(_RATES[_COMPLEX])
# From the stages to the real part and the two halves of the complex one, and back.
_LEFT = np.linalg.inv(_VECTORS)
INTO = _rows([_LEFT[_REAL].real, _LEFT[_COMPLEX].real, _LEFT[_COMPLEX].imag])
BACK = _rows(np.linalg.inv(INTO))

_MOST_ITERATIONS = 7


@record
class Radau(Record):
    z: Reals  # for each state, how far it moves up to each of the three nodes
    contraction: float  # of Newton's method in its last iteration
    guide: Reals  # the last step's polynomial
    guide_t: float
    guide_span: float
    factored_h: float  # the step that the matrices are factored for
    real_matrix: Reals
    real_pivots: Integers
    real_vector: Reals
    complex_matrix: Complexes
    complex_pivots: Integers
    complex_vector: Complexes


@native
def _dot(a: Any, b: Any) -> float:
    return plus_product(plus_product(a[0] * b[0], a[1], b[1]), a[2], b[2])


@native
def _factor(e: Engine, h: float) -> None:
    jacobian = e.factors
    r = e.radau
    if jacobian.age < 0:
        call(e, e.code.jacobian, e.t, e.x, jacobian.values)
        jacobian.age = 0
    elif abs(h - r.factored_h) <= 1e-9 * h:
        return
    for i in range(jacobian.row_starts[e.n]):
        r.real_matrix[i] = 0.0
    for i in range(jacobian.entries):
        if math.isfinite(jacobian.values[i]):
            r.real_matrix[jacobian.positions[i]] = -jacobian.values[i]
    jacobian.norm = 0.0
    for i in range(e.n):
        total = 0.0
        for j in range(jacobian.row_starts[i], jacobian.row_starts[i + 1]):
            r.complex_matrix[j] = r.real_matrix[j]
            total += abs(r.real_matrix[j])
        jacobian.norm = max(jacobian.norm, total)
        r.real_matrix[jacobian.diagonals[i]] += REAL_RATE / h
        r.complex_matrix[jacobian.diagonals[i]] += COMPLEX_RATE * (1 / h)
    factor(e, r.real_matrix, r.real_pivots, r.real_vector)
    factor(e, r.complex_matrix, r.complex_pivots, r.complex_vector)
    r.factored_h = h


@native
def _iterate(e: Engine, h: float, end: float) -> float:
    """One Newton correction of the stages; returns its size as a share of the tolerance."""
    r = e.radau
    n, z, f, per_step = e.n, r.z, at(e.stepper.k, e.n), 1.0 / h
    for s in range(3):
        for i in range(n):
            e.y[i] = e.x[i] + z[3 * i + s]
        call(e, e.flow, end if s == 2 else e.t + NODES[s] * h, e.y, at(f, s * n))
    for i in range(n):
        stages = (z[3 * i], z[3 * i + 1], z[3 * i + 2])
        misfits = (
            f[i] - _dot(SLOPES[0], stages) * per_step,
            f[n + i] - _dot(SLOPES[1], stages) * per_step,
            f[2 * n + i] - _dot(SLOPES[2], stages) * per_step,
        )
        place = e.factors.order[i]
        r.real_vector[place] = _dot(INTO[0], misfits)
        r.complex_vector[place] = complex(_dot(INTO[1], misfits), _dot(INTO[2], misfits))
    solve(e, r.real_matrix, r.real_pivots, r.real_vector)
    solve(e, r.complex_matrix, r.complex_pivots, r.complex_vector)
    total = 0.0
    for i in range(n):
        real, both = r.real_vector[e.factors.order[i]], r.complex_vector[e.factors.order[i]]
        parts, scale = (real, both.real, both.imag), 1.0 / (e.atol + e.rtol * abs(e.x[i]))
        a, b, c = _dot(BACK[0], parts), _dot(BACK[1], parts), _dot(BACK[2], parts)
        z[3 * i], z[3 * i + 1], z[3 * i + 2] = z[3 * i] + a, z[3 * i + 1] + b, z[3 * i + 2] + c
        total += (a * scale) ** 2 + (b * scale) ** 2 + (c * scale) ** 2
    return math.sqrt(total / (3 * n))


@native
def _converges(e: Engine, h: float, end: float) -> bool:
    r = e.radau
    for s in range(3):
        far = (e.t + NODES[s] * h - r.guide_t) / r.guide_span
        for i in range(e.n):
            p = at(r.guide, 3 * i)  # the last step's polynomial, continued, is the first guess
            guess = far * (p[0] + far * (p[1] + far * p[2])) - (p[0] + p[1] + p[2])
            r.z[3 * i + s] = guess if e.stepper.follows else 0.0
    enough = max(10 * EPSILON / e.rtol, min(0.03, math.sqrt(e.rtol)))
    last = 0.0
    for iteration in range(_MOST_ITERATIONS):
        size = _iterate(e, h, end)
        r.contraction = size / last if iteration else 0.0
        if size <= 0.1 * enough:
            return True
        if not (r.contraction < 1.0 and size < math.inf):
            return False
        if iteration and r.contraction / (1 - r.contraction) * size < enough:
            return True
        last = size
    return False


@native
def _error(e: Engine, h: float, slope: int) -> float:
    """The gap to an embedded formula of order 3, damped so that stiff parts do not inflate it."""
    r = e.radau
    n, total = e.n, 0.0
    for i in range(n):
        r.real_vector[e.factors.order[i]] = e.stepper.k[slope * n + i] - e.dense.poly[3 * i] / h
    solve(e, r.real_matrix, r.real_pivots, r.real_vector)
    for i in range(n):
        scale = e.atol + e.rtol * max(abs(e.x[i]), abs(e.stepper.x1[i]))
        total += (r.real_vector[e.factors.order[i]] / scale) ** 2
    return total / n  # type: ignore[no-any-return]


@native
def attempt(e: Engine, h: float, end: float) -> float:
    n, z = e.n, e.radau.z
    while True:
        _factor(e, h)
        if _converges(e, h, end):
            break
        if e.factors.age == 0:
            return DIVERGED
        e.factors.age = -1
    for i in range(n):
        e.stepper.x1[i] = e.x[i] + z[3 * i + 2]
        stages, terms = (z[3 * i], z[3 * i + 1], z[3 * i + 2]), at(e.dense.poly, 3 * i)
        terms[0], terms[1] = _dot(TO_TERMS[0], stages), _dot(TO_TERMS[1], stages)
        terms[2] = _dot(TO_TERMS[2], stages)
    error = 0.0
    for slope in range(2):
        error = _error(e, h, slope)
        if error <= 1.0 or slope or (e.stepper.follows and not e.stepper.rejected):
            break
        for i in range(n):
            e.y[i] = e.x[i] + e.radau.real_vector[e.factors.order[i]]
        call(e, e.flow, e.t, e.y, at(e.stepper.k, n))
    call(e, e.flow, end, e.stepper.x1, e.stepper.end_slope)
    return error


@native
def accept(e: Engine) -> None:
    r = e.radau
    copy(r.guide, e.dense.poly, 3 * e.n)
    r.guide_t, r.guide_span = e.t, e.stepper.span
    e.factors.age = -1 if r.contraction > 1e-3 else e.factors.age + 1


SOLVER = Solver(
    attempt, None, stages=4, order=5, error_order=3, degree=3, implicit=True, accept=accept
)
