"""Dormand-Prince 5(4), for all that is not stiff."""

from __future__ import annotations

from xhat.engine.kernel.methods import Solver
from xhat.engine.kernel.support import Engine, at, call, native, plus_product, summed

A21 = 1 / 5
A31, A32 = 3 / 40, 9 / 40
A41, A42, A43 = 44 / 45, -56 / 15, 32 / 9
A51, A52, A53, A54 = 19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729
A61, A62, A63, A64, A65 = 9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656
B1, B3, B4, B5, B6 = 35 / 384, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84
E1, E3, E4, E5, E6, E7 = 71 / 57600, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40
# The weights of the dense output's quartic term. Without it the polynomial is Hermite's cubic.
D1, D3, D4 = -12715105075 / 11282082432, 87487479700 / 32700410799, -10690763975 / 1880347072
D5, D6, D7 = 701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423


@native
def attempt(e: Engine, h: float, end: float) -> float:
    """Each stage waits for the slope before it, so that enters last, and in one operation."""
    n, t, x, y, x1, f = e.n, e.t, e.x, e.y, e.stepper.x1, e.flow
    k1, k2, k3, k4 = e.stepper.k, at(e.stepper.k, n), at(e.stepper.k, 2 * n), at(e.stepper.k, 3 * n)
    k5, k6, k7 = at(e.stepper.k, 4 * n), at(e.stepper.k, 5 * n), e.stepper.end_slope
    for i in range(n):
        y[i] = plus_product(x[i], h * A21, k1[i])
    call(e, f, t + h / 5, y, k2)
    for i in range(n):
        y[i] = plus_product(x[i] + h * A31 * k1[i], h * A32, k2[i])
    call(e, f, t + 0.3 * h, y, k3)
    for i in range(n):
        y[i] = plus_product(x[i] + h * (A41 * k1[i] + A42 * k2[i]), h * A43, k3[i])
    call(e, f, t + 0.8 * h, y, k4)
    for i in range(n):
        y[i] = plus_product(x[i] + h * (A51 * k1[i] + A52 * k2[i] + A53 * k3[i]), h * A54, k4[i])
    call(e, f, t + 8 / 9 * h, y, k5)
    for i in range(n):
        known = A61 * k1[i] + A62 * k2[i] + A63 * k3[i] + A64 * k4[i]
        y[i] = plus_product(x[i] + h * known, h * A65, k5[i])
    call(e, f, end, y, k6)
    for i in range(n):
        known = B1 * k1[i] + B3 * k3[i] + B4 * k4[i] + B5 * k5[i]
        x1[i] = plus_product(x[i], h, plus_product(known, B6, k6[i]))
    call(e, f, end, x1, k7)
    total = 0.0
    for i in range(n):
        error = E1 * k1[i] + E3 * k3[i] + E4 * k4[i] + E5 * k5[i] + E6 * k6[i] + E7 * k7[i]
        share = error * (h / (e.atol + e.rtol * max(abs(x[i]), abs(x1[i]))))
        total = summed(total, share * share + 0.0 * x1[i])  # NaN where the state overflows
    return total * (1.0 / max(n, 1))  # type: ignore[no-any-return]


@native
def dense(e: Engine) -> None:
    n, h, k, k7 = e.n, e.stepper.span, e.stepper.k, e.stepper.end_slope
    x, x1, poly = e.x, e.stepper.x1, e.dense.poly
    for i in range(n):
        change = x1[i] - x[i]
        start = h * k[i] - change
        end = change - h * k7[i] - start
        bulge = D1 * k[i] + D3 * k[2 * n + i] + D4 * k[3 * n + i] + D5 * k[4 * n + i]
        bulge = h * (bulge + D6 * k[5 * n + i] + D7 * k7[i])
        terms = at(poly, 4 * i)
        terms[0], terms[1] = change + start, end + bulge - start
        terms[2], terms[3] = -end - 2 * bulge, bulge


@native
def strained(e: Engine, h: float) -> bool:
    """Whether stability held the last step back: h times the fastest rate is near the limit 3.3."""
    n, rates, distance = e.n, 0.0, 0.0
    for i in range(n):
        scale = 1.0 / (e.atol + e.rtol * abs(e.stepper.x1[i]))
        rate = (e.stepper.end_slope[i] - e.stepper.k[5 * n + i]) * scale
        gap = (e.stepper.x1[i] - e.y[i]) * scale
        rates, distance = summed(rates, rate * rate), summed(distance, gap * gap)
    return h * h * rates > 2.0**2 * distance > 0.0


SOLVER = Solver(attempt, dense, stages=6, order=5, error_order=4, degree=4)
