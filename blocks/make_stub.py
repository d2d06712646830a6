"""Writes xhat_blocks/__init__.pyi, from which editors and type checkers learn the blocks.

A block's annotations say what its methods see, such as a float. Its constructor also takes
formulas and references, so the stub gives each block a subclass with that wider signature.
"""

import json
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import xhat

ROOT = Path(__file__).resolve().parents[1]
STUB = ROOT / "blocks/xhat_blocks/__init__.pyi"

HEAD = """# `python blocks/make_stub.py` writes this file.

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, Protocol, SupportsFloat, SupportsIndex, TypeAlias

import xhat
{imports}

class _HasArray(Protocol):
    def __array__(self) -> Any: ...

class _Linear(Protocol):
    def to_ss(self) -> Any: ...

class _Linearized(Protocol):
    def to_scipy(self) -> Any: ...

class _Nonlinear(Protocol):
    def dynamics(self, t: Any, x: Any, u: Any) -> Any: ...

# Text is a formula such as "=2*tau", or for a model a reference such as "@plant".
_Number: TypeAlias = float | SupportsFloat | str
_Integer: TypeAlias = int | SupportsIndex | str
_Array: TypeAlias = _Number | _HasArray | Sequence[_Array]
_Formula: TypeAlias = _Array | xhat.Formula | Callable[..., Any]
_Model: TypeAlias = xhat.Block | str | dict[str, Any] | _Linear | _Linearized | _Nonlinear
"""
TYPES = {
    "number": "_Number",
    "integer": "_Integer",
    "boolean": "bool | str",
    "text": "str",
    "path": "str | PathLike[str]",
    "formula": "_Formula",
    "array": "_Array",
    "block": "_Model",
    "diagram": "xhat.Diagram",
    "any": "Any",
}


def accepted(parameter: xhat.Parameter) -> str:
    """The type of the values that a constructor takes for a parameter."""
    item = parameter.item
    if parameter.kind == "choice":
        return f"Literal[{', '.join(map(json.dumps, parameter.choices))}]"
    if item is None:
        return TYPES[parameter.kind] + " | Sequence[complex | _Array]" * parameter.complex
    if parameter.kind == "table":
        return f"Mapping[str, {accepted(item)}]"
    lone = accepted(item) if item.textual else "_HasArray | str"
    return f"Sequence[{accepted(item)}] | {lone}"


def entry(name: str, module: str, attribute: str) -> str:
    info = xhat.describe(getattr(import_module(module), attribute))
    arguments = [
        f"{p.name}: {accepted(p)}{' | None' * p.optional}{' = ...' * (not p.required)}"
        for p in info.parameters.values()
    ]
    summary = " ".join(info.doc.partition("\n\n")[0].split())
    return (
        f"class {name}({module}.{attribute}):\n"
        f'    """{summary}"""\n'
        f"    def __init__(self, *, {', '.join([*arguments, 'label: str = ...'])}) -> None: ...\n"
    )


def stub() -> str:
    # The installed entry points may be older than the checkout's.
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    places = {n: place.split(":") for n, place in project["entry-points"]["xhat.blocks"].items()}
    modules = sorted({module for module, _ in places.values()} - {"xhat"})
    head = HEAD.format(imports="\n".join(f"import {module}" for module in modules))
    return "\n".join([head, *(entry(name, *places[name]) for name in sorted(places))])


def formatted(text: str) -> str:
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(STUB)]
    return subprocess.check_output(command, input=text, encoding="utf-8", cwd=ROOT)


if __name__ == "__main__":
    STUB.write_text(formatted(stub()), encoding="utf-8")
