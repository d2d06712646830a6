"""The clocks of sampled blocks."""

from __future__ import annotations

import math

from xhat.engine.kernel.records import Integers, Reals, Record, record
from xhat.engine.kernel.support import Engine, call, native, slack


@record
class Clocks(Record):
    count: int
    next_tick: float  # the earliest of `tick_time`
    period: Reals
    offset: Reals
    tick_index: Integers  # the number of each clock's next tick
    tick_time: Reals
    due_slot: Integers  # where in memory the diagram reads whether a clock ticks
    count_slot: Integers  # and where the number of that tick


@native
def rewind(e: Engine) -> None:
    for c in range(e.clocks.count):
        e.clocks.tick_index[c] = 0


@native
def resume(e: Engine) -> None:
    clocks = e.clocks
    clocks.next_tick = math.inf
    for c in range(clocks.count):
        clocks.tick_time[c] = clocks.offset[c] + clocks.tick_index[c] * clocks.period[c]
        clocks.next_tick = min(clocks.next_tick, clocks.tick_time[c])


@native
def tick(e: Engine) -> None:
    clocks, w, horizon, upcoming = e.clocks, e.w, e.t + slack(e.t), math.inf
    for c in range(clocks.count):
        due = clocks.tick_time[c] <= horizon
        w[clocks.due_slot[c]] = due
        if due:
            w[clocks.count_slot[c]] = clocks.tick_index[c]
            clocks.tick_index[c] += 1
            clocks.tick_time[c] = clocks.offset[c] + clocks.tick_index[c] * clocks.period[c]
        upcoming = min(upcoming, clocks.tick_time[c])
    clocks.next_tick = upcoming
    call(e, e.code.tick, e.t, e.x, e.y)
