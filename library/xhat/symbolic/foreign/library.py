"""Calls into NumPy, SciPy and `math`: by a rule on signals, and as they are on known numbers."""

from __future__ import annotations

import math
import operator
import types
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from xhat.errors import DesignError
from xhat.symbolic import linalg
from xhat.symbolic.arrays import RULES, Traced, plain
from xhat.symbolic.foreign import arithmetic
from xhat.symbolic.foreign.homes import is_generator, is_library, is_users, package
from xhat.symbolic.foreign.indexing import adopted
from xhat.symbolic.foreign.numpy_rules import rule_for
from xhat.symbolic.foreign.probing import Part, applied, verdict
from xhat.symbolic.foreign.refusals import Draws, Ended, Raises
from xhat.symbolic.foreign.session import Session
from xhat.symbolic.foreign.snapshots import Snapshot
from xhat.symbolic.foreign.values import (
    Array,
    Scalar,
    cells_of,
    is_array,
    is_number,
    kinds,
    known,
    leaves,
    mapped,
    only,
    read_only,
    rebuilt,
    scalar,
    variability,
)
from xhat.symbolic.node import CONSTANT, PARAMETER, Ambiguous, Untraceable

_SEEDED = ("default_rng", "RandomState", "Random", "Generator", "SeedSequence", "PCG64", "MT19937")
_BY_PLACES = ("take", "put", "delete", "insert", "repeat")
_ACTING = ("save", "savez", "savetxt", "savemat", "tofile", "dump", "seterr", "resize", "setflags")


class _IsView(Exception):
    """The result shares memory with a stand-in for one of the arguments."""


def _name(function: Any) -> str:
    name = str(getattr(function, "__name__", type(function).__name__))
    return str(getattr(function, "__qualname__", name)) if name.startswith("__") else name


def _check_chance(session: Session, function: Any, args: Sequence[Any], options: Any) -> None:
    owner, name = getattr(function, "__self__", None), _name(function)
    home = str(getattr(function, "__module__", "")).split(".")
    if name in _SEEDED:
        draws = all(seed is None for seed in (*args, *options.values()))
    elif name == "rvs":
        draws = not isinstance(options.get("random_state"), int)
    else:
        draws = not session.owns(owner) if is_generator(owner) else "random" in home
    for source in filter(is_generator, (owner, *leaves((args, options)))):
        draws = draws or not session.owns(source)
        if session.waiting and not draws:
            raise Ambiguous("it draws from a generator of its own within an `if`")
    if draws:
        raise Draws("it draws from a random generator")


def _calling_back(session: Session, function: Any) -> Any:
    def call(*args: Any, **options: Any) -> Any:
        args = rebuilt(args, lambda v: adopted(session, v) if type(v) is np.ndarray else v)
        try:
            return rebuilt(session.call(function, *args, **options), known)
        except Exception as error:
            session.swallowed = error  # the library may catch it
            raise

    return call


def _directly(session: Session, function: Any, values: Any) -> Any:
    """Call the function on ordinary numbers, and keep what it writes to its arguments."""
    lent: dict[int, tuple[Array, np.ndarray, bytes]] = {}
    views, objects = [], [getattr(function, "__self__", function)]

    def ordinary(leaf: Any) -> Any:
        if type(leaf) is Array:
            if id(leaf) not in lent:
                lent[id(leaf)] = (leaf, numbers := known(leaf), numbers.tobytes())
                numbers.flags.writeable = leaf.cells.flags.writeable
            return lent[id(leaf)][1]
        if isinstance(leaf, Iterator):
            return (rebuilt(item, known) for item in session.cursor(leaf))
        if isinstance(leaf, np.ndarray):
            views.append(read_only(leaf))
            return views[-1]
        code = getattr(leaf, "__func__", getattr(leaf, "func", leaf))
        if callable(leaf) and not isinstance(leaf, type) and is_users(code):
            return _calling_back(session, leaf)
        if not isinstance(leaf, type) and is_users(leaf):
            raise Untraceable(f"it hands a {type(leaf).__name__} to {_name(function)}")
        objects.append(leaf)
        return known(leaf)

    args, options = rebuilt(values, ordinary)
    kept = (np.ufunc, np.generic, type, types.ModuleType, types.FunctionType)
    objects = [v for v in objects if is_library(v) and not (isinstance(v, kept) or is_generator(v))]
    before = Snapshot(libraries=True).reach(*objects) if objects else None
    try:
        result = function(*args, **options)
    finally:
        if before and before.changed():
            before.restore()
            session.swallowed = Untraceable(f"{_name(function)} changes its object")
        if session.swallowed:
            raise session.swallowed
    session.outside.reach(*(v for v in objects if not session.is_passing(v)))

    def taken(leaf: Any) -> Any:
        if not isinstance(leaf, np.ndarray):
            if isinstance(leaf, Iterator) and _name(function) != "ndindex":
                raise Untraceable(f"it iterates with {_name(function)}")
            return session.born(leaf) if is_library(leaf) or is_generator(leaf) else leaf
        for array, numbers, _ in lent.values():
            if leaf is numbers:
                return array
            if np.may_share_memory(leaf, numbers):
                raise _IsView
        return leaf if any(np.may_share_memory(leaf, v) for v in views) else adopted(session, leaf)

    result = session.fresh(rebuilt(result, taken))
    for array, numbers, content in lent.values():
        if numbers.tobytes() != content:
            session.touch(array)
            array.cells[...] = cells_of(numbers)
    return result


