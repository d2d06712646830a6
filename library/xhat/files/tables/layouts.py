"""Finds a table among the titles, notes and comments of a text file or a sheet."""

from __future__ import annotations

import functools
import itertools
import re
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from xhat.errors import DiagramError
from xhat.files.tables import cells, names
from xhat.files.tables.frames import USUAL_TIME, Request
from xhat.files.tables.headers import LEAD_IN, Header, split_names, texts

Row = tuple[int, list[Any]]

HEAD_ROWS = 300
_LOWER_ROWS = 3
_COMMENT = ("#", "%", "//", "```")
_SHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]|#{3,}")
_UNIT_LIKE = re.compile(
    r"[(\[].*[)\]]|.*[/°%^].*|[kmµu]?([sgmAVNWK]|Pa|Hz|bar|rad|Nm)|deg|rpm|min|h"
)


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows of cells. `line` gives a row's text, where it has one."""

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    line: Callable[[int], str] | None = None


@dataclass(frozen=True)
class Layout:
    """A header, how many of the grid's rows lie above the data, and how well the two agree."""

    grid: Grid
    header: Header
    start: int
    rank: tuple[bool, ...] = ()


def is_comment(row: list[Any]) -> bool:
    first = row[0].strip() if isinstance(row[0], str) else ""
    return first.startswith(_COMMENT) and not (len(row) > 1 and _SHEET_ERROR.fullmatch(first))


def filled_width(row: list[Any]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if not cells.is_missing(cell)), default=0)


def _is_one_number(row: list[str]) -> bool:
    return len(row) == 1 or cells.is_number(",".join(row))


class _Head:
    """The first rows of a grid, where its header must be."""

    def __init__(self, grid: Grid, request: Request) -> None:
        self.grid, self.request = grid, request
        head = list(itertools.islice(grid.rows(), HEAD_ROWS))
        self.numbers, self.rows = [number for number, _ in head], [row for _, row in head]
        self.comments = list(map(is_comment, self.rows))
        self.data = [
            i
            for i, row in enumerate(self.rows)
            if not self.comments[i] and any(map(cells.is_data, row))
        ]

    def _is_word(self, cell: Any) -> bool:
        absent = cells.is_missing(cell) or str(cell).strip() in self.request.missing
        return not (absent or cells.is_data(cell))

    def _has_words(self, at: int) -> bool:
        return any(map(self._is_word, self.rows[at]))

    def _names(self, at: int, below: list[list[Any]]) -> tuple[list[str], bool]:
        """A row as names, and whether its line had to be split in another way than the data."""
        row, separator = texts(self.rows[at]), self.grid.separator
        width = max(map(len, below)) if below else min(map(len, self.rows[at:][:20]))
        row[0] = LEAD_IN.sub("", row[0])
        if separator == " ":
            differs = len(row) != width or self.comments[at]
        elif separator == "\t":
            differs = len(row) < width or filled_width(row) > width
        elif separator == ",":  # below one name, a comma may be a decimal mark
            single = len(self.request.names) < 2 and all(map(_is_one_number, below))
            differs = len(row) == 1 and self.comments[at] and not single
        else:
            differs = len(row) == 1
        if differs and self.grid.line and (width > 1 or separator == " ") and at not in self.data:
            count = max(map(filled_width, below), default=0) if separator != " " else width
            if split := split_names(self.grid.line(self.numbers[at]), count):
                return split, True
        return row, False

    def _continues(self, top: int, at: int, below: list[list[Any]]) -> bool:
        """Whether a row between the names and the first numbers is more of the header."""
        if self.comments[at]:
            return self.comments[top] and len(self._names(at, below)[0]) == len(below[0]) > 1
        if self.request.timed:
            return True
        if self.request.has_text and all(texts(self.rows[top])):  # "A,B" above "1,2" may be data
            return False
        words = [
            str(cell).strip()
            for cell, under in zip(self.rows[at], below[0], strict=False)
            if self._is_word(cell) and cells.is_data(under)
        ]
        return len(words) > 1 or any(map(_UNIT_LIKE.fullmatch, words))

    def layout(self, top: int) -> Layout:
        """The table whose names start in this row."""
        following = list(itertools.islice((i for i in self.data if i > top), 20))
        below = [self.rows[i] for i in following]
        first, split_anew = self._names(top, below)
        between = range(top + 1, following[0] if following else 0)
        lower = [i for i in between if self.comments[top] or not self.comments[i]]
        if len(lower) > _LOWER_ROWS:
            lower = []
        lower = list(itertools.takewhile(lambda i: self._continues(top, i, below), lower))
        header = Header(first, *(self._names(i, below)[0] for i in lower))
        fits = not below or (
            len(first) == len(below[0])
            if self.grid.separator == " "
            else header.width >= filled_width(below[0])
        )
        # Text may fall apart into a number by chance, so a line split anew needs better proof.
        sample = below[0] if below else []
        numeric = sum(map(cells.is_data, sample)) > (len(sample) / 2 if split_anew else 0)
        rank = (fits, numeric and len(sample) > 1, not split_anew)
        return Layout(self.grid, header, max([top, *lower]) + 1, rank)

    def with_names(self, wanted: Sequence[str]) -> Layout | None:
        """The first header with these names; failing that, the last comment with them."""
        best = None
        for top in range(len(self.rows)):
            layout = self.layout(top)
            if not all(map(layout.header.named, wanted)):
                continue
            # A title or a note may pass for the top row of a header that is whole without it.
            if layout.start > top + 1:
                lower = range(top + 1, layout.start)
                rest = self.layout(next((i for i in lower if not self.comments[i]), top + 1)).header
                if all(len(rest.named(name)) == 1 for name in wanted):
                    continue
            if not self.comments[top]:
                return layout
            best = best if best and best.rank > layout.rank else layout
        return best

    def _lacks_names(self, at: int) -> bool:
        """Whether a row holds units, or the parts of groups that the row above it names."""
        row, above = texts(self.rows[at]), texts(self.rows[at - 1])
        filled = list(filter(None, row))
        if not at or at - 1 in self.data or min(len(row), sum(map(bool, above))) < 2:
            return False
        return self.layout(at - 1).start > at and (
            len(set(filled)) < len(filled)
            or any(upper and not cell for upper, cell in zip(above, row, strict=False))
            or 2 * sum(bool(_UNIT_LIKE.fullmatch(cell)) for cell in filled) > len(filled)
        )

    def by_shape(self) -> tuple[float, Layout] | None:
        """The table that the rows of numbers suggest, and how likely it is the one meant."""
        if not self.data:
            return None
        width = statistics.mode(len(self.rows[i]) for i in self.data)
        body = [i for i in self.data if len(self.rows[i]) == width]
        if cells.is_data(self.rows[body[-1]][0]):  # above it, "rate,100" is a note or a header
            body = list(itertools.dropwhile(lambda i: self._is_word(self.rows[i][0]), body))
        needed = filled_width(self.rows[body[0]])
        start = body[0]  # a first row may be short, or hold nothing but gaps
        while start and not (self.comments[start - 1] or self._has_words(start - 1)):
            start -= 1
        named = {i: self._names(i, [self.rows[body[0]]])[0] for i in range(start)}
        above = [i for i, row in named.items() if len(row) >= needed]
        if self.grid.separator == " ":
            above = [i for i in above if len(named[i]) == width]
        # With the wrong separator, only a stray note has a number.
        share = len(self.data) / self.comments[body[0] :].count(False)
        likelihood = min(width, 2) if share > 0.5 else share / 2
        if not above:
            header = Header([str(i + 1) for i in range(width)])
            return likelihood / 4 if start else likelihood, Layout(self.grid, header, start)
        worded = [i for i in above if i not in self.data and sum(map(bool, named[i])) >= needed]
        top = worded[-1] if worded and above[-1] in self.data else above[-1]
        while self._lacks_names(top):
            top -= 1
        return likelihood, self.layout(top)


