"""Tables that the time itself looks up, as a log's is. Their rows come like ticks."""

from __future__ import annotations

import math

import numpy as np

from xhat.compiler.abi import TIME_ROUNDING
from xhat.engine.kernel.records import Integers, Record, record
from xhat.engine.kernel.support import Engine, at, count_up_to, native, nudge


@record
class Timetables(Record):
    count: int
    next_row: float  # the earliest time that any table has still to pass
    start: Integers  # where in memory each table's times are
    length: Integers
    passed: Integers  # how many of its rows lie behind
    slot: Integers  # where in memory the diagram reads its present row


@native
def pass_rows(e: Engine) -> bool:
    """Move each table on to the row that holds just after now. Returns whether any has moved."""
    tables, reach = e.tables, e.t + nudge(e.t)
    reach += TIME_ROUNDING * reach  # as compiled code rounds, where it looks a row up itself
    moved, upcoming = False, math.inf
    for i in range(tables.count):
        times, length, passed = at(e.w, tables.start[i]), tables.length[i], tables.passed[i]
        if e.instant.starting or e.instant.resumed:
            passed = count_up_to(times, np.int64(1), np.int64(0), length, reach)
        while passed < length and times[passed] <= reach:
            passed += 1
        moved |= passed != tables.passed[i]
        tables.passed[i], e.w[tables.slot[i]] = passed, passed - 1
        if passed < length:
            upcoming = min(upcoming, times[passed])
    tables.next_row = upcoming
    return moved