def _by_rule(session: Session, function: Any, values: Any) -> Any:
    rule = rule_for(function)
    if rule is None:
        raise Untraceable("it has no rule")
    found = verdict(session.graph, function, rule, values)
    arguments = [leaf for leaf in leaves(values) if type(leaf) in (Array, Scalar)]
    for place in found.written:
        session.touch(arguments[place])
    session.announce()
    parts = [part for part in leaves(found.result) if part is not None]
    results = iter(applied(session.graph, rule, values, parts))
    roots = {id(leaf.root) for leaf in arguments if type(leaf) is Array}

    def typed(part: Part | None) -> Any:
        if part is None:
            return None
        cells = next(results)
        if part.same is not None:
            return arguments[part.same]
        if kinds(part.types) == {"i"} and not part.is_view:
            arithmetic.check_whole(session, cells)
        if part.shape is None:
            return scalar(cells[()], part.types)
        array = Array(cells, part.types)
        return array if id(array.root) in roots else session.born(array)

    return session.fresh(rebuilt(found.result, typed))


def as_array(session: Session, value: Any) -> Any:
    """A list or a tuple as the array that NumPy takes it for. Other values stay as they are."""
    return (
        call(session, np.asarray, (value,), {})
        if isinstance(value, (list, tuple, range))
        else value
    )


def _product(session: Session, a: Any, b: Any) -> Any:
    types = arithmetic.result_types(np.matmul, (a, b))
    left, right = (cells_of(side).view(Traced) for side in (a, b))
    cells = arithmetic.cast(session.graph, plain(linalg.matmul(left, right)).copy(), types, types)
    if "b" in kinds(types):
        if len(types) > 1:
            raise Ambiguous("it multiplies arrays whose type differs from path to path")
        cells = mapped(session.graph.truth, cells)
    return session.array(cells, types) if cells.ndim else scalar(cells[()], types)


def _ufunc(session: Session, function: Any, args: Sequence[Any], options: dict[str, Any]) -> Any:
    ufunc, options = arithmetic.UFUNCS.get(function, function), dict(options)
    operands = [as_array(session, value) for value in args[: ufunc.nin]]
    out = options.pop("out", args[ufunc.nin :] or None)
    out, where = out[0] if isinstance(out, tuple) else out, options.pop("where", True)
    unknown = (
        options or (where is not True and out is None) or not (out is None or type(out) is Array)
    )
    if unknown or not all(is_number(value) or is_array(value) for value in operands):
        if any(isinstance(value, complex) for value in operands):
            raise Untraceable("it computes in complex numbers", "Pairs of floats would compile")
        raise Untraceable("these arguments are not known")
    if ufunc is np.matmul:
        result = _product(session, *operands)
    elif ufunc in RULES or ufunc in (np.left_shift, np.right_shift):
        result = arithmetic.elementwise(session, function, operands)
    else:
        raise Untraceable("it has no rule")
    if where is not True:
        result = call(session, np.where, (where, result, out), {})
    return result if out is None else arithmetic.store(session, out, result, ufunc, *operands)


_ROUNDINGS = {math.floor: np.floor, math.ceil: np.ceil, math.trunc: np.trunc}


def _example(leaf: Any) -> Any:
    return only(leaf.types)(1) if type(leaf) in (Scalar, Array) else leaf


