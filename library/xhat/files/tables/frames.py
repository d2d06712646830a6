"""What every format is asked for, and what it answers with."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xhat import limits
from xhat.errors import DiagramError
from xhat.files.tables import cells

Name = str | int

# Stands for the column that a format keeps its times in, where the user names none.
USUAL_TIME = "\0time"


@dataclass(frozen=True)
class Request:
    """The columns to find; with `everything`, all the others too."""

    names: Sequence[Name]
    everything: bool = False
    timed: bool = False
    has_text: bool = False
    missing: Sequence[float | str] = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Column:
    """One value for each row: numbers or dates in their stored type, or else cells as objects."""

    name: str
    values: np.ndarray
    unit: str = ""

    @property
    def numeric(self) -> bool:
        return self.values.dtype.kind in "biuf"

    def at(self, kept: np.ndarray) -> Column:
        return Column(self.name, self.values[kept], self.unit)

    def texts(self) -> np.ndarray:
        if self.values.dtype.kind == "M":
            return np.datetime_as_string(self.values, "auto")
        return np.array(["" if cell is None else str(cell).strip() for cell in self.values], str)


@dataclass(frozen=True)
class Frame:
    """The columns found for each name, and the rows' numbers in the file.

    `all_columns` reads the whole table, for advice. `listing` has the file's own names in order,
    if everything was asked for. `blank` is an empty row among the data.
    """

    found: dict[Name, list[Column]]
    rows: np.ndarray
    decimal: str = "."
    all_columns: Callable[[], list[Column]] = field(default=list)
    listing: Sequence[str] = ()
    blank: int | None = None

    def at(self, kept: np.ndarray) -> Frame:
        return Frame(
            {name: [column.at(kept) for column in held] for name, held in self.found.items()},
            self.rows[kept],
            self.decimal,
            lambda: [column.at(kept) for column in self.all_columns()],
            self.listing,
        )

    def single(self, name: Name) -> Column:
        first, *more = self.found[name]
        if more:
            raise DiagramError(
                f'"{name}" is {len(more) + 1} columns: name one of them, such as "{first.name}"'
            )
        return first

    def equal(self, column: Column, wanted: Any) -> np.ndarray:
        """Where a column holds this text, or else this number in any notation."""
        if isinstance(wanted, str):
            if not column.numeric and (same := column.texts() == wanted.strip()).any():
                return same
            wanted = cells.plain_number(wanted, self.decimal)
        if wanted is None:
            return np.zeros(len(column.values), bool)
        if column.numeric:
            with np.errstate(over="ignore"):  # in the stored type, where 0.1 may be a float32
                return column.values == wanted
        if isinstance(wanted, int) and abs(wanted) > 2**53:  # as floats, long serials run together
            return column.texts() == str(wanted)
        return np.array([cells.number(cell, self.decimal) == wanted for cell in column.values])

    def numbers(self, column: Column, missing: Sequence[float | str] = ()) -> np.ndarray:
        """A column as floats, with NaN for each of the `missing` markers."""
        values = column.values
        if values.dtype.kind == "m":
            return values / np.timedelta64(1, "s")
        if values.dtype.kind == "M":
            raise DiagramError(f'column "{column.name}" holds dates, which only `time` can be')
        if not column.numeric:
            words = [marker.strip() for marker in missing if isinstance(marker, str)]
            held = np.where(np.isin(column.texts(), words), None, values) if words else values  # type: ignore[call-overload]
            column = Column(column.name, cells.numbers(column.name, held, self.rows, self.decimal))
        numbers = column.values.astype(float)
        for marker in missing:
            numbers[self.equal(column, marker)] = np.nan
        return numbers


def objects(items: Sequence[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items))


def check_size(unpacked: float) -> None:
    if unpacked > limits.DATA_BYTES:
        raise DiagramError(f"it unpacks to over the limit of {limits.DATA_BYTES // 10**6} MB")
