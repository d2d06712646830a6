"""Recorded data as a source."""

import re
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

import xhat
from xhat import Block, Table, derived, icon, param


class _Log(NamedTuple):
    times: Table
    values: Table
    end: float
    has_gaps: bool


class DataFile(Block, category="Sources"):
    """Columns of a CSV, TSV or xlsx file, one output each. An empty cell is NaN: a missing sample.

    out = the row whose time, (time - origin) * scale, was last passed; NaN before the first row

    A port is named after its column, with _ for anything that a name cannot hold.
    """

    path: Path = param()
    time: str = param(doc="the column of times: numbers, or date-times, which count in seconds")
    columns: tuple[str, ...] = param()
    between: Literal["hold", "linear"] = param("hold", doc="between two rows")
    after: Literal["hold", "missing", "stop"] = param("hold", doc="after the last row")
    origin: float | None = param(None, doc="the time that is t = 0; left out: the first row's")
    scale: float = param(1.0, above=0, doc="the simulation's time per unit of the file's")
    decimal: Literal[".", ","] | None = param(None, doc="needed only where the file is ambiguous")
    encoding: str | None = param(None, doc="left out: Unicode, or else Windows-1252")
    sheet: str | None = param(None, doc="left out: the first with these columns")

    @property
    def outputs(self) -> tuple[str, ...]:
        names = (re.sub(r"\W+", "_", column.strip()).strip("_") for column in self.columns)
        return tuple(name if name.isidentifier() else f"_{name}" for name in names)

    @derived
    def _log(self) -> _Log:
        if not self.columns:
            raise ValueError("columns must name at least one column")
        options = {"decimal": self.decimal, "encoding": self.encoding, "sheet": self.sheet}
        table = xhat.read_table(self.path, self.columns, time=self.time, **options)  # type: ignore[arg-type]
        raw = table[self.time]
        times = (raw - (raw[0] if self.origin is None else self.origin)) * self.scale
        # Subtracting a large origin leaves rounding that would keep rows apart from their ticks.
        noise = 4 * np.spacing(np.max(np.abs(raw))) * self.scale
        if np.min(np.abs(raw)) > 0 and noise < 1e-3:
            times = np.round(times, int(-np.ceil(np.log10(noise))))
        # So does a logger that sums its times, where they were meant to be short decimals.
        span = np.max(np.abs(times))
        tidy = np.round(times, 8 - int(np.ceil(np.log10(span)))) if span else times
        times = tidy if np.max(np.abs(tidy - times)) <= 1e-10 * span else times
        values = np.column_stack([table[column] for column in self.columns])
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

    @icon
    def _face(self) -> str:
        return self.path.name
