"""The measurements that a fit follows, from a file or from columns in memory."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from xhat.errors import DiagramError, suggestion
from xhat.files.tables import selection
from xhat.files.tables.frames import USUAL_TIME, Column, Frame
from xhat.files.tables.reading import check_timing, read_table
from xhat.files.tables.times import simulation_times
from xhat.studies import arguments


def _frame(data: Any, numeric: list[Any], others: list[Any]) -> Frame:
    """A dict or a DataFrame as a frame, with these columns checked to hold numbers."""
    known, found = list(data.keys()), {}
    for name in dict.fromkeys([*numeric, *others]):
        if not isinstance(name, str):
            raise DiagramError("in a dict or a DataFrame, columns go by their names")
        if name not in known:
            raise DiagramError(
                f'the data have no column "{name}"{suggestion(name, map(str, known))}'
            )
        values = np.ravel(data[name])
        if values.dtype.kind in "mM":
            raise DiagramError(f'the column "{name}" holds dates or durations: give seconds')
        if name in numeric:
            values = np.array(arguments.floats(f'the column "{name}"', data[name]))
        found[name] = [Column(name, values.astype(object) if values.dtype.kind == "U" else values)]
        if (size := len(values)) != (rows := len(found[numeric[0]][0].values)):
            raise DiagramError(
                f'the column "{name}" has {size} values, but "{numeric[0]}" has {rows}'
            )
    return Frame(dict(found.items()), np.arange(1, rows + 1))


def read_measured(
    data: Any,
    columns: list[Any],
    time: Any,
    period: float | None,
    origin: float | None,
    scale: float | None,
    where: Any,
    missing: Any,
    **notation: Any,
) -> tuple[np.ndarray, dict[Any, np.ndarray]]:
    """Each row's time in the simulation, and each column's values."""
    start: Any = "first" if origin is None else arguments.number("origin", origin)
    if not all(isinstance(name, (str, int)) for name in columns):
        raise arguments.unexpected("each column in match", "a name or a number", columns)
    if isinstance(data, (str, os.PathLike)):
        t, *values = read_table(
            data, {("matched", i): name for i, name in enumerate(columns)},
            time=USUAL_TIME if period is None and time in (None, "") else time,
            period=period, origin=start, scale=scale, where=where, missing=missing, **notation,
        ).values()  # fmt: skip
        for name, column in zip(columns, values, strict=True):
            if column.ndim > 1:
                raise DiagramError(
                    f'"{name}" is {column.shape[1]} columns: match each to its own signal, by its '
                    f'full name or its number, or in an array as "{name}[0]"'
                )
        return t, dict(zip(columns, values, strict=True))
    if not (hasattr(data, "keys") and (known := list(data.keys()))):
        raise arguments.unexpected("data", "a file, or a dict or DataFrame of columns", data)
    if isinstance(time, (list, tuple)):
        raise DiagramError("in a dict or a DataFrame, time is one column of seconds")
    check_timing(bool(time) or period is None, period, start, scale)
    timed = [] if period else [time or known[0]]
    conditions, markers = selection.checked(where), selection.listed("missing", missing)
    frame = _frame(data, [*timed, *columns], list(conditions))
    frame, places = selection.select(frame, conditions, markers)
    raw = places * period if period else frame.single(timed[0]).values
    if not (len(raw) and np.isfinite(raw).all()):
        raise DiagramError(f'the column "{[*timed, *columns][0]}" must hold a time in every row')
    table = {name: frame.numbers(frame.single(name), markers) for name in columns}
    return simulation_times(raw, start, scale), table
