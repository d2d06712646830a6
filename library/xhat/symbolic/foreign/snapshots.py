"""A record of things outside a method: to tell whether they have changed, and to put them back."""

from __future__ import annotations

import collections
import functools
import itertools
import logging
import operator
import random
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from xhat.symbolic.foreign.contents import CONTAINERS, UNBOUND, attributes, capture, parts, put
from xhat.symbolic.foreign.homes import is_generator, is_library, is_own, is_users, package

GENERATOR = "a random generator"
_ATOMS = (int, float, complex, str, bytes, np.number, np.bool_)
_SOLVERS = ("cvxpy", "osqp", "scs", "casadi", "highspy", "clarabel", "do_mpc", "qpsolvers")
_GLOBAL_DRAWS: tuple[Any, ...] = (random.random, np.random.random_sample)
_PARTS_OF_FUNCTION = operator.attrgetter("__code__", "__defaults__", "__kwdefaults__")
_MOST_REACHED = 50_000


class _Record(NamedTuple):
    label: str
    owner: Any  # kept alive, so that its id stays its own
    read: Callable[[], Any]
    write: Callable[[Any], Any]
    saved: Any


def _alike(a: Any, b: Any, roughly: bool) -> bool:
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, _ATOMS):
        return bool(a == b or (a != a and b != b))
    return roughly and (not isinstance(a, (*CONTAINERS, tuple, np.ndarray)) or _same(a, b, True))


def _same(a: Any, b: Any, roughly: bool = False) -> bool:
    """`roughly`, a new object counts as the old one if it is of its type and holds its numbers."""
    if type(a) in (list, tuple) and len(a) == len(b) and all(map(operator.is_, a, b)):
        return True
    if isinstance(a, np.ndarray):
        return a.shape == b.shape and a.tobytes() == b.tobytes()
    if isinstance(a, set) or len(a) != len(b):
        return isinstance(a, set) and a == b
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_alike(v, b[key], roughly) for key, v in a.items())
    return all(map(_alike, a, b, itertools.repeat(roughly)))


def _is_table(value: Any) -> bool:
    return package(value) == "pandas" and type(value).__name__ in ("Series", "DataFrame")


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _members(cls: type) -> dict[str, Any]:
    """Without what Python adds to a class on its own, when that is first copied or inspected."""
    return {k: v for k, v in vars(cls).items() if not k.startswith("__") or callable(v)}


