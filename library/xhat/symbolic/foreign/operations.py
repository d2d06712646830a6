"""Python's operators, subscripts, truth and iteration, on any value that the interpreter holds."""

from __future__ import annotations

import collections
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from xhat.symbolic.foreign import indexing, library, prelude
from xhat.symbolic.foreign.arithmetic import UFUNCS
from xhat.symbolic.foreign.attributes import special
from xhat.symbolic.foreign.boundary import seen
from xhat.symbolic.foreign.contents import CONTAINERS
from xhat.symbolic.foreign.homes import is_library
from xhat.symbolic.foreign.numpy_rules import indexer
from xhat.symbolic.foreign.refusals import Changes, Misfit, Raises
from xhat.symbolic.foreign.session import Cursor, Session
from xhat.symbolic.foreign.values import (
    KINDS,
    PYTHON_TYPES,
    Array,
    Scalar,
    is_array,
    is_number,
    kinds,
    known,
    leaves,
    only,
    open_question,
    rebuilt,
    scalar,
    variability,
)
from xhat.symbolic.node import CONSTANT, PLACEHOLDER, Ambiguous, Node, Untraceable

BINARY = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "//": operator.floordiv, "%": operator.mod, "**": operator.pow, "@": operator.matmul,
    "&": operator.and_, "|": operator.or_, "^": operator.xor, "<<": operator.lshift,
    ">>": operator.rshift, "<": operator.lt, "<=": operator.le, ">": operator.gt,
    ">=": operator.ge, "==": operator.eq, "!=": operator.ne,
}  # fmt: skip
_MIRRORED = {"lt": "gt", "gt": "lt", "le": "ge", "ge": "le", "eq": "eq", "ne": "ne"}
_TRUTH = frozenset({bool})
_SEQUENCES = (list, tuple, range)


def refuse_messages(*values: Any) -> None:
    """Text with a signal in it is complete only when a run raises or warns with it."""
    if any(isinstance(leaf, str) and PLACEHOLDER.search(leaf) for leaf in leaves(values)):
        raise Untraceable("it works on text that shows a signal")


def refuse_unsure_keys(session: Session, *values: Any) -> None:
    """Python's containers find an object by its identity, which a join of paths has lost."""
    refuse_messages(*values)
    for leaf in leaves(values):
        if type(leaf).__eq__ is object.__eq__ and session.may_be_same(leaf, leaf):
            raise Ambiguous("it asks whether two objects are the same")


def same_object(session: Session, a: Any, b: Any) -> bool:
    return a is b or (not (is_number(a) or is_number(b)) and identical(session, a, b))


def truth(session: Session, value: Any) -> Node:
    graph = session.graph
    if type(value) is Scalar:
        return graph.truth(value.node)
    if type(value) is Array:
        bool(np.zeros(value.cells.shape))  # NumPy's own verdict on the size
        return graph.truth(value.cells.flat[0])
    if found := special(value, "__bool__") or special(value, "__len__"):
        return truth(session, session.call(found, value))
    return graph.one if value else graph.zero


def as_bool(condition: Node) -> Any:
    return scalar(condition, _TRUTH)


def _is_numeric(value: Any) -> bool:
    return (
        is_number(value) or is_array(value) or isinstance(value, (np.ndarray, np.generic, complex))
    )


def _by_methods(session: Session, name: str, a: Any, b: Any) -> Any:
    calls = [
        (special(a, f"__{name}__"), a, b),
        (special(b, f"__{_MIRRORED.get(name, 'r' + name)}__"), b, a),
    ]
    if name == "ne" and not (calls[0][0] or calls[1][0]):
        equal = _by_methods(session, "eq", a, b)
        return equal if equal is NotImplemented else as_bool(~truth(session, equal))
    if type(a) is not type(b) and isinstance(b, type(a)) and calls[1][0]:
        raise Untraceable("it mixes a class and its subclass under one operator")
    takes_elements = hasattr(b, "__len__") or hasattr(b, "__array__")
    if calls[1][0] and (is_array(a) or (_is_numeric(a) and takes_elements)):
        raise Untraceable(f"it combines NumPy's numbers with a {type(b).__name__}")
    for found, left, right in calls:
        if found and (result := session.call(found, left, right)) is not NotImplemented:
            return result
    if (calls[0][0] or calls[1][0]) and name in ("eq", "ne"):
        return (a is b) == (name == "eq")
    return NotImplemented


