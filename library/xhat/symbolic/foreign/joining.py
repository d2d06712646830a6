"""Joins two paths that have reached the same instruction, so that the cost of `if`s adds up."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from xhat.symbolic.foreign.contents import UNBOUND, blank, capture, put
from xhat.symbolic.foreign.homes import is_users
from xhat.symbolic.foreign.session import Session, Thread, World
from xhat.symbolic.foreign.values import (
    EXACT,
    KINDS,
    PYTHON_TYPES,
    Array,
    Either,
    Scalar,
    cell_of,
    cells_of,
    fits,
    is_array,
    kinds,
    scalar,
    types_of,
)
from xhat.symbolic.node import Node


class _Unlike(Exception):
    """Two values cannot become one."""


def _is_joinable(value: Any) -> bool:
    return type(value) is Scalar or (
        type(value) in KINDS and (KINDS[type(value)] != "i" or abs(value) < EXACT)
    )


class _Joiner:
    def __init__(self, session: Session, a: World, b: World) -> None:
        self.session, self.a, self.b = session, a, b
        self.guard = session.guards.telling(a.guard, b.guard)
        self.condition = session.guards.node(self.guard)
        self._copies: dict[tuple[int, int], Any] = {}

    def cell(self, a: Any, b: Any) -> Any:
        if a is b or (type(a) is type(b) is float and a == b):
            return a
        graph = self.session.graph
        return graph.make("select", self.condition, graph.node(a), graph.node(b))

    def _truth(self, a: Node, b: Node) -> Node:
        make, condition = self.session.graph.make, self.condition
        if a is b:
            return a
        return make("or", make("and", condition, a), make("and", make("not", condition), b))

    def _number(self, a: Any, b: Any) -> Any:
        graph, types = self.session.graph, types_of(a) | types_of(b)
        natives = [
            v.native if type(v) is Scalar else graph.node(type(v) in PYTHON_TYPES) for v in (a, b)
        ]
        x, y = graph.node(cell_of(a)), graph.node(cell_of(b))
        truths = kinds(types) == {"b"}
        node = self._truth(graph.truth(x), graph.truth(y)) if truths else self.cell(x, y)
        return scalar(node, types, self._truth(*natives))

    def value(self, a: Any, b: Any) -> Any:
        if a is b:
            return a
        if _is_joinable(a) and _is_joinable(b):
            return self._number(a, b)
        if type(a) is type(b) and isinstance(a, tuple) and len(a) == len(b):
            return tuple.__new__(type(a), map(self.value, a, b))
        if type(a) is type(b) is str and a == b:
            return a
        key = (id(a), id(b))
        if key not in self._copies:
            self._copies[key] = None
            self._copies[key] = self._copy(a, b)
        if self._copies[key] is None:
            raise _Unlike
        return self._copies[key]

    def _copy(self, a: Any, b: Any) -> Any:
        session, arrays = self.session, is_array(a) and is_array(b)
        made_here = session.owns(a) and session.owns(b) and is_users(a)
        if arrays:
            if any(
                type(v) is np.ndarray and not (fits(v) and v.dtype.type in KINDS) for v in (a, b)
            ):
                raise _Unlike
        elif type(a) is not type(b) or not (type(a) in (list, dict) or made_here):
            raise _Unlike
        sides = []
        for value, world in ((a, self.a), (b, self.b)):
            session.resume(world)
            sides.append(cells_of(value).copy("K") if arrays else capture(value))
        contents = self.contents(*sides)
        if arrays:
            copy = Array(contents, types_of(a) | types_of(b))
            if len(copy.types) > 1:
                contents[...] = np.frompyfunc(session.graph.node, 1, 1)(contents)
        elif type(a).__new__ in (object.__new__, list.__new__, dict.__new__):
            copy = blank(type(a))
            put(copy, contents)
        else:
            raise _Unlike
        session.guard = session.guards.either(self.a.guard, self.b.guard)
        session.stands_for(session.born(copy), a, b)
        return copy

    def contents(self, a: Any, b: Any) -> Any:
        if isinstance(a, np.ndarray):
            if a.shape != b.shape:
                raise _Unlike
            joined = a.copy("K")
            unequal = np.fromiter(map(operator.is_not, a.flat, b.flat), bool, a.size)
            for place in np.flatnonzero(unequal).tolist():
                joined.flat[place] = self.cell(a.flat[place], b.flat[place])
            return joined
        if isinstance(a, dict) and list(a) == list(b):
            return {key: self.value(part, b[key]) for key, part in a.items()}
        if isinstance(a, list) and len(a) == len(b):
            return list(map(self.value, a, b))
        raise _Unlike

    def variable(self, a: Any, b: Any) -> Any:
        """Most variables that cannot be joined are never read again, so that is put off."""
        try:
            return self.value(a, b)
        except _Unlike:
            return Either(self.guard, a, b)

    def versions(self) -> dict[int, Any]:
        session, a, b = self.session, self.a, self.b
        if a.draws != b.draws:
            raise _Unlike
        changes = {}
        for key, yes, no in list(session.differences(a.versions, b.versions)):
            in_a, in_b = session.exists(key, a), session.exists(key, b)
            if in_a and in_b and session.is_cell(key):
                changes[key] = [self.variable(yes[0], no[0])]
            else:
                changes[key] = self.contents(yes, no) if in_a and in_b else yes if in_a else no
        return a.versions | changes if changes else a.versions


def joined(session: Session, a: Thread, b: Thread, returning: bool = False) -> Thread | None:
    """One path in place of two. None if they are amid an expression on unlike values."""
    assert a.world and b.world
    joiner = _Joiner(session, a.world, b.world)
    guard = session.guards.either(a.world.guard, b.world.guard)
    try:
        stack = list(map(joiner.variable if returning else joiner.value, a.stack, b.stack))
    except _Unlike:
        return None
    try:
        world = World(guard, joiner.versions(), a.world.draws)
    except _Unlike:
        kept, world = (a, a.world) if joiner.condition else (b, b.world)
        return Thread(kept.position, kept.stack, kept.variables, world._replace(guard=guard))
    variables = {
        name: joiner.variable(a.variables.get(name, UNBOUND), b.variables.get(name, UNBOUND))
        for name in a.variables | b.variables
    }
    return Thread(a.position, stack, variables, world)
