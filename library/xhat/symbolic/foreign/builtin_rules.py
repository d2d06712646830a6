"""What the interpreter does for Python's built-in functions. Any other makes a callback."""

from __future__ import annotations

import bisect
import collections
import copy
import dataclasses
import functools
import itertools
import logging
import math
import operator
import sys
import types
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from xhat.errors import RunWarning
from xhat.symbolic.foreign import attributes, containers, library, operations, prelude
from xhat.symbolic.foreign.arithmetic import rounded
from xhat.symbolic.foreign.attributes import special
from xhat.symbolic.foreign.contents import UNBOUND
from xhat.symbolic.foreign.operations import (
    as_bool,
    iterate,
    refuse_messages,
    truth,
)
from xhat.symbolic.foreign.refusals import Misfit, Raises
from xhat.symbolic.foreign.session import Session
from xhat.symbolic.foreign.values import (
    PYTHON_TYPES,
    Array,
    Scalar,
    is_array,
    is_number,
    kinds,
    known,
    leaves,
    only,
    scalar,
    types_of,
)
from xhat.symbolic.node import Ambiguous, Untraceable

Rule = Callable[..., Any]


def _classes(value: Any) -> frozenset[type]:
    if type(value) is Scalar:
        return value.types
    twin = hasattr(type(value), "_xhat_with")
    return frozenset({np.ndarray if type(value) is Array else type(value).__mro__[twin]})


def _isinstance(session: Session, value: Any, wanted: Any) -> bool:
    if type(value) not in (Scalar, Array):
        return isinstance(value, wanted)
    answers = {issubclass(cls, wanted) for cls in _classes(value)}
    if len(answers) > 1:
        raise Ambiguous("it asks for the type of a number, which differs from path to path")
    return answers.pop()


def _number(convert: Any, rule: Rule) -> Rule:
    def number(session: Session, *args: Any, **options: Any) -> Any:
        value = library.as_number(args[0]) if args else None
        if found := special(value, f"__{convert.__name__}__"):
            return session.call(found, *args, **options)
        if type(value) is Scalar:
            return rule(session, value, *args[1:], **options)
        if type(value) is Array and value.cells.size != 1 and convert is not round:
            raise Misfit(TypeError("only length-1 arrays can be converted to Python scalars"))
        refuse_messages(args)
        return library.call(session, convert, args, options)

    return number


def _round(session: Session, value: Scalar, ndigits: Any = None) -> Any:
    if ndigits is None:
        return rounded(session, np.rint, value)
    if value.types & PYTHON_TYPES or kinds(value.types) != {"f"}:
        return round(known(value), ndigits)
    return library.call(session, np.round, (value, ndigits), {})


def _len(session: Session, value: Any) -> Any:
    if is_number(value):
        raise Misfit(TypeError("a number has no len()"))
    refuse_messages(value if isinstance(value, str) else "")
    return session.call(found, value) if (found := special(value, "__len__")) else len(value)


def _quantifier(lazily: Rule, join: Rule, start: bool) -> Rule:
    def quantify(session: Session, items: Any) -> Any:
        if not (is_array(items) or isinstance(items, (list, tuple))):
            return session.call(lazily, items)
        truths = [truth(session, item) for item in items]
        return as_bool(functools.reduce(join, truths, session.graph.node(start)))

    return quantify


def _getattr(session: Session, owner: Any, name: str, default: Any = UNBOUND) -> Any:
    refuse_messages(name)
    before = (session.guard, session.waiting)
    try:
        return attributes.attribute(session, owner, name)
    except (AttributeError, Raises) as error:
        missing = isinstance(getattr(error, "error", error), AttributeError)
        if default is UNBOUND or not missing or before != (session.guard, session.waiting):
            raise
        return default


def _refuse(what: str, advice: str) -> Rule:
    def refuse(*args: Any, **options: Any) -> Any:
        raise Untraceable(what, advice)

    return refuse


def _exit(session: Session, *args: Any) -> Any:
    raise Raises(SystemExit(*args))


def _warn(session: Session, message: Any, *args: Any, **options: Any) -> None:
    session.fail(True, RunWarning(str(message)))


def _log(level: int) -> Rule:
    def log(session: Session, logger: logging.Logger, *args: Any, **options: Any) -> None:
        session.outside.reading(id(logger), "the level of a log", logger.getEffectiveLevel)
        if level >= logger.getEffectiveLevel():
            raise Untraceable("it writes to a log", "xhat.warn would compile")

    return log


def _on_root(log: Rule) -> Rule:
    return lambda session, *args, **options: log(session, logging.root)


def _check_flat(session: Session, array: Array, key: Any, source: Any = None) -> None:
    whole = [(is_number(v) or is_array(v)) and kinds(types_of(v)) == {"i"} for v in leaves(key)]
    if type(key) is tuple or not (type(key) is slice or all(whole)):
        raise Untraceable(
            "it gives .flat an unusual index", "Whole numbers or a slice would compile"
        )
    if type(source) is Array and source.root is array.root:
        raise Untraceable("it writes an array into itself through .flat", "A copy would compile")


