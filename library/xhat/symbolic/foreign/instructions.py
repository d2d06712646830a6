"""What each instruction does. A handler returns where to go on, or None for the next step.

One that may split the path asks first, and only then takes its operands off the stack.
"""

from __future__ import annotations

import operator
import sys
import types
from collections.abc import Callable
from typing import Any, NamedTuple

from xhat.symbolic.foreign import attributes, operations
from xhat.symbolic.foreign.builtin_rules import Quiet
from xhat.symbolic.foreign.contents import UNBOUND, capture, put
from xhat.symbolic.foreign.homes import is_users
from xhat.symbolic.foreign.operations import BINARY, as_bool, iterate, truth
from xhat.symbolic.foreign.refusals import Changes, Misfit, Raises
from xhat.symbolic.foreign.values import Array, Scalar
from xhat.symbolic.node import Untraceable

Stack = list[Any]
HANDLERS: dict[str, Callable[[Any, Stack, Any], Any]] = {}
_NULL = object()


class Returned(NamedTuple):
    value: Any


class Yielded(NamedTuple):
    value: Any


def _handles(*names: str) -> Callable[[Any], Any]:
    def register(handler: Any) -> Any:
        HANDLERS.update(dict.fromkeys(names, handler))
        return handler

    return register


def _take(stack: Stack, count: int) -> list[Any]:
    taken = stack[len(stack) - count :]
    del stack[len(stack) - count :]
    return taken


def _pure(name: str, count: int | None, function: Callable[..., Any]) -> None:
    """An instruction that replaces `count` values, or as many as its argument says, by one."""

    def handler(frame: Any, stack: Stack, argument: Any) -> None:
        operands = _take(stack, argument if count is None else count)
        stack.append(function(frame.session, argument, *operands))

    HANDLERS[name] = handler


def _binary(session: Any, symbol: str, a: Any, b: Any) -> Any:
    if symbol in BINARY:
        return operations.binary(session, BINARY[symbol], a, b)
    return operations.in_place(session, BINARY[symbol[:-1]], a, b)


def _test(session: Any, result: Any, negate: bool) -> Any:
    return as_bool(~truth(session, result) if negate else truth(session, result))


def _unary(function: Any) -> Callable[..., Any]:
    return lambda session, _, value: operations.unary(session, function, value)


def _convert(session: Any, kind: int, value: Any) -> Any:
    return session.call(str if kind == 1 else repr, value) if kind else value


def _super_attribute(session: Any, name: str, make: Any, cls: type, instance: Any) -> Any:
    return attributes.attribute(session, session.call(make, cls, instance), name)


_pure("PUSH_NULL", 0, lambda s, _: _NULL)
_pure("RETURN_GENERATOR", 0, lambda s, _: None)
_pure("LOAD_CONST", 0, lambda s, value: value)
_pure("LOAD_ATTR", 1, lambda s, name, owner: attributes.attribute(s, owner, name))
_pure("LOAD_SUPER_ATTR", 3, _super_attribute)
_pure("BINARY_OP", 2, _binary)
_pure("UNARY_NEGATIVE", 1, _unary(operator.neg))
_pure("UNARY_POSITIVE", 1, _unary(operator.pos))
_pure("UNARY_INVERT", 1, _unary(operator.invert))
_pure("UNARY_NOT", 1, lambda s, _, value: _test(s, value, True))
_pure("TO_BOOL", 1, lambda s, _, value: _test(s, value, False))
_pure("IS_OP", 2, lambda s, negate, a, b: _test(s, operations.identical(s, a, b), negate))
_pure("CONTAINS_OP", 2, lambda s, negate, a, b: _test(s, operations.contains(s, b, a), negate))
_pure("GET_ITER", 1, lambda s, _, value: iterate(s, value))
_pure("BUILD_TUPLE", None, lambda s, _, *items: items)
_pure("BUILD_LIST", None, lambda s, _, *items: s.born(list(items)))
_pure("BUILD_SET", None, lambda s, _, *items: s.call(set, items))
_pure("BUILD_SLICE", None, lambda s, _, *ends: slice(*ends))
_pure("BUILD_STRING", None, lambda s, _, *parts: "".join(parts))
_pure("LIST_TO_TUPLE", 1, lambda s, _, items: tuple(items))
_pure("CONVERT_VALUE", 1, _convert)

