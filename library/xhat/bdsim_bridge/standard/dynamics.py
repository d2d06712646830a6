"""bdsim's integrators, linear systems and controllers, continuous and clocked."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from xhat.bdsim_bridge.standard.base import Clocked, Continuous, Stateful, collapsed
from xhat.model.formula import Formula
from xhat.model.hooks import derived, icon, jump, validator
from xhat.model.parameters import Array, param
from xhat.symbolic.past import previous

Matrices = tuple[Any, Any, Any, Any]


def _limited(x: Any, lower: Any, upper: Any) -> Any:
    return x if lower is None and upper is None else collapsed(np.clip(x, lower, upper))


def _stopped(rate: Any, x: Any, lower: Any, upper: Any) -> Any:
    """The rate of a state that stays within limits."""
    free = rate
    if lower is not None:
        rate = np.where((x <= collapsed(lower)) & (free < 0), 0.0, rate)
    if upper is not None:
        rate = np.where((x >= collapsed(upper)) & (free > 0), 0.0, rate)
    return rate


class _Integral(Stateful):
    x0: Array = 0.0
    gain: Array = 1.0
    min: Array | None = None
    max: Array | None = None


class INTEGRATOR(_Integral, Continuous):
    """Integrates its input, within limits.

    x' = gain * in;  out = x.  With `enable`, x is 0 while in2 is not above 0
    """

    enable: bool = False

    _nin = property(lambda self: 1 + self.enable)

    @validator
    def _starts_inside(self) -> None:
        if np.any(_limited(self.x0, self.min, self.max) != self.x0):
            raise ValueError("x0 must lie between min and max")

    def _rate(self, t: float, x: Any, u: Any, *enable: Any) -> Any:
        rate = _stopped(collapsed(self.gain * np.ravel(u)), x, self.min, self.max)
        return np.where(enable[0] > 0, rate, 0.0) if enable else rate

    def _emit(self, t: float, x: Any, *inputs: Any) -> list[Any]:
        return [_limited(x, self.min, self.max)]

    @jump
    def _clear(self, t: float, x: Any, u: Any, *others: Any) -> Any:
        if self.enable and (others[0] <= 0) & (previous(others[0] > 0, start=1.0) > 0.5):
            return 0.0
        return None

    @icon
    def _face(self) -> str:
        return "1\n-\ns"


class INTEGRATOR_S(_Integral, Clocked):
    """Sums its input at each tick, within limits.

    x := x + gain * period * in;  out = x
    """

    enable: Formula | None = param(None, doc="of t, u and x; where it fails, x becomes 0")

    def _next(self, t: float, x: Any, u: Any) -> Any:
        moved = _limited(collapsed(x + self.gain * self.period * u), self.min, self.max)
        if self.enable is None:
            return moved
        inputs = [u] if callable(self.enable.source) else np.reshape(u, (1, *np.shape(u)))
        return np.where(self.enable(t=t, u=inputs, x=np.atleast_1d(x)), moved, 0.0)

    @icon
    def _face(self) -> str:
        return "T z\n-\nz − 1"


def _realised(num: Any, den: Any, form: str, order: str = "backward") -> Matrices:
    """The states are those of bdsim's realisations, so that x0 keeps its meaning."""
    num, den = np.atleast_1d(num), np.atleast_1d(den)
    if num.ndim > 1 or den.ndim > 1 or len(den) < 2 or not den[0]:
        raise ValueError("num and den must be lists, and den of order 1 or more, not led by 0")
    if len(num) > len(den):
        raise ValueError("num must not be of a higher order than den")
    n = len(den) - 1
    b, a = np.r_[np.zeros(n + 1 - len(num)), num] / den[0], den / den[0]
    A, B, C = np.vstack([-a[1:], np.eye(n - 1, n)]), np.eye(n, 1), (b - b[0] * a)[None, 1:]
    if form == "ocf":
        A, B, C = A.T, C.T, B.T
    if order == "forward":
        A, B, C = A[::-1, ::-1], B[::-1], C[:, ::-1]
    return A, B, C, b[None, :1]


class _Linear(Stateful):
    """`_matrices` gives A, B, C and D. There is one scalar input for each column of B."""

    x0: Array = 0.0

    @validator
    def _fits(self) -> None:
        n = len(self._matrices[0])
        if np.size(self.x0) not in (1, n):
            raise ValueError(f"x0 must have {n} elements")

    def _first(self) -> Any:
        return np.ravel(self.x0) + np.zeros(len(self._matrices[0]))

    def _drive(self, matrix: Any, inputs: tuple[Any, ...]) -> Any:
        if any(np.size(u) != 1 for u in inputs):
            raise ValueError("each of its inputs must be a scalar")
        return matrix @ np.concatenate([np.ravel(u) for u in inputs])

    def _rate(self, t: float, x: Any, *inputs: Any) -> Any:
        A, B, _, _ = self._matrices
        return A @ x + self._drive(B, inputs)

    _next = _rate

    def _emit(self, t: float, x: Any, *inputs: Any) -> list[Any]:
        _, _, C, D = self._matrices
        return [C @ x + self._drive(D, inputs)]


class _StateSpace(_Linear):
    A: Array = -1.0
    B: Array = 1.0
    C: Array = 1.0
    D: Array | None = None

    _nin = property(lambda self: np.shape(self.B)[1] if np.ndim(self.B) == 2 else 1)

    @derived
    def _matrices(self) -> Matrices:
        A, C = np.atleast_2d(self.A, self.C)
        B = self.B if np.ndim(self.B) == 2 else np.reshape(self.B, (-1, 1))
        D = np.zeros((len(C), B.shape[1])) if self.D is None else np.asarray(self.D)
        if {*A.shape, len(B), C.shape[1]} != {len(A)} or D.size != len(C) * B.shape[1]:
            raise ValueError("A must be n by n, B n by m, C p by n, and D p by m")
        return A, B, C, D.reshape(len(C), -1)


