"""Turns one column, or several together, into the rows' times."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from xhat.errors import DiagramError
from xhat.files.tables import cells, names
from xhat.files.tables.frames import Column, Frame, objects
from xhat.files.tables.moments import ISO, clock_seconds, moment

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


class Times(NamedTuple):
    """Numbers are as the file has them. Dates and clock times are seconds from the first row."""

    values: np.ndarray
    kind: Literal["number", "clock", "date"]


def _refuse(frame: Frame, column: Column, at: Any, cause: str) -> DiagramError:
    return DiagramError(f'row {frame.rows[at]}, column "{column.name}": {cause}')


def _check_present(frame: Frame, column: Column) -> None:
    values = column.values
    absent = list(map(cells.is_missing, values)) if values.dtype == object else np.isnan(values)
    if np.any(absent):
        raise _refuse(frame, column, np.argmax(absent), "the time is missing")


def _holds_numbers(frame: Frame, column: Column) -> bool:
    if column.values.dtype != object:
        return column.numeric
    return cells.number(column.values[0], frame.decimal) is not None


def _numbers(frame: Frame, column: Column) -> np.ndarray:
    """Whole numbers stay whole, since a float cannot hold the nanoseconds since 1970."""
    values = column.values
    if values.dtype.kind in "iu" and values.max() < 2**63:
        return values.astype(np.int64)
    if values.dtype == object and all(
        re.fullmatch(r"\s*[1-8][0-9]{15,18}\s*", str(v)) for v in values
    ):
        return np.array(list(map(int, values)))
    if values.dtype == np.float32:  # its 0.1 must meet a tick at 0.1
        tidy = values.astype(str).astype(float)
        values = np.where(values == np.round(values), values, tidy)
    else:
        values = frame.numbers(column)
    if not np.isfinite(values).all():
        raise _refuse(frame, column, np.argmin(np.isfinite(values)), "the time is not finite")
    return values


def _clocks(frame: Frame, column: Column) -> np.ndarray:
    if column.values.dtype.kind == "m":
        return frame.numbers(column)
    seconds = list(map(clock_seconds, column.values))
    if None in seconds:
        at = seconds.index(None)
        raise _refuse(
            frame, column, at, f'"{column.values[at]}" is not a clock time, as 23:59:59 is'
        )
    return np.array(seconds)


def _seconds(held: np.ndarray, day_first: bool) -> np.ndarray | int:
    """Seconds from the first cell; or the position of a cell that is no time."""
    values: list[float] = []
    try:
        start: Any = moment(held[0], day_first)
        for cell in held:
            values.append((moment(cell, day_first) - start).total_seconds())
    except (ValueError, TypeError, OverflowError, AttributeError):
        return len(values)
    return np.array(values)


def _moments(frame: Frame, column: Column, later: Any, dates: str | None) -> np.ndarray:
    """Seconds from the first row, where each row is `later` seconds after its cell's time."""
    held = column.values
    if held.dtype.kind in "mM":
        if np.datetime_data(held.dtype)[0] in "YM":  # which have no one length
            held = held.astype("M8[D]")
        return (held - held[0]) / np.timedelta64(1, "s") + later
    orders = (dates != "mdy",) if dates or ISO.match(str(held[0]).strip()) else (True, False)
    tried = [_seconds(held, day_first) for day_first in orders]
    readings = [reading + later for reading in tried if not isinstance(reading, int)]
    if not readings:
        if None not in (clocks := list(map(clock_seconds, held))):
            return np.array(clocks) - clocks[0] + later
        at = max(reading for reading in tried if isinstance(reading, int))
        cause = f'"{str(held[at])[:40]}" is not a number or a time like those above'
        raise _refuse(frame, column, at, cause)
    readings = [r for r in readings if np.all(np.diff(r) >= 0)] or readings[:1]
    if np.any(differs := readings[0] != readings[-1]):
        at = int(np.argmax(differs))
        way = 'Say which, with dates = "dmy" or "mdy"'
        raise _refuse(frame, column, at, f'"{held[at]}" may be day first or month first. {way}')
    return readings[0]


