"""Takes columns from named arrays: those of a MAT, NPZ, HDF5 or Parquet file."""

from __future__ import annotations

import contextlib
import math
import re
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xhat.errors import DiagramError, counted, suggestion
from xhat.feedback import tell
from xhat.files.tables import names
from xhat.files.tables.frames import USUAL_TIME, Column, Frame, Name, Request, check_size

# A matrix with more columns than this, and fewer rows, is surely lying on its side.
_WIDEST_TABLE = 20


@dataclass(frozen=True, eq=False)
class Variable:
    """An array that is read only when it is wanted. `flaw` says why it cannot be."""

    path: str
    shape: tuple[int, ...] = ()
    load: Callable[[], np.ndarray] = lambda: np.empty(0)
    item_bytes: int = 8
    unit: str = ""
    flaw: str = ""
    rows_first: bool = False

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape without the axes of length 1, which MATLAB gives even to a vector."""
        start = self.shape[: self.rows_first]
        return start + tuple(n for n in self.shape[len(start) :] if n != 1) or (1,)

    @property
    def usable(self) -> bool:
        return not self.flaw and len(self.sides) <= 2 and all(self.sides)

    def width(self, rows: int) -> int:
        """How many columns of this many rows it holds."""
        fits = rows in (self.sides[:1] if self.rows_first else self.sides)
        return math.prod(self.sides) // rows if self.usable and fits else 0


def fields(
    path: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    load: Callable[[], np.ndarray],
    unit: str = "",
) -> Iterator[Variable]:
    """An array as a variable, or one for each field of its records."""

    def walk(
        inner: np.dtype, route: tuple[str, ...], within: tuple[int, ...]
    ) -> Iterator[Variable]:
        for name in inner.names or ():
            yield from walk(inner[name].base, (*route, name), within + inner[name].shape)

        def field() -> np.ndarray:
            values = load()
            for name in route:
                values = values[name]
            return values

        if not inner.names:
            dotted, upright = (
                ".".join(filter(None, (path, *route))),
                bool(route) and len(shape) == 1,
            )
            yield Variable(dotted, within, field, dtype.itemsize, unit, rows_first=upright)

    return walk(dtype, (), shape)


def _named(variables: Sequence[Variable], name: str) -> list[Variable]:
    """The variables whose path is this name, or else ends in it."""
    typed = name.strip().strip("/").replace("/", ".")
    paths = [variable.path.replace("/", ".") for variable in variables]
    ends = [".".join(path.split(".")[-typed.count(".") - 1 :]) for path in paths]
    found = (
        [i for i, path in enumerate(paths) if path == typed]
        or names.matches(ends, typed)
        or names.matches(paths, typed)
        or names.matches([variable.path.rpartition(".")[2] for variable in variables], name)
    )
    return [variables[i] for i in found]


def _short_names(variables: Sequence[Variable]) -> dict[Variable, str]:
    ends = [variable.path.rpartition(".")[2] for variable in variables]
    once = {end for end in set(ends) if ends.count(end) == 1}
    return {v: end if end in once else v.path for v, end in zip(variables, ends, strict=True)}


def _find(variables: Sequence[Variable], name: Name) -> tuple[Variable, int | None] | None:
    """The variable that a name stands for, and which of its columns; None for a number."""
    if isinstance(name, int):
        return None
    if name == USUAL_TIME:
        usual = (_named(variables, word) for word in ("t", "time", "timestamp"))
        if found := next((found for found in usual if len(found) == 1), []):
            return found[0], None
        raise DiagramError("say which column holds the `time`, or give the rows' `period`")
    found, element = _named(variables, name), None
    if not found and (indexed := re.fullmatch(r"(.+)\[([0-9]{1,9})\]", name)):
        found, element = _named(variables, indexed[1]), int(indexed[2])
    if len(found) > 1:
        paths = ", ".join(f'"{variable.path}"' for variable in found[:12])
        raise DiagramError(
            f'"{name}" may be any of {paths}{", ..." * (len(found) > 12)}: say which'
        )
    if not found and names.position(name):
        return None
    if not found:
        route = name.strip("/").replace("/", ".").split(".")
        found = [v for v in variables if v.flaw and v.path.rpartition(".")[2] in route]
    if not found:
        hint = suggestion(name, _short_names(variables).values())
        closed = next((f'. "{v.path}" {v.flaw}' for v in variables if v.flaw), "")
        raise DiagramError(f'it has no column "{name}"{hint if "?" in hint else hint + closed}')
    if not found[0].usable:
        size = " × ".join(map(str, found[0].shape))
        flaw = found[0].flaw or f"is {size}, but a column must be a vector or a matrix, with values"
        raise DiagramError(f'"{found[0].path}" {flaw}')
    return found[0], element


def _row_count(wanted: Sequence[Variable], variables: Sequence[Variable]) -> int:
    """Vectors show how many rows there are, and so which way round a matrix lies."""
    if sure := [v.sides[0] for v in wanted if len(v.sides) == 1 or v.rows_first]:
        return sure[0]
    usable = [variable for variable in variables if variable.usable]
    if not usable:
        closed = next((f': "{v.path}" {v.flaw}' for v in variables if v.flaw), "")
        raise DiagramError(f"it has no rows of numbers{closed}")
    main = wanted[0] if wanted else max(usable, key=lambda variable: max(variable.sides))
    if len(main.sides) == 1 or main.rows_first:
        return main.sides[0]
    vectors = [v.sides[0] for v in usable if len(v.sides) == 1 and v.sides[0] in main.sides]
    # A short vector beside a long matrix is more likely to label its columns.
    if vectors and max(main.sides) <= _WIDEST_TABLE:
        return statistics.mode(vectors)
    height, width = main.sides
    if height < width <= _WIDEST_TABLE:
        tell(
            f'"{main.path}" is {height} × {width}, and is read as {width} rows. If it has '
            f"{height}, save its columns as vectors"
        )
    return max(height, width)


def _columns(variable: Variable, name: str, rows: int) -> list[Column]:
    values = np.asarray(variable.load()).reshape(variable.sides)
    if values.dtype.kind == "S":
        values = np.char.decode(values, errors="replace")
    if values.dtype.kind not in "biufmMUO":
        kind = "complex numbers" if values.dtype.kind == "c" else f"values of type {values.dtype}"
        raise DiagramError(f'"{variable.path}" holds {kind}, but signals are real numbers')
    if values.dtype.kind == "U":
        values = values.astype(object)
    if values.ndim == 1:
        return [Column(name, values, variable.unit)]
    lines = values.T if len(values) == rows else values
    return [Column(f"{name}[{i}]", line, variable.unit) for i, line in enumerate(lines)]


def variables_frame(variables: Sequence[Variable], request: Request) -> Frame:
    places = {name: _find(variables, name) for name in request.names}
    wanted = [place[0] for place in places.values() if place]
    rows, short = _row_count(wanted, variables), _short_names(variables)
    table = [variable for variable in variables if variable.width(rows)]
    loaded: dict[Variable, list[Column]] = {}

    def columns(variable: Variable) -> list[Column]:
        if not variable.width(rows):
            other = next((v for v in wanted if v.width(rows)), table[0])
            raise DiagramError(
                f'"{variable.path}" has {counted(max(variable.sides), "row")}, but "{other.path}" '
                f"has {rows:,}. Read each with its own times"
            )
        if variable not in loaded:
            check_size(sum(math.prod(v.shape) * max(v.item_bytes, 8) for v in (*loaded, variable)))
            loaded[variable] = _columns(variable, short[variable], rows)
        return loaded[variable]

    def numbered(number: int) -> tuple[Variable, int]:
        before = 0
        for variable in table:
            if number <= before + variable.width(rows):
                return variable, number - before - 1
            before += variable.width(rows)
        raise DiagramError(f"it has no column {number}, only {counted(before, 'column')}")

    def all_columns() -> list[Column]:
        every = []
        for variable in table:
            with contextlib.suppress(DiagramError):  # advice can do without it
                every += columns(variable)
        return every

    found: dict[Name, list[Column]] = {}
    for name, place in places.items():
        variable, element = place or numbered(names.position(name) or 0)
        held = columns(variable)
        found[name] = held if element is None else held[element : element + 1]
        if not found[name]:
            raise DiagramError(f'it has no column "{name}": the last is "{held[-1].name}"')
    listed = {short[variable]: columns(variable) for variable in table if request.everything}
    numbering = np.arange(1, rows + 1)
    return Frame(found | listed, numbering, request.decimal or ".", all_columns, list(listed))
