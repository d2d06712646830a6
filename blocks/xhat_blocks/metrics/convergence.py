"""How well, and how soon, an estimate recovers from a wrong start."""

import math
from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import Array, View, jump, param, view
from xhat_blocks.metrics.comparison import ComparisonBase

# Just after t = 0, when sampled blocks have had their first tick.
_JUST_STARTED = 1e-30
# An error that starts from 0 has not grown past this by then.
_NO_ERROR = 1e-20


class _Comparing(ComparisonBase):
    def _squared_error(self, truth: Any, estimate: Any) -> Any:
        return np.sum(self._difference(truth, estimate) ** 2)


class _Tally(NamedTuple):
    integral: Any
    duration: Any
    first: Any
    started: Any


class NormalizedIntegralError(_Comparing):
    """The NIE: the rms error so far, as a share of the first error.

    out = sqrt(mean of |truth - estimate|^2 from 0 to t) / |truth(0) - estimate(0)|

    Times at which an input is NaN are left out. With no first error it is NaN.
    """

    def initial(self) -> _Tally:
        return _Tally(0.0, 0.0, 0.0, 0.0)

    @jump
    def _begin(self, t: float, x: _Tally, truth: Any, estimate: Any) -> _Tally | None:
        error = self._squared_error(truth, estimate)
        if x.started or t < _JUST_STARTED or np.isnan(error):
            return None
        if error < _NO_ERROR**2:
            xhat.warn("the first error is 0, so the NIE is not defined")
            return _Tally(0.0, 0.0, 0.0, 1.0)
        return _Tally(0.0, 0.0, error, 1.0)

    def derivative(self, t: float, x: _Tally, truth: Any, estimate: Any) -> _Tally:
        error = self._squared_error(truth, estimate)
        if x.first == 0 or np.isnan(error):
            return _Tally(0.0, 0.0, 0.0, 0.0)
        return _Tally(error / x.first, 1.0, 0.0, 0.0)

    def output(self, t: float, x: _Tally, truth: Any, estimate: Any) -> Any:
        if x.first == 0:
            return math.nan
        return np.sqrt(np.abs(x.integral / x.duration)) if x.duration else 1.0


class ConvergenceTime(_Comparing):
    """The time t_min since which the estimate has stayed in a band around the truth.

    |truth - estimate| <= tolerance + relative * |truth|, from the time `out` until now

    It is infinite while the estimate is outside the band, or an input is NaN. It takes the length
    of a vector, at every moment; SettlingTime takes each element, at ticks.
    """

    relative: Array = param(0.05, at_least=0, below=math.inf, doc="a vector gives a time for each")
    tolerance: float = param(
        0.0, at_least=0, below=math.inf, doc="for a truth that comes close to 0"
    )
    time_unit: str = "s"

    def initial(self) -> Any:
        return np.zeros(np.shape(self.relative))

    def _inside(self, truth: Any, estimate: Any) -> Any:
        band = self.relative * np.sqrt(np.sum(np.ravel(truth) ** 2)) + self.tolerance
        return self._squared_error(truth, estimate) <= band**2

    @jump
    def _enter(self, t: float, x: Any, truth: Any, estimate: Any) -> Any:
        enters = xhat.rising(self._inside(truth, estimate))
        return np.where(enters, t, x) if np.any(enters) else None

    def output(self, t: float, x: Any, truth: Any, estimate: Any) -> Any:
        return np.where(self._inside(truth, estimate), x, math.inf)

    @view
    def _view(self) -> View:
        return View("value", self.time_unit)
