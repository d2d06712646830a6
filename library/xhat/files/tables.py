"""Reads data tables as people save them: CSV, TSV and xlsx, under titles and comments."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from xhat import limits
from xhat.errors import DiagramError, suggestion
from xhat.files import cells
from xhat.files.disk import decode, read_bytes

Row = tuple[int, list[Any]]

_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEAD_ROWS = 300
_COMMENT = ("#", "%", "//")
_SHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]|#{3,}")


def _key(name: Any) -> str:
    text = unicodedata.normalize("NFKC", "" if name is None else str(name)).casefold()
    return " ".join(text.strip().lstrip("#%").replace("_", " ").split())


def _bare(name: Any) -> str:
    """A name without a unit in brackets."""
    return _key(re.sub(r"\s*[(\[][^()\[\]]*[)\]]\s*$", "", str(name)[:200]))


def _matches(header: list[Any], name: str) -> list[int]:
    for form in (lambda cell: str(cell).strip(), _key):
        if found := [i for i, cell in enumerate(header) if form(cell) == form(name)]:
            return found
    return [i for i, cell in enumerate(header) if _bare(cell) == _key(name)]


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        for cell in row[1]:
            if cell is not None and str(cell).strip():
                yield row
                break


def _text_rows(text: str, separator: str | None) -> Iterator[Row]:
    # A stray quote in a title must not swallow the rows below, so a cell ends with its line.
    for number, match in enumerate(re.finditer(".*\n?", text), 1):
        line = match[0].rstrip("\n")
        if separator == " ":
            line = " ".join(line.lstrip("#%").split()) if number == 1 else " ".join(line.split())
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


def _sheets(content: bytes, wanted: str | None) -> list[list[Row]]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > limits.DATA_BYTES:
            raise ValueError(f"it unpacks to over {limits.DATA_BYTES // 10**6} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            found = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = enumerate(map(list, sheet.iter_rows(values_only=True)), 1)
                found[sheet.title] = list(_filled(rows))
    except Exception as error:
        raise DiagramError(f"it cannot be read as an xlsx workbook: {error}") from None
    if wanted and wanted not in found:
        raise DiagramError(f'it has no sheet "{wanted}"{suggestion(wanted, found)}')
    return [found[wanted]] if wanted else list(found.values())


def _is_comment(row: list[Any]) -> bool:
    first = row[0].strip() if isinstance(row[0], str) else ""
    return first.startswith(_COMMENT) and not (len(row) > 1 and _SHEET_ERROR.fullmatch(first))


def _width(row: list[Any]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if not cells.is_missing(cell)), default=0)


def _guess_header(head: list[Row]) -> tuple[int, int]:
    """How many columns of data these rows seem to have, and where the header is; -1 for none."""
    data = [i for i, (_, row) in enumerate(head) if any(map(cells.is_data, row))]
    data = [i for i in data if not _is_comment(head[i][1])]
    if not data:
        return 0, 0
    widths = [len(head[i][1]) for i in data]
    width = max(set(widths), key=widths.count)
    first = next(i for i in data if len(head[i][1]) == width)
    above = [i for i in range(first) if len(head[i][1]) >= _width(head[first][1])]
    return (width if above or first == 0 else 0), (above[-1] if above else -1)


def _find_header(head: list[Row], wanted: Sequence[str]) -> int | None:
    found = [i for i, (_, row) in enumerate(head) if all(_matches(row, name) for name in wanted)]
    return next((i for i in found if not _is_comment(head[i][1])), found[-1] if found else None)


def _locate(
    content: bytes, wanted: Sequence[str], encoding: str | None, sheet: str | None
) -> tuple[list[Any], Callable[[], Iterator[Row]], str | None]:
    """The header, a function that goes through the rows below it, and the separator."""
    readings: list[tuple[str | None, Any]]
    if content.startswith(b"PK\x03\x04"):
        readings = [(None, lambda rows=rows: iter(rows)) for rows in _sheets(content, sheet)]
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DiagramError("it is an old .xls workbook: save it as .xlsx or CSV")
    else:
        text = decode(content, encoding)
        if "\0" in text:
            raise DiagramError("it is not a text file or an xlsx workbook")
        readings = [(s, lambda s=s: _filled(_text_rows(text, s))) for s in (*_SEPARATORS, None)]
    heads = [list(itertools.islice(rows(), _HEAD_ROWS)) for _, rows in readings]
    found = [(n, _find_header(head, wanted)) for n, head in enumerate(heads)] if wanted else []
    exact = [(len(heads[n][at][1]) > 1, -n, at) for n, at in found if at is not None]
    if exact:
        several, choice, at = max(exact)
        choice = -choice if several or readings[-1][0] == readings[0][0] else len(heads) - 1
    else:
        guessed = [(min(w, 2), -n, at) for n, (w, at) in enumerate(map(_guess_header, heads))]
        if not guessed or not max(guessed)[0]:
            raise DiagramError("it has no rows of numbers or dates")
        choice, at = -max(guessed)[1], max(guessed)[2]
    (separator, rows), head = readings[choice], heads[choice]

    def below() -> Iterator[Row]:
        return (row for row in itertools.islice(rows(), at + 1, None) if not _is_comment(row[1]))

    header = head[at][1] if at >= 0 else [str(i + 1) for i in range(len(head[-1][1]))]
    return header, below, separator


def _gather(
    rows: Iterator[Row], width: int, places: dict[str, int], separator: str | None
) -> tuple[list[int], dict[str, list[Any]]]:
    """The rows' numbers, and the cells at these places. Other cells are not kept."""
    numbering: list[int] = []
    table: dict[str, list[Any]] = {name: [] for name in places}
    for number, row in rows:
        if separator and len(row) > width and _width(row) > width:
            hint = ". A decimal comma needs quotes or another separator" * (separator == ",")
            raise DiagramError(f"row {number} has more cells than the header{hint}")
        if separator == " " and len(row) < width:
            raise DiagramError(f"row {number} lacks a cell, and spaces do not show which")
        numbering.append(number)
        for name, place in places.items():
            table[name].append(row[place] if place < len(row) else None)
    if not numbering:
        raise DiagramError("it has no rows below its header")
    return numbering, table


