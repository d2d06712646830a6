"""Finds where a switch changes its mode inside a step, on the step's polynomial."""

from __future__ import annotations

from xhat.compiler.abi import COMPARISON, EPSILON
from xhat.engine.kernel.dense import state_at
from xhat.engine.kernel.field import find_shares
from xhat.engine.kernel.records import Address, Flag, Integers, Reals, Record, record
from xhat.engine.kernel.support import Engine, Pointer, call, copy, differ, native

# The live mode of a sliding switch whose mix has left the range from 0 to 1.
LEAVING = 0.5
# Off centre, so that a periodic margin cannot look straight from all three points.
_MIDDLE = 0.45


@record
class Watch(Record):
    """A set of switches. A look at them gives all live modes, all lower and all upper margins."""

    procedure: Address  # takes a look
    count: int
    active: Flag
    first_code: int  # the code of its first switch in the log of events
    slots: Integers  # where in memory each switch's mode is held
    kinds: Integers

    t: float  # no switch changes up to here
    h: float  # how far ahead the next look is
    before: float  # a change that has been found lies between these two times
    after: float
    left: Reals  # the looks at the start, in the middle and at the end of an interval
    middle: Reals
    right: Reals
    trial: Reals  # room for one more look
    noise: Reals  # the dead band of each margin
    doubts: Integers  # how often it has looked like rounding noise

    old: Reals  # the modes before an instant
    last_flip: Reals  # the time of each switch's last change
    quick: Integers  # how often in a row it has flipped straight back


@native
def resume(e: Engine, s: Watch) -> None:
    s.h = max(1e-6, 1e-9 * e.t)
    for i in range(s.count):
        s.last_flip[i], s.quick[i], s.noise[i], s.doubts[i] = e.t, 0, 0.0, 0


@native
def look_closer(s: Watch, h: float) -> None:
    s.h = min(s.h, h)


@native
def trust_changes(e: Engine, s: Watch) -> None:
    """A switch that has set off a jump is no rounding noise."""
    for i in range(s.count):
        s.doubts[i] *= s.old[i] == e.w[s.slots[i]]


@native
def look(e: Engine, s: Watch, t: float, x: Pointer, out: Pointer) -> None:
    call(e, s.procedure, t, x, out)
    for i in range(s.count):
        if abs(out[s.count + i]) < s.noise[i]:
            out[i] = e.w[s.slots[i]]
    if s.active and e.sliding.count:
        find_shares(e, t, x)
        for j in range(e.sliding.count):
            i, share = e.sliding.switch[j], e.sliding.shares[j]
            out[i] = e.w[s.slots[i]] if 0.0 <= share <= 1.0 else LEAVING
            out[s.count + i], out[2 * s.count + i] = share, 1 - share


@native
def _changed(e: Engine, s: Watch, seen: Pointer) -> bool:
    changed = False
    for i in range(s.count):
        changed |= differ(seen[i], e.w[s.slots[i]])
    return changed


@native
def _bend(e: Engine, s: Watch) -> float:
    """Above 1 where a margin curves enough to dip through zero and back between the points."""
    worst = 0.0
    for i in range(s.count, 3 * s.count):
        a, m, b = s.left[i], s.middle[i], s.right[i]
        sag = abs(m - a - _MIDDLE * (b - a))
        allowed = 0.25 * min(abs(a), abs(m), abs(b)) + 0.05 * abs(b - a) + 1e-3 * e.atol
        allowed += s.noise[i - s.count] if i < 2 * s.count else 0.0
        if sag > worst * allowed:
            worst = sag / allowed
    return worst


@native
def _learn_noise(e: Engine, s: Watch, rough: bool) -> None:
    """Two sides that tie but for rounding would flip without end, so they get a dead band.

    Rounding shows as a tiny margin that keeps flipping, or that is rough on the finest scale.
    """
    for i in range(s.count):
        a, m, b = s.left[s.count + i], s.middle[s.count + i], s.right[s.count + i]
        size = max(abs(a), abs(m), abs(b))
        if not size < 1e-7:
            s.noise[i], s.doubts[i] = 0.0, 0
        elif s.kinds[i] == COMPARISON:
            flips = size < 1e-3 * e.atol and (s.middle[i] != s.left[i] or s.right[i] != s.left[i])
            if flips or (rough and abs(m - a - _MIDDLE * (b - a)) > 0.1 * size):
                s.doubts[i] += 1
                s.noise[i] = max(s.noise[i], 4 * size) if s.doubts[i] > 8 else 0.0


@native
def _locate(e: Engine, s: Watch, a: float, b: float) -> None:
    """Narrow the bracket, with `left` seen at a and `right` at b, by the Illinois method."""
    width, weight, side, count = 6 * EPSILON * b, 1.0, 0, s.count
    for attempt in range(400):
        if b - a <= width:
            break
        share = 2.0
        for i in range(count, 3 * count):
            near, far = s.left[i] * weight, s.right[i]
            if near * far <= 0.0 and near != far and differ(s.right[i % count], s.left[i % count]):
                share = min(share, near / (near - far))
        if not share <= 1.0 or (attempt > 8 and attempt % 3 == 0):
            share = 0.5
        margin = min(0.9 * width, (b - a) / 2)
        t = max(a + margin, min(b - margin, a + share * (b - a)))
        look(e, s, t, state_at(e, t), s.trial)
        if _changed(e, s, s.trial):
            b, s.right, s.trial = t, s.trial, s.right
            weight, side = (weight / 2 if side > 0 else 1.0), 1
        else:
            a, s.left, s.trial = t, s.trial, s.left
            weight, side = (weight * 2 if side < 0 else 1.0), -1
    s.before, s.after = a, b


@native
def scan(e: Engine, s: Watch, end: float) -> bool:
    """Move the watch on to `end`, or to the first change, which `before` and `after` bracket."""
    while s.t < end:
        b = min(end, s.t + s.h)
        m, length = s.t + _MIDDLE * (b - s.t), b - s.t
        look(e, s, m, state_at(e, m), s.middle)
        look(e, s, b, state_at(e, b), s.right)
        bend = _bend(e, s)
        if bend > 1.0 and length > 1e-10 * b and length > 1e-12 * e.stepper.span:
            s.h = length / 2
            continue
        _learn_noise(e, s, bend > 1.0)
        if bend < 0.25:
            s.h = max(s.h, 2 * length)
        early = _changed(e, s, s.middle)
        if early or _changed(e, s, s.right):
            copy(s.right if early else s.left, s.middle, 3 * s.count)
            _locate(e, s, s.t if early else m, m if early else b)
            return True
        s.t, s.left, s.right = b, s.right, s.left
    return False