HANDLERS |= {
    "POP_TOP": lambda frame, stack, _: stack.__delitem__(-1),
    "COPY": lambda frame, stack, depth: stack.append(stack[-depth]),
    "PUSH_EXC_INFO": lambda frame, stack, _: stack.insert(-1, None),
    "CHECK_EXC_MATCH": lambda frame, stack, _: stack.append(isinstance(stack[-2], stack.pop())),
    "JUMP": lambda frame, stack, target: target,
    "RETURN_VALUE": lambda frame, stack, _: Returned(stack.pop()),
    "KW_NAMES": lambda frame, stack, names: setattr(frame, "keywords", names),
    "POP_KW_NAMES": lambda frame, stack, _: setattr(frame, "keywords", stack.pop()),
}


@_handles("SWAP")
def _swap(frame: Any, stack: Stack, depth: int) -> None:
    stack[-1], stack[-depth] = stack[-depth], stack[-1]


@_handles("YIELD_VALUE")
def _yield(frame: Any, stack: Stack, _: Any) -> Yielded:
    value, stack[-1] = stack[-1], None
    return Yielded(value)


def _defined(frame: Any, value: Any, name: str) -> Any:
    value = frame.session.resolved(value, frame.session.choose)
    if value is UNBOUND:
        raise Raises(UnboundLocalError(f"cannot access variable '{name}', which has no value"))
    return value


@_handles("LOAD_FAST")
def _load(frame: Any, stack: Stack, name: str) -> None:
    stack.append(_defined(frame, frame.thread.variables.get(name, UNBOUND), name))


@_handles("LOAD_FAST_AND_CLEAR")
def _set_aside(frame: Any, stack: Stack, name: str) -> None:
    stack.append(_Aside(frame.thread.variables.pop(name, UNBOUND)))


class _Aside:
    """A variable that a comprehension hides. The stack must not look into it."""

    def __init__(self, value: Any) -> None:
        self.value = value


@_handles("STORE_FAST")
def _store(frame: Any, stack: Stack, name: str) -> None:
    value = stack.pop()
    frame.thread.variables[name] = value.value if type(value) is _Aside else value


@_handles("DELETE_FAST")
def _delete(frame: Any, stack: Stack, name: str) -> None:
    _defined(frame, frame.thread.variables.get(name, UNBOUND), name)
    del frame.thread.variables[name]


@_handles("MAKE_CELL")
def _make_cell(frame: Any, stack: Stack, name: str) -> None:
    cell = frame.session.born(types.CellType())
    put(cell, [frame.thread.variables.get(name, UNBOUND)])
    frame.thread.variables[name] = cell


@_handles("LOAD_DEREF")
def _load_cell(frame: Any, stack: Stack, name: str) -> None:
    session, cell = frame.session, frame.thread.variables[name]
    value = _defined(frame, capture(cell)[0], name)
    if not session.is_passing(cell):
        session.outside.contents(cell, f'"{name}"')
        session.note_read(cell, None)
        value = attributes.from_outside(session, value, name)
    stack.append(value)


@_handles("STORE_DEREF")
def _store_cell(frame: Any, stack: Stack, name: str) -> None:
    cell = frame.thread.variables[name]
    frame.session.touch(cell, (id(cell), None), f'"{name}"')
    cell.cell_contents = stack.pop()


@_handles("LOAD_GLOBAL")
def _load_global(frame: Any, stack: Stack, name: str) -> None:
    session, function = frame.session, frame.function
    names = function.__globals__
    value = names[name] if name in names else function.__builtins__.get(name, UNBOUND)
    if value is UNBOUND:
        raise NameError(f"name '{name}' is not defined")
    if is_users(function):
        session.outside.entry(names, name)
        session.note_read(names, name)
        value = attributes.from_outside(session, value, name)
    stack.append(value)


