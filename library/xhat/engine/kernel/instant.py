"""All that happens at one instant: switches, jumps, ticks, and then the choice of the next stop."""

from __future__ import annotations

import math

from xhat import limits
from xhat.engine.kernel.field import evaluate
from xhat.engine.kernel.history import mark_corner
from xhat.engine.kernel.modes import (
    catch_chatter,
    insist,
    log_changes,
    log_event,
    note_modes,
    settle,
)
from xhat.engine.kernel.rows import pass_rows
from xhat.engine.kernel.support import (
    Engine,
    Pointer,
    at,
    call,
    copy,
    fail,
    first_bad,
    native,
    nudge,
    slack,
    watch_at,
)
from xhat.engine.layout import BAD_SLOT, NOT_FINITE, ZENO

# One triggered block may set off the next, but a trigger that stays true must not hang the run.
_MOST_TICKS_AT_ONCE = 100


@native
def finish_events(e: Engine, first: int, t: float, x: Pointer) -> None:
    for event in range(first, e.event_rows):
        after = at(e.events, event * (2 + 2 * e.width) + 2 + e.width)
        evaluate(e, e.record, t + nudge(t), x, after, e.width)


@native
def remember(e: Engine, t: float, x: Pointer) -> None:
    """Note the values from before an instant. After an edit, some come from the old program."""
    call(e, e.before, t, x, e.y)
    for i in range(e.carried):
        e.w[e.carried_slots[i]] = e.carried_values[i]


@native
def _jump(e: Engine) -> None:
    """Fire the jumps whose guards hold, together, until none is left.

    Each fires at most once, unless it is a repeated one. Those are not events.
    """
    w, active, rounds = e.w, watch_at(e.active_watch), 0
    while not e.failed:
        rounds += 1
        call(e, e.guards, e.t, e.x, e.guard_values)
        block = -1
        for j in range(e.jump_count):
            if e.guard_values[j] and not w[e.done_slot[j]] and e.jump_block[j] != block:
                block = e.jump_block[j]
                w[e.firing_slot[j]] = 1.0
                if e.repeated[j]:
                    if rounds > limits.PASSES:
                        fail(e, ZENO, j)
                    continue
                w[e.done_slot[j]] = 1.0
                log_event(e, e.t, -1 - j)
                e.quick_jumps[j] = (
                    e.quick_jumps[j] + 1 if e.t - e.last_jump[j] <= 1e-12 * e.t else 0
                )
                # The next jump may come much sooner than this one did, so look for it closely.
                active.h = min(active.h, max(0.02 * (e.t - e.last_jump[j]), nudge(e.t)))
                e.last_jump[j] = e.t
                e.flips, e.last_switch = e.flips + 1, -1 - j
                if e.quick_jumps[j] >= 3:
                    fail(e, ZENO, j)
        if block < 0:
            return
        for i in range(active.count):  # a switch that sets off a jump is no rounding noise
            active.doubts[i] *= active.old[i] == w[active.slots[i]]
        copy(e.x1, e.x, e.n)
        call(e, e.jump, e.t, e.x, e.x1)
        copy(e.x, e.x1, e.n)
        for j in range(e.jump_count):
            w[e.firing_slot[j]] = 0.0
        e.cause = min(e.cause, 1)
        settle(e, active, e.t, e.x)


@native
def _tick(e: Engine) -> None:
    w, horizon, upcoming = e.w, e.t + slack(e.t), math.inf
    for c in range(e.clock_count):
        due = e.tick_time[c] <= horizon
        w[e.due_slot[c]] = due
        if due:
            w[e.count_slot[c]] = e.tick_index[c]
            e.tick_index[c] += 1
            e.tick_time[c] = e.offset[c] + e.tick_index[c] * e.period[c]
        upcoming = min(upcoming, e.tick_time[c])
    e.next_tick = upcoming
    call(e, e.tick, e.t, e.x, e.x1)


@native
def _triggered(e: Engine) -> bool:
    """Whether a sampled block without a period wants a tick."""
    e.guard_values[0] = 0.0
    call(e, e.triggered, e.t, e.x, e.guard_values)
    return bool(e.guard_values[0] != 0.0 and not e.failed)


@native
def _with_events(e: Engine, ticking: bool) -> None:
    t, x, first_event = e.t, e.x, e.event_rows
    active, passive = watch_at(e.active_watch), watch_at(e.passive_watch)
    earlier = t if e.starting else t - nudge(t)
    if e.starting:
        e.w[e.starting_slot] = t == 0.0
        pass_rows(e)
        settle(e, active, t, x)
        evaluate(e, e.taps, t, x, e.latest, e.tap_count)
        settle(e, active, t, x)
        settle(e, passive, t, x)
    if e.located or e.jump_count or active.count or passive.count:
        evaluate(e, e.record, earlier, x, e.before_row, e.width)
    evaluate(e, e.taps, earlier if e.listed_count else t, x, e.tap_before, e.tap_count)
    if e.starting or not (e.resumed or e.remembered):
        remember(e, earlier if e.listed_count else t, x)
    note_modes(e, active, t + nudge(t), x)
    note_modes(e, passive, t, x)
    new_row = pass_rows(e)
    e.cause = 1 if ticking or new_row or e.starting or e.resumed or e.listed_count else 9
    settle(e, active, t, x)
    if e.located:
        if insist(e, active):
            settle(e, active, t, x)
        catch_chatter(e, active)
        if e.sliding:
            settle(e, active, t, x)
    if e.jump_count:
        _jump(e)
    for passed in range(_MOST_TICKS_AT_ONCE):
        if not ((ticking and passed == 0) or _triggered(e)):
            break
        _tick(e)
        settle(e, active, t, x)
        if e.jump_count:
            _jump(e)
    for j in range(e.jump_count):
        e.w[e.done_slot[j]] = 0.0
    log_changes(e, active, t)
    if e.tap_count:
        mark_corner(e)
        settle(e, active, t, x)
    settle(e, passive, t, x)
    log_changes(e, passive, t)
    finish_events(e, first_event, t, x)
    e.w[e.starting_slot] = 0.0
    if first_bad(x, e.n) >= 0:
        fail(e, NOT_FINITE, first_bad(x, e.n))


@native
def instant(e: Engine) -> None:
    ticking = e.next_tick <= e.t + slack(e.t)
    if ticking:
        e.t = e.now = e.next_tick
    if e.watched:
        _with_events(e, ticking)
    else:
        if e.table_count:
            pass_rows(e)
        if ticking:
            _tick(e)
    for slot in range(e.discrete_start, e.discrete_end):
        if e.w[slot] != e.w[slot]:
            fail(e, BAD_SLOT, slot)
    e.at_instant = e.starting = e.resumed = e.located = e.has_guide = e.remembered = e.carried = 0
    e.stale, e.jacobian_age = 1, -1

    horizon, stop = e.t + slack(e.t), min(e.next_tick, e.until)
    if e.next_row < stop - slack(stop):
        stop = e.next_row
    call(e, e.edges, e.t, e.x, e.edge_times)
    for i in range(e.edge_count):
        if horizon < e.edge_times[i] < stop - slack(stop):
            stop = e.edge_times[i]
    while e.listed_index < e.listed_count and e.listed[e.listed_index] <= horizon:
        e.listed_index += 1
    e.next_stop = min(stop, e.listed[e.listed_index]) if e.listed_index < e.listed_count else stop
