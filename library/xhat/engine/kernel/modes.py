"""Changes the switches' modes at an instant, starts and ends sliding, and logs the changes."""

from __future__ import annotations

from xhat.compiler.abi import COMPARISON, EPOCH, ROW
from xhat.engine.kernel.crossings import LEAVING, Watch, look
from xhat.engine.kernel.events import count_flip, log_event
from xhat.engine.kernel.field import MOST_SLIDING, find_shares
from xhat.engine.kernel.history import roughen
from xhat.engine.kernel.support import Engine, Pointer, call, differ, native, nudge


@native
def resume(e: Engine) -> None:
    e.sliding.count = e.sliding.chatter = 0


@native
def _stop_sliding(e: Engine, j: int) -> None:
    sliding = e.sliding
    last = sliding.count = sliding.count - 1
    sliding.switch[j], sliding.high[j] = sliding.switch[last], sliding.high[last]
    sliding.gap[j] = sliding.gap[last]


@native
def note_modes(e: Engine, s: Watch, t: float, x: Pointer) -> None:
    """Before an instant: remember the modes, and where each sliding switch's margin is."""
    for i in range(s.count):
        s.old[i] = e.w[s.slots[i]]
    if s.active and e.sliding.count:
        call(e, s.procedure, t, x, s.trial)
        for j in range(e.sliding.count):
            e.sliding.gap[j] = s.trial[s.count + e.sliding.switch[j]]


@native
def settle(e: Engine, s: Watch, t: float, x: Pointer) -> None:
    """Give every switch the mode that holds just after t. One switch may depend on another."""
    s.t = t + nudge(t)
    if s.count:
        _settle(e, s, x)


@native
def _settle(e: Engine, s: Watch, x: Pointer) -> None:
    sliding = e.sliding
    for _ in range(s.count + MOST_SLIDING + 1):
        if s.active and sliding.count:
            call(e, s.procedure, s.t, x, s.trial)
            for j in range(sliding.count - 1, -1, -1):
                if not abs(s.trial[s.count + sliding.switch[j]] - sliding.gap[j]) <= e.atol:
                    _stop_sliding(e, j)  # something has moved it off the switch
        look(e, s, s.t, x, s.left)
        changed = False
        for j in range(sliding.count - 1 if s.active else -1, -1, -1):
            if s.left[sliding.switch[j]] == LEAVING:
                _stop_sliding(e, j)
                changed = True
        if changed:
            continue
        for i in range(s.count):
            changed |= differ(s.left[i], e.w[s.slots[i]])
            e.w[s.slots[i]] = s.left[i]
        if not changed:
            break


@native
def insist(e: Engine, s: Watch) -> bool:
    """If a located crossing changed nothing, make it. Returns whether it did.

    `settle` looks ahead in time alone, which misleads where both sides move together.
    """
    for i in range(s.count):
        if differ(s.old[i], e.w[s.slots[i]]):
            return False
    made = False
    for i in range(s.count):
        seen, gap = s.right[i], abs(s.left[s.count + i])
        if s.kinds[i] == COMPARISON and seen != LEAVING and seen != s.old[i] and gap < 1e-8:
            e.w[s.slots[i]], made = seen, True
            if gap >= s.noise[i]:
                s.noise[i] = 2 * gap + 1e-300
    return made


@native
def catch_chatter(e: Engine, s: Watch) -> None:
    """Let a switch slide if it keeps flipping straight back, and both its modes lead to it."""
    sliding = e.sliding
    for i in range(s.count):
        old, new = s.old[i], e.w[s.slots[i]]
        if not differ(old, new) or s.kinds[i] == EPOCH:
            continue
        # Where one mode drives far harder than the other, only every second flip is at once.
        soon = (1e-2 if 0 < s.quick[i] < 3 else 1e-5) * e.stepper.span
        s.quick[i] = s.quick[i] + 1 if e.t - s.last_flip[i] < soon else 0
        sliding.chatter |= s.quick[i] > 1
        j = sliding.count
        if s.quick[i] < 3 or j == MOST_SLIDING or not e.n:
            continue
        compares = s.kinds[i] == COMPARISON
        e.w[s.slots[i]] = -1.0 if compares else min(old, new)
        sliding.switch[j], sliding.high[j] = i, 1.0 if compares else max(old, new)
        sliding.count = j + 1
        if find_shares(e, s.t, e.x) < 0.0 and 0.0 <= sliding.shares[j] <= 1.0:
            call(e, s.procedure, s.t, e.x, s.trial)
            sliding.gap[j], s.quick[i] = s.trial[s.count + i], 2
        else:
            sliding.count, e.w[s.slots[i]] = j, new


@native
def log_changes(e: Engine, s: Watch, t: float) -> None:
    for i in range(s.count):
        new = e.w[s.slots[i]]
        if not differ(s.old[i], new):
            continue
        order = 0
        if s.kinds[i] == EPOCH:
            corner = int(max(new, s.old[i])) - 1 - e.history.corners_dropped
            order = e.history.corner_orders[corner] if 0 <= corner < e.history.corners else 0
        # Passing through exactly zero, or chattering, is one event.
        if (
            order == 0
            and s.kinds[i] != ROW
            and t - s.last_flip[i] > 1e-10 * min(e.stepper.span, 1 + t)
        ):
            log_event(e, t, s.first_code + i)
        if (
            t - s.last_flip[i] > 1e-2 * e.stepper.span
        ):  # also where a tick, not a crossing, flips it
            s.quick[i] = 0
        s.last_flip[i] = t
        if s.active:
            roughen(e, order + 1)
            if s.kinds[i] != ROW and s.kinds[i] != EPOCH:
                count_flip(e, i)
