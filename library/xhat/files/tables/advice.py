"""Sees where a log's times are not what the user meant, and says which option helps."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence

import numpy as np

from xhat.errors import DiagramError
from xhat.files.tables import cells, names
from xhat.files.tables.frames import Column, Frame
from xhat.files.tables.moments import clock_seconds
from xhat.files.tables.times import Times


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _others(frame: Frame, used: Sequence[Column]) -> list[Column]:
    taken = {column.name for column in used}
    return [column for column in frame.all_columns() if column.name not in taken]


def _labels(columns: Sequence[Column]) -> Iterator[tuple[Column, np.ndarray]]:
    """The columns that could tell series apart, each with the series of every row."""
    for column in columns:
        values, series = np.unique(
            column.values if column.numeric else column.texts(), return_inverse=True
        )
        if 2 <= len(values) <= (len(series) + 1) / 2:
            found = (cells.plain_number(str(value), ",") for value in values)
            if all(number is None or float(number).is_integer() for number in found):
                yield column, series


def _pick_one(column: Column) -> str:
    name, value = column.name, str(column.at(np.array([0])).texts()[0])
    key = name if name.isascii() and name.isidentifier() else _quoted(name)
    plain = value.removesuffix(".0")
    shown = plain if names.position(plain) or plain == "0" else _quoted(value)
    return f'There is a series for each "{name}": pick one, as with where = {{{key} = {shown}}}'


def _join(date: Column, clock: Column) -> str:
    both = f"{_quoted(date.name)}, {_quoted(clock.name)}"
    return f"Give the date and the clock together: time = [{both}]"


def check_order(frame: Frame, parts: Sequence[Column], times: Times) -> None:
    if not (falls := np.diff(times.values) < 0).any():
        return
    at, others = int(np.argmax(falls)) + 1, _others(frame, parts)
    advice = (
        "If the file holds several series, pick one with `where`; if it has no times, give `period`"
    )
    for column, series in sorted(_labels(others), key=lambda label: label[1].max()):
        order = np.argsort(series, kind="stable")
        if np.all((np.diff(times.values[order]) >= 0) | (np.diff(series[order]) != 0)):
            advice = _pick_one(column)
            break
    for column in others if times.kind == "clock" else ():
        if column.values.dtype.kind == "M" or cells.DATE.match(str(column.values[at]).strip()):
            advice = _join(column, parts[0])
            break
    before, after = (" ".join(str(part.values[i]).strip() for part in parts) for i in (at - 1, at))
    raise DiagramError(
        f'row {frame.rows[at]}, column "{parts[0].name}": time runs backwards, from {before} to '
        f"{after}. {advice}"
    )


def unit_doubt(column: Column, times: Times) -> str | None:
    """A diagram may well run in minutes or days, so only a stated unit counts for those."""
    unit = names.key(column.unit or names.unit_of(column.name))
    if unit not in names.SECONDS_IN:
        unit = names.last_word(names.without_unit(column.name))
        unit = unit if names.SECONDS_IN.get(unit, 1) < 1 else "s"
    if times.kind != "number" or (seconds := names.SECONDS_IN[unit]) == 1:
        return None
    return (
        f'the times in "{column.name}" seem to be in {unit}, and are used as they are. Say '
        f"scale = {seconds:g} for seconds, or scale = 1 to keep them"
    )


def sharing_doubt(
    frame: Frame, parts: Sequence[Column], times: Times, read: Sequence[Column]
) -> str | None:
    """Rows may share a time, as sightings do. It is a slip where a column tells them apart."""
    instants, instant, sizes = np.unique(times.values, return_inverse=True, return_counts=True)
    shared, rows = int(sizes[sizes > 1].sum()), len(instant)
    days = times.kind == "date" and not np.any(instants % 86400)
    if not shared or not (days or shared > rows / 2):
        return None
    fact = f'{shared:,} of {rows:,} rows share a time in "{parts[0].name}"'
    others = _others(frame, parts)
    for column in others if days else ():
        if column.values.dtype.kind == "m" or clock_seconds(column.values[0]) is not None:
            return f"{fact}. {_join(parts[0], column)}"
    labels = []
    for column, series in _labels(others) if len(instants) > 1 else ():
        counts = np.unique(instant * rows + series, return_counts=True)[1]
        everywhere = len(counts) >= 0.7 * len(instants) * (series.max() + 1)
        if everywhere and np.mean(counts == np.median(counts)) >= 0.9:
            labels.append(column)
    if labels:  # whoever reads a label itself means to have every series
        known = {column.name for column in read} & {label.name for label in labels}
        return None if known else f"{fact}. {_pick_one(labels[0])}"
    if days and shared > rows / 2:
        return f"{fact}, which has dates alone. Add a clock's column to `time`, or give `period`"
    return None
