"""Values on their way between the interpreter and xhat's own code, which works on bare nodes."""

from __future__ import annotations

from typing import Any

import numpy as np

from xhat.symbolic.arrays import Traced
from xhat.symbolic.foreign.indexing import adopted
from xhat.symbolic.foreign.session import Session
from xhat.symbolic.foreign.values import (
    FLOAT64,
    Array,
    Scalar,
    kinds,
    known,
    mapped,
    numeric,
    rebuilt,
    scalar,
    variability,
)
from xhat.symbolic.graph import BOOLEAN
from xhat.symbolic.node import CONSTANT, Node, Whole

_TRUTH = frozenset({np.bool_})


def _is_mask(cells: np.ndarray) -> bool:
    numbers = [
        cell.data if type(cell) is Node and cell.kind == CONSTANT else cell for cell in cells.flat
    ]
    return Node in map(type, numbers) and all(
        cell.op in BOOLEAN if type(cell) is Node else cell in (0, 1) for cell in numbers
    )


def _entered(session: Session, leaf: Any, copy: bool) -> Any:
    if type(leaf) is Node:
        if leaf.id in session.graph.python_floats:
            return scalar(leaf, frozenset({float}))
        return scalar(leaf, _TRUTH if leaf.op in BOOLEAN else FLOAT64)
    if isinstance(leaf, Whole):
        leaf = leaf.expanded()
    if isinstance(leaf, Traced):
        cells = leaf.view(np.ndarray)
        array = Array(cells, _TRUTH if _is_mask(cells) else FLOAT64)
        return session.array(cells.copy(), array.types) if copy and cells.flags.writeable else array
    return adopted(session, leaf) if copy and type(leaf) is np.ndarray else leaf


def given(session: Session, value: Any) -> Any:
    """An argument or a result from xhat's code. The interpreted code may change it."""
    return session.fresh(rebuilt(value, lambda leaf: _entered(session, leaf, True)))


def seen(session: Session, value: Any) -> Any:
    """A value that something outside the call holds, such as a parameter of the block."""
    if id(value) not in session.entered:
        converted = rebuilt(value, lambda leaf: _entered(session, leaf, False))
        session.entered[id(value)] = (value, converted)
    return session.entered[id(value)][1]


def handed_over(session: Session, value: Any) -> Any:
    """A value for xhat's own code."""

    def bare(leaf: Any) -> Any:
        if type(leaf) not in (Scalar, Array):
            return session.traceable(leaf) if callable(leaf) else leaf
        if variability(leaf) == CONSTANT and len(leaf.types) == 1 and kinds(leaf.types) != {"f"}:
            return known(leaf)
        change = session.graph.truth if kinds(leaf.types) == {"b"} else numeric
        if type(leaf) is Scalar:
            return change(leaf.node)
        cells = mapped(change, leaf.cells)
        return cells.view(Traced) if cells.ndim else cells[()]

    return rebuilt(value, bare)
