"""Sums, products, gains and formulas."""

from typing import Any, Literal

import numpy as np

from xhat import Array, Block, Formula, icon, param, validator
from xhat_blocks.core.ports import numbered


def _check_symbols(name: str, text: str, allowed: str) -> None:
    if not text or set(text) - set(allowed):
        raise ValueError(f'{name} must be made of {" and ".join(allowed)}, not "{text}"')


def _check_alike(values: tuple[Any, ...]) -> None:
    """NumPy would turn a column plus a vector into a matrix, which nobody means."""
    if len({np.shape(value) for value in values} - {()}) > 1:
        raise ValueError("its inputs must have one shape, or be scalars")


class Sum(Block, category="Math", shape="circle"):
    """Adds and subtracts its inputs, one for each sign.

    out = in1 - in2 for signs = "+-"
    """

    signs: str = "++"

    @validator
    def _has_signs(self) -> None:
        _check_symbols("signs", self.signs, "+-")

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("in", len(self.signs))

    def output(self, t: float, x: None, *terms: Any) -> Any:
        _check_alike(terms)
        total = 0.0
        for sign, term in zip(self.signs, terms, strict=True):
            total = total + term if sign == "+" else total - term
        return total


class Product(Block, category="Math"):
    """Multiplies and divides its inputs, element by element.

    out = in1 / in2 for ops = "*/"
    """

    ops: str = "**"

    @validator
    def _has_ops(self) -> None:
        _check_symbols("ops", self.ops, "*/")

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("in", len(self.ops))

    def output(self, t: float, x: None, *factors: Any) -> Any:
        _check_alike(factors)
        total = 1.0
        for op, factor in zip(self.ops, factors, strict=True):
            total = total * factor if op == "*" else total / factor
        return total

    @icon
    def _face(self) -> str:
        return (
            "×" if "/" not in self.ops else " ".join(self.ops).replace("*", "×").replace("/", "÷")
        )


class Gain(Block, category="Math", shape="triangle"):
    """Scales its input. A matrix multiplies from the left; a vector works by element.

    out = gain * in
    """

    gain: Array = 1.0

    inputs = ("in",)

    def output(self, t: float, x: None, u: Any) -> Any:
        if np.ndim(self.gain) < 2:
            _check_alike((self.gain, u))
            return self.gain * u
        (m, n), u = np.shape(self.gain)[-2:], np.atleast_1d(u)
        if len(u) != n:
            raise ValueError(f"gain is {m} by {n}, so in must have {n} elements, not {len(u)}")
        return self.gain @ u

    @icon
    def _face(self) -> str:
        return "K" if np.ndim(self.gain) else f"{self.gain:.4g}"


class Expression(Block, category="Math"):
    """A formula of the time, its inputs and the diagram's named parameters.

    out = formula(t, inputs)
    """

    formula: Formula = param("u")
    inputs: tuple[str, ...] = param(("u",), doc="the names of its ports")

    def output(self, t: float, x: None, *values: Any) -> Any:
        return self.formula(**{"t": t} | dict(zip(self.inputs, values, strict=True)))

    @icon
    def _face(self) -> str:
        return str(self.formula.source)


class Compare(Block, category="Math"):
    """Compares two signals, element by element.

    out = 1 where in1 op in2 holds, else 0
    """

    op: Literal[">", ">=", "<", "<=", "==", "!="] = ">"

    inputs = ("in1", "in2")

    def output(self, t: float, x: None, a: Any, b: Any) -> Any:
        tests = {">": a > b, ">=": a >= b, "<": a < b, "<=": a <= b, "==": a == b, "!=": a != b}
        return tests[self.op]

    @icon
    def _face(self) -> str:
        return self.op


class Logic(Block, category="Math"):
    """A logic gate; any input other than 0 is true. "not" has the one input `in`.

    out = 1 where in1 op in2 ... holds, else 0
    """

    op: Literal["and", "or", "xor", "nand", "nor", "not"] = "and"
    count: int = param(2, at_least=1, at_most=1000, doc="the number of inputs")

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("in",) if self.op == "not" else numbered("in", self.count)

    def output(self, t: float, x: None, first: Any, *others: Any) -> Any:
        join = {"and": np.logical_and, "nand": np.logical_and, "xor": np.logical_xor}
        result = first != 0
        for other in others:
            result = join.get(self.op, np.logical_or)(result, other != 0)
        return np.logical_not(result) if self.op.startswith("n") else result

    @icon
    def _face(self) -> str:
        return self.op.upper()
