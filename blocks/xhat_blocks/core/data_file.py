"""Recorded data as a source."""

from typing import Any, Literal, NamedTuple

import numpy as np

import xhat
from xhat import Table, derived, param
from xhat_blocks.core.logs import LogBase


class _Log(NamedTuple):
    times: Table
    values: Table
    end: float
    has_gaps: bool


class DataFile(LogBase):
    """Columns of a CSV, TSV or xlsx file, one output each. An empty cell is NaN: a missing sample.

    out = the row whose time, (time - origin) * scale, was last passed; NaN before the first row

    A port is named after its column, with _ for anything that a name cannot hold.
    """

    between: Literal["hold", "linear"] = param("hold", doc="between two rows")
    after: Literal["hold", "missing", "stop"] = param("hold", doc="after the last row")

    @derived
    def _log(self) -> _Log:
        times, values = self._rows.times, np.column_stack(self._rows.ports)
        return _Log(Table(times), Table(values), float(times[-1]), bool(np.isnan(values).any()))

    def output(self, t: float, x: None) -> Any:
        times, values, end, has_gaps = self._log
        if self.after == "stop" and t >= end:
            xhat.stop()
        row = times.find(t)
        here = values[row]
        if self.between == "linear" and row < len(times) - 1 and row >= 0:
            share = (t - times[row]) / (times[row + 1] - times[row])
            blend = here + share * (values[row + 1] - here)
            here = np.where(t > times[row], blend, here) if has_gaps else blend
        if row < 0 or (self.after == "missing" and t > end):
            here = np.full(len(self.columns), np.nan)
        return tuple(here) if len(self.columns) > 1 else here[0]