@_handles("STORE_GLOBAL")
def _store_global(frame: Any, stack: Stack, name: str) -> None:
    raise Changes(f'the global variable "{name}"', (id(frame.function.__globals__), name))


@_handles("STORE_ATTR")
def _store_attribute(frame: Any, stack: Stack, name: str) -> None:
    value, owner = _take(stack, 2)
    attributes.store(frame.session, owner, name, value)


def _subscript(frame: Any, stack: Stack) -> tuple[Any, Any]:
    key = operations.key_of(frame.session, stack[-2], stack[-1])
    return _take(stack, 2)[0], key


@_handles("BINARY_SUBSCR")
def _load_item(frame: Any, stack: Stack, _: Any) -> None:
    container, key = _subscript(frame, stack)
    stack.append(operations.item(frame.session, container, key))


@_handles("STORE_SUBSCR")
def _store_item(frame: Any, stack: Stack, _: Any) -> None:
    container, key = _subscript(frame, stack)
    operations.store_item(frame.session, container, key, stack.pop())


@_handles("DELETE_SUBSCR")
def _delete_item(frame: Any, stack: Stack, _: Any) -> None:
    container, key = _subscript(frame, stack)
    frame.session.call(attributes.attribute(frame.session, container, "__delitem__"), key)


def _adds(name: str, method: str, count: int = 1) -> None:
    def handler(frame: Any, stack: Stack, depth: int) -> None:
        values = _take(stack, count)
        frame.session.call(getattr(stack[-depth], method), *values)

    HANDLERS[name] = handler


_adds("LIST_APPEND", "append")
_adds("LIST_EXTEND", "extend")
_adds("SET_ADD", "add")
_adds("SET_UPDATE", "update")
_adds("DICT_UPDATE", "update")
_adds("MAP_ADD", "__setitem__", 2)


@_handles("DICT_MERGE")
def _merge_options(frame: Any, stack: Stack, depth: int) -> None:
    more = frame.session.call(dict, stack.pop())
    if more.keys() & stack[-depth].keys():
        raise Misfit(TypeError("got multiple values for a keyword argument"))
    frame.session.call(stack[-depth].update, more)


@_handles("BUILD_MAP")
def _build_map(frame: Any, stack: Stack, count: int) -> None:
    items = _take(stack, 2 * count)
    operations.refuse_unsure_keys(frame.session, *items[::2])
    stack.append(frame.session.born(dict(zip(items[::2], items[1::2], strict=True))))


@_handles("BUILD_CONST_KEY_MAP")
def _build_named_map(frame: Any, stack: Stack, count: int) -> None:
    *values, keys = _take(stack, count + 1)
    stack.append(frame.session.born(dict(zip(keys, values, strict=True))))


@_handles("UNPACK_SEQUENCE")
def _unpack(frame: Any, stack: Stack, count: int) -> None:
    items = list(iterate(frame.session, stack.pop()))
    if len(items) != count:
        raise ValueError(f"expected {count} values to unpack, but got {len(items)}")
    stack += items[::-1]


@_handles("UNPACK_EX")
def _unpack_starred(frame: Any, stack: Stack, counts: int) -> None:
    items = list(iterate(frame.session, stack.pop()))
    start, end = counts & 255, len(items) - (counts >> 8)
    if end < start:
        raise ValueError("not enough values to unpack")
    stack += [*items[:start], frame.session.born(items[start:end]), *items[end:]][::-1]


@_handles("FORMAT")
def _format(frame: Any, stack: Stack, has_spec: bool) -> None:
    spec = stack.pop() if has_spec else ""
    stack.append(operations.formatted(frame.session, stack.pop(), spec))


def _jumps(name: str, test: Callable[[Any, Any], bool], wanted: bool, keeps: bool = False) -> None:
    def handler(frame: Any, stack: Stack, target: int) -> int | None:
        jumps = test(frame.session, stack[-1]) == wanted
        if not (jumps and keeps):
            stack.pop()
        return target if jumps else None

    HANDLERS[name] = handler


