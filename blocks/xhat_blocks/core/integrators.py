"""Integration and differentiation in continuous time."""

from typing import Any, Literal

import numpy as np

import xhat
from xhat import Array, Block, icon, jump, param, validator
from xhat_blocks.core.nonlinear import check_limits, limited

Edge = Literal["rising", "falling", "either"]


def triggered(trigger: Any, edge: Edge) -> Any:
    """True at the instant when `trigger` goes above 0, comes back to it, or either."""
    up, down = xhat.rising(trigger > 0), xhat.rising(trigger <= 0)
    return {"rising": up, "falling": down, "either": up | down}[edge]


def stopped(rate: Any, x: Any, lower: Any, upper: Any) -> Any:
    """The rate of x, but 0 where it would take x past a limit. Each limit may be None."""
    if lower is not None:
        rate = np.where((x <= lower) & (rate < 0), 0.0, rate)
    if upper is not None:
        rate = np.where((x >= upper) & (rate > 0), 0.0, rate)
    return rate


def check_by_element(**gains: Any) -> None:
    for name, gain in gains.items():
        if np.ndim(gain) > 1:
            raise ValueError(f"{name} works by element, so it cannot be a matrix: use a Gain")


class Integrator(Block, category="Continuous"):
    """Integrates its input. At a limit it stops, and does not wind up.

    x' = in;  out = x
    """

    x0: Array = 0.0
    lower: Array | None = None
    upper: Array | None = None

    inputs = ("in",)

    @validator
    def _in_order(self) -> None:
        check_limits(self.lower, self.upper)

    def initial(self) -> Any:
        return limited(self.x0, self.lower, self.upper)

    def derivative(self, t: float, x: Any, u: Any, *_: Any) -> Any:
        return stopped(u, x, self.lower, self.upper)

    def output(self, t: float, x: Any, *_: Any) -> Any:
        return limited(x, self.lower, self.upper)

    @xhat.states
    def _limits(self) -> dict[str, Any]:
        return {"lower": self.lower, "upper": self.upper}

    @jump
    def _follow_limits(self, t: float, x: Any, *_: Any) -> Any:
        """A limit that is moved during a run takes the state along."""
        limits = (limit for limit in (self.lower, self.upper) if limit is not None)
        moved = sum(np.any(xhat.previous(limit) != limit) for limit in limits)
        return limited(x, self.lower, self.upper) if moved else None

    @icon
    def _face(self) -> str:
        return "1\n-\ns"


class ResetIntegrator(Integrator):
    """An integrator that starts again on an edge of its `reset` input.

    x' = in;  x := to, or x0, when reset crosses 0;  out = x
    """

    edge: Edge = param("rising", doc="rising is from 0 or below to above 0")
    to: Array | None = param(None, doc="the value after a reset; left out: x0")

    inputs = ("in", "reset")  # type: ignore[assignment]

    @jump
    def _reset(self, t: float, x: Any, u: Any, reset: Any) -> Any:
        due = triggered(reset, self.edge)
        value = self.x0 if self.to is None else self.to
        return np.where(due, limited(value, self.lower, self.upper), x) if np.any(due) else None


class Derivative(Block, category="Continuous"):
    """The rate of change of its input, through a first-order filter.

    out = s / (tau s + 1) in
    """

    tau: float = param(0.01, unit="s", above=0, doc="the filter's time constant")
    x0: Array = param(0.0, doc="the input before the start")

    inputs = ("in",)

    def initial(self) -> Any:
        return self.x0

    def derivative(self, t: float, x: Any, u: Any) -> Any:
        return (u - x) / self.tau

    output = derivative

    @icon
    def _face(self) -> str:
        return f"s\n-\n{self.tau:.3g}s + 1"


class PIDBase(Block, category="Controllers"):
    """The state is the integral, and the filtered error."""

    kp: Array = 1.0
    ki: Array = param(0.0, unit="1/s")
    kd: Array = param(0.0, unit="s")
    tau: float = param(0.01, unit="s", above=0, doc="the derivative filter's time constant")
    lower: Array | None = None
    upper: Array | None = None
    tracking: float = param(0.1, unit="s", above=0, doc="the time constant of the anti-windup")

    inputs = ("in",)

    @validator
    def _in_order(self) -> None:
        check_limits(self.lower, self.upper)
        check_by_element(kp=self.kp, ki=self.ki, kd=self.kd)

    def initial(self) -> tuple[float, float]:
        return 0.0, 0.0


class PID(PIDBase):
    """A continuous PID controller on the error, with a filtered derivative.

    out = (kp + ki / s + kd s / (tau s + 1)) in, within its limits

    At a limit, the excess leaks out of the integral in the time `tracking`.
    """

    def _demand(self, x: Any, error: Any) -> tuple[Any, Any]:
        integral, filtered = x
        demand = self.kp * error + integral + self.kd * (error - filtered) / self.tau
        return demand, limited(demand, self.lower, self.upper)

    def derivative(self, t: float, x: Any, error: Any) -> Any:
        demand, given = self._demand(x, error)
        unwinding = (self.ki != 0) * (given - demand) / self.tracking
        return self.ki * error + unwinding, (self.kd != 0) * (error - x[1]) / self.tau

    def output(self, t: float, x: Any, error: Any) -> Any:
        return self._demand(x, error)[1]
