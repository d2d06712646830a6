"""Picks a table's rows by `where`: a value, a list of values, or a range, for each column."""

from __future__ import annotations

import datetime as dt
import numbers
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xhat.errors import DiagramError, suggestion
from xhat.files.tables.frames import Frame, Name

BOUNDS = {
    "above": operator.gt, "at_least": operator.ge, "below": operator.lt, "at_most": operator.le,
}  # fmt: skip


def listed(argument: str, given: Any) -> list[Any]:
    """One number or text, or several, as a list of Python's own."""
    several = isinstance(given, (list, tuple, set, range, np.ndarray))
    items = list(given) if several else [] if given is None else [given]
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    items = [str(item) if isinstance(item, (dt.date, dt.time)) else item for item in items]
    if not all(isinstance(item, (str, numbers.Real)) for item in items):
        raise DiagramError(f"{argument} must be a number, text or a list of them, not {given!r}")
    return items


def checked(where: Any) -> dict[Name, Any]:
    """The conditions, each as a list of values or a dict of bounds."""
    if not isinstance(where, Mapping | None):
        raise DiagramError(f"where must be a table such as {{probe = 2}}, not {where!r}")
    found: dict[Name, Any] = {}
    for name, condition in (where or {}).items():
        if not isinstance(condition, Mapping):
            found[name] = listed(f"where.{name}", condition)
            continue
        for word, bound in condition.items():
            if word not in BOUNDS:
                raise DiagramError(f'where.{name} has no bound "{word}"{suggestion(word, BOUNDS)}')
            if not isinstance(bound, numbers.Real):
                raise DiagramError(f"where.{name}.{word} must be a number, not {bound!r}")
        found[name] = {word: float(bound) for word, bound in condition.items()}
    return found


def _nothing_left(frame: Frame, name: Name, condition: Any) -> DiagramError:
    column = frame.single(name)
    held = [text or "empty cells" for text in dict.fromkeys(column.texts().tolist())]
    if isinstance(condition, dict):
        asked = " and ".join(f"{word.replace('_', ' ')} {at:g}" for word, at in condition.items())
    else:
        asked = "= " + " or ".join(f'"{v}"' if isinstance(v, str) else str(v) for v in condition)
    ranged = any(str(value).startswith(("<", ">")) for value in condition)
    return DiagramError(
        f'where leaves no rows: none has "{column.name}" {asked}. That column holds '
        f"{', '.join(held[:8])}{', ...' * (len(held) > 8)}"
        + ". A range is written {above = 1, at_most = 2}"
        * ranged
    )


def select(
    frame: Frame, where: dict[Name, Any], missing: Sequence[float | str]
) -> tuple[Frame, np.ndarray]:
    """The rows that meet every condition, and the place of each in its series.

    Values pick one series from among others. A range cuts rows out of that series.
    """
    values = {name: held for name, held in where.items() if isinstance(held, list)}
    for name, wanted in values.items():
        kept = np.zeros(len(frame.rows), bool)
        for value in wanted:
            kept |= frame.equal(frame.single(name), value)
        if not kept.any():
            raise _nothing_left(frame, name, wanted)
        frame = frame.at(kept)
    places = np.arange(len(frame.rows))
    for name in (name for name in where if name not in values):
        column = frame.single(name)
        found = frame.numbers(column, missing)
        if column.values.dtype == np.float32:  # so that a stored 0.1 is not above 0.1
            found = found.astype(np.float32)
        kept = ~np.isnan(found)
        for word, bound in where[name].items():
            kept &= BOUNDS[word](found, bound)
        if not kept.any():
            raise _nothing_left(frame, name, where[name])
        frame, places = frame.at(kept), places[kept]
    return frame, places
