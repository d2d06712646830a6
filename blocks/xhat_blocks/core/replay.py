"""A log's rows, laid out so that replaying them is one look into a table."""

from typing import NamedTuple

import numpy as np


class Replay(NamedTuple):
    """For each row and column: the value, its slope until the next row, and the row that holds
    the reading which it shows, or -1. `first` is the first row with each row's time."""

    times: np.ndarray
    first: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    sources: np.ndarray


def _merged(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows that share a time become one, unless both have a value in some column."""
    values, kept, into = values.copy(), np.ones(len(times), bool), 0
    for row in np.flatnonzero(np.diff(times) == 0) + 1:
        into = int(row) - 1 if kept[row - 1] else into
        empty = np.isnan(values[row])
        if np.all(empty | np.isnan(values[into])):
            values[into], kept[row] = np.where(empty, values[into], values[row]), False
    return times[kept], values[kept]


def _joined(
    times: np.ndarray, column: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A column's values and slopes on the lines between its own readings, and level after them."""
    own = np.flatnonzero(~np.isnan(column))
    following = own[np.minimum(np.searchsorted(own, last, "right"), len(own) - 1)]
    span = times[following] - times[last]
    slopes = np.where(
        span > 0, (column[following] - column[last]) / np.where(span > 0, span, 1), 0.0
    )
    slopes = np.where(last < 0, 0.0, slopes)
    return np.where(last < 0, np.nan, column[last] + slopes * (times - times[last])), slopes


def laid_out(times: np.ndarray, values: np.ndarray, linear: bool, fill: str, after: str) -> Replay:
    """The options are DataFile's."""
    times, values = _merged(times, values)
    rows, first = np.arange(len(times))[:, None], np.searchsorted(times, times)
    sources = np.maximum.accumulate(np.where(np.isnan(values), -1, rows), axis=0)
    shown, slopes = np.take_along_axis(values, np.maximum(sources, 0), 0), np.zeros(values.shape)
    for i in np.flatnonzero(sources[-1] >= 0):
        column, last = values[:, i], sources[:, i]
        if linear or fill == "linear":
            shown[:, i], slopes[:, i] = _joined(times, column, last)
        if fill != "none":
            shown[last < 0, i] = column[np.argmax(last >= 0)]
        elif not linear:  # an empty cell is a gap, but wipes out no reading of its own time
            shown[last < first, i] = np.nan
        elif after == "missing":
            shown[times > times[last[-1]], i] = np.nan
            slopes[last[-1] :, i] = np.nan
    return Replay(times, first, shown, slopes, sources)