class Snapshot:
    """`libraries` says whether to look into their objects, which have caches of their own."""

    def __init__(self, libraries: bool = False) -> None:
        self._libraries = libraries
        self.has_solvers = self.prints = False  # what `reach` has come across
        self.loggers: list[logging.Logger] = []
        self._records: dict[Any, _Record] = {}
        self._seen: dict[int, Any] = {}

    def __len__(self) -> int:
        return len(self._records)

    def _add(self, key: Any, label: str, owner: Any, read: Any, write: Any = None) -> None:
        self._records[key] = _Record(label, owner, read, write, read())

    def keep_first(self, count: int) -> None:
        while len(self._records) > count:
            self._records.popitem()
        self._seen.clear()

    def entry(self, namespace: dict[str, Any], name: str, cached: Any = UNBOUND) -> None:
        """One global variable or attribute, whether or not it is there.

        `cached` is what Python will put there on its own, which then counts as no change.
        """

        def read() -> list[Any]:
            value = namespace.get(name, UNBOUND)
            return [UNBOUND if _alike(value, cached, True) else value]

        def write(saved: list[Any]) -> None:
            namespace[name] = saved[0]
            if saved[0] is UNBOUND:
                del namespace[name]

        if (key := (id(namespace), name)) not in self._records:
            self._add(key, f'"{name}"', namespace, read, write)

    def reading(self, key: Any, label: str, read: Callable[[], Any]) -> None:
        if key not in self._records:
            self._add(key, label, None, lambda: [read()])

    def library_attribute(self, owner: Any, name: str) -> None:
        """One that is worked out at each reading, from what may lie beyond Python's reach."""

        def read() -> Any:
            return np.array(getattr(owner, name, None))

        if _is_table(owner):
            self._table(owner, f"a {type(owner).__name__}")
        elif (key := (id(owner), name)) not in self._records:
            value = getattr(owner, name, None)
            if isinstance(value, (*_ATOMS, np.ndarray)) and np.asarray(value).dtype != object:
                self._add(key, f'"{name}" of {type(owner).__name__}', owner, read)

    def _table(self, table: Any, label: str) -> None:
        def read() -> list[Any]:
            rows = sys.modules["pandas"].util.hash_pandas_object(table)
            return [rows.to_numpy().tobytes(), *getattr(table, "columns", ())]

        if (key := (id(table),)) not in self._records:
            self._add(key, label, table, read)

    def contents(self, value: Any, label: str) -> Any:
        if id(value) not in self._records:
            self._add(id(value), label, value, lambda: capture(value), lambda old: put(value, old))
        return self._records[id(value)].saved

    def data(self, value: Any, label: str) -> None:
        """Arrays and containers, with those inside them."""
        if isinstance(value, (*CONTAINERS, tuple, np.ndarray)) and id(value) not in self._seen:
            self._seen[id(value)] = value
            if not (isinstance(value, np.ndarray) and value.dtype == object):
                for part in (
                    value if isinstance(value, tuple) else parts(self.contents(value, label))
                ):
                    self.data(part, label)

    def function(self, function: types.FunctionType) -> None:
        if id(function) not in self._records:
            read = functools.partial(_PARTS_OF_FUNCTION, function)
            self._add(id(function), f"the code of {function.__name__}", function, read)
            self.data((function.__defaults__, function.__kwdefaults__), "a default argument")

    def member(self, cls: type, name: str) -> None:
        """One attribute of a class, wherever among its bases that may come to be."""
        if (id(cls), name) not in self._records:
            spaces = [vars(base) for base in cls.__mro__ if is_users(base)]
            label = f'"{name}" of {cls.__name__}'
            self._add((id(cls), name), label, cls, lambda: [v.get(name, UNBOUND) for v in spaces])

    def methods(self, cls: type) -> None:
        if (id(cls),) not in self._records:
            spaces = [vars(base) for base in cls.__mro__ if is_users(base)]
            names = {
                k for v in spaces for k, member in v.items() if hasattr(type(member), "__get__")
            }
            label = f"the class {cls.__name__}"
            self._add((id(cls),), label, cls, lambda: [v.get(k) for v in spaces for k in names])

    def _generator(self, source: Any) -> None:
        source = getattr(source, "bit_generator", source)
        if isinstance(source, np.random.BitGenerator):
            get, write = lambda: source.state, functools.partial(setattr, source, "state")
        elif isinstance(source, random.SystemRandom):
            return
        else:
            get = getattr(source, "get_state", None) or source.getstate
            write = getattr(source, "set_state", None) or source.setstate
        state = get()

        def read() -> list[str]:
            with np.printoptions(threshold=10):  # the position in the stream is enough
                return [repr(get())]

        self._add(id(source), GENERATOR, source, read, lambda saved: write(state))

    def reach(self, *roots: Any) -> Snapshot:
        """All that users' code can get at from these objects, by the names that it mentions."""
        waiting = collections.deque((root, "an object") for root in roots)
        seen: dict[int, Any] = {}
        while waiting and len(seen) < _MOST_REACHED:
            value, label = waiting.popleft()
            if id(value) not in seen and not isinstance(value, _ATOMS):
                seen[id(value)] = value
                waiting.extend(self._within(value, label))
        return self

    def _within(self, value: Any, label: str) -> Iterator[tuple[Any, str]]:
        found: Any = ()
        if isinstance(value, types.FunctionType):
            yield from self._named_by(value) if is_users(value) else ()
        elif isinstance(value, type):
            for base in filter(is_users, value.__mro__):
                read, write = functools.partial(_members, base), functools.partial(_reset, base)
                self._add(id(base), f"the class {base.__name__}", base, read, write)
                yield from ((member, f'"{name}"') for name, member in vars(base).items())
        elif isinstance(value, logging.Logger):
            self.loggers.append(value)
        elif is_generator(value):
            self._generator(value)
        elif isinstance(value, (*CONTAINERS, types.CellType, np.ndarray)):
            found = parts(self.contents(value, label))
        elif isinstance(value, tuple):
            found = value
        elif isinstance(value, functools.partial):
            found = (value.func, value.args, value.keywords)
        elif is_own(value) or hasattr(type(value), "_xhat_info"):  # what they cache is harmless
            found = [v for k, v in attributes(value).items() if not k.startswith("_xhat")]
            found.append(type(value))
        elif is_users(value) or is_library(value) or isinstance(value, types.SimpleNamespace):
            if isinstance(value, types.ModuleType):
                return
            self.has_solvers |= package(value) in _SOLVERS
            if is_library(value) and not self._libraries:
                found = [part for part in attributes(value).values() if is_generator(part)]
            else:
                if _is_table(value):
                    self._table(value, label)
                for name, part in self.contents(value, label).items():
                    yield part, f'"{name}" of {type(value).__name__}'
                found = [type(value)]
        else:
            holders = ("__func__", "__self__", "__wrapped__", "fget", "func")
            found = [getattr(value, name, None) for name in holders]
        yield from ((part, label) for part in found if not isinstance(part, _ATOMS))

    def _named_by(self, function: types.FunctionType) -> Iterator[tuple[Any, str]]:
        names = dict.fromkeys(_names(function.__code__))
        self.prints |= "print" in names
        if "logging" in names:
            yield logging.root, "the log"
        if {"random", "rvs"} & names.keys():
            yield from ((draw.__self__, GENERATOR) for draw in _GLOBAL_DRAWS)
        imported = [sys.modules.get(name) for name in names]
        spaces = [function.__globals__, *(vars(m) for m in imported if m and is_users(m))]
        for space in spaces:
            for name in names:
                if name in space or space is function.__globals__:
                    self.entry(space, name)
                value = space.get(name)
                if not isinstance(value, types.ModuleType):
                    yield value, f'"{name}"'
                elif is_users(value) and all(vars(value) is not other for other in spaces):
                    spaces.append(vars(value))
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            yield cell, f'"{name}"'
        for part in (function.__defaults__, function.__kwdefaults__, vars(function)):
            yield part, f"what {function.__name__} keeps"

    def changed(self, roughly: bool = False) -> str | None:
        """The name of something that is no longer as it was."""
        for record in list(self._records.values()):
            if not _same(record.saved, now := record.read(), roughly):
                return _changed_attribute(record, now, roughly) or record.label
        return None

    def restore(self) -> None:
        for record in self._records.values():
            if record.write is not None and not _same(record.saved, record.read()):
                record.write(record.saved)


def _changed_attribute(record: _Record, now: Any, roughly: bool) -> str | None:
    if isinstance(now, dict) and not isinstance(record.owner, (dict, type)):
        for name in now | record.saved:
            if not _alike(record.saved.get(name, UNBOUND), now.get(name, UNBOUND), roughly):
                return f'"{name}" of {type(record.owner).__name__}'
    return None


def _reset(cls: type, members: dict[str, Any]) -> None:
    for name in _members(cls).keys() - members.keys():
        delattr(cls, name)
    for name, member in members.items():
        if vars(cls).get(name, UNBOUND) is not member:
            setattr(cls, name, member)