def _with_calendar(frame: Frame, parts: list[Column]) -> list[Column]:
    """The parts, with the year, the month and the day as one column of dates."""
    if len(parts) < 3 or not all(_holds_numbers(frame, part) for part in parts[:3]):
        return parts
    named = {names.key(part.name): part for part in parts[:3]}
    date = (
        [named[word] for word in _CALENDAR[:3]] if named.keys() == {*_CALENDAR[:3]} else parts[:3]
    )
    year, month, day = (_numbers(frame, part) for part in date)
    if not 1000 <= year[0] <= 9999:
        return parts
    days = [f"{y:04g}-{m:02g}-{d:02g}" for y, m, d in zip(year, month, day, strict=True)]
    rest = [
        Column(part.name, part.values, unit if _unit_seconds(part) is None else part.unit)
        for part, unit in zip(parts[3:], (*_CALENDAR[3:], *[""] * len(parts)), strict=False)
    ]
    return [Column(", ".join(part.name for part in date), objects(days)), *rest]


def _unit_seconds(column: Column) -> float | None:
    words = (column.unit, names.unit_of(column.name), names.last_word(column.name))
    return next((names.SECONDS_IN[w] for w in map(names.key, words) if w in names.SECONDS_IN), None)


def _joined(frame: Frame, parts: list[Column], dates: str | None) -> Times:
    """The sum of a date, a clock time, and numbers whose names give their units."""
    start: Column | None = None
    later = np.zeros(len(frame.rows))
    counted = True
    for part in _with_calendar(frame, parts):
        first, numeric = part.values[0], _holds_numbers(frame, part)
        clock = part.values.dtype.kind == "m" or clock_seconds(first) is not None
        if numeric and (unit := _unit_seconds(part)):
            later += _numbers(frame, part) * unit
        elif numeric and names.key(part.name) == "date" and 1e4 < _numbers(frame, part)[0] < 1e5:
            later, counted = later + _numbers(frame, part) * 86400, False  # a spreadsheet's days
        elif numeric and not re.fullmatch(r"(19|20)\d{6}", str(first).strip()):
            raise DiagramError(
                f'column "{part.name}" cannot be part of a time. The parts are a date, a clock '
                'time, and numbers whose names end in a unit, such as "hour" or "nsec"'
            )
        elif start or (clock and not _may_be_date(part, parts)):
            later, counted = later + _clocks(frame, part), False
        else:
            start = Column(part.name, objects(part.texts().tolist())) if numeric else part
    if start:
        return Times(_moments(frame, start, later - later[0], dates), "date")
    return Times(later if counted else later - later[0], "clock")


def _may_be_date(part: Column, parts: list[Column]) -> bool:
    """12.03.21 could be either. It is the date unless another part is one."""
    others = (other.values[0] for other in parts if other is not part)
    dated = any(not cells.is_number(cell) and clock_seconds(cell) is None for cell in others)
    return bool(cells.DATE.fullmatch(str(part.values[0]).strip())) and not dated


def read_times(frame: Frame, parts: Sequence[Column], dates: str | None) -> Times:
    for part in parts:
        _check_present(frame, part)
    column = parts[0]
    if len(parts) > 1:
        return _joined(frame, list(parts), dates)
    if _holds_numbers(frame, column):
        return Times(_numbers(frame, column), "number")
    clock = column.values.dtype.kind == "m" or clock_seconds(column.values[0]) is not None
    return Times(_moments(frame, column, 0.0, dates), "clock" if clock else "date")


def simulation_times(
    raw: np.ndarray, origin: float | str | None, scale: float | None
) -> np.ndarray:
    """(raw - origin) * scale, without the rounding that would keep rows apart from their ticks."""
    if origin is None and scale is None:
        return raw.astype(float)
    start, scale = raw[0] if origin == "first" else origin or 0, scale or 1.0
    if raw.dtype.kind == "i" and start == int(start) and abs(start) < 2**62:
        times = (raw - int(start)) * float(scale)
    else:
        times = (raw - start) * scale
        noise = 4 * np.spacing(float(np.max(np.abs(raw)))) * scale  # left by a large origin
        if np.min(np.abs(raw)) > 0 and noise < 1e-3:
            times = np.round(times, int(-np.ceil(np.log10(noise))))
    # A logger may sum its times, where they were meant to be short decimals.
    span = np.max(np.abs(times))
    tidy = np.round(times, 8 - int(np.ceil(np.log10(span)))) if span else times
    return tidy if np.max(np.abs(tidy - times)) <= 1e-10 * span else times