def _column(header: list[Any], name: str) -> int:
    found = _matches(header, name)
    if len(found) > 1:
        raise DiagramError(f'columns {found[0] + 1} and {found[1] + 1} are both named "{name}"')
    if not found:
        names = [str(cell).strip() for cell in header if not cells.is_missing(cell)]
        raise DiagramError(f'it has no column "{name}"{suggestion(name, names)}')
    return found[0]


def first_column(path: str | os.PathLike[str], others: Sequence[str]) -> str:
    """The name of the first column in the table that has these others."""
    content = read_bytes(Path(path), limits.DATA_BYTES)
    try:
        return next(str(c).strip() for c in _locate(content, others, None, None)[0] if c)
    except DiagramError as error:
        raise DiagramError(f"{Path(path).name}: {error}") from None


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    time: str | None = None,
    text: Sequence[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> dict[str, np.ndarray]:
    """Columns of a CSV, TSV or xlsx file by name; an empty cell is NaN.

    `time` names a column of numbers or date-times that must not run backwards; date-times become
    seconds from the first row. `text` names columns to keep as text. Without `columns` all are
    read, as text where they hold no number; without a header they are named "1", "2" and so on.
    """
    content = read_bytes(Path(path), limits.DATA_BYTES)
    wanted = [*([time] if time else []), *(columns or ()), *text]
    try:
        header, rows, separator = _locate(content, wanted, encoding, sheet)
        if columns is None:
            taken = {_column(header, name) for name in wanted}
            others = (cell for i, cell in enumerate(header) if i not in taken)
            wanted += [
                str(cell).strip() for cell in others if cell is not None and str(cell).strip()
            ]
        places = {name: _column(header, name) for name in wanted}
        top = list(itertools.islice(rows(), 2))
        has_units = bool(time and len(top) > 1 and not any(map(cells.is_data, top[0][1])))
        body = itertools.islice(rows(), has_units, None)
        numbering, table = _gather(body, len(header), places, separator)
        worded = {*text} | {
            name
            for name, held in (table.items() if columns is None else ())
            if name != time and not any(map(cells.is_data, held))
        }
        every = ((number, cell) for number, row in rows() for cell in row)
        mark = decimal or cells.decimal_mark(every, separator)
        return {
            name: np.array(["" if cell is None else str(cell).strip() for cell in held])
            if name in worded
            else (cells.times if name == time else cells.numbers)(name, held, numbering, mark)
            for name, held in table.items()
        }
    except DiagramError as error:
        raise DiagramError(f"{Path(path).name}: {error}") from None
