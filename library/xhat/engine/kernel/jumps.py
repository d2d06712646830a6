"""Jumps of the state, each fired by its guard."""

from __future__ import annotations

import math

import numpy as np

from xhat import limits
from xhat.engine.kernel.crossings import look_closer, trust_changes
from xhat.engine.kernel.events import count_flip, log_event
from xhat.engine.kernel.history import roughen
from xhat.engine.kernel.modes import settle
from xhat.engine.kernel.records import Integers, Reals, Record, record
from xhat.engine.kernel.support import Engine, call, copy, fail, native, nudge
from xhat.engine.layout import ZENO


@record
class Jumps(Record):
    count: int
    guards: Reals  # whether each jump wants to fire
    block: Integers  # equal for the jumps of one block, which take turns
    repeated: Integers  # whether it may fire again and again in one instant
    firing_slot: Integers  # where in memory the diagram reads that it fires
    done_slot: Integers  # and where that it has fired in this instant
    last_time: Reals
    quick: Integers  # how often in a row it has come all but at once


@native
def resume(e: Engine) -> None:
    for j in range(e.jumps.count):
        e.jumps.last_time[j], e.jumps.quick[j] = -math.inf, 0


@native
def _note(e: Engine, j: int) -> None:
    jumps, since = e.jumps, e.t - e.jumps.last_time[j]
    e.w[jumps.done_slot[j]] = 1.0
    log_event(e, e.t, -1 - j)
    count_flip(e, -1 - j)
    jumps.last_time[j], jumps.quick[j] = e.t, jumps.quick[j] + 1 if since <= 1e-12 * e.t else 0
    # The next jump may come much sooner than this one did.
    look_closer(e.active, max(0.02 * since, nudge(e.t)))
    if jumps.quick[j] >= 3:
        fail(e, ZENO, j)


@native
def fire(e: Engine) -> None:
    """Fire the jumps whose guards hold, together, until none is left.

    Each fires at most once, unless it is a repeated one. Those are not events.
    """
    jumps, w, rounds = e.jumps, e.w, 0
    while not e.failed:
        rounds += 1
        call(e, e.code.guards, e.t, e.x, jumps.guards)
        block = -1
        for j in range(jumps.count):
            if jumps.guards[j] and not w[jumps.done_slot[j]] and jumps.block[j] != block:
                block = jumps.block[j]
                w[jumps.firing_slot[j]] = 1.0
                if not jumps.repeated[j]:
                    _note(e, j)
                elif rounds > limits.PASSES:
                    fail(e, ZENO, j)
        if block < 0:
            return
        trust_changes(e, e.active)
        copy(e.y, e.x, e.n)
        call(e, e.code.jump, e.t, e.x, e.y)
        copy(e.x, e.y, e.n)
        for j in range(jumps.count):
            w[jumps.firing_slot[j]] = 0.0
        roughen(e, np.int64(1))
        settle(e, e.active, e.t, e.x)


@native
def rearm(e: Engine) -> None:
    for j in range(e.jumps.count):
        e.w[e.jumps.done_slot[j]] = 0.0
