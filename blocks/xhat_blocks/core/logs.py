"""Which file, rows and columns a log consists of, apart from how it is replayed."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

import xhat
from xhat import Block, derived, icon, param


class Rows(NamedTuple):
    """Each row's time in the simulation, and for each port its values, with rows on axis 0."""

    times: np.ndarray
    ports: tuple[np.ndarray, ...]


class LogBase(Block, category="Sources"):
    path: Path = param()
    time: str = param(doc="the column of times: numbers, or date-times, which count in seconds")
    columns: tuple[str, ...] = param()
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
    def _rows(self) -> Rows:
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
        return Rows(times, tuple(table[column] for column in self.columns))

    @icon
    def _face(self) -> str:
        return self.path.name
