"""The derivative that the solvers see, with sliding modes (Filippov's construction).

Where both modes of a switch drive the state back to it, the state moves with the mix of the two
derivatives that keeps the switch's margin still. `shares` holds each mix.
"""

from __future__ import annotations

from xhat.engine.kernel.matrices import eliminate
from xhat.engine.kernel.support import (
    Engine,
    Pointer,
    at,
    call,
    copy,
    differ,
    first_bad,
    native,
    watch_at,
)


@native
def _other_side(e: Engine, j: int, procedure: int, t: float, x: Pointer, out: Pointer) -> None:
    """Call a procedure with sliding switch j in its upper mode."""
    slot = watch_at(e.active_watch).slots[e.slide_switch[j]]
    low = e.w[slot]
    e.w[slot] = e.slide_high[j]
    call(e, procedure, t, x, out)
    e.w[slot] = low


@native
def find_shares(e: Engine, t: float, x: Pointer) -> float:
    """Work out the mixes, and return how the last switch's upper mode changes its own rate."""
    n, count, speed = e.n, e.sliding, at(e.motion, e.n)
    copy(e.motion, x, n)
    call(e, e.derivative, t, x, speed)
    call(e, e.rates, t, e.motion, e.rate_base)
    for j in range(count):
        _other_side(e, j, e.derivative, t, x, speed)
        # Along the switch both modes give a margin one rate, but across it they need not.
        call(e, e.rates, t, e.motion, e.rate_values)
        for i in range(count):
            switch = e.slide_switch[i]
            e.system[i * count + j] = e.rate_values[switch] - e.rate_base[switch]
        e.shares[j] = -e.rate_base[e.slide_switch[j]]
    effect: float = e.system[count * count - 1]
    if eliminate(e.system, e.shares, count, 1) == 0.0:
        for j in range(count):
            e.shares[j] = -1.0
    return effect


@native
def evaluate(e: Engine, procedure: int, t: float, x: Pointer, out: Pointer, count: int) -> None:
    """Call a procedure; while switches slide, mix its results as the derivative is mixed."""
    call(e, procedure, t, x, out)
    if e.sliding and procedure:
        find_shares(e, t, x)
        copy(e.fields, out, count)
        for j in range(e.sliding):
            _other_side(e, j, procedure, t, x, e.blend_row)
            for i in range(count):
                if e.blend_row[i] != e.fields[i]:
                    out[i] += e.shares[j] * (e.blend_row[i] - e.fields[i])


@native
def _with_live_modes(e: Engine, t: float, x: Pointer, out: Pointer) -> None:
    """Past its switch a branch may be undefined, as sqrt is: then the branch for x serves."""
    s = watch_at(e.active_watch)
    for i in range(s.count):
        s.old[i] = e.w[s.slots[i]]
    for _ in range(s.count):
        call(e, s.procedure, t, x, s.trial)
        changed = False
        for i in range(s.count):
            changed |= differ(e.w[s.slots[i]], s.trial[i])
            e.w[s.slots[i]] = s.trial[i]
        if not changed:
            break
    call(e, e.derivative, t, x, out)
    for i in range(s.count):
        e.w[s.slots[i]] = s.old[i]


@native
def careful_derivative(e: Engine, t: float, x: Pointer, out: Pointer) -> None:
    evaluate(e, e.derivative, t, x, out, e.n)
    if first_bad(out, e.n) >= 0:
        _with_live_modes(e, t, x, out)
