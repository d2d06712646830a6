"""Which file, rows and columns a log consists of, apart from how it is replayed."""

from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from xhat import Block, derived, icon, param, validator
from xhat_blocks.core import file_options as options


class Rows(NamedTuple):
    """Each row's time in the simulation, and for each port its values, with rows on axis 0."""

    times: np.ndarray
    ports: tuple[np.ndarray, ...]


class LogBase(Block, category="Sources"):
    path: Path = param()
    time: Any = param(
        None, literal=True, doc='the column of numbers or date-times; or ["Date", "Time"]'
    )
    period: float | None = param(None, unit="s", above=0, doc="or else the time between rows")
    columns: tuple[Any, ...] = options.COLUMNS
    vectors: dict[str, Any] = options.VECTORS
    where: dict[str, Any] = options.WHERE
    missing: tuple[Any, ...] = options.MISSING
    origin: float | None = param(None, doc="the time that is t = 0; left out: the first row's")
    scale: float = param(1.0, above=0, doc="the simulation's time per unit of the file's")
    decimal: Literal[".", ","] | None = options.DECIMAL
    dates: Literal["dmy", "mdy"] | None = param(
        None, doc="needed only where 01/02/2024 is ambiguous"
    )
    encoding: str | None = options.ENCODING
    sheet: str | None = options.SHEET

    @property
    def outputs(self) -> tuple[str, ...]:
        return options.port_names(self.columns, self.vectors)

    @validator
    def _is_complete(self) -> None:
        if (self.time in (None, "", [], ())) == (self.period is None):
            raise ValueError(
                "needs either time, the column of times, or period, the time between rows"
            )
        if not self.outputs:
            raise ValueError("columns or vectors must name at least one column")

    @derived
    def _rows(self) -> Rows:
        times, *ports = options.read(
            self,
            [*self.columns, *self.vectors.values()],
            time=self.time,
            period=self.period,
            origin="first" if self.origin is None else self.origin,
            scale=self.scale if options.given(self, "scale") else None,
            dates=self.dates,
        )
        return Rows(times, tuple(ports))

    @icon
    def _face(self) -> str:
        return self.path.name
