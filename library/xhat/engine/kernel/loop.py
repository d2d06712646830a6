"""The main loop. It can return at any point between its stages, and go on from there."""

from __future__ import annotations

import math

from xhat.engine.kernel.dense import state_at
from xhat.engine.kernel.field import evaluate
from xhat.engine.kernel.instant import instant, remember
from xhat.engine.kernel.recording import deliver, next_sample, write_sample
from xhat.engine.kernel.stepping import cut, step
from xhat.engine.kernel.support import Engine, Watch, at, call, copy, native, slack, watch_at
from xhat.engine.layout import (
    ADVANCE,
    BUSY,
    CUT,
    DONE,
    EVENTS_PER_INSTANT,
    FAINT,
    FINALS,
    NEED_EVENTS,
    NEED_HISTORY,
    NEED_JACOBIAN,
    NEED_RATES,
    NEED_SAMPLES,
    RESUME,
    START,
    STIFF,
)


@native
def _reset_watch(e: Engine, s: Watch) -> None:
    s.found, s.h = 0, max(1e-6, 1e-9 * e.t)
    for i in range(s.count):
        s.last_flip[i], s.quick[i], s.noise[i], s.doubts[i] = e.t, 0, 0.0, 0


@native
def _resume(e: Engine) -> None:
    """Get ready to go on from the time, the state and the clocks that are in place."""
    _reset_watch(e, watch_at(e.active_watch))
    _reset_watch(e, watch_at(e.passive_watch))
    e.next_tick = e.next_row = math.inf
    for c in range(e.clock_count):
        e.tick_time[c] = e.offset[c] + e.tick_index[c] * e.period[c]
        e.next_tick = min(e.next_tick, e.tick_time[c])
    for j in range(e.jump_count):
        e.last_jump[j], e.quick_jumps[j] = -math.inf, 0
    e.stiff = e.solver == STIFF and e.n > 0
    e.stiff_votes = e.pending = e.located = e.rejected = e.failed = e.listed_index = 0
    e.stopping = e.resumed = e.sliding = e.chatter = e.attempts = e.flips = 0
    e.at_instant = e.starting = 1
    e.remembered = e.carried = 0
    e.now, e.h, e.span, e.piece_h, e.known_until = e.t, 0.0, 1.0, max(1e-6, 1e-9 * e.t), e.t


@native
def _start(e: Engine) -> None:
    e.t = e.kept_from = e.reach = e.longest = e.peak = 0.0
    e.sample = e.sample_rows = e.event_rows = e.pieces = e.corners_dropped = 0
    e.last_sample = -math.inf
    for c in range(e.clock_count):
        e.tick_index[c] = 0
    if e.tap_count:
        e.corners, e.corner_times[0], e.corner_pieces[0], e.corner_orders[0] = 1, 0.0, 0, 0
    _resume(e)
    call(e, e.start, 0.0, e.y, e.x)


@native
def _commit(e: Engine) -> None:
    n, x, x1, k, last = e.n, e.x, e.x1, e.k, at(e.k, 6 * e.n)
    for i in range(n):
        x[i], k[i] = x1[i], last[i]
    for i in range(n if e.peak < FAINT * e.atol else 0):
        e.peak = max(e.peak, abs(x[i]))
    e.t = e.now = e.t1
    e.pending, e.at_instant = 0, e.ends_at_instant
    call(e, e.guesses, e.t, x, e.y)
    if not e.at_instant:
        call(e, e.checks, e.t, x, e.y)


@native
def _remember_short_of_crossing(e: Engine) -> None:
    """The instant lies a hair past the switch, where the old branch may be undefined."""
    before = watch_at(e.active_watch).before
    if e.before and e.t1 - before <= slack(e.t1):
        remember(e, before, state_at(e, before))
        e.remembered = 1


@native
def _lacks(e: Engine) -> int:
    """What an instant may need, asked for beforehand since an instant cannot be interrupted."""
    if e.event_rows + EVENTS_PER_INSTANT > e.event_room:
        return NEED_EVENTS
    if e.tap_count and e.corners == e.corner_room:
        return NEED_HISTORY
    return NEED_RATES if e.chatter and e.n and not e.rates else DONE


@native
def _advance(e: Engine) -> int:
    target = e.target
    while not e.failed:
        if e.pending:
            if e.watched or next_sample(e) < e.t1:
                status = deliver(e)
                if status or e.failed or e.stopping:
                    return status
            if target < e.t1 - slack(e.t1):
                e.now = target
                break
            if e.located:
                _remember_short_of_crossing(e)
            _commit(e)
        if e.at_instant and not e.failed:
            if e.watched and _lacks(e):
                return _lacks(e)
            instant(e)
            call(e, e.guesses, e.t, e.x, e.y)
            call(e, e.checks, e.t, e.x, e.y)
        while next_sample(e) <= e.t + slack(e.t) and not e.failed:
            if e.sample_rows == e.sample_room:
                return NEED_SAMPLES
            write_sample(e, min(next_sample(e), e.until), e.t, e.x)
            e.sample += 1
        if e.t >= target - slack(target) or e.failed or e.stopping:
            break
        e.budget -= 1
        if e.budget < 0:
            return BUSY
        if (e.stiff or e.stiff_votes >= e.votes_to_stiff) and not e.jacobian:
            return NEED_JACOBIAN
        if step(e):
            return NEED_HISTORY
    return DONE


@native
def run(e: Engine, command: int) -> int:
    status = DONE + 0 * command
    if command == ADVANCE:
        status = _advance(e)
    elif command == START:
        _start(e)
    elif command == RESUME:
        _resume(e)
    elif command == CUT:
        if e.pending and e.now > e.t:
            cut(e, e.now)
            _commit(e)
        elif e.pending:
            cut(e, e.t)
        if not e.resumed:  # with the old numbers, so that a change of them can be an edge
            remember(e, e.t, e.x)
        e.pending, e.located, e.at_instant, e.resumed = 0, 0, 1, 1
        watch_at(e.passive_watch).found = 0
    else:
        copy(e.y, state_at(e, e.now) if e.pending else e.x, e.n)
        if command == FINALS:
            evaluate(e, e.final, e.now, e.y, e.finals, e.final_width)
        else:
            write_sample(e, e.now, e.now, e.y)
    return e.failed if e.failed else status  # type: ignore[no-any-return]
