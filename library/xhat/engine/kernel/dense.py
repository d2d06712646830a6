"""The state at any time inside the present step, as a polynomial of the step's fraction."""

from __future__ import annotations

from xhat.engine.kernel.records import Flag, Reals, Record, record
from xhat.engine.kernel.support import Engine, Pointer, at, native
from xhat.engine.layout import RK4

# Dormand and Prince's weights for the quartic term. Without it the polynomial is Hermite's cubic.
D1, D3, D4 = -12715105075 / 11282082432, 87487479700 / 32700410799, -10690763975 / 1880347072
D5, D6, D7 = 701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423


@record
class Dense(Record):
    fitted: Flag  # `poly` belongs to the present step. It is worked out only when needed
    poly: Reals  # for each state, the coefficients of the powers from 1 to 4
    state: Reals  # the last answer of `state_at`


@native
def forget(e: Engine) -> None:
    e.dense.fitted = 0


@native
def _fit(e: Engine) -> None:
    n, h, k = e.n, e.stepper.span, e.stepper.k
    for i in range(n):
        change = e.stepper.x1[i] - e.x[i]
        start = h * k[i] - change
        end = change - h * k[6 * n + i] - start
        bulge = 0.0
        if e.stepper.solver != RK4:
            bulge = D1 * k[i] + D3 * k[2 * n + i] + D4 * k[3 * n + i] + D5 * k[4 * n + i]
            bulge = h * (bulge + D6 * k[5 * n + i] + D7 * k[6 * n + i])
        terms = at(e.dense.poly, 4 * i)
        terms[0], terms[1] = change + start, end + bulge - start
        terms[2], terms[3] = -end - 2 * bulge, bulge
    e.dense.fitted = 1


@native
def state_at(e: Engine, t: float) -> Pointer:
    if not e.dense.fitted:
        _fit(e)
    s, x, out, poly = (t - e.t) / e.stepper.span, e.x, e.dense.state, e.dense.poly
    for i in range(e.n):
        terms = at(poly, 4 * i)
        out[i] = x[i] + s * (terms[0] + s * (terms[1] + s * (terms[2] + s * terms[3])))
    return out
