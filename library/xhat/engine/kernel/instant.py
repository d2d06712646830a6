"""All that happens at one instant, in order: rows, switches, jumps, ticks."""

from __future__ import annotations

import numpy as np

from xhat.engine.kernel import clocks, events, history, jumps, stepping
from xhat.engine.kernel.arrivals import take_arrivals
from xhat.engine.kernel.modes import catch_chatter, insist, log_changes, note_modes, settle
from xhat.engine.kernel.records import Flag, Integers, Reals, Record, record
from xhat.engine.kernel.rows import pass_rows
from xhat.engine.kernel.stops import choose_stop
from xhat.engine.kernel.support import (
    Engine,
    Pointer,
    at,
    call,
    fail,
    first_bad,
    native,
    nudge,
    slack,
)
from xhat.engine.layout import BAD_SLOT, NOT_FINITE

# One triggered block may set off the next, but a trigger that stays true must not hang the run.
_MOST_TICKS_AT_ONCE = 100


@record
class Instant(Record):
    due: Flag  # the time t is an instant, and nothing has happened there yet
    eventful: Flag  # more than rows and ticks can happen in this run
    starting: Flag  # it is this engine's first instant, at t = 0 or after an edit of the diagram
    resumed: Flag  # numbers have changed at this time
    remembered: Flag  # the values from before it have been noted already
    starting_slot: int  # where in memory the diagram reads that this is t = 0
    ranges: int  # how many stretches of memory hold states, and so must hold no NaN
    range_starts: Integers
    range_ends: Integers
    carried: int  # how many values from before it come from the program before an edit
    carried_slots: Integers
    carried_values: Reals


@native
def resume(e: Engine) -> None:
    e.instant.due = e.instant.starting = 1
    e.instant.resumed = e.instant.remembered = e.instant.carried = 0


@native
def _remember(e: Engine, t: float, x: Pointer) -> None:
    call(e, e.code.before, t, x, e.y)
    for i in range(e.instant.carried):
        e.w[e.instant.carried_slots[i]] = e.instant.carried_values[i]


@native
def remember_early(e: Engine, t: float, x: Pointer) -> None:
    """Note the values from before the coming instant, which then need not."""
    _remember(e, t, x)
    e.instant.remembered = 1


@native
def arrive(e: Engine) -> None:
    """After a step."""
    e.instant.due = e.stepper.ends_at_instant


@native
def interrupt(e: Engine) -> None:
    """Make now an instant, since numbers are about to change."""
    if not e.instant.resumed:  # with the old numbers, so that a change of them can be an edge
        _remember(e, e.t, e.x)
    e.instant.due = e.instant.resumed = 1


@native
def _triggered(e: Engine) -> bool:
    """Whether a sampled block without a period wants a tick."""
    e.y[0] = 0.0
    call(e, e.code.triggered, e.t, e.x, e.y)
    return bool(e.y[0] != 0.0 and not e.failed)


@native
def _with_events(e: Engine, ticking: bool) -> None:
    t, x, first_event, active, passive = e.t, e.x, e.events.count, e.active, e.passive
    instant, listed = e.instant, e.stops.listed_count
    earlier = t if instant.starting else t - nudge(t)
    if instant.starting:
        e.w[instant.starting_slot] = t == 0.0
        pass_rows(e)
        settle(e, active, t, x)
        history.note_first_values(e)
        settle(e, active, t, x)
        settle(e, passive, t, x)
    if e.stepper.located or e.jumps.count or active.count or passive.count:
        events.note_signals(e, earlier, x)
    if e.history.taps:
        history.note_values_before(e, earlier if listed else t)
    if instant.starting or not (instant.resumed or instant.remembered):
        _remember(e, earlier if listed else t, x)
    note_modes(e, active, t + nudge(t), x)
    note_modes(e, passive, t, x)
    arrived = take_arrivals(e)
    if pass_rows(e) or arrived or ticking or instant.starting or instant.resumed or listed:
        history.roughen(e, np.int64(1))
    settle(e, active, t, x)
    if e.stepper.located:
        if insist(e, active):
            settle(e, active, t, x)
        catch_chatter(e, active)
        if e.sliding.count:
            settle(e, active, t, x)
    if e.jumps.count:
        jumps.fire(e)
    for passed in range(_MOST_TICKS_AT_ONCE):
        if not ((ticking and passed == 0) or _triggered(e)):
            break
        clocks.tick(e)
        settle(e, active, t, x)
        if e.jumps.count:
            jumps.fire(e)
    jumps.rearm(e)
    log_changes(e, active, t)
    if e.history.taps:
        history.mark_corner(e)
        settle(e, active, t, x)
    settle(e, passive, t, x)
    log_changes(e, passive, t)
    events.finish_events(e, first_event, t, x)
    e.w[instant.starting_slot] = 0.0
    if first_bad(x, e.n) >= 0:
        fail(e, NOT_FINITE, first_bad(x, e.n))


@native
def happen(e: Engine) -> None:
    instant, ticking = e.instant, e.clocks.next_tick <= e.t + slack(e.t)
    if ticking:
        e.t = e.now = e.clocks.next_tick
    if instant.eventful:
        _with_events(e, ticking)
    else:
        if e.tables.count:
            pass_rows(e)
        if ticking:
            clocks.tick(e)
    for part in range(instant.ranges):
        first, end = instant.range_starts[part], instant.range_ends[part]
        if first_bad(at(e.w, first), end - first) < 0:
            continue
        for slot in range(first, end):  # a state may be infinite, but not NaN
            if e.w[slot] != e.w[slot]:
                fail(e, BAD_SLOT, slot)
    choose_stop(e)
    instant.due = instant.starting = instant.resumed = instant.remembered = instant.carried = 0
    stepping.start_afresh(e)
