"""Recorded data as a source."""

import math
from typing import Literal, NamedTuple

import numpy as np

import xhat
from xhat import Signal, Table, derived, param
from xhat_blocks.core.logs import LogBase
from xhat_blocks.core.replay import laid_out


class _Log(NamedTuple):
    """A `Replay` in tables. `first` and `sources` are None where they only count the rows."""

    times: Table
    first: Table | None
    values: Table
    slopes: Table | None
    sources: Table | None
    end: float
    shapes: tuple[tuple[int, ...], ...]


class DataFile(LogBase):
    """Columns of a log, one output each. An empty cell is NaN: a missing sample.

    out = the row whose time, (time - origin) * scale, was last passed; NaN before the first row

    A port is named after its column, with _ for anything that a name cannot hold. Each cell is one
    reading. Of rows that share a time, a filter takes each in turn, and other blocks see the last
    value in each column.
    """

    between: Literal["hold", "linear"] = param("hold", doc="between two readings of a column")
    fill: Literal["none", "hold", "linear"] = param(
        "none", doc="for an input that must have no gaps: what an empty cell takes from its column"
    )
    after: Literal["hold", "missing", "stop"] = param("hold", doc="after the last row")

    @derived
    def _log(self) -> _Log:
        times, ports = self._rows
        linear = self.between == "linear"
        times, first, values, slopes, sources = laid_out(
            times, np.column_stack(ports), linear, self.fill, self.after
        )
        rows = np.arange(len(times))
        return _Log(
            Table(times),
            Table(first) if np.any(first != rows) else None,
            Table(values),
            Table(slopes) if linear else None,
            Table(sources) if np.any(sources != rows[:, None]) else None,
            float(times[-1]),
            tuple(port.shape[1:] for port in ports),
        )

    def initial(self) -> float | None:
        """The row whose turn it is, if a filter takes rows that share a time."""
        takes_turns = self._log.first is not None and xhat.timing(self.outputs[0]).heard
        return -1.0 if takes_turns else None

    def _row(self, t: float, x: Signal | None) -> Signal:
        last, first = self._log.times.find(t), self._log.first
        return last if x is None or first is None else np.minimum(np.maximum(x, first[last]), last)

    @xhat.jump(repeated=True)
    def _next_turn(self, t: float, x: Signal | None) -> Signal | None:
        row = self._row(t, x)
        return row + 1 if row < self._log.times.find(t) else None

    def output(self, t: float, x: Signal | None) -> Signal:
        times, _, values, slopes, sources, end, shapes = self._log
        if self.after == "stop" and t >= end:
            xhat.stop()
        row = self._row(t, x)
        here = values[row]
        if slopes is not None:
            rise = slopes[row] * np.where(row < 0, 0.0, t - times[row])
            # A column that ends early has a last reading with no line after it.
            here = here + (np.where(t > times[row], rise, 0.0) if self.after == "missing" else rise)
        gone = ((row < 0) & (self.fill == "none")) | (self.after == "missing" and t > end)
        source = np.where(row < 0, -1.0, row if sources is None else sources[row])
        here = xhat.reading(np.where(gone, np.nan, here), source, times[source])
        parts = np.split(here, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        results = tuple(part.reshape(shape)[()] for part, shape in zip(parts, shapes, strict=True))
        return results if len(results) > 1 else results[0]
