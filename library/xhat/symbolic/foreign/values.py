"""Numbers and arrays as the interpreter holds them: nodes, and the types that Python would have.

A known number is an ordinary one. After an `if`, a value may have one of several types.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from xhat.symbolic.graph import BOOLEAN, NUMERIC
from xhat.symbolic.node import CONSTANT, PARAMETER, Ambiguous, Node, Untraceable

Types = frozenset[type]

KINDS: dict[type, str] = {
    bool: "b", int: "i", float: "f", np.bool_: "b", np.int64: "i", np.float64: "f",
}  # fmt: skip
PYTHON_TYPES: Types = frozenset({bool, int, float})
FLOAT64: Types = frozenset({np.float64})
# Whole numbers are held in floats, which is exact below this.
EXACT = 2.0**53


def needs_number() -> NoReturn:
    raise Untraceable(
        "it needs the number behind a signal",
        "Arithmetic, comparisons, and indexing a NumPy array with it would compile",
    )


def _compared(compare: Callable[[Any, Any], Any]) -> Callable[[Scalar, Any], Any]:
    def method(self: Scalar, other: Any) -> Any:
        if not is_number(other):
            return NotImplemented
        return Scalar(compare(self.node, cell_of(other)), frozenset({bool}), self.node.graph.one)

    return method


class Scalar:
    """`native` says when it is one of Python's own numbers, which raise where NumPy's give inf.

    Its methods serve Python's containers, which compare and hash what they hold.
    """

    __slots__ = ("native", "node", "types")

    def __init__(self, node: Node, types: Types, native: Node) -> None:
        self.node, self.types, self.native = node, types, native

    __lt__, __le__, __gt__, __ge__ = map(
        _compared, (operator.lt, operator.le, operator.gt, operator.ge)
    )
    __eq__, __ne__ = map(_compared, (operator.eq, operator.ne))  # type: ignore[assignment]

    def __bool__(self) -> bool:
        return bool(self.node)

    def __hash__(self) -> int:
        return hash(settled(self.node))

    def __float__(self) -> float:
        return settled(self.node)

    def __index__(self) -> int:
        return operator.index(known(self))

    def __format__(self, spec: str) -> str:
        return format(self.node, spec or ("d" if kinds(self.types) == {"i"} else ""))

    def __repr__(self) -> str:
        return format(self, "")


class Array:
    """`cells` is an object array of nodes and floats. It shares memory just as NumPy's would."""

    __slots__ = ("cells", "types")

    def __init__(self, cells: np.ndarray, types: Types) -> None:
        self.cells, self.types = cells, types

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Any]:
        return (self.part(self.cells[position]) for position in range(len(self)))

    def __repr__(self) -> str:
        return f"[{' '.join(map(str, self))}]" if self.cells.ndim else repr(self.cells[()])

    def _refuse(self, *args: Any, **options: Any) -> NoReturn:
        raise Untraceable("it hands an array to code that cannot be followed")

    __eq__ = __ne__ = __bool__ = __array__ = __hash__ = _refuse

    def part(self, cells: Any) -> Any:
        """What indexing has picked out of `cells`."""
        return Array(cells, self.types) if type(cells) is np.ndarray else scalar(cells, self.types)

    @property
    def root(self) -> np.ndarray:
        """The array that owns the memory."""
        cells = self.cells
        while isinstance(cells.base, np.ndarray):
            cells = cells.base
        return cells


@dataclass(frozen=True, eq=False)
class Either:
    """Two values that are too unlike to be joined: `yes` where the guard holds, else `no`."""

    guard: int
    yes: Any
    no: Any


def kinds(types: Types) -> set[str]:
    return {KINDS.get(cls) or np.dtype(cls).kind for cls in types}


def is_number(value: Any) -> bool:
    return type(value) is Scalar or isinstance(value, (int, float, np.integer, np.bool_))


def is_array(value: Any) -> bool:
    return type(value) is Array or type(value) is np.ndarray


def types_of(value: Any) -> Types:
    if type(value) in (Scalar, Array):
        return value.types  # type: ignore[no-any-return]
    if isinstance(value, (np.ndarray, np.generic)):
        return frozenset({value.dtype.type})
    return frozenset({next(cls for cls in (bool, int, float) if isinstance(value, cls))})


def only(types: Types) -> type:
    if len(types) > 1:
        raise Ambiguous("it needs the type of a number, which differs from path to path")
    return next(iter(types))


def cell_of(value: Any) -> Any:
    """The node or float behind a number."""
    if type(value) is Scalar:
        return value.node
    if not isinstance(value, float) and abs(int(value)) > EXACT:
        raise Untraceable("it uses a whole number beyond 2**53", "A float would compile")
    return float(value)


