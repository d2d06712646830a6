"""One step: its length, the choice of solver, its history, and the first switch inside it."""

from __future__ import annotations

import math

from xhat.engine.kernel import dopri5, history, radau, rk4
from xhat.engine.kernel.crossings import scan
from xhat.engine.kernel.dense import state_at
from xhat.engine.kernel.support import (
    Engine,
    Watch,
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
from xhat.engine.layout import (
    AUTO,
    DONE,
    NEED_HISTORY,
    NOT_FINITE,
    RK4,
    STEP_TOO_SMALL,
    VOTES_FROM_STIFF,
)


@native
def _first_length(e: Engine) -> float:
    size, speed = 0.0, 0.0
    for i in range(e.n):
        scale = e.atol + e.rtol * abs(e.x[i])
        size, speed = max(size, abs(e.x[i]) / scale), max(speed, abs(e.k[i]) / scale)
    return max(
        1e3 * nudge(e.t), min(1e-3, 0.01 * size / speed) if min(size, speed) > 1e-5 else 1e-6
    )


@native
def _attempt(e: Engine) -> float:
    end = e.t1 - nudge(e.t1) if e.listed_count and e.ends_at_instant else e.t1
    e.has_poly = 0
    if e.solver == RK4:
        return rk4.attempt(e, e.span, end)
    return radau.attempt(e, e.span, end) if e.stiff else dopri5.attempt(e, e.span, end)


@native
def _distance(e: Engine) -> float:
    worst = 0.0
    for i in range(e.n):
        worst = max(worst, abs(e.x1[i] - e.x_last[i]) / (e.atol + e.rtol * abs(e.x1[i])))
    return worst


@native
def _blame(e: Engine) -> None:
    """The step cannot shrink any further: name the state that is the reason."""
    for stage in range(7):
        if first_bad(at(e.k, stage * e.n), e.n) >= 0:
            fail(e, NOT_FINITE, first_bad(at(e.k, stage * e.n), e.n))
    fastest, worst = 0, 0.0
    for i in range(e.n):
        speed = (abs(e.k[i]) + abs(e.k[e.n + i])) / (e.atol + e.rtol * abs(e.x[i]))
        if not speed <= worst:
            fastest, worst = i, speed
    fail(e, NOT_FINITE if e.solver == RK4 else STEP_TOO_SMALL, fastest)


@native
def _factor(e: Engine, error: float) -> float:
    if not error < math.inf:
        return 0.2
    if error < 1e-11:
        return 10.0
    return max(0.2, min(10.0, 0.9 * math.exp((-0.125 if e.stiff else -0.1) * math.log(error))))


@native
def _adapt(e: Engine, error: float) -> None:
    """After a good step: the next one's length, and whether the other solver would do better."""
    if e.stiff:
        radau.accept(e)
    if e.ends_at_instant and e.span < e.h and error < 0.05:
        length = e.h  # a step cut short says little about the next
    else:
        factor = min(_factor(e, error), 1.0 if e.rejected else 10.0)
        length = e.span * (1.0 if e.stiff and 1.0 < factor < 1.2 else factor)
    e.h, e.rejected, e.longest = length, 0, max(e.longest, e.span)
    if e.solver == AUTO and (e.stiff or not e.ends_at_instant):
        vote = e.span * e.norm < 1.0 if e.stiff else dopri5.strained(e, e.span)
        e.stiff_votes = e.stiff_votes + 1 if vote else 0 if e.stiff else max(0, e.stiff_votes - 1)


@native
def _choose_end(e: Engine) -> None:
    h, active = min(e.h, e.max_step), watch_at(e.active_watch)
    if active.count:  # these bound the work in one step, not its error
        h = min(h, 1000 * active.h)
    if e.tap_count:
        h = min(h, 100 * e.piece_h)
    end = e.t + h
    if e.solver == RK4:
        end, h = (math.floor(e.t / e.step + 1e-7) + 1.0) * e.step, 1e-5 * e.step
    e.ends_at_instant = end + (0.01 * h if h < e.max_step else 0.0) >= e.next_stop - slack(end)
    e.t1 = e.next_stop if e.ends_at_instant else end
    e.span = e.t1 - e.t


@native
def _integrate(e: Engine) -> float:
    """The step's squared error; -1 if the history has no room for it.

    Where a delay is shorter than the step, the step is repeated on its own history until it
    stops changing.
    """
    pieces, piece_h, error = e.pieces, e.piece_h, 0.0
    for repeat in range(8):
        e.overlap = 0
        error = _attempt(e)
        if not e.tap_count:
            break
        settled = not e.overlap if repeat == 0 else _distance(e) < 0.1
        e.pieces, e.piece_h, e.known_until = pieces, piece_h, e.t
        if not error <= (1.0 if settled else 1e12) or (e.stiff and error == radau.DIVERGED):
            break
        if repeat == 7 and not settled and e.solver != RK4:
            return radau.DIVERGED
        if not history.extend(e):
            e.pieces, e.piece_h, e.known_until = pieces, piece_h, e.t
            return -1.0
        if settled:
            break
        copy(e.x_last, e.x1, e.n)
    return error


@native
def _flutters(e: Engine, s: Watch) -> bool:
    """Whether the switch just located keeps flipping straight back, though it does not slide."""
    most = 0
    for i in range(s.count):
        if s.right[i] != e.w[s.slots[i]]:
            most = max(most, s.quick[i])
    return most > 8


@native
def cut(e: Engine, t: float) -> None:
    """End the present step early, at an instant."""
    copy(e.x1, state_at(e, t), e.n)
    e.t1, e.ends_at_instant = t, 1
    history.forget_from(e, t)


@native
def step(e: Engine) -> int:
    if e.stiff_votes >= (VOTES_FROM_STIFF if e.stiff else e.votes_to_stiff):
        e.stiff, e.stiff_votes, e.has_guide, e.jacobian_age = 1 - e.stiff, 0, 0, -1
    if e.stale:
        call(e, e.flow, e.t + nudge(e.t) if e.listed_count else e.t, e.x, e.k)
        e.stale = 0
        if first_bad(e.k, e.n) >= 0:
            fail(e, NOT_FINITE, first_bad(e.k, e.n))
        if e.h == 0.0:
            e.h = _first_length(e)
    while not e.failed:
        _choose_end(e)
        error = _integrate(e)
        if error < 0.0:
            return NEED_HISTORY
        e.attempts += not e.ends_at_instant
        if error <= 1.0:
            _adapt(e, error)
            break
        e.h, e.rejected = e.span * _factor(e, error), 1
        if e.solver == RK4 or e.h < nudge(e.t) / 2 + 1e-200:
            _blame(e)
    active = watch_at(e.active_watch)
    end = e.t1 - nudge(e.t1) if e.ends_at_instant else e.t1
    if active.count and not e.failed and scan(e, active, end):
        if e.solver == RK4 and _flutters(e, active):
            # The switch waits for the end of the step, as a sampled one would.
            e.ends_at_instant = 1
        else:
            cut(e, active.after)
        e.located = 1
    e.pending = not e.failed
    return DONE
