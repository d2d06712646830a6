"""Reads the wanted rows and columns of a data file, whatever its format."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from xhat import limits
from xhat.errors import DiagramError
from xhat.feedback import tell
from xhat.files.disk import read_bytes
from xhat.files.tables import advice, cells, selection
from xhat.files.tables.formats import open_frame
from xhat.files.tables.frames import Column, Frame, Name, Request
from xhat.files.tables.times import read_times, simulation_times


def _names(argument: str, given: Any) -> list[Name]:
    several = np.iterable(given) and not isinstance(given, str)
    found: list[Name] = []
    for name in given if several else [] if given is None else [given]:
        whole = isinstance(name, numbers.Real) and float(name).is_integer() and name is not True
        if not (isinstance(name, str) or (whole and name >= 1)):
            raise DiagramError(f"{argument} takes columns' names, or numbers from 1, not {name!r}")
        found.append(name if isinstance(name, str) else int(name))
    return found


def _entries(columns: Any) -> dict[Any, Name | list[Name]]:
    """For each key of the result, its column, or the list of them that makes a vector."""
    if isinstance(columns, Mapping):
        pairs = list(columns.items())
    else:
        items = columns if np.iterable(columns) and not isinstance(columns, str) else [columns]
        pairs = [(tuple(item) if isinstance(item, list) else item, item) for item in items]
    entries: dict[Any, Name | list[Name]] = {}
    for key, source in pairs:
        if not (named := _names("columns", source)):
            raise DiagramError("a vector needs at least one column")
        entries[key] = named if isinstance(source, (list, tuple)) else named[0]
    return entries


def check_timing(timed: bool, period: Any, origin: Any, scale: Any) -> None:
    for name, value in (("period", period), ("scale", scale)):
        if not (value is None or (isinstance(value, numbers.Real) and 0 < float(value) < math.inf)):
            raise DiagramError(f"{name} must be a number above 0, not {value!r}")
    finite = isinstance(origin, numbers.Real) and math.isfinite(origin)
    if not (finite or origin in (None, "first")):
        raise DiagramError(f"origin must be a finite number, not {origin!r}")
    if timed and period:
        raise DiagramError("give time or period, not both. To stretch a column of times, use scale")
    if not (timed or period) and (origin is not None or scale is not None):
        raise DiagramError("origin and scale need time or period")


def _holds_text(column: Column) -> bool:
    if column.values.dtype == object:
        return not any(map(cells.is_number, column.values))
    return column.values.dtype.kind == "M"


def _the_rest(frame: Frame, named: list[Name]) -> tuple[dict[Any, Any], list[Name]]:
    """The entries for all the other columns, and which of them are text."""
    taken = {column.name for name in named for column in frame.found[name]}
    rest = {name: name for name in frame.listing if frame.found[name][0].name not in taken}
    single = (name for name in rest if len(frame.found[name]) == 1)
    return rest, [name for name in single if _holds_text(frame.single(name))]


def _times(
    frame: Frame, timed: list[Name], read: list[Name], dates: str | None, scaled: bool
) -> tuple[np.ndarray, list[str]]:
    """The rows' times, and the doubts about them."""
    parts = [frame.single(name) for name in timed]
    times = read_times(frame, parts, dates)
    advice.check_order(frame, parts, times)
    columns = [column for name in read for column in frame.found[name]]
    unit = None if scaled else advice.unit_doubt(parts[0], times)
    sharing = advice.sharing_doubt(frame, parts, times, columns)
    return times.values, [doubt for doubt in (unit, sharing) if doubt]


def _values(frame: Frame, source: Name | list[Name], missing: Sequence[Any]) -> np.ndarray:
    named = source if isinstance(source, list) else [source]
    found = [frame.numbers(column, missing) for name in named for column in frame.found[name]]
    return np.column_stack(found) if len(found) > 1 or named is source else found[0]


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[Any] | Mapping[Any, Any] | None = None,
    *,
    time: Name | Sequence[Name] | None = None,
    period: float | None = None,
    origin: float | Literal["first"] | None = None,
    scale: float | None = None,
    where: Mapping[Any, Any] | None = None,
    missing: Sequence[float | str] | float | str = (),
    text: Sequence[Name] = (),
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> dict[Any, np.ndarray]:
    """Columns of a text, xlsx, MAT, NPZ, HDF5 or Parquet file, with rows on axis 0.

    A column goes by its name or its number from 1, and a list of them is one vector. `columns`
    may map keys of your own to them; without it all are read, as text where they hold no number.
    `text` names columns to keep as text. An empty cell, and any value in `missing`, is NaN.
    `where` picks rows, as {"probe": 2}, {"site": ["a", "b"]} or {"current": {"below": 0}} does.

    The times come first in the result, and never run backwards. `time` names their column, or
    several such as a date and a clock, whose first gives the key; date-times become seconds from
    the first row. Or the rows are `period` apart, and the key is "t". With `origin` or `scale`,
    they are (time - origin) * scale.
    """
    entries = _entries(() if columns is None else columns)
    timed, worded = [name for name in _names("time", time) if name], _names("text", text)
    conditions, markers = selection.checked(where), selection.listed("missing", missing)
    check_timing(bool(timed), period, origin, scale)
    for name, value, choices in (
        ("decimal", decimal, (".", ",")),
        ("dates", dates, ("dmy", "mdy")),
    ):
        if value and value not in choices:
            raise DiagramError(f'{name} must be "{choices[0]}" or "{choices[1]}", not {value!r}')
    sources = [name for source in entries.values() for name in _names("columns", source)]
    wanted = [*timed, *sources, *worded, *_names("where", conditions)]
    request = Request(
        wanted, columns is None, bool(timed), bool(worded), markers, decimal, encoding, sheet
    )
    content, file = read_bytes(Path(path), limits.DATA_BYTES), Path(path).name
    table: dict[Any, np.ndarray] = {}
    try:
        frame = open_frame(content, request)
        if period and frame.blank:
            raise DiagramError(
                f"row {frame.blank} is empty, and `period` counts rows. Write NaN there for a "
                "missing sample, or remove the row"
            )
        frame, places = selection.select(frame, conditions, markers)
        if columns is None:
            entries, more = _the_rest(frame, [*timed, *worded])
            entries = {name: name for name in worded} | entries
            worded, sources = worded + more, list(frame.listing)
        if timed:
            times, doubts = _times(frame, timed, [*sources, *worded], dates, scale is not None)
            table[timed[0]] = simulation_times(times, origin, scale)
            for doubt in doubts:
                tell(f"{file}: {doubt}")
        elif period:
            if "t" in (*entries, *worded):
                raise DiagramError('`period` gives the times the key "t", which a column has too')
            table["t"] = simulation_times(places * float(period), origin, scale)
        for key in (*entries, *worded):
            if key in worded:
                table[key] = frame.single(key).texts()
            elif key not in table:
                table[key] = _values(frame, entries[key], markers)
        return table
    except DiagramError as error:
        raise DiagramError(f"{file}: {error}") from None
