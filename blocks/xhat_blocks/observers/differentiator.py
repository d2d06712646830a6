"""A differentiator that is exact after a finite time, where there is no noise."""

import math
from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import SampledBlock, icon, param, validator


class _Tracker(NamedTuple):
    value: Any
    slope: Any
    started: Any


class SlidingModeDifferentiator(SampledBlock, category="Observers"):
    """Estimates the derivative of each element of its input, by Euler steps of `period`.

    e = x1 - in;  x1' = x2 - alpha sqrt|e| sign e;  x2' = -rho sign e - chi sign x2 - x2;  out = x2

    It tracks exactly if rho - chi > |in'| + |in''| and alpha is large enough. Its output cannot
    pass rho - chi, and it warns on getting there. It coasts over a sample that is NaN.
    """

    period: float = param(1e-4, unit="s", above=0, below=1, doc="the Euler step")
    alpha: float = param(10.0, above=0, below=math.inf)
    rho: float = param(8.0, above=0, below=math.inf)
    chi: float = param(2.0, at_least=0)

    inputs = ("in",)

    @validator
    def _can_move(self) -> None:
        if self.rho <= self.chi:
            raise ValueError("rho must be above chi, by more than |in'| + |in''|")

    def initial(self) -> _Tracker:
        return _Tracker(0.0, 0.0, 0.0)

    def output(self, t: float, x: _Tracker, y: Any) -> Any:
        return x.slope

    def update(self, t: float, x: _Tracker, y: Any) -> _Tracker:
        missing = np.isnan(y)
        value = np.where(missing | (x.started > 0), x.value, y)
        e = np.where(missing, 0.0, value - y)
        rate = x.slope - self.alpha * np.sqrt(np.abs(e)) * np.sign(e)
        change = -self.rho * np.sign(e) - self.chi * np.sign(x.slope) - x.slope
        if np.any(np.abs(x.slope) > 0.99 * (self.rho - self.chi)):
            xhat.warn(
                f"the derivative is cut off at rho - chi = {self.rho - self.chi:g}; raise rho"
            )
        return _Tracker(
            value + self.period * rate,
            x.slope + self.period * np.where(missing, 0.0, change),
            np.where(missing, x.started, 1.0),
        )

    @icon
    def _face(self) -> str:
        return "d/dt\nsliding"
