"""Reads one cell as a date, a clock time or both."""

from __future__ import annotations

import datetime as dt
import re
from typing import Any

from xhat.files.tables.cells import CLOCK, DATE, NAMED_MONTH

ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]([01]\d|2[0-3]):\d\d:[0-5]\d([.,]\d+)?", re.A)
_DOTTED = re.compile(r"([01]?\d|2[0-4])\.([0-5]\d)\.([0-5]\d(?:[.,]\d+)?)", re.A)
_DOTTED_AFTER_DATE = re.compile(r"(?<=\d[ T])(\d\d?)\.(\d\d)\.(?=\d\d)", re.A)


def _clock(hours: str | None, minutes: str, seconds: str | None, half: str | None) -> dt.timedelta:
    hour = int(hours or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hours or 0)
    rest = float((seconds or "0").replace(",", "."))
    return dt.timedelta(hours=hour, minutes=int(minutes or 0), seconds=rest)


def moment(cell: Any, day_first: bool) -> dt.datetime | dt.timedelta:
    if isinstance(cell, dt.time):
        return dt.datetime.combine(dt.date.min, cell) - dt.datetime.min
    if isinstance(cell, (dt.datetime, dt.timedelta)):
        return cell
    text = _DOTTED_AFTER_DATE.sub(r"\1:\2:", str(cell).strip())
    if ISO.fullmatch(text):
        return dt.datetime.fromisoformat(text)
    if match := re.fullmatch(CLOCK, text, re.I):
        return _clock(*match.groups())  # type: ignore[arg-type]
    if NAMED_MONTH.match(text):
        from dateutil.parser import parse

        return parse(text)
    if not (match := DATE.fullmatch(text)):
        return dt.datetime.fromisoformat(re.sub(r"\s*UTC$", "Z", text))
    first, mark, second, third, *clock = match.groups()
    if len(first) > 2:
        year, month, day = first, second, third
    else:
        year = third if len(third) > 2 else f"{19 if int(third) > 68 else 20}{int(third):02}"
        day, month = (first, second) if day_first or mark == "." else (second, first)
    return dt.datetime(int(year), int(month), int(day)) + _clock(*clock)


def clock_seconds(cell: Any) -> float | None:
    """The seconds since midnight, for a cell that is known to be no date: 23.00.00 will do."""
    if isinstance(cell, (dt.time, dt.timedelta)):
        return moment(cell, True).total_seconds()  # type: ignore[union-attr]
    text = cell.strip() if isinstance(cell, str) else ""
    if (match := re.fullmatch(CLOCK, text, re.I)) and len(text) < 40 and len(match[1]) < 10:
        return _clock(*match.groups()).total_seconds()  # type: ignore[arg-type]
    match = _DOTTED.fullmatch(text)
    return _clock(match[1], match[2], match[3], None).total_seconds() if match else None
