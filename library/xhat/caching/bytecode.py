"""What a function's code names, read from its bytecode, so that it needs no source file."""

from __future__ import annotations

import dis
import functools
import types
from typing import Any, NamedTuple


class Import(NamedTuple):
    module: str
    names: tuple[str, ...]
    level: int


class Uses(NamedTuple):
    """Those of the functions, classes and comprehensions inside it are included."""

    globals: tuple[str, ...]
    attributes: frozenset[str]
    imports: tuple[Import, ...]


@functools.lru_cache(4096)
def uses(code: types.CodeType) -> Uses:
    names, attributes, imports = set(), set(), []
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for position, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
            names.add(step.argval)
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"):
            attributes.add(step.argval)
        elif step.opname == "IMPORT_NAME":
            level, listed = (earlier.argval for earlier in steps[position - 2 : position])
            imports.append(Import(step.argval, listed or (), level))
    for inner in (uses(held) for held in code.co_consts if isinstance(held, types.CodeType)):
        names.update(inner.globals)
        attributes.update(inner.attributes)
        imports += inner.imports
    return Uses(tuple(sorted(names)), frozenset(attributes), tuple(imports))


def meaning(code: types.CodeType) -> tuple[Any, ...]:
    """All that decides what code does. Its file and its line numbers do not."""
    arguments = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags)
    names = (code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars)
    return (
        repr((code.co_name, arguments, names)),
        code.co_code,
        code.co_exceptiontable,
        code.co_consts,
    )