def _on_signals(session: Session, function: Any, args: Sequence[Any], options: Any) -> Any:
    if isinstance(function, np.ufunc) or function in arithmetic.UFUNCS:
        return _ufunc(session, function, args, options)
    if function in arithmetic.MATH or function in _ROUNDINGS:
        numbers = [as_number(value) for value in args]
        if options or not all(map(is_number, numbers)):
            raise Untraceable("these arguments are not known")
        if function in _ROUNDINGS:
            return arithmetic.rounded(session, _ROUNDINGS[function], *numbers)
        return arithmetic.mathematics(session, function, numbers)
    if function is np.result_type:
        return function(*rebuilt(tuple(args), _example))
    if _name(function) in _BY_PLACES and variability(tuple(args[1:2])) == CONSTANT:
        args = (*args[:1], *rebuilt(tuple(args[1:2]), known), *args[2:])
    if function is np.empty_like:
        function = np.zeros_like
    if type(out := options.get("out")) is Array:
        rest = {name: value for name, value in options.items() if name != "out"}
        result = _by_rule(session, function, (args, rest))
        if not (
            type(result) is Array
            and (result.types, result.cells.shape) == (out.types, out.cells.shape)
        ):
            raise Untraceable("its result is unlike `out`")
        session.touch(out)
        out.cells[...] = result.cells
        return out
    return _by_rule(session, function, (args, options))


def as_number(value: Any) -> Any:
    """An array of no dimensions as the number in it."""
    return value.part(value.cells[()]) if type(value) is Array and not value.cells.ndim else value


def call(session: Session, function: Any, args: Sequence[Any], options: dict[str, Any]) -> Any:
    name, values = _name(function), (tuple(args), options)
    if (name in _ACTING and function is not np.resize) or (
        name == "at" and type(args[0]) is not Array
    ):
        raise Untraceable(f"it calls {name}, which changes something outside the method")
    _check_chance(session, function, args, options)
    level = variability(values)
    loose = any(type(leaf) in (Scalar, Array) and len(leaf.types) > 1 for leaf in leaves(values))
    refusal = None
    if level > CONSTANT or loose:
        effects = len(session.graph.effects)
        try:
            return _on_signals(session, function, *values)
        except Untraceable as error:
            if isinstance(error, Ambiguous) and level > PARAMETER:
                raise
            del session.graph.effects[effects:]
            refusal = error
    try:
        return _directly(session, function, values)
    except _IsView:
        return _by_rule(session, function, values)
    except (ArithmeticError, ValueError) as error:
        if getattr(function, "__module__", None) == "math":
            raise Raises(error) from None
        raise
    except Untraceable as error:
        if refusal is None or level <= PARAMETER or error is session.swallowed:
            raise
    why, *advice = refusal.args
    if function in arithmetic.UFUNCS or why.startswith(
        ("it works", "it computes", "it multiplies")
    ):
        raise refusal
    detail = "" if why == "it has no rule" else f", and {why}"
    reason = (f"it calls {name} on a signal{detail}", *advice)
    return _by_its_code(session, function, values, reason)


def _by_its_code(session: Session, function: Any, values: Any, reason: tuple[str, ...]) -> Any:
    """Much of NumPy is Python on top of functions that have rules, so it can be followed."""
    code, (args, options) = getattr(function, "_implementation", function), values
    if isinstance(code, types.MethodType) and package(code.__func__) == "numpy":
        session.outside.reach(function.__self__)
        code, args = function.__func__, (function.__self__, *args)
    if not (isinstance(code, types.FunctionType) and package(code) == "numpy"):
        raise Untraceable(*reason)
    failures = len(session.failures)
    try:
        result = session.follow(code, args, options)
    except Ambiguous:
        raise Ambiguous(*reason) from None
    except (Exception, Ended):
        raise Untraceable(*reason) from None
    if any(
        isinstance(failure, (Untraceable, DesignError)) for failure in session.failures[failures:]
    ):
        raise Untraceable(*reason)  # the library's own caches are no state of the user's
    return result


def operate(session: Session, function: Any, *operands: Any) -> Any:
    """An operator on numbers and arrays."""
    if all(type(value) is Scalar or is_number(value) for value in operands):
        try:
            return arithmetic.elementwise(session, function, operands)
        except Untraceable:
            if variability(operands) > PARAMETER:
                raise
    if function is operator.pow and type(operands[0]) is Array and "b" in kinds(operands[0].types):
        raise Untraceable("it takes a power of truths")
    return call(session, function, operands, {})
