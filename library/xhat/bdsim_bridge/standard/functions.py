"""bdsim's arithmetic and its static nonlinearities."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np

from xhat.bdsim_bridge.standard.base import (
    Standard,
    collapsed,
    port_count,
    refuse_python,
    require,
    results,
)
from xhat.errors import DesignError
from xhat.model.formula import Formula
from xhat.model.hooks import derived, icon, validator
from xhat.model.parameters import Array, param
from xhat.symbolic.arrays import as_array
from xhat.symbolic.table import Table


def _check_letters(name: str, text: str, allowed: str) -> None:
    if not text or set(text) - set(allowed):
        raise ValueError(f'{name} must be made of {", ".join(allowed)}, not "{text}"')


def _wrapped(mode: str, angle: Any) -> Any:
    if mode == "r":
        return angle
    if mode == "C":
        return np.mod(angle, 2 * np.pi)
    centred = np.mod(angle + np.pi, 2 * np.pi) - np.pi
    return centred if mode == "c" else np.abs(centred)


class SUM(Standard, shape="circle"):
    """Adds and subtracts its inputs, and can wrap angles.

    out = in1 - in2 for signs = "+-"
    """

    signs: str = "++"
    mode: str | None = param(
        None, doc="a letter for each row: r as it is, c [-pi, pi), C [0, 2 pi), l or L [0, pi]"
    )

    _nin = property(lambda self: len(self.signs))

    @validator
    def _has_letters(self) -> None:
        _check_letters("signs", self.signs, "+-")
        _check_letters("mode", self.mode or "r", "rcClL")

    def output(self, t: float, x: None, *terms: Any) -> Any:
        total = 0.0
        for sign, term in zip(self.signs, terms, strict=True):
            total = total + term if sign == "+" else total - term
        if not self.mode:
            return total
        if not np.ndim(total):
            return _wrapped(self.mode[0], total)
        rows: Any = total
        if len(rows) != len(self.mode):
            raise ValueError(f"mode must have {len(rows)} letters, one for each row")
        return results([[_wrapped(mode, row) for mode, row in zip(self.mode, rows, strict=True)]])


class PROD(Standard):
    """Multiplies and divides. Arrays multiply as matrices, so two vectors give their dot product.

    out = in1 @ inv(in2) for ops = "*/"
    """

    ops: str = "**"

    _nin = property(lambda self: len(self.ops))

    @validator
    def _has_letters(self) -> None:
        _check_letters("ops", self.ops, "*/")

    def output(self, t: float, x: None, *factors: Any) -> Any:
        total: Any = 1.0
        for op, factor in zip(self.ops, factors, strict=True):
            if not np.ndim(factor):
                total = total * factor if op == "*" else total / factor
                continue
            factor = factor if op == "*" else np.linalg.inv(factor)
            total = total @ factor if np.ndim(total) else total * factor
        return collapsed(total)

    @icon
    def _face(self) -> str:
        return " ".join(self.ops).replace("*", "×").replace("/", "÷")


class GAIN(Standard, shape="triangle"):
    """Scales its input. An array multiplies an array from the right, as a matrix.

    out = in @ K, or K @ in with premul
    """

    K: Array = 1.0
    premul: bool = False
    elementwise: bool = param(False, doc="by element, as bdsim does where K is a plain list")

    def output(self, t: float, x: None, u: Any) -> Any:
        if self.elementwise or not (np.ndim(u) and np.ndim(self.K)):
            return collapsed(u * self.K)
        return collapsed(self.K @ u if self.premul else u @ self.K)

    @icon
    def _face(self) -> str:
        return "K" if np.ndim(self.K) else f"{self.K:.4g}"


class POW(Standard):
    """A power, by element or of a matrix.

    out = in ^ p
    """

    p: float = 1.0
    matrix: bool = False

    def output(self, t: float, x: None, u: Any) -> Any:
        if not (self.matrix and np.ndim(u)):
            return u**self.p
        if float(self.p).is_integer():
            return np.linalg.matrix_power(u, int(self.p))
        from scipy.linalg import fractional_matrix_power

        return fractional_matrix_power(np.asarray(u, dtype=float), float(self.p))


class SQRT(Standard):
    """The square root, with the input's sign.

    out = sign(in) sqrt(|in|)
    """

    def output(self, t: float, x: None, u: Any) -> Any:
        return np.sign(u) * np.sqrt(np.maximum(np.abs(u), 0.0))


class SIGN(Standard):
    """The sign of each element.

    out = -1, 0 or 1
    """

    def output(self, t: float, x: None, u: Any) -> Any:
        return np.sign(u)


class ABS(Standard):
    """The size of each element.

    out = |in|
    """

    def output(self, t: float, x: None, u: Any) -> Any:
        return np.abs(u)


class CLIP(Standard):
    """Limits a signal.

    out = in, kept between min and max
    """

    min: Array = -math.inf
    max: Array = math.inf

    def output(self, t: float, x: None, u: Any) -> Any:
        return collapsed(np.clip(u, self.min, self.max))


class DEADBAND(Standard):
    """Gives 0 inside a band, and the excess outside it.

    out = in - clip(in, -d, d)
    """

    d: Array = param(1.0, doc="the half width, or [lower, upper]")

    @derived
    def _band(self) -> tuple[float, float]:
        band = np.array(self.d) if np.ndim(self.d) else np.array([-self.d, self.d])
        if band.shape != (2,) or band[0] > band[1]:
            raise ValueError("d must be a half width of at least 0, or [lower, upper]")
        return float(band[0]), float(band[1])

    def output(self, t: float, x: None, u: Any) -> Any:
        return u - np.clip(u, *self._band)


class SWITCH(Standard):
    """Passes one of two signals, as the third says.

    out = in1 while in3 >= threshold, else in2
    """

    threshold: float = 0.0
    logical: bool = param(False, doc="in1 while in3 is not 0, as for bdsim's integer signals")

    _nin = 3

    def output(self, t: float, x: None, first: Any, second: Any, control: Any) -> Any:
        return np.where(control != 0 if self.logical else control >= self.threshold, first, second)


class FUNCTION(Standard):
    """A formula of its inputs. In a script it may be a Python function.

    out = func(in), or [out1, out2, ...] = func(in1, in2, ...)
    """

    func: Formula | None = param(None, doc="of `in`, or of in1, in2, ...")
    nin: int = port_count(1, 0)
    nout: int = port_count(1)
    python: str = param("", doc="the code in a .bd file that func has to replace")

    _nin = property(lambda self: self.nin)
    _nout = property(lambda self: self.nout)

    def output(self, t: float, x: None, *values: Any) -> Any:
        if self.func is None:
            way_out = f"give func a formula of {', '.join(self.inputs)}"
            refuse_python(self.python, f"{way_out}, or use bdsim.bdload and xhat.from_bdsim")
            raise DesignError(f"has no function: {way_out}")
        value = self.func(**dict(zip(self.inputs, values, strict=True)))
        several = isinstance(value, (list, tuple)) or (self.nout > 1 and np.ndim(value))
        parts = list(value) if several else [value]
        if len(parts) != self.nout:
            raise ValueError(f"func gives {len(parts)} values, but nout is {self.nout}")
        return results(parts)

    @icon
    def _face(self) -> str:
        return self.func.source if self.func and isinstance(self.func.source, str) else "f(x)"


class INTERPOLATE(Standard):
    """Interpolates in a table. Leaving the table is an error.

    out = y(in), or y(t) with `time`
    """

    x: Array = (0.0, 1.0)
    y: Array = param((0.0, 1.0), doc="a number or a row for each x")
    xy: Array | None = param(None, doc="or both, as rows [x, y]")
    time: bool = False
    kind: Literal[
        "linear", "slinear", "quadratic", "cubic", "zero", "previous", "next", "nearest",
        "nearest-up",
    ] = "linear"  # fmt: skip

    _nin = property(lambda self: 0 if self.time else 1)

    def _points(self) -> tuple[Any, Any]:
        if self.xy is not None and np.ndim(self.xy) != 2:
            raise ValueError("xy must be a list of rows [x, y]")
        x, y = (self.x, self.y) if self.xy is None else (self.xy[:, 0], self.xy[:, 1:])
        if np.ndim(x) != 1 or len(x) < 2 or np.shape(y)[:1] != x.shape:
            raise ValueError("x and y must have the same length, of at least 2")
        order = np.argsort(x, kind="stable")
        return x[order], y[order]

    @derived
    def _pieces(self) -> tuple[Table, Table, tuple[int, ...], float, float]:
        """Where each polynomial piece starts, its coefficients, their shape, and the range."""
        x, y = self._points()
        starts, rows = x, y.reshape(len(x), 1, -1)
        if self.kind in ("linear", "slinear"):
            widths = np.diff(x)[:, None, None]
            slopes = np.diff(rows, axis=0) / np.where(widths > 0, widths, np.inf)
            starts, rows = x[:-1], np.concatenate([slopes, rows[:-1]], axis=1)
        elif self.kind in ("quadratic", "cubic"):
            from scipy.interpolate import make_interp_spline

            degree = 2 if self.kind == "quadratic" else 3
            spline = make_interp_spline(x, rows[:, 0], degree)
            starts = np.unique(spline.t)[:-1]
            terms = [spline(starts, n) / math.factorial(n) for n in range(degree, -1, -1)]
            rows = np.stack(terms, axis=1)
        elif self.kind not in ("zero", "previous"):
            edges = x[:-1] if self.kind == "next" else (x[:-1] + x[1:]) / 2
            starts = np.r_[
                x[0], edges if self.kind == "nearest-up" else np.nextafter(edges, np.inf)
            ]
        shape = (rows.shape[1], *y.shape[1:])
        return Table(starts), Table(rows.reshape(len(rows), -1)), shape, float(x[0]), float(x[-1])

    def output(self, t: float, x: None, *inputs: Any) -> Any:
        starts, rows, shape, low, high = self._pieces
        point = t if self.time else inputs[0]
        values = []
        for u in np.ravel(point):
            require((u >= low) & (u <= high), f"{u} is outside its table, from {low} to {high}")
            piece, value = starts.find(u), 0.0
            for coefficient in rows[piece].reshape(shape):
                value = value * (u - starts[piece]) + coefficient
            values.append(value)
        return collapsed(as_array(values).reshape(np.shape(point) + shape[1:])[()])
