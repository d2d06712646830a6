"""Samples and passive switches inside a step. Both read the step's polynomial and never cut it."""

from __future__ import annotations

from xhat.engine.kernel.crossings import scan
from xhat.engine.kernel.dense import state_at
from xhat.engine.kernel.field import evaluate
from xhat.engine.kernel.instant import finish_events
from xhat.engine.kernel.modes import log_changes, note_modes, settle
from xhat.engine.kernel.support import (
    Engine,
    Pointer,
    Watch,
    at,
    call,
    differ,
    native,
    nudge,
    slack,
    watch_at,
)
from xhat.engine.layout import BUSY, DONE, EVENTS_PER_INSTANT, NEED_EVENTS, NEED_SAMPLES


@native
def next_sample(e: Engine) -> float:
    return e.sample_times[e.sample] if e.sample_times_given else e.sample * e.every  # type: ignore[no-any-return]


@native
def write_sample(e: Engine, label: float, t: float, x: Pointer) -> None:
    row = at(e.samples, e.sample_rows * (1 + e.width))
    row[0] = label
    evaluate(e, e.record, t, x, at(row, 1), e.width)
    if e.failed:
        e.now = t
    else:
        e.sample_rows += 1
        e.last_sample = label


@native
def _passive_event(e: Engine, s: Watch) -> None:
    t, first = s.after, e.event_rows
    for i in range(s.count):  # a margin that is linear in time gives the very time
        near, far = s.left[s.count + i], s.right[s.count + i]
        root = s.before + (s.after - s.before) * (near / (near - far))
        if differ(s.left[i], s.right[i]) and abs(root - s.after) <= nudge(t):
            t = root
    earlier = max(e.t, s.before - slack(t))
    evaluate(e, e.record, earlier, state_at(e, earlier), e.before_row, e.width)
    x = state_at(e, s.after + nudge(t))
    note_modes(e, s, t, x)
    settle(e, s, s.after, x)
    log_changes(e, s, t)
    finish_events(e, first, s.after, x)
    e.now, s.found = t, 0
    call(e, e.checks, s.t, x, e.y)


@native
def deliver(e: Engine) -> int:
    """Record the present step up to the target, but not the step's end."""
    s = watch_at(e.passive_watch)
    end = min(e.target, e.t1 - nudge(e.t1) if e.ends_at_instant else e.t1)
    while not e.failed and not e.stopping:
        if s.count and not s.found:
            s.found = scan(e, s, min(end, s.t + 1000 * s.h))
        unfinished = s.count > 0 and s.t < end
        reach = s.after if s.found else s.t if unfinished else e.t1
        last = min(reach - slack(reach), e.target + nudge(e.target))
        while next_sample(e) < last and not e.failed:
            if e.sample_rows == e.sample_room:
                return NEED_SAMPLES
            e.now = t = next_sample(e)
            write_sample(e, t, t, state_at(e, t))
            e.sample += 1
            e.budget -= e.slow
            if e.budget < 0:
                return BUSY
        if s.found and not e.failed:
            if e.event_rows + EVENTS_PER_INSTANT > e.event_room:
                return NEED_EVENTS
            _passive_event(e, s)
        elif not unfinished:
            break
        e.budget -= 10
        if e.budget < 0:
            return BUSY
    return DONE
