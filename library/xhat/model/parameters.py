"""A block's parameters: how they are declared, and how a given value is checked."""

from __future__ import annotations

import collections.abc
import dataclasses
import inspect
import math
import numbers
import os
import types
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from xhat.errors import DiagramError, suggestion
from xhat.model.formula import Formula
from xhat.model.paths import require_reachable
from xhat.symbolic.arrays import Traced, as_array, graph_of
from xhat.symbolic.node import Node

Array = Annotated[Any, "a number, a vector or a matrix"]

Signal = Annotated[Any, "a float or an array of them, or the symbols that stand for one"]

REQUIRED: Any = inspect.Parameter.empty
TEXT_KINDS = frozenset({"text", "choice", "path", "formula"})


@dataclass(frozen=True)
class Parameter:
    """One parameter of a block type.

    `kind` is number, integer, boolean, text, choice, path, formula, array, block, diagram, any,
    or a list or table of `item`. Without a default, `default` is `inspect.Parameter.empty`.
    """

    name: str = ""
    default: Any = REQUIRED
    unit: str = ""
    doc: str = ""
    above: float | None = None
    below: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    choices: tuple[Any, ...] = ()
    kind: str = "any"
    item: Parameter | None = None
    optional: bool = False
    complex: bool = False
    literal: bool = False
    suggest: collections.abc.Callable[[], collections.abc.Iterable[str]] | None = None

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @property
    def textual(self) -> bool:
        return self.literal or (self.item.textual if self.item else self.kind in TEXT_KINDS)


def param(
    default: Any = REQUIRED,
    *,
    unit: str = "",
    doc: str = "",
    above: float | None = None,
    below: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    choices: collections.abc.Iterable[Any] = (),
    complex: bool = False,
    literal: bool = False,
    suggest: collections.abc.Callable[[], collections.abc.Iterable[str]] | None = None,
) -> Any:
    """Declare a parameter with a unit, a line of help, a range or a set of choices.

    A `complex` array also takes a list of complex numbers, as rows of [real, imaginary].
    In a `literal` parameter, text that starts with = or @ stays text, also among numbers.
    `suggest()` gives texts for a form to offer, such as the serial ports. Others are allowed too.
    """
    ranges = (above, below, at_least, at_most)
    return Parameter(
        "",
        default,
        unit,
        doc,
        *ranges,
        tuple(choices),
        complex=complex,
        literal=literal,
        suggest=suggest,
    )


_SIMPLE = {
    float: "number", int: "integer", bool: "boolean", str: "text", Path: "path",
    Formula: "formula", np.ndarray: "array",
}  # fmt: skip
_NUMERIC = {"number", "integer", "array"}


def typed(declared: Parameter, hint: Any) -> Parameter:
    """The parameter with the kind that its annotation implies."""
    origin, args = typing.get_origin(hint) or hint, typing.get_args(hint)
    replace = dataclasses.replace
    if hint == Array or "ArrayLike" in str(hint) or "_SupportsArray" in str(hint):
        return replace(declared, kind="array", optional=declared.default is None)
    if origin is Annotated:
        return typed(declared, args[0])
    if origin in (typing.Union, types.UnionType):
        options = [typed(declared, arg) for arg in args if arg is not type(None)]
        numeric = all((option.item or option).kind in _NUMERIC for option in options)
        merged = options[0] if len(options) == 1 else replace(declared, kind="any")
        if len(options) > 1 and numeric:
            merged = replace(declared, kind="array")
        return replace(merged, optional=type(None) in args)
    declared = replace(declared, optional=declared.default is None)
    if origin is Literal:
        return replace(declared, kind="choice", choices=args)
    if origin in (list, tuple, collections.abc.Sequence):
        item = typed(replace(declared, default=REQUIRED), args[0] if args else Any)
        return replace(declared, kind="list", item=item)
    if origin in (dict, collections.abc.Mapping):
        item = typed(replace(declared, default=REQUIRED), args[1] if args else Any)
        return replace(declared, kind="table", item=item)
    kind = _SIMPLE.get(origin) or getattr(origin, "_xhat_kind", "any")
    return replace(declared, kind="choice" if kind == "text" and declared.choices else kind)


def is_deferred(parameter: Parameter, value: Any) -> bool:
    """Whether a value needs its diagram: it holds a formula, a reference or a block's table."""
    if type(value) is float or parameter.textual:
        return False
    if isinstance(value, str):
        return value.startswith(("=", "@"))
    if isinstance(value, dict):
        tabled = parameter.kind == "block"
        return tabled or any(is_deferred(parameter.item or parameter, v) for v in value.values())
    if isinstance(value, (list, tuple)):
        inner = parameter.item or parameter
        return any(type(item) is not float and is_deferred(inner, item) for item in value)
    return False


def holds_nodes(value: Any) -> bool:
    if type(value) is float:  # most values, in each run of a sweep
        return False
    if type(value) is Node or isinstance(value, Traced):
        return True
    if isinstance(value, Formula):
        return holds_nodes(value.source) or holds_nodes(value.constants)
    if isinstance(value, (dict, list, tuple)):
        return any(map(holds_nodes, value.values() if isinstance(value, dict) else value))
    return bool(getattr(value, "_xhat_traced", False))


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.15g}"
    text = f'"{value}"' if isinstance(value, str) else " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def _refuse(parameter: Parameter, wanted: str, value: Any, hint: str = "") -> DiagramError:
    if not hint and isinstance(value, str) and parameter.kind in _NUMERIC:
        hint = ". A formula starts with ="
    return DiagramError(f"{parameter.name} must be {wanted}, not {_shown(value)}{hint}")