def _by_names(heads: list[_Head], wanted: Sequence[str]) -> Layout | None:
    search = functools.cache(lambda head: head.with_names(wanted))
    parted = (h for h in heads if h.grid.separator == " " or any(len(row) > 1 for row in h.rows))
    if wide := [layout for layout in map(search, parted) if layout and layout.header.width > 1]:
        return max(wide, key=lambda layout: layout.rank)
    found = list(filter(None, map(search, heads)))
    # One column of text is read with no separator at all, which is the last grid.
    return found[-1 if heads[0].grid.separator else 0] if found else None


def locate(grids: Sequence[Grid], request: Request) -> Layout:
    """The table with the wanted names, or else the likeliest. Of equals, the first grid wins."""
    heads = [_Head(grid, request) for grid in grids]
    typed = [name for name in request.names if isinstance(name, str) and name != USUAL_TIME]
    # A row of data may well hold a 2, so a name like "2" does not show where the header is.
    words = [name for name in typed if names.position(name) is None]
    if words and (layout := _by_names(heads, words)):
        return layout
    last = max((names.position(name) or 0 for name in request.names), default=0)
    guesses = [guess for head in heads if (guess := head.by_shape())]
    _, layout = max(
        guesses, key=lambda guess: (guess[1].header.width >= last, guess[0]), default=(0, None)
    )
    if typed and not words and not (layout and layout.header.width >= last):
        layout = _by_names(heads, typed) or layout
    if layout:
        return layout
    if heads and heads[0].rows and words:  # a table of text alone, with a name misspelt
        widest = max(heads, key=lambda head: len(head.rows[0]) if head.rows else 0)
        if len(widest.rows) > 1 and len(widest.rows[0]) > 1:
            return widest.layout(0)
    raise DiagramError("it has no rows of numbers or dates")
