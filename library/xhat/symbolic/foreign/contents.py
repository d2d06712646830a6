"""What a mutable object holds, read out and put back one level deep."""

from __future__ import annotations

import collections
import contextlib
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

# In a cell or a local variable that has no value, and for a name that is not defined.
UNBOUND: Any = type("Unbound", (), {})()
SEQUENCES = (list, collections.deque, bytearray)
CONTAINERS = (*SEQUENCES, dict, set)


def _slots(value: Any) -> Iterator[tuple[str, Any]]:
    for cls in type(value).__mro__:
        if "__slots__" in vars(cls):
            for name, member in vars(cls).items():
                if isinstance(member, types.MemberDescriptorType):
                    yield name, member


def attributes(value: Any) -> dict[str, Any]:
    found = dict(namespace(value))
    for name, member in _slots(value):
        with contextlib.suppress(AttributeError):
            found[name] = member.__get__(value)
    return found


def namespace(value: Any) -> dict[str, Any]:
    try:
        return object.__getattribute__(value, "__dict__")  # type: ignore[no-any-return]
    except AttributeError:
        return {}


def blank(cls: Any) -> Any:
    return cls.__new__(cls)


def _dict_class(value: Any) -> Any:
    """The class whose methods reach a dict's items without running a subclass's code."""
    return collections.OrderedDict if isinstance(value, collections.OrderedDict) else dict


def capture(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()
    if type(value) is types.CellType:
        try:
            return [value.cell_contents]
        except ValueError:
            return [UNBOUND]
    if isinstance(value, dict):
        return dict(_dict_class(value).items(value))
    if isinstance(value, set):
        return set(value)
    return list(value) if isinstance(value, SEQUENCES) else attributes(value)


def put(value: Any, contents: Any) -> None:
    if isinstance(value, np.ndarray):
        writeable, value.flags.writeable = value.flags.writeable, True
        value[...] = contents
        value.flags.writeable = writeable
    elif type(value) is types.CellType:
        value.cell_contents = contents[0]
        if contents[0] is UNBOUND:
            del value.cell_contents
    elif isinstance(value, dict):
        cls = _dict_class(value)
        if list(cls.keys(value)) != list(contents):  # else a loop over it must be able to go on
            cls.clear(value)
        for key, part in contents.items():
            cls.__setitem__(value, key, part)
    elif isinstance(value, SEQUENCES) and len(value) == len(contents):
        for place, part in enumerate(contents):
            value[place] = part
    elif isinstance(value, (*SEQUENCES, set)):
        value.clear()
        value.update(contents) if isinstance(value, set) else value.extend(contents)
    else:
        slots, own = dict(_slots(value)), namespace(value)
        own.clear()
        own.update({name: part for name, part in contents.items() if name not in slots})
        for name, member in slots.items():
            member.__set__(value, contents.get(name))
            if name not in contents:
                member.__delete__(value)


def parts(contents: Any) -> Any:
    """The objects in what `capture` gave."""
    if isinstance(contents, np.ndarray):
        return contents.flat if contents.dtype == object else ()
    return contents.values() if isinstance(contents, dict) else contents
