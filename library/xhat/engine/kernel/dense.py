"""The state at any time inside the present step, as a polynomial of the step's fraction."""

from __future__ import annotations

from xhat.engine.kernel.methods import in_use
from xhat.engine.kernel.records import Flag, Reals, Record, record
from xhat.engine.kernel.support import Engine, Pointer, at, call_address, native


@record
class Dense(Record):
    fitted: Flag  # `poly` belongs to the present step. It is worked out only when needed
    degree: int
    poly: Reals  # for each state, the coefficients of the powers from 1 to `degree`
    state: Reals  # the last answer of `state_at`


@native
def forget(e: Engine) -> None:
    e.dense.fitted = 0


@native
def fit(e: Engine) -> None:
    method = in_use(e)
    if method.dense:
        call_address(method.dense, (e,))
    e.dense.fitted, e.dense.degree = 1, method.degree


@native
def state_at(e: Engine, t: float) -> Pointer:
    if not e.dense.fitted:
        fit(e)
    s, degree = (t - e.t) / e.stepper.span, e.dense.degree
    x, out, poly = e.x, e.dense.state, e.dense.poly
    if degree == 4:  # the usual one, without a loop over the powers
        for i in range(e.n):
            terms = at(poly, 4 * i)
            out[i] = x[i] + s * (terms[0] + s * (terms[1] + s * (terms[2] + s * terms[3])))
        return out
    for i in range(e.n):
        terms = at(poly, degree * i)
        total = terms[degree - 1]
        for power in range(degree - 2, -1, -1):
            total = terms[power] + s * total
        out[i] = x[i] + s * total
    return out