def fits(array: np.ndarray) -> bool:
    """Whether floats hold an ordinary array exactly."""
    whole = array.dtype.kind in "iu" and bool(np.all(np.abs(array.astype(float)) < EXACT))
    return type(array) is np.ndarray and (whole or array.dtype in (float, bool))


def cells_of(value: Any) -> np.ndarray:
    if type(value) is Array:
        return value.cells
    if isinstance(value, np.ndarray):
        if not fits(value):
            raise Untraceable(
                f"it mixes signals with a {type(value).__name__} of {value.dtype}",
                "A plain array of float64 would compile",
            )
        return value.astype(float).astype(object)
    return np.array(cell_of(value), object)


def scalar(cell: Any, types: Types, native: Node | None = None) -> Any:
    if type(cell) is not Node or cell.kind == CONSTANT:
        number = cell.data if type(cell) is Node else cell
        if len(types) == 1 and (abs(number) < 2.0**63 or only(types) is not np.int64):
            finite = np.isfinite(number) or kinds(types) != {"i"}
            return only(types)(number if finite else 0)  # on such a path an error has been noted
        if type(cell) is not Node:
            raise Ambiguous("it needs the type of a number, which differs from path to path")
    if native is None:
        native = cell.graph.one if types <= PYTHON_TYPES else cell.graph.zero
    return Scalar(cell, types, native)


def read_only(value: Any) -> Any:
    """An ordinary array as a view that cannot be written to. Other values stay as they are."""
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


def numeric(cell: Any) -> Any:
    """The cell as a number: the graph takes a comparison for a truth until it is computed with."""
    return cell * 1.0 if type(cell) is Node and cell.op in BOOLEAN else cell


def mapped(change: Callable[[Any], Any], cells: np.ndarray) -> np.ndarray:
    return np.frompyfunc(change, 1, 1)(cells, out=np.empty_like(cells))  # type: ignore[no-any-return]


def open_question(node: Node, answer: Callable[[Node], bool]) -> float:
    """The number behind a node that only comparisons can change; `answer` decides those."""
    numbers: dict[int, float] = {}

    def number(node: Node) -> float:
        if node.id not in numbers:
            if node.kind <= PARAMETER:
                numbers[node.id] = node.graph.concrete(node)
            elif node.op in BOOLEAN:
                numbers[node.id] = float(answer(node))
            elif node.op == "select":
                numbers[node.id] = number(node.args[1 if answer(node.args[0]) else 2])
            elif node.op in NUMERIC:
                numbers[node.id] = float(NUMERIC[node.op](*map(number, node.args)))
            else:
                needs_number()
        return numbers[node.id]

    return number(node)


def settled(cell: Any) -> float:
    """The number behind a cell. Each comparison that it rests on splits the whole method's path."""
    return open_question(cell, bool) if type(cell) is Node else cell  # type: ignore[no-any-return]


def known(value: Any) -> Any:
    """A Scalar or an Array as the ordinary value that it stands for. Others stay as they are."""
    if type(value) not in (Scalar, Array):
        return value
    if type(value) is Scalar:
        number = settled(value.node)
        alike = len(kinds(value.types)) == 1
        return (min(value.types, key=repr) if alike else only(value.types))(number)
    cells = value.cells
    if Node in map(type, cells.flat):
        cells = mapped(settled, cells)
    return cells.astype(float).astype(only(value.types))


def rebuilt(value: Any, change: Callable[[Any], Any]) -> Any:
    """A value with `change` applied to whatever lies within its lists, tuples and dicts.

    A container in which nothing changes stays the same object.
    """
    if type(value) is dict:
        items = rebuilt(before := tuple(value.values()), change)
        return value if items is before else dict(zip(value, items, strict=True))
    if type(value) is slice:
        return slice(*rebuilt((value.start, value.stop, value.step), change))
    if type(value) is list or isinstance(value, tuple):
        parts = [rebuilt(part, change) for part in value]
        if all(map(operator.is_, parts, value)):
            return value
        return tuple.__new__(type(value), parts) if isinstance(value, tuple) else parts
    return change(value)


def leaves(value: Any) -> list[Any]:
    found: list[Any] = []
    rebuilt(value, lambda leaf: (found.append(leaf), leaf)[1])  # type: ignore[func-returns-value]
    return found


def variability(value: Any) -> int:
    """How freely anything within a value can change."""
    most = CONSTANT
    for leaf in leaves(value):
        cells = (
            leaf.cells.flat if type(leaf) is Array else [leaf.node] if type(leaf) is Scalar else ()
        )
        most = max([most, *(cell.kind for cell in cells if type(cell) is Node)])
    return most