def _holds(session: Any, value: Any) -> bool:
    return value if type(value) is bool else bool(session.holds(truth(session, value)))


for _word, _wanted in (("TRUE", True), ("FALSE", False)):
    _jumps(f"POP_JUMP_IF_{_word}", _holds, _wanted)
    _jumps(f"JUMP_IF_{_word}_OR_POP", _holds, _wanted, keeps=True)
_jumps("POP_JUMP_IF_NONE", lambda session, value: value is None, True)
_jumps("POP_JUMP_IF_NOT_NONE", lambda session, value: value is None, False)


@_handles("FOR_ITER")
def _next_pass(frame: Any, stack: Stack, end: int) -> int | None:
    item = next(iterate(frame.session, stack[-1]), _NULL)
    if item is _NULL:
        stack.pop()
        return end
    stack.append(item)
    return None


@_handles("SEND")
def _pass_on(frame: Any, stack: Stack, end: int) -> int | None:
    try:
        stack[-1] = next(stack[-2])
    except StopIteration as stop:
        stack[-2:] = [stop.value]
        return end
    return None


def _call(frame: Any, stack: Stack, args: list[Any], options: dict[str, Any]) -> None:
    function, *receiver = [part for part in _take(stack, 2) if part is not _NULL]
    stack.append(frame.session.call_openly(function, (*receiver, *args), options))


@_handles("CALL")
def _call_listed(frame: Any, stack: Stack, count: int) -> None:
    names, frame.keywords = frame.keywords, ()
    options = dict(zip(names, _take(stack, len(names)), strict=True))
    _call(frame, stack, _take(stack, count - len(names)), options)


@_handles("CALL_FUNCTION_EX")
def _call_starred(frame: Any, stack: Stack, has_options: bool) -> None:
    options: Any = stack.pop() if has_options else _NULL
    args = list(iterate(frame.session, stack.pop()))
    _call(frame, stack, args, {} if options is _NULL else dict(options))


@_handles("MAKE_FUNCTION")
def _make_function(frame: Any, stack: Stack, _: Any) -> None:
    code = stack.pop()
    cells = tuple(frame.thread.variables[name] for name in code.co_freevars)
    stack.append(
        frame.session.born(types.FunctionType(code, frame.function.__globals__, closure=cells))
    )


@_handles("SET_FUNCTION_ATTRIBUTE")
def _complete_function(frame: Any, stack: Stack, flag: int) -> None:
    value = stack.pop(-2)
    if flag in (1, 2):
        setattr(stack[-1], "__defaults__" if flag == 1 else "__kwdefaults__", value)


@_handles("RAISE_VARARGS")
def _raise(frame: Any, stack: Stack, count: int) -> None:
    error = _take(stack, count)[0] if count else None
    error = frame.session.call(error) if isinstance(error, type) else error
    if not (isinstance(error, BaseException) and frame.session.owns(error)):
        raise Untraceable("it raises an error that it has not made")
    error.args = tuple(repr(a) if type(a) in (Scalar, Array) else a for a in error.args)
    raise Raises(error)


@_handles("RERAISE")
def _raise_again(frame: Any, stack: Stack, _: Any) -> None:
    raise Raises(stack.pop())


@_handles("LOAD_SPECIAL")
def _enter_or_exit(frame: Any, stack: Stack, _: Any) -> None:
    if type(stack.pop()) is not Quiet:
        raise Untraceable("it has a `with` statement", "Only `with np.errstate` compiles")
    stack.append(Quiet)


@_handles("IMPORT_NAME")
def _import(frame: Any, stack: Stack, name: str) -> None:
    level, wanted = _take(stack, 2)
    if frame.session.waiting and name not in sys.modules:
        raise Untraceable(f"it imports {name} within an `if`", "An import at the top would compile")
    stack.append(__import__(name, frame.function.__globals__, None, wanted, level))


@_handles("IMPORT_FROM")
def _import_from(frame: Any, stack: Stack, name: str) -> None:
    stack.append(attributes.attribute(frame.session, stack[-1], name))