def binary(session: Session, function: Any, a: Any, b: Any) -> Any:
    if type(a) in KINDS and type(b) in KINDS:
        try:
            return function(a, b)
        except ArithmeticError as error:
            raise Raises(error) from None
    numeric = (_is_numeric(a), _is_numeric(b))
    if all(numeric):
        symbolic = type(a) is Scalar or type(b) is Scalar
        return (
            library.operate(session, function, a, b)
            if symbolic
            else library.call(session, function, (a, b), {})
        )
    result = _by_methods(session, function.__name__.strip("_"), a, b)
    if result is not NotImplemented:
        return result
    if any(numeric):
        number, other = (a, b) if numeric[0] else (b, a)
        broadcasts = is_array(number) and isinstance(other, _SEQUENCES)
        if other is None and is_number(number) and function not in (operator.eq, operator.ne):
            raise Raises(TypeError(f"unsupported operand for {function.__name__}: 'NoneType'"))
        if type(number) is Scalar and isinstance(other, _SEQUENCES):
            broadcasts = function is not operator.mul and not number.types & PYTHON_TYPES
        if broadcasts or isinstance(number, np.generic) or is_array(number):
            return library.call(session, function, (a, b), {})
        if type(number) is Scalar and not (other is None or type(other) is str):
            a, b = (known(v) if v is number else v for v in (a, b))
    if is_library(a) or is_library(b):
        return library.call(session, function, (a, b), {})
    if function is operator.mod and isinstance(a, str):
        b = rebuilt(b, known)
    elif function is not operator.add:
        refuse_unsure_keys(session, a, b)
    result = function(a, b)
    return session.born(result) if isinstance(result, CONTAINERS) else result


def in_place(session: Session, function: Any, a: Any, b: Any) -> Any:
    name = f"__i{function.__name__.strip('_')}__"
    if type(a) is Array:
        return library.call(session, UFUNCS[function], (a, b), {"out": a})
    if isinstance(a, np.ndarray):
        raise _written(a)
    if found := special(a, name):
        return session.call(found, a, b)
    if isinstance(a, CONTAINERS) and hasattr(a, name):
        if is_array(b):  # NumPy takes over from a list
            return binary(session, function, a, b)
        return session.call(getattr(a, name), b)
    return binary(session, function, a, b)


def unary(session: Session, function: Any, value: Any) -> Any:
    if found := special(value, f"__{function.__name__}__"):
        return session.call(found, value)
    if type(value) is Scalar:
        return library.operate(session, function, value)
    return (
        function(value) if type(value) in KINDS else library.call(session, function, (value,), {})
    )


def identical(session: Session, a: Any, b: Any) -> Any:
    graph = session.graph
    number, other = (a, b) if type(a) is Scalar else (b, a)
    if type(number) is not Scalar or not is_number(other):
        if a is not b and session.may_be_same(a, b):
            raise Ambiguous("it asks whether two objects are the same")
        return a is b
    if type(other) is not bool or ("b" in kinds(number.types) and len(kinds(number.types)) > 1):
        raise Ambiguous("it compares numbers with `is`")
    if bool not in number.types:
        return False
    return as_bool(
        number.native & (graph.truth(number.node) if other else ~graph.truth(number.node))
    )


def contains(session: Session, container: Any, item: Any) -> Any:
    if found := special(container, "__contains__"):
        return as_bool(truth(session, session.call(found, container, item)))
    if is_array(container):
        equal = binary(session, operator.eq, container, item)
        return as_bool(truth(session, library.call(session, np.any, (equal,), {})))
    if isinstance(container, (list, tuple, collections.deque, Iterator)) or special(
        container, "__iter__"
    ):
        return session.call(prelude.contains, container, item)
    refuse_messages(container)
    refuse_unsure_keys(session, item)
    _note_read(session, container, item)
    return item in container