class _Ratio(_Linear):
    num: Array = param(1.0, doc="coefficients, from the highest power down")
    den: Array = (1.0, 1.0)
    form: Literal["ccf", "ocf"] = param("ccf", doc="the canonical form, which x0 refers to")
    order: Literal["backward", "forward"] = "backward"

    @derived
    def _matrices(self) -> Matrices:
        return _realised(self.num, self.den, self.form, self.order)


class LTI_SS(_StateSpace, Continuous):
    """A linear system, with a scalar input for each column of B.

    x' = A x + B in;  out = C x + D in
    """


class LTI_SS_S(_StateSpace, Clocked):
    """A clocked linear system, with a scalar input for each column of B.

    x := A x + B in at each tick;  out = C x + D in at all times
    """


class LTI_SISO(_Ratio, Continuous):
    """A transfer function.

    out = num(s) / den(s) in
    """


class LTI_SISO_S(_Ratio, Clocked):
    """A clocked transfer function.

    out = num(z) / den(z) in, just before each tick
    """


class DERIV2(_Linear, Continuous):
    """A derivative through a second-order filter.

    out = gain wn^2 s / (s^2 + 2 zeta wn s + wn^2) in
    """

    wn: float = param(10.0, above=0)
    unit: Literal["rad/s", "Hz"] = "rad/s"
    zeta: float = 1.0
    gain: float = 1.0

    @derived
    def _matrices(self) -> Matrices:
        w = self.wn * (2 * np.pi if self.unit == "Hz" else 1)
        return _realised([self.gain * w**2, 0], [1, 2 * self.zeta * w, w**2], "ocf")


class DERIV(Continuous):
    """A derivative through a first-order filter.

    x' = alpha (in - x);  out = gain x'
    """

    alpha: float = param(10.0, unit="1/s")
    x0: Array = 0.0
    y0: Array | None = param(None, doc="with it, x0 is -y0 * alpha")
    gain: Array = 1.0

    def _first(self) -> Any:
        return collapsed(self.x0 if self.y0 is None else -self.y0 * self.alpha)

    def _rate(self, t: float, x: Any, u: Any) -> Any:
        return self.alpha * (u - x)

    def _emit(self, t: float, x: Any, *inputs: Any) -> list[Any]:
        return [self.gain * self._rate(t, x, *inputs)]


class DERIV_S(Clocked):
    """The change since the last tick, over the period.

    out = gain (in - x) / period at all times;  x := in at each tick
    """

    x0: Array = 0.0
    gain: Array = 1.0

    def _next(self, t: float, x: Any, u: Any) -> Any:
        return u

    def _emit(self, t: float, x: Any, *inputs: Any) -> list[Any]:
        return [self.gain * (inputs[0] - x) / self.period]


class _Controller(Stateful):
    """Its state is the integral term, and what the derivative term remembers."""

    P: float = 0.0
    I: float = 0.0
    D: float = 0.0
    I_limit: Array | None = param(None, doc="the integral term's limit, or [lower, upper]")
    structure: Literal["parallel", "series", "standard", "ideal"] = "parallel"

    _nin = 2

    @validator
    def _has_limits(self) -> None:
        if self.I_limit is not None and np.shape(self.I_limit) not in ((), (2,)):
            raise ValueError("I_limit must be a number, or [lower, upper]")

    @property
    def _limits(self) -> Any:
        if self.I_limit is None:
            return None, None
        return self.I_limit if np.ndim(self.I_limit) else (-self.I_limit, self.I_limit)

    def _first(self) -> Any:
        return 0.0, 0.0

    def _terms(self, x: Any, measured: Any, wanted: Any) -> tuple[Any, Any, Any]:
        """What goes into the integral and into the derivative, and the output without that."""
        error = wanted - measured
        scaled = self.P * error
        partial = scaled + _limited(x[0], *self._limits)
        integrated = error if self.structure == "parallel" else scaled
        return integrated, partial if self.structure == "series" else integrated, partial

    def _emit(self, t: float, x: Any, *inputs: Any) -> list[Any]:
        _, differenced, partial = self._terms(x, *inputs)
        return [partial + self.D * self._pole * (differenced - x[1])]


class PID(_Controller, Continuous):
    """A PID controller. in1 is the measurement, and in2 the reference.

    out = (P + I / s + D D_pole s / (s + D_pole)) (in2 - in1) in the parallel structure
    """

    D_pole: float = param(1.0, unit="1/s")

    _pole = property(lambda self: self.D_pole)

    def _rate(self, t: float, x: Any, *inputs: Any) -> Any:
        integrated, differenced, _ = self._terms(x, *inputs)
        return _stopped(self.I * integrated, x[0], *self._limits), self._pole * (differenced - x[1])


class PID_S(_Controller, Clocked):
    """A clocked PID controller. in1 is the measurement, and in2 the reference.

    out = (P + I period / (z - 1) + D (z - 1) / (period z)) (in2 - in1), just before each tick
    """

    I_band: float | None = param(None, above=0, doc="a larger error clears the integral")

    _pole = property(lambda self: 1 / self.period)

    def _next(self, t: float, x: Any, *inputs: Any) -> Any:
        integrated, differenced, _ = self._terms(x, *inputs)
        total = _limited(x[0] + self.I * self.period * integrated, *self._limits)
        if self.I_band is not None:
            total = np.where(np.abs(integrated) < self.I_band, total, 0.0)
        return total, differenced
