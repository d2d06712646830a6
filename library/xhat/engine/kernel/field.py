"""The derivative that the solvers see, with sliding modes (Filippov's construction).

Where both modes of a switch drive the state back to it, the state moves with the mix of the two
derivatives that keeps the switch's margin still. `shares` holds each mix.
"""

from __future__ import annotations

from xhat.engine.kernel.matrices import eliminate
from xhat.engine.kernel.records import Flag, Integers, Reals, Record, record
from xhat.engine.kernel.support import (
    Engine,
    Pointer,
    at,
    call,
    copy,
    differ,
    first_bad,
    native,
)

MOST_SLIDING = 64


@record
class Sliding(Record):
    """The arrays exist from the first chatter on. A sliding switch is held in its lower mode."""

    count: int
    chatter: Flag  # some switch has flipped straight back, so rates will be needed
    switch: Integers  # the place of each sliding switch in the active watch
    high: Reals  # its upper mode
    gap: Reals  # its margin before an instant, to see whether that moves it off
    shares: Reals  # of its upper mode in the mix
    motion: Reals  # a state, followed by its derivative
    rate_base: Reals  # how fast each margin moves with all lower modes
    rate_values: Reals  # and with one upper mode
    system: Reals  # the matrix of the equations for `shares`
    base_row: Reals  # a procedure's results with all lower modes
    blend_row: Reals  # and with one upper mode


@native
def _other_side(e: Engine, j: int, procedure: int, t: float, x: Pointer, out: Pointer) -> None:
    """Call a procedure with sliding switch j in its upper mode."""
    slot = e.active.slots[e.sliding.switch[j]]
    low = e.w[slot]
    e.w[slot] = e.sliding.high[j]
    call(e, procedure, t, x, out)
    e.w[slot] = low


@native
def find_shares(e: Engine, t: float, x: Pointer) -> float:
    """Work out the mixes, and return how the last switch's upper mode changes its own rate."""
    sliding = e.sliding
    n, count, speed = e.n, sliding.count, at(sliding.motion, e.n)
    copy(sliding.motion, x, n)
    call(e, e.code.derivative, t, x, speed)
    call(e, e.code.rates, t, sliding.motion, sliding.rate_base)
    for j in range(count):
        _other_side(e, j, e.code.derivative, t, x, speed)
        # Along the switch both modes give a margin one rate, but across it they need not.
        call(e, e.code.rates, t, sliding.motion, sliding.rate_values)
        for i in range(count):
            switch = sliding.switch[i]
            sliding.system[i * count + j] = sliding.rate_values[switch] - sliding.rate_base[switch]
        sliding.shares[j] = -sliding.rate_base[sliding.switch[j]]
    effect: float = sliding.system[count * count - 1]
    if eliminate(sliding.system, sliding.shares, count, 1) == 0.0:
        for j in range(count):
            sliding.shares[j] = -1.0
    return effect


@native
def evaluate(e: Engine, procedure: int, t: float, x: Pointer, out: Pointer, count: int) -> None:
    """Call a procedure; while switches slide, mix its results as the derivative is mixed."""
    sliding = e.sliding
    call(e, procedure, t, x, out)
    if sliding.count and procedure:
        find_shares(e, t, x)
        copy(sliding.base_row, out, count)
        for j in range(sliding.count):
            _other_side(e, j, procedure, t, x, sliding.blend_row)
            for i in range(count):
                if sliding.blend_row[i] != sliding.base_row[i]:
                    out[i] += sliding.shares[j] * (sliding.blend_row[i] - sliding.base_row[i])


@native
def _with_live_modes(e: Engine, t: float, x: Pointer, out: Pointer) -> None:
    """Past its switch a branch may be undefined, as sqrt is: then the branch for x serves."""
    s = e.active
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
    call(e, e.code.derivative, t, x, out)
    for i in range(s.count):
        e.w[s.slots[i]] = s.old[i]


@native
def careful_derivative(e: Engine, t: float, x: Pointer, out: Pointer) -> None:
    if e.sliding.count:
        evaluate(e, e.code.derivative, t, x, out, e.n)
    else:  # as `evaluate` would, but this is the hottest call in the kernel
        call(e, e.code.derivative, t, x, out)
    if first_bad(out, e.n) >= 0:
        _with_live_modes(e, t, x, out)
