"""Samples and passive switches inside a step. Both read the step's polynomial and never cut it."""

from __future__ import annotations

import math

from xhat.engine.kernel import events
from xhat.engine.kernel.crossings import Watch, scan
from xhat.engine.kernel.dense import state_at
from xhat.engine.kernel.field import evaluate
from xhat.engine.kernel.modes import log_changes, note_modes, settle
from xhat.engine.kernel.records import Flag, Reals, Record, record
from xhat.engine.kernel.support import Engine, Pointer, at, call, differ, native, nudge, slack
from xhat.engine.layout import BUSY, DONE, NEED_EVENTS, NEED_SAMPLES


@record
class Recording(Record):
    every: float
    times_given: Flag  # `times` takes the place of `every`
    times: Reals  # the last is inf
    index: int  # of the next sample in the run
    last_time: float
    width: int  # the numbers in a sample, apart from its time
    rows: Reals  # samples that Python has not taken yet
    count: int
    room: int
    slow: Flag  # a sample may call Python, and so counts against the budget
    crossing_found: Flag  # the passive watch has found a change that is not logged yet
    final_width: int
    finals: Reals


@native
def clear(e: Engine) -> None:
    e.recording.index, e.recording.count, e.recording.last_time = 0, 0, -math.inf


@native
def drop_crossing(e: Engine) -> None:
    e.recording.crossing_found = 0


@native
def next_time(e: Engine) -> float:
    r = e.recording
    return r.times[r.index] if r.times_given else r.index * r.every


@native
def write_sample(e: Engine, label: float, t: float, x: Pointer) -> None:
    r = e.recording
    row = at(r.rows, r.count * (1 + r.width))
    row[0] = label
    evaluate(e, e.code.record, t, x, at(row, 1), r.width)
    if e.failed:
        e.now = t
    else:
        r.count += 1
        r.last_time = label


@native
def write_finals(e: Engine, x: Pointer) -> None:
    evaluate(e, e.code.final, e.now, x, e.recording.finals, e.recording.final_width)


@native
def catch_up(e: Engine) -> bool:
    """Record the samples at the start of the coming step; False if there is no room for them."""
    r = e.recording
    while next_time(e) <= e.t + slack(e.t) and not e.failed:
        if r.count == r.room:
            return False
        write_sample(e, min(next_time(e), e.until), e.t, e.x)
        r.index += 1
    return True


@native
def _passive_event(e: Engine, s: Watch) -> None:
    t, first = s.after, e.events.count
    for i in range(s.count):  # a margin that is linear in time gives the very time
        near, far = s.left[s.count + i], s.right[s.count + i]
        root = s.before + (s.after - s.before) * (near / (near - far))
        if differ(s.left[i], s.right[i]) and abs(root - s.after) <= nudge(t):
            t = root
    earlier = max(e.t, s.before - slack(t))
    events.note_signals(e, earlier, state_at(e, earlier))
    x = state_at(e, s.after + nudge(t))
    note_modes(e, s, t, x)
    settle(e, s, s.after, x)
    log_changes(e, s, t)
    events.finish_events(e, first, s.after, x)
    e.now, e.recording.crossing_found = t, 0
    call(e, e.code.checks, s.t, x, e.y)


@native
def deliver(e: Engine) -> int:
    """Record the present step up to the target, but not the step's end."""
    r, s, step_end = e.recording, e.passive, e.stepper.end
    end = min(e.target, step_end - nudge(step_end) if e.stepper.ends_at_instant else step_end)
    while not e.failed and not e.stopping:
        if s.count and not r.crossing_found:
            r.crossing_found = scan(e, s, min(end, s.t + 1000 * s.h))
        unfinished = s.count > 0 and s.t < end
        reach = s.after if r.crossing_found else s.t if unfinished else step_end
        last = min(reach - slack(reach), e.target + nudge(e.target))
        while next_time(e) < last and not e.failed:
            if r.count == r.room:
                return NEED_SAMPLES
            e.now = t = next_time(e)
            write_sample(e, t, t, state_at(e, t))
            r.index += 1
            e.budget -= r.slow
            if e.budget < 0:
                return BUSY
        if r.crossing_found and not e.failed:
            if events.lack_room(e):
                return NEED_EVENTS
            _passive_event(e, s)
        elif not unfinished:
            break
        e.budget -= 10
        if e.budget < 0:
            return BUSY
    return DONE
