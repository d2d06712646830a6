"""A script's lambda as a formula, which can be saved, shown and edited."""

from __future__ import annotations

import ast
import inspect
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from xhat.bdsim_bridge.expressions import Unreadable, formula, parsed
from xhat.bdsim_bridge.signals import encoded, is_numeric
from xhat.model.formula import Formula

_MOST_NUMBERS = 100


def _source(function: Any) -> ast.Lambda:
    code = function.__code__
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse("".join(inspect.findsource(function)[0]))
    on_its_line = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno
    ]
    if len(on_its_line) != 1:
        raise Unreadable
    return on_its_line[0]


def _is_standard(name: str, value: Any) -> bool:
    """Whether a name means what a formula takes it to mean."""
    if inspect.ismodule(value):
        return value is {"np": np, "numpy": np, "math": math}.get(name)
    return any(value is getattr(module, name, None) for module in (np, np.linalg, math))


def _text(function: Any, ports: Sequence[str]) -> str:
    node, seen = _source(function), inspect.getclosurevars(function)
    bound: dict[str, ast.expr] = {}
    for name, value in (dict(seen.globals) | dict(seen.nonlocals)).items():
        if not any(isinstance(n, ast.Name) and n.id == name for n in ast.walk(node.body)):
            continue
        if isinstance(value, (list, tuple)) or is_numeric(value):
            numbers = np.asarray(value)
            if not is_numeric(numbers) or numbers.size > _MOST_NUMBERS:
                raise Unreadable
            bound[name] = parsed(("array({})" if numbers.ndim else "{}").format(numbers.tolist()))
        elif not _is_standard(name, value):
            raise Unreadable
    arguments = [arg.arg for arg in node.args.args]
    bound |= dict(zip(arguments, map(ast.Name, ports), strict=True))
    text, free = formula(node.body, bound)
    if free:
        raise Unreadable
    return text


def _agrees(function: Any, text: str, ports: Sequence[str], inputs: Sequence[Any]) -> bool:
    """Whether both give the same at these inputs, and around them wherever Python has an answer."""
    rng, written = np.random.default_rng(0), Formula(text)
    for reach in (0, 0.1, 1, 1, 10, 10):
        near = [encoded(value) + reach * rng.normal(size=np.shape(value)) for value in inputs]
        try:
            expected = np.asarray(function(*map(np.copy, near)), float)
        except (ArithmeticError, ValueError):
            if reach:
                continue
            raise
        found = written(**dict(zip(ports, near, strict=True)))
        same_shape = np.shape(found) == expected.shape
        if not (same_shape and np.allclose(found, expected, 1e-13, 0, equal_nan=True)):
            return False
    return True


def as_formula(function: Any, ports: Sequence[str], inputs: Sequence[Any]) -> str | None:
    """Its text, with the numbers that it captures written in; None if it is no plain formula."""
    if getattr(function, "__name__", "") != "<lambda>":
        return None
    try:
        with np.errstate(all="ignore"):
            text = _text(function, ports)
            return text if _agrees(function, text, ports, inputs) else None
    except Exception:  # whatever the reason, the function itself still serves
        return None
