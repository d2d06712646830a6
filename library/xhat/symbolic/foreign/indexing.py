"""Reading and writing the elements of arrays, at places that may depend on signals."""

from __future__ import annotations

from typing import Any

import numpy as np

from xhat.symbolic.foreign.arithmetic import cast, rounded
from xhat.symbolic.foreign.session import Session
from xhat.symbolic.foreign.values import (
    KINDS,
    Array,
    Scalar,
    cells_of,
    is_array,
    kinds,
    known,
    mapped,
    rebuilt,
    types_of,
    variability,
)
from xhat.symbolic.node import PARAMETER, Ambiguous, Node, Untraceable

# A longer table of constants is looked up in memory, and not by a chain of comparisons.
_SHORT = 8


def _known(index: Any) -> Any:
    return rebuilt(index, known)


def _moving(index: Any) -> int | None:
    """The axis of the first whole number in an index that depends on a signal."""
    for axis, part in enumerate(index):
        if type(part) is Scalar and part.node.kind > PARAMETER and kinds(part.types) == {"i"}:
            return axis
        if not (isinstance(part, (slice, int, np.integer)) and type(part) is not bool):
            break
    return None


def _position(session: Session, index: Node, axis: int, size: int) -> Node:
    """The index counted from the front."""
    text = f"index {index:d} is out of bounds for axis {axis} with size {size}"
    session.fail((index < -size) | (index >= size), IndexError(text))
    return session.graph.select(index < 0, index + size, index)


def _where(session: Session, condition: Any, yes: Any, no: Any) -> Any:
    return np.frompyfunc(session.graph.select, 3, 1)(*(_boxed(v) for v in (condition, yes, no)))


def _boxed(cells: Any) -> np.ndarray:
    return cells if type(cells) is np.ndarray else np.array(cells, object)


def _entry(session: Session, cells: np.ndarray, position: Node) -> Node:
    graph = session.graph
    if len(cells) > _SHORT and Node not in map(type, cells):
        return graph.make("cell", position, data=graph.table(tuple(cells)))
    entry = graph.node(cells[0])
    for place in range(1, len(cells)):
        entry = graph.select(position == place, cells[place], entry)
    return entry


def _picked(session: Session, cells: np.ndarray, index: tuple[Any, ...]) -> Any:
    axis = _moving(index)
    if axis is None:
        return cells[_known(index)]
    size = cells.shape[axis] if axis < cells.ndim else cells[(0,) * (axis + 1)]
    position = _position(session, index[axis].node, axis, size)
    if cells.ndim == len(index) == 1:
        return _entry(session, cells, position)
    rows = [_picked(session, cells, (*index[:axis], i, *index[axis + 1 :])) for i in range(size)]
    stacked = np.stack([_boxed(row) for row in rows], -1)
    picked = np.empty(stacked.shape[:-1], object)
    for place in np.ndindex(picked.shape):
        picked[place] = _entry(session, stacked[place], position)
    return picked if type(rows[0]) is np.ndarray else picked[()]


def element(session: Session, array: Any, index: Any) -> Any:
    """`array[index]`, for an Array or for an ordinary array from outside the method."""
    if type(array) is Array and type(index) is int:
        return array.part(array.cells[index])
    index = index if type(index) is tuple else (index,)
    gathers = len(index) == 1 and type(index[0]) is Array and kinds(index[0].types) == {"i"}
    gathers = gathers and variability(index) > PARAMETER
    if _moving(index) is None and not gathers:
        if type(array) is not Array:
            found = array[_known(index)]
            copied = type(found) is np.ndarray and not np.may_share_memory(found, array)
            return adopted(session, found) if copied else found
        part = array.part(array.cells[_known(index)])
        return session.born(part) if type(part) is Array and part.root is not array.root else part
    if not types_of(array) <= KINDS.keys():
        raise Untraceable(f"it indexes an array of {array.dtype} by a signal")
    whole = Array(cells_of(array), types_of(array))
    if gathers and whole.cells.ndim == 1:

        def entry(cell: Any) -> Node:
            position = _position(session, session.graph.node(cell), 0, len(whole))
            return _entry(session, whole.cells, position)

        return whole.part(session.array(mapped(entry, index[0].cells), whole.types).cells[()])
    part = whole.part(_picked(session, whole.cells, index))
    if type(part) is Array:
        session.stands_for(session.born(part), array)
    return part


def adopted(session: Session, array: np.ndarray) -> Any:
    """A new ordinary array, as one that can take signals if its type allows that."""
    try:
        cells = cells_of(array) if array.dtype.type in KINDS else None
    except Untraceable:
        cells = None
    if cells is None:
        return array
    cells.flags.writeable = array.flags.writeable
    return session.array(cells, types_of(array))


def _write(
    session: Session, cells: np.ndarray, index: tuple[Any, ...], new: Any, when: Node
) -> None:
    graph, axis = session.graph, _moving(index)
    if axis is not None:
        size = cells.shape[axis] if axis < cells.ndim else cells[(0,) * (axis + 1)]
        position = _position(session, index[axis].node, axis, size)
        for i in range(size):
            here = when & (position == i)
            _write(session, cells, (*index[:axis], i, *index[axis + 1 :]), new, here)
        return
    index = _known(index)
    if type(cells[index]) is not np.ndarray and new.ndim:
        np.zeros(1)[0] = np.zeros(new.shape)  # NumPy's own verdict on an array as one element
        new = new.reshape(())
    if when is not graph.one:
        new = _boxed(_where(session, when, new, cells[index]))
    cells[index] = new if new.ndim else new[()]


def assign(session: Session, array: Array, index: Any, value: Any) -> None:
    """`array[index] = value`, for a value that is a number or an array."""
    if not is_array(value) and kinds(array.types) == {"i"}:
        value = rounded(session, np.trunc, value)
    new = cast(session.graph, cells_of(value), types_of(value), array.types).copy()
    if not array.cells.flags.writeable:
        raise ValueError("assignment destination is read-only")
    session.touch(array)
    masked = type(index) is Array and kinds(index.types) == {"b"} and variability(index) > PARAMETER
    if masked and index.cells.shape == array.cells.shape and not new.ndim:
        array.cells[...] = _where(session, index.cells, new, array.cells)
    elif type(index) is Scalar and len(kinds(index.types)) > 1:
        raise Ambiguous("it indexes with a number whose type differs from path to path")
    else:
        index = index if type(index) is tuple else (index,)
        _write(session, array.cells, index, new, session.graph.one)