def _check_range(parameter: Parameter, low: float, high: float) -> None:
    if math.isnan(low):
        raise _refuse(parameter, "a number", low)
    p = parameter
    for words, bound, value, fits in (
        ("above", p.above, low, p.above is None or low > p.above),
        ("at least", p.at_least, low, p.at_least is None or low >= p.at_least),
        ("below", p.below, high, p.below is None or high < p.below),
        ("at most", p.at_most, high, p.at_most is None or high <= p.at_most),
    ):
        if not fits:
            raise _refuse(p, f"{words} {bound:g} {p.unit}".rstrip(), value)


def _number(parameter: Parameter, value: Any, wanted: str = "a number") -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)):
        raise _refuse(parameter, wanted, value)
    try:
        number = float(value)
    except OverflowError:
        raise _refuse(parameter, "a number below 1e308", value) from None
    _check_range(parameter, number, number)
    return number


def _integer(parameter: Parameter, value: Any) -> int:
    if not _number(parameter, value, "a whole number").is_integer():
        raise _refuse(parameter, "a whole number", value)
    return int(value)


def _array(parameter: Parameter, value: Any) -> Any:
    wanted = "a number, a vector or a matrix"
    if not isinstance(value, (list, tuple, range)) and not np.ndim(value):
        return _number(parameter, value, wanted)
    try:
        array = np.array(value)
    except ValueError:
        raise _refuse(parameter, wanted, value, ". Its rows differ in length") from None
    if array.dtype.kind == "c":
        if not (parameter.complex and array.ndim == 1):
            raise _refuse(parameter, "real", value)
        array = np.column_stack([array.real, array.imag])
    if array.dtype.kind not in "biuf":
        raise _refuse(parameter, wanted, value)
    array = array.astype(float)
    if array.size:
        _check_range(parameter, float(array.min()), float(array.max()))
    array.flags.writeable = False
    return array


def _formula(parameter: Parameter, value: Any) -> Formula:
    if isinstance(value, Formula):
        return value
    if isinstance(value, (list, tuple)) and any(isinstance(item, str) for item in value):
        value = f"[{', '.join(str(item).removeprefix('=') for item in value)}]"
    if isinstance(value, str) or callable(value):
        return Formula(value)
    return Formula(_array(parameter, float(value) if isinstance(value, bool) else value))


def coerce(parameter: Parameter, value: Any) -> Any:
    """The value as the block sees it, or an error that says what was expected."""
    kind = parameter.kind
    if value is None and parameter.optional:
        return None
    if kind in ("number", "array") and (isinstance(value, Traced) or graph_of(value)):
        return as_array(value)
    if parameter.choices and kind != "list":
        if not any(type(value) is type(choice) and value == choice for choice in parameter.choices):
            options = ", ".join(map(_shown, parameter.choices))
            hint = suggestion(value, map(str, parameter.choices)) if isinstance(value, str) else ""
            raise _refuse(parameter, f"one of {options}", value, hint if "?" in hint else "")
        return value
    if kind in _CONVERTERS:
        return _CONVERTERS[kind](parameter, value)
    if kind == "boolean":
        if isinstance(value, (numbers.Real, np.bool_)) and value in (0, 1):
            return bool(value)
        raise _refuse(parameter, "true or false", value)
    if kind == "text" and not isinstance(value, str):
        raise _refuse(parameter, "text", value)
    if kind == "path":
        if not isinstance(value, (str, os.PathLike)) or "\0" in str(value):
            raise _refuse(parameter, "a file's path", value)
        require_reachable(value)
        return Path(value)
    if kind == "list" and parameter.item:
        lone = (str, numbers.Real) if parameter.literal else str
        if isinstance(value, lone) and parameter.textual:
            value = [value]
        if not isinstance(value, (list, tuple, range)) and not np.ndim(value):
            raise _refuse(parameter, "a list", value)
        return tuple(coerce(parameter.item, item) for item in value)
    if kind == "table" and parameter.item:
        if not isinstance(value, dict):
            raise _refuse(parameter, "a table such as {name = value}", value)
        return {
            key: coerce(dataclasses.replace(parameter.item, name=f"{parameter.name}.{key}"), item)
            for key, item in value.items()
        }
    if kind in ("block", "diagram") and getattr(type(value), "_xhat_kind", None) != kind:
        wanted = 'a block, or "@name" for one in the diagram' if kind == "block" else "a diagram"
        raise _refuse(parameter, wanted, value)
    return value


_CONVERTERS: dict[str, collections.abc.Callable[[Parameter, Any], Any]] = {
    "number": _number, "integer": _integer, "array": _array, "formula": _formula,
}  # fmt: skip


def same(a: Any, b: Any) -> bool:
    """Equality of parameter values, arrays and formulas included."""
    if a is b:
        return True
    if type(a) is float is type(b):
        return a == b or (a != a and b != b)
    if type(a) is Node or type(b) is Node or isinstance(a, Traced) or isinstance(b, Traced):
        return False
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.shape(a) == np.shape(b) and bool(np.all((a == b) | ((a != a) & (b != b))))
    if isinstance(a, dict) and isinstance(b, dict):
        return list(a) == list(b) and all(same(a[key], b[key]) for key in a)
    if isinstance(a, (list, tuple)) and isinstance(b, (list, tuple)):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, Formula) and isinstance(b, Formula):
        return same(a.source, b.source) and same(a.constants, b.constants)
    equal = a == b
    return isinstance(equal, (bool, np.bool_)) and bool(equal or (a != a and b != b))
