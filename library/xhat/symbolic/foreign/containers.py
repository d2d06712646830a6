"""Making, copying and walking Python's containers under the interpreter, and their methods."""

from __future__ import annotations

import functools
import types
from collections.abc import Callable, Iterator
from typing import Any

from xhat.symbolic.foreign import library, operations, prelude
from xhat.symbolic.foreign.attributes import special
from xhat.symbolic.foreign.boundary import seen
from xhat.symbolic.foreign.contents import CONTAINERS, blank, capture, put
from xhat.symbolic.foreign.homes import is_users
from xhat.symbolic.foreign.numpy_rules import method
from xhat.symbolic.foreign.operations import (
    iterate,
    refuse_messages,
    refuse_unsure_keys,
)
from xhat.symbolic.foreign.refusals import Misfit, Raises
from xhat.symbolic.foreign.session import Session
from xhat.symbolic.foreign.values import (
    is_array,
    is_number,
    variability,
)
from xhat.symbolic.node import CONSTANT, Untraceable

_SETS = (set, frozenset)


def _items(session: Session, items: Any, hashed: bool) -> Any:
    """The order of a set depends on whether it is made from another, or item by item."""
    if not hashed:
        return iterate(session, items)
    items = items if type(items) in (*_SETS, dict) else list(iterate(session, items))
    refuse_unsure_keys(session, *items)
    return items


def over_iterables(make: Any, places: slice = slice(None)) -> Callable[..., Any]:
    """A function that takes iterables at these places, and calls nothing else of the user's."""

    def rule(session: Session, *args: Any, **options: Any) -> Any:
        given = list(args)
        given[places] = [_items(session, items, make in _SETS) for items in given[places]]
        return session.born(make(*given, **options))

    return rule


def dict_(session: Session, *args: Any, **options: Any) -> Any:
    if args and special(args[0], "keys"):
        raise Untraceable(f"it makes a dict of a {type(args[0]).__name__}")
    given = [v if hasattr(v, "keys") else iterate(session, v) for v in args]
    return session.born(dict(*given, **options))


def sorted_(session: Session, items: Any, *, key: Any = None, reverse: bool = False) -> Any:
    items = list(iterate(session, items))
    keys = items if key is None else [session.call(key, item) for item in items]
    if any(special(item, "__lt__") for item in keys):
        raise Untraceable("it sorts objects by their own order")
    order = sorted(range(len(keys)), key=keys.__getitem__, reverse=reverse)
    return session.born([items[place] for place in order])


def reversed_(session: Session, items: Any) -> Any:
    if special(items, "__reversed__") or special(items, "__getitem__"):
        raise Untraceable(f"it reverses a {type(items).__name__}")
    if is_array(items):
        return iterate(session, operations.item(session, items, slice(None, None, -1)))
    return session.born(reversed(items))


def map_(session: Session, function: Any, *iterables: Any) -> Any:
    each = functools.partial(session.call, function)
    return session.born(map(each, *(iterate(session, items) for items in iterables)))


def next_(session: Session, iterator: Any, *default: Any) -> Any:
    if not isinstance(iterator, (Iterator, prelude.Flat)):
        raise Misfit(TypeError("only an iterator has a next item"))
    try:
        return next(iterate(session, iterator), *default)
    except StopIteration:
        raise Untraceable("it reads past the end of an iterator") from None


def copied(session: Session, value: Any, memo: dict[int, Any] | None = None) -> Any:
    """A shallow copy, or with a memo a deep one."""

    def inner(part: Any) -> Any:
        return part if memo is None else copied(session, part, memo)

    if memo is not None and id(value) in memo:
        return memo[id(value)]
    if is_array(value):
        made = library.call(session, method("copy"), (value, "K"), {})
    elif isinstance(value, tuple):
        made = tuple.__new__(type(value), map(inner, value))
    elif is_number(value) or value is None or isinstance(value, (str, type, types.FunctionType)):
        made = value
    else:
        hooks = ("__copy__", "__deepcopy__", "__reduce__", "__reduce_ex__", "__getstate__")
        ordinary = is_users(value) and type(value).__new__ is object.__new__
        if not (type(value) in (list, dict, set) or ordinary) or any(
            special(value, h) for h in hooks
        ):
            raise Untraceable(f"it copies a {type(value).__name__}")
        if not session.is_passing(value):
            session.outside.contents(value, f"a {type(value).__name__}")
        made, contents = session.born(blank(type(value))), capture(value)
        contents = seen(session, contents)
        if isinstance(contents, dict):
            put(made, {name: inner(part) for name, part in contents.items()})
        else:
            put(made, list(map(inner, contents)))
    if memo is not None:
        memo[id(value)] = made
    return made


_READING = frozenset(
    """copy count get index items keys values union intersection difference issubset issuperset
    isdisjoint __contains__ __len__ __getitem__""".split()  # noqa: SIM905
)
_BY_KEY = frozenset(
    """add count discard get index pop remove setdefault __contains__ __delitem__ __getitem__
    __setitem__""".split()  # noqa: SIM905
)
_FROM_ITERABLES = ("extend", "extendleft", "__iadd__", "join")


def container_method(session: Session, function: Any, args: Any, options: Any) -> Any:
    """A method of a list, a dict, a set, a tuple or a string."""
    owner, name = function.__self__, function.__name__
    if isinstance(owner, _SETS) and name not in _BY_KEY:
        args = [_items(session, items, True) for items in args]
    elif name in _FROM_ITERABLES or (name == "update" and args and not hasattr(args[0], "keys")):
        args = [list(iterate(session, items)) for items in args]
    elif name in _BY_KEY:
        refuse_unsure_keys(session, *args[:1])
    if isinstance(owner, str) and name not in ("format", "join"):
        refuse_messages(owner, args)
    if name == "sort":
        function, args, options = owner.__init__, [sorted_(session, owner, **options)], {}
    if isinstance(owner, CONTAINERS) and name not in _READING:
        session.touch(owner)
    elif isinstance(owner, dict) and args:
        session.note_read(owner, args[0])
    try:
        result = function(*args, **options)
    except LookupError as error:
        raise Raises(error) from None
    except ValueError:
        if name == "index" and variability((owner, tuple(args))) > CONSTANT:
            raise Untraceable(
                "it searches a list for a signal", "np.argmax would compile"
            ) from None
        raise
    made = (
        name not in ("get", "pop", "popleft", "setdefault", "__getitem__") and result is not owner
    )
    return session.born(result) if made and isinstance(result, CONTAINERS) else result
