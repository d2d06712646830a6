"""Tables that the time itself looks up, as a log's is. Their rows come like ticks."""

from __future__ import annotations

import math

import numpy as np

from xhat.compiler.abi import TIME_ROUNDING
from xhat.engine.kernel.support import Engine, at, count_up_to, native, nudge


@native
def pass_rows(e: Engine) -> bool:
    """Move each table on to the row that holds just after now. Returns whether any has moved."""
    reach = e.t + nudge(e.t)
    reach += TIME_ROUNDING * reach  # as compiled code rounds, where it looks a row up itself
    moved, upcoming = False, math.inf
    for i in range(e.table_count):
        times, length, slot = at(e.w, e.table_start[i]), e.table_length[i], e.table_slot[i]
        passed = e.table_passed[i]
        if e.starting or e.resumed:
            passed = count_up_to(times, np.int64(1), np.int64(0), length, reach)
        while passed < length and times[passed] <= reach:
            passed += 1
        moved |= passed != e.table_passed[i]
        e.table_passed[i], e.w[slot] = passed, passed - 1
        if passed < length:
            upcoming = min(upcoming, times[passed])
    e.next_row = upcoming
    return moved
