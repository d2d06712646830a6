"""CPython's bytecode in one form for all its versions. An unknown instruction keeps its name."""

from __future__ import annotations

import dis
import functools
import sys
import types
from dataclasses import dataclass
from typing import Any, NamedTuple

_VERSION = sys.version_info[:2]
_IDLE = frozenset(
    {"NOP", "RESUME", "PRECALL", "EXTENDED_ARG", "COPY_FREE_VARS", "NOT_TAKEN", "END_SEND"}
)
_RENAMED = {
    "LOAD_FAST_CHECK": "LOAD_FAST", "LOAD_FAST_BORROW": "LOAD_FAST", "LOAD_SMALL_INT": "LOAD_CONST",
    "LOAD_CLOSURE": "LOAD_FAST", "POP_ITER": "POP_TOP", "JUMP_FORWARD": "JUMP",
    "JUMP_BACKWARD": "JUMP", "INTRINSIC_UNARY_POSITIVE": "UNARY_POSITIVE",
    "INTRINSIC_LIST_TO_TUPLE": "LIST_TO_TUPLE", "JUMP_BACKWARD_NO_INTERRUPT": "JUMP",
    "GET_YIELD_FROM_ITER": "GET_ITER", "POP_EXCEPT": "POP_TOP",
}  # fmt: skip
_PAIRS = {
    "LOAD_FAST_LOAD_FAST": ("LOAD_FAST", "LOAD_FAST"),
    "LOAD_FAST_BORROW_LOAD_FAST_BORROW": ("LOAD_FAST", "LOAD_FAST"),
    "STORE_FAST_LOAD_FAST": ("STORE_FAST", "LOAD_FAST"),
    "STORE_FAST_STORE_FAST": ("STORE_FAST", "STORE_FAST"),
}
_COMMON_CONSTANTS = (AssertionError, NotImplementedError, tuple, all, any)
_JUMPS = frozenset(dis.hasjrel)


class Handler(NamedTuple):
    """Where an error leads, and how much of the stack it leaves."""

    target: int
    depth: int
    keeps_place: bool


class Step(NamedTuple):
    """It has a `handler` if an `except` or a `finally` would see its errors."""

    name: str
    argument: Any
    line: int
    handler: Handler | None


@dataclass
class Program:
    """A jump's argument is the number of a step. `loop_ends` has each loop's last jump back."""

    steps: list[Step]
    meetings: set[int]
    loop_ends: dict[int, int]


def _plain_steps(code: types.CodeType, found: dis.Instruction) -> list[tuple[str, Any]]:
    name, value, flags = found.opname, found.argval, found.arg or 0
    if name == "CALL_INTRINSIC_1":
        name = found.argrepr
    name = _RENAMED.get(name, name).replace("_FORWARD_IF", "_IF").replace("_BACKWARD_IF", "_IF")
    null = [("PUSH_NULL", None)]
    if name in _IDLE:
        return []
    if name in _PAIRS:
        return list(zip(_PAIRS[name], value, strict=True))
    if name == "LOAD_METHOD" or (name == "LOAD_ATTR" and _VERSION >= (3, 12) and flags & 1):
        return [("LOAD_ATTR", value), *null]
    if name == "LOAD_GLOBAL" and _VERSION < (3, 13):
        return [*null * (flags & 1), (name, value)]
    if name in ("LOAD_GLOBAL", "LOAD_SUPER_ATTR"):
        return [(name, value), *null * (flags & 1)]
    if name == "RETURN_CONST":
        return [("LOAD_CONST", value), ("RETURN_VALUE", None)]
    if name in ("BINARY_SLICE", "STORE_SLICE"):
        return [("BUILD_SLICE", 2), (name.replace("SLICE", "SUBSCR"), None)]
    if name == "BINARY_OP":
        return [("BINARY_SUBSCR", None) if found.argrepr == "[]" else (name, found.argrepr)]
    if name == "COMPARE_OP":
        return [("BINARY_OP", value), *[("TO_BOOL", None)] * found.argrepr.startswith("bool")]
    if name in ("LOAD_ASSERTION_ERROR", "LOAD_COMMON_CONSTANT"):
        return [("LOAD_CONST", _COMMON_CONSTANTS[flags])]
    if name == "KW_NAMES":
        return [(name, code.co_consts[flags])]
    if name == "CALL_KW":
        return [("POP_KW_NAMES", None), ("CALL", flags)]
    if name == "CALL_FUNCTION_EX":
        return [(name, bool(flags & 1) or _VERSION >= (3, 14))]
    if name == "FORMAT_VALUE":
        swap = [("SWAP", 2)] * bool(flags & 4)
        return [*swap, ("CONVERT_VALUE", flags & 3), *swap, ("FORMAT", bool(swap))]
    if name in ("FORMAT_SIMPLE", "FORMAT_WITH_SPEC"):
        return [("FORMAT", name == "FORMAT_WITH_SPEC")]
    if name == "MAKE_FUNCTION":
        return [
            (name, None),
            *[("SET_FUNCTION_ATTRIBUTE", bit) for bit in (8, 4, 2, 1) if flags & bit],
        ]
    if name == "LOAD_SPECIAL":
        return [(name, None), *null]
    if name == "BEFORE_WITH":
        return [("LOAD_SPECIAL", None), ("LOAD_CONST", None)]
    by_number = ("CONVERT_VALUE", "SET_FUNCTION_ATTRIBUTE", "IS_OP", "CONTAINS_OP", "UNPACK_EX")
    return [(name, flags if name in by_number else value)]


def _handler(listing: dict[int, dis.Instruction], table: list[Any], offset: int) -> Handler | None:
    """A `with` and a comprehension have handlers too, which only pass the error on."""
    entry = next((entry for entry in table if entry.start <= offset < entry.end), None)
    if entry is None:
        return None
    code = [found for place, found in listing.items() if place >= entry.target]
    catches = code[0].opname == "PUSH_EXC_INFO" and code[1].opname != "WITH_EXCEPT_START"
    passed_on = (f.offset for f in code if f.opname in ("RERAISE", "CLEANUP_THROW"))
    if catches or _handler(listing, table, next(passed_on)):
        return Handler(entry.target, entry.depth, entry.lasti)
    return None


@functools.lru_cache(maxsize=2048)
def decoded(code: types.CodeType) -> Program:
    listing = {found.offset: found for found in dis.get_instructions(code)}
    table = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    steps: list[Step] = []
    numbers, jumps, line = {}, [], code.co_firstlineno
    for offset, found in listing.items():
        numbers[offset] = len(steps)
        line = (found.positions and found.positions.lineno) or line
        handler = _handler(listing, table, offset)
        if found.opcode in _JUMPS:
            jumps.append(len(steps))
        steps += [Step(*step, line, handler) for step in _plain_steps(code, found)]
    for number, step in enumerate(steps):
        if step.handler:
            handler = step.handler._replace(target=numbers[step.handler.target])
            steps[number] = step._replace(handler=handler)
    program = Program(steps, set(), {})
    for number in jumps:
        target = numbers[steps[number].argument]
        if steps[number].name == "FOR_ITER":  # it pops the iterator itself
            target += {(3, 11): 0, (3, 12): 1}.get(_VERSION, 2)
        steps[number] = steps[number]._replace(argument=target)
        program.meetings.add(target)
        if target <= number:
            program.loop_ends[target] = number
    return program
