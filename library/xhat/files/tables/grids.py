"""Takes columns from rows of cells: those of a text file or of a workbook's sheets."""

from __future__ import annotations

import csv
import functools
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from xhat.errors import DiagramError
from xhat.files.disk import decode
from xhat.files.tables import cells
from xhat.files.tables.frames import Column, Frame, Request, objects
from xhat.files.tables.layouts import (
    HEAD_ROWS,
    Grid,
    Layout,
    Row,
    filled_width,
    is_comment,
    locate,
)
from xhat.files.tables.workbooks import Uncomputed, sheets

_SEPARATORS = ("\t", ";", ",", "|", " ", None)


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    for row in rows:
        for cell in row[1]:
            if cell is not None and str(cell).strip():
                yield row
                break


def _lines(text: str) -> Iterator[tuple[int, str]]:
    return enumerate((match[0].rstrip("\n") for match in re.finditer(".*\n?", text)), 1)


def _text_rows(text: str, separator: str | None) -> Iterator[Row]:
    # A stray quote in a title must not swallow the rows below, so a cell ends with its line.
    for number, line in _lines(text):
        if separator == " ":
            line = " ".join(line.split())
        if '"' not in line:
            yield number, line.split(separator or "\n")
            continue
        try:
            yield (
                number,
                next(csv.reader([line], delimiter=separator or "\0", skipinitialspace=True)),
            )
        except csv.Error as error:
            raise DiagramError(f"row {number}: {error}") from None


def text_frame(content: bytes, request: Request) -> Frame:
    text = decode(content, request.encoding)
    if "\0" in text:
        raise DiagramError("it is not text, or an xlsx, MAT, NPZ, HDF5 or Parquet file")
    head = dict(itertools.islice((line for line in _lines(text) if line[1].strip()), 2 * HEAD_ROWS))

    def rows(separator: str | None) -> Iterator[Row]:
        return _filled(_text_rows(text, separator))

    grids = [Grid(functools.partial(rows, s), s, lambda n: head.get(n, "")) for s in _SEPARATORS]
    return _frame(locate(grids, request), request)


def workbook_frame(content: bytes, request: Request) -> Frame:
    grids = [Grid(functools.partial(_filled, rows)) for rows in sheets(content, request.sheet)]
    frame = _frame(locate(grids, request), request)
    for column in itertools.chain(*frame.found.values()):
        for cell in column.values:
            if isinstance(cell, Uncomputed):
                raise DiagramError(
                    f'{cell}, in column "{column.name}", holds a formula with no stored value. '
                    "Open the workbook in a spreadsheet program, recalculate it and save it"
                )
    return frame


def _below(layout: Layout) -> Iterator[Row]:
    return itertools.islice(layout.grid.rows(), layout.start, None)


def _gather(
    layout: Layout, places: Iterable[int]
) -> tuple[np.ndarray, dict[int, Column], int | None]:
    """The rows' numbers, the columns at these places, and the first empty row among them."""
    header, separator = layout.header, layout.grid.separator
    numbering: list[int] = []
    comments: list[int] = []
    table: dict[int, list[Any]] = {place: [] for place in places}
    for number, row in _below(layout):
        if is_comment(row):
            comments.append(number)
            continue
        if separator and len(row) > header.width and filled_width(row) > header.width:
            hint = ". A decimal comma needs quotes or another separator" * (separator == ",")
            raise DiagramError(f"row {number} has more cells than the header{hint}")
        if separator == " " and len(row) < header.width:
            hint = "" if numbering else ". If a name has spaces, give the columns' numbers"
            raise DiagramError(f"row {number} lacks a cell, and spaces do not show which{hint}")
        numbering.append(number)
        for place, held in table.items():
            held.append(row[place] if place < len(row) else None)
    if not numbering:
        raise DiagramError("it has no rows below its header")
    columns = {i: Column(header.label(i), objects(table[i]), header.units[i]) for i in table}
    return np.array(numbering), columns, _first_blank(numbering, comments)


def _first_blank(numbering: list[int], comments: list[int]) -> int | None:
    used = np.sort([*numbering, *(n for n in comments if numbering[0] < n < numbering[-1])])
    steps = np.diff(used)
    if np.all(steps == 1) or (len(steps) > 1 and np.all(steps == 2)):  # or double spaced
        return None
    return int(used[np.argmax(steps > 1)]) + 1


def _frame(layout: Layout, request: Request) -> Frame:
    header = layout.header
    listing = list(filter(None, header.names)) if request.everything else []
    places = {name: header.places(name) for name in (*request.names, *listing)}
    rows, columns, blank = _gather(layout, itertools.chain(*places.values()))
    every = ((n, cell) for n, row in _below(layout) if not is_comment(row) for cell in row)
    return Frame(
        {name: [columns[i] for i in held] for name, held in places.items()},
        rows,
        request.decimal or cells.decimal_mark(every, layout.grid.separator),
        lambda: list(_gather(layout, range(header.width))[1].values()),
        listing,
        blank,
    )