def _output_type(session: Session, first: Any) -> Any:
    if not is_number(first) or len(kinds(types_of(first))) > 1:
        raise Untraceable(
            "np.vectorize takes its type from a first result that is not always of one type",
            "otypes=[float] would compile",
        )
    return np.dtype(next(iter(types_of(first))))


def _errstate(session: Session, **settings: Any) -> Any:
    if not set(settings.values()) <= {"ignore", "warn"}:
        raise Untraceable("it has NumPy raise its warnings")
    return Quiet()


class Quiet:
    """`np.errstate`, which has nothing to do where no warning is ever given."""


def _text(convert: Any) -> Rule:
    return lambda session, value="": (
        convert(value) if isinstance(value, str) else operations.formatted(session, value, "")
    )


def _plainly(function: Any) -> Rule:
    return lambda session, *args, **options: session.born(function(*args, **options))


def _interpreted(function: Any) -> Rule:
    return lambda session, *args, **options: session.call(function, *args, **options)


def _operator(apply: Rule, function: Any) -> Rule:
    return lambda session, *operands: apply(session, function, *operands)


_FIRST = slice(1)
_LOGS = {
    name: _log(getattr(logging, name.upper()))
    for name in ("debug", "info", "warning", "error", "critical")
}
_PLAIN = (
    range, slice, callable, issubclass, object.__new__, object.__init__, functools.partial,
    types.SimpleNamespace, itertools.count, itertools.repeat, dataclasses.fields,
    dataclasses.is_dataclass, np.vectorize,
)  # fmt: skip
_WRITTEN_OUT = {
    min: prelude.min_, max: prelude.max_, sum: prelude.sum_, math.prod: prelude.prod,
    functools.reduce: prelude.reduce, filter: prelude.filter_, divmod: prelude.divmod_,
    math.dist: prelude.dist, math.isclose: prelude.isclose, itertools.starmap: prelude.starmap,
    itertools.accumulate: prelude.accumulate, itertools.chain.from_iterable: prelude.chained,
    bisect.bisect_left: prelude.bisect_left, bisect.bisect_right: prelude.bisect_right,
}  # fmt: skip

RULES: dict[Any, Rule] = {
    **{function: _plainly(function) for function in _PLAIN},
    **{function: _interpreted(written) for function, written in _WRITTEN_OUT.items()},
    **{f: _operator(operations.binary, f) for f in operations.BINARY.values()},
    **{f: _operator(operations.unary, f) for f in (operator.neg, operator.pos, operator.abs)},
    **{
        make: containers.over_iterables(make)
        for make in (zip, itertools.chain, itertools.product, itertools.zip_longest)
    },
    **{
        make: containers.over_iterables(make, _FIRST)
        for make in (list, tuple, set, frozenset, enumerate, collections.deque)
    },
    **{
        getattr(itertools, name): containers.over_iterables(getattr(itertools, name), _FIRST)
        for name in ("pairwise", "islice", "combinations", "permutations")
    },
    **{getattr(logging.Logger, name): log for name, log in _LOGS.items()},
    **{getattr(logging, name): _on_root(log) for name, log in _LOGS.items()},
    prelude.output_type: _output_type,
    prelude.check_flat: _check_flat,
    prelude.is_same_object: operations.same_object,
    tuple.__new__: containers.over_iterables(tuple.__new__, slice(1, 2)),
    abs: _operator(operations.unary, operator.abs),
    pow: _operator(operations.binary, operator.pow),
    float: _number(float, lambda session, value: scalar(value.node, frozenset({float}))),
    int: _number(int, lambda session, value: rounded(session, np.trunc, value)),
    round: _number(round, _round),
    bool: lambda session, value=False: as_bool(truth(session, value)),
    any: _quantifier(prelude.any_, operator.or_, False),
    all: _quantifier(prelude.all_, operator.and_, True),
    len: _len,
    iter: iterate,
    next: containers.next_,
    map: containers.map_,
    dict: containers.dict_,
    sorted: containers.sorted_,
    reversed: containers.reversed_,
    type: lambda session, value: only(_classes(value)),
    isinstance: _isinstance,
    getattr: _getattr,
    hasattr: lambda session, owner, name: _getattr(session, owner, name, RULES) is not RULES,
    setattr: attributes.store,
    object.__setattr__: attributes.store_plainly,
    super: lambda session, *args: super(*args or session.frames[-1].receiver()),
    str: _text(str),
    repr: _text(repr),
    format: lambda session, value, spec="": operations.formatted(session, value, spec),
    operator.getitem: operations.item,
    copy.copy: lambda session, value: containers.copied(session, value),
    copy.deepcopy: lambda session, value: containers.copied(session, value, {}),
    print: _refuse("it prints", "xhat.warn would compile"),
    sys.exit: _exit,
    warnings.warn: _warn,
    np.errstate: _errstate,
    Quiet: lambda session, *args: None,
}