def key_of(session: Session, container: Any, key: Any) -> Any:
    """The key as an ordinary value, where the container needs one. The instruction may split."""
    if not isinstance(container, (*CONTAINERS, tuple, str, range)) or type(key) in (int, str):
        return key

    def ordinary(leaf: Any) -> Any:
        if type(leaf) is not Scalar:
            return leaf
        alike = isinstance(container, dict) or "f" not in kinds(leaf.types)
        cls = (float if isinstance(container, dict) else int) if alike else only(leaf.types)
        return cls(open_question(leaf.node, session.holds))

    return rebuilt(key, ordinary)


def _note_read(session: Session, container: Any, key: Any) -> None:
    if isinstance(container, dict) and not session.owns(container):
        session.note_read(container, key)


def item(session: Session, container: Any, key: Any) -> Any:
    if is_array(container):
        return indexing.element(session, container, key)
    if type(container) is Scalar:
        if container.types & PYTHON_TYPES or not (key is None or key is ... or type(key) is tuple):
            raise IndexError("invalid index to scalar variable")
        return item(session, library.call(session, np.asarray, (container,), {}), key)
    if found := special(container, "__getitem__"):
        return session.call(found, container, key)
    if is_library(container) and not isinstance(container, (tuple, dict)):
        if type(container).__module__.startswith("numpy.lib"):
            return library.call(session, indexer(container), (key,), {})
        return library.call(session, operator.getitem, (container, key), {})
    refuse_messages(container if isinstance(container, str) else "")
    refuse_unsure_keys(session, key)
    _note_read(session, container, key)
    if (
        isinstance(container, dict)
        and hasattr(type(container), "__missing__")
        and key not in container
    ):
        if type(container) is not collections.defaultdict or not session.owns(container):
            raise Untraceable("it reads a key that a dict does not have yet")
        if container.default_factory:
            store_item(session, container, key, session.call(container.default_factory))
    try:
        found = container[key]
    except LookupError as error:
        raise Raises(error) from None
    if type(key) is slice and type(found) is list:
        return session.born(found)
    return found if session.owns(container) or type(found) is Scalar else seen(session, found)


def _written(array: np.ndarray) -> Untraceable:
    if array.dtype.type in KINDS and type(array) is np.ndarray:
        return Changes("an array from outside the method", object())
    return Untraceable(f"it writes to a {type(array).__name__} of {array.dtype}")


def store_item(session: Session, container: Any, key: Any, value: Any) -> None:
    if type(container) is Array:
        value = library.as_array(session, value)
        if not (is_number(value) or is_array(value)):
            raise Untraceable(f"it puts a {type(value).__name__} into an array")
        indexing.assign(session, container, key, value)
    elif isinstance(container, np.ndarray):
        raise _written(container)
    elif found := special(container, "__setitem__"):
        session.call(found, container, key, value)
    elif isinstance(container, CONTAINERS):
        value = list(iterate(session, value)) if type(key) is slice else value
        if isinstance(container, dict):
            refuse_unsure_keys(session, key)
            fills = key not in container and variability(value) == CONSTANT
            session.touch(container, (id(container), key), fills=fills)
        else:
            session.touch(container, object())
        container[key] = value  # type: ignore[index]
    else:
        raise Untraceable(f"it writes into a {type(container).__name__}")


def iterate(session: Session, value: Any) -> Iterator[Any]:
    if type(value) is not Cursor and special(value, "__next__"):
        raise Untraceable(f"it iterates with a {type(value).__name__}")
    if isinstance(value, Iterator):
        return session.cursor(value)
    if found := special(value, "__iter__"):
        return iterate(session, session.call(found, value))
    if special(value, "__getitem__") or (
        is_library(value) and not isinstance(value, (tuple, np.ndarray))
    ):
        raise Untraceable(f"it iterates over a {type(value).__name__}")
    refuse_messages(value if isinstance(value, str) else "")
    if is_number(value):
        raise Misfit(TypeError("a number is not iterable"))
    return session.cursor(session.born(iter(value)))


def formatted(session: Session, value: Any, spec: str) -> str:
    if special(value, "__format__") or special(value, "__str__") or special(value, "__repr__"):
        name = next(n for n in ("__format__", "__str__", "__repr__") if special(value, n))
        return session.call(special(value, name), value, *[spec][: name == "__format__"])  # type: ignore[no-any-return]
    refuse_messages(spec)
    return format(library.as_number(value), spec)
