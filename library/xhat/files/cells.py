"""Turns the cells of a table's column into numbers or times, and refuses to guess."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from xhat.errors import DiagramError

_MISSING = {
    "",
    "nan",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "-",
    "--",
    "?",
    "#div/0!",
    "#value!",
    "#num!",
}
_GROUPING = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.I | re.A)
_CLOCK = r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?"
_DATE = re.compile(rf"(\d{{1,4}})([-/.])(\d\d?)\2(\d{{1,4}})(?:[,T\s]+{_CLOCK})?", re.I | re.A)

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]([01]\d|2[0-3]):\d\d:[0-5]\d([.,]\d+)?", re.A)
_NAMED_MONTH = re.compile(r"(\d\d?[- ][a-z]{3,9}[- ]|[a-z]{3,9} \d\d?,? )\d{4}", re.I)


def _tidy(cell: str) -> str:
    return _GROUPING.sub("", cell.strip().replace("\u2212", "-"))


def is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip().casefold() in _MISSING)


def _grouped(text: str, mark: str) -> bool:
    """Whether `mark` could be separating thousands here."""
    other = "," if mark == "." else r"\."
    return bool(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+({other}\d*)?", text, re.A))


def _number(cell: Any, decimal: str) -> float | None:
    if not isinstance(cell, str):
        return math.nan if cell is None else float(cell) if isinstance(cell, (int, float)) else None
    if decimal == "." and _NUMBER.fullmatch(cell):
        return float(cell)
    if decimal == "," and "." not in cell and _NUMBER.fullmatch(text := cell.replace(",", ".")):
        return float(text)
    text, thousands = _tidy(cell), "," if decimal == "." else "."
    if thousands in text:
        if not _grouped(text, thousands):
            return None
        text = text.replace(thousands, "")
    text = text.replace(",", ".")
    if _NUMBER.fullmatch(text):
        return float(text)
    return math.nan if is_missing(text) else {"true": 1.0, "false": 0.0}.get(text.casefold())


def is_data(cell: Any) -> bool:
    """Whether a cell holds a number or a time in any notation."""
    if not isinstance(cell, str):
        return cell is not None
    if is_missing(cell):
        return False
    timed = (
        _DATE.match(cell.strip())
        or _NAMED_MONTH.match(cell.strip())
        or re.fullmatch(_CLOCK, cell.strip(), re.I)
    )
    return bool(timed) or any(_number(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[tuple[int, Any]], separator: str | None) -> str:
    """The mark that the cells, each with its row, leave no doubt about."""
    # Semicolons suggest a decimal comma, and other separators a point. The other mark is in doubt.
    usual, other = (",", ".") if separator == ";" else (".", ",")
    doubtful, has_usual = None, False
    for row, cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            fitting = [mark for mark in ".," if _number(cell, mark) is not None]
            if len(fitting) == 1:
                return fitting[0]
            if fitting and other in cell:
                doubtful = doubtful or (row, cell)
            has_usual |= bool(fitting) and usual in cell
    if doubtful:
        sign = "comma" if other == "," else "point"
        raise DiagramError(
            f'row {doubtful[0]}: the {sign} in "{doubtful[1].strip()}" may mark decimals or '
            'thousands. Say which, with decimal = "," or "."'
        )
    return usual if has_usual else "."


def numbers(name: str, cells: Sequence[Any], rows: Sequence[int], decimal: str) -> np.ndarray:
    values = [_number(cell, decimal) for cell in cells]
    if None in values:
        at = values.index(None)
        mixed = f' with "{decimal}" as the decimal mark' if is_data(cells[at]) else ""
        shown = str(cells[at]).strip()[:40]
        raise DiagramError(f'row {rows[at]}, column "{name}": "{shown}" is not a number{mixed}')
    return np.array(values, dtype=float)


def _clock(hours: str | None, minutes: str, seconds: str | None, half: str | None) -> dt.timedelta:
    hour = int(hours or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hours or 0)
    rest = float((seconds or "0").replace(",", "."))
    return dt.timedelta(hours=hour, minutes=int(minutes or 0), seconds=rest)


def _moment(cell: Any, day_first: bool) -> dt.datetime | dt.timedelta:
    if isinstance(cell, dt.time):
        return dt.datetime.combine(dt.date.min, cell) - dt.datetime.min
    if isinstance(cell, (dt.datetime, dt.timedelta)):
        return cell
    text = str(cell).strip()
    if _ISO.fullmatch(text):
        return dt.datetime.fromisoformat(text)
    if match := re.fullmatch(_CLOCK, text, re.I):
        return _clock(*match.groups())  # type: ignore[arg-type]
    if _NAMED_MONTH.match(text):
        from dateutil.parser import parse

        return parse(text)
    if not (match := _DATE.fullmatch(text)):
        return dt.datetime.fromisoformat(re.sub(r"\s*UTC$", "Z", text))
    first, mark, second, third, *clock = match.groups()
    if len(first) > 2:
        year, month, day = first, second, third
    else:
        year = third if len(third) > 2 else f"{19 if int(third) > 68 else 20}{int(third):02}"
        day, month = (first, second) if day_first or mark == "." else (second, first)
    return dt.datetime(int(year), int(month), int(day)) + _clock(*clock)


def _seconds(cells: Sequence[Any], day_first: bool) -> np.ndarray | int:
    """Seconds from the first cell; or the position of a cell that is no time."""
    values: list[float] = []
    try:
        start: Any = _moment(cells[0], day_first)
        for cell in cells:
            values.append((_moment(cell, day_first) - start).total_seconds())
    except (ValueError, TypeError, OverflowError, AttributeError):
        return len(values)
    return np.array(values)


def times(name: str, cells: Sequence[Any], rows: Sequence[int], decimal: str) -> np.ndarray:
    """A column of times that never run backwards. Date-times become seconds from the first."""

    def refuse(at: Any, cause: str) -> DiagramError:
        return DiagramError(f'row {rows[at]}, column "{name}": {cause}')

    for at, cell in enumerate(cells):
        if is_missing(cell):
            raise refuse(at, "the time is missing")
    if _number(cells[0], decimal) is not None:
        values = numbers(name, cells, rows, decimal)
        if not np.isfinite(values).all():
            raise refuse(np.argmin(np.isfinite(values)), "the time is not finite")
    else:
        orders = (True,) if _ISO.match(str(cells[0]).strip()) else (True, False)
        tried = [_seconds(cells, day_first) for day_first in orders]
        readings = [reading for reading in tried if not isinstance(reading, int)]
        if not readings:
            at = max(reading for reading in tried if isinstance(reading, int))
            raise refuse(at, f'"{str(cells[at])[:40]}" is not a number or a time like those above')
        readings = [r for r in readings if np.all(np.diff(r) >= 0)] or readings[:1]
        values = readings[0]
        if np.any(values != readings[-1]):
            at = int(np.argmax(values != readings[-1]))
            raise refuse(at, f'"{cells[at]}" may be day first or month first. Write YYYY-MM-DD')
    if np.any(np.diff(values) < 0):
        at = int(np.argmax(np.diff(values) < 0)) + 1
        raise refuse(at, f"time runs backwards, from {cells[at - 1]} to {cells[at]}")
    return values
