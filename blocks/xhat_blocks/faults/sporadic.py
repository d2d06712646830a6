"""Faults that strike single samples by chance."""

import math
from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import Array, jump, param, severity
from xhat_blocks.faults.schedule import FaultBase


class _Luck(NamedTuple):
    interval: Any
    draw: Any


class _Sporadic(FaultBase):
    """Draws a number for each channel in each period. The input itself is never held."""

    probability: float = param(1.0, at_least=0, at_most=1, doc="for each channel and period")
    period: float = param(
        0.1, unit="s", above=0, below=math.inf, doc="time between draws: the sensor's own period"
    )
    seed: int | None = param(None, at_least=0, below=2**52, doc="left out: from the run's seed")

    def initial(self) -> _Luck:
        return _Luck(-1.0, 0.5)

    def _campaign_period(self) -> float:
        # A campaign does not know the sensor's period, and the default suits one time scale only.
        return self._duration() / 100

    def _interval(self, t: float) -> Any:
        return np.floor(t / self.period)

    @jump
    def _draw(self, t: float, x: _Luck, u: Any) -> _Luck | None:
        luck = _Luck(self._interval(t), xhat.uniform(np.shape(self._hit(u)), self.seed))
        return luck if luck.interval != x.interval else None


class Outliers(_Sporadic):
    """A sensor that now and then gives a wild reading.

    out = in + size or in - size, with the given probability in each period; else out = in
    """

    size: Array = param(5.0, at_least=0, doc="how far off an outlier is")
    probability: float = param(0.05, at_least=0, at_most=1, doc="for each channel and period")

    @severity
    def _sized(self, size: float, scale: float) -> dict[str, float]:
        """One reading in ten is off, at full size by as much as the signal."""
        return {"size": size * scale, "probability": 0.1, "period": self._campaign_period()}

    def output(self, t: float, x: _Luck, u: Any) -> Any:
        sign = np.where(x.draw < self.probability / 2, -1.0, 1.0)
        spike = np.where(x.draw < self.probability, sign * self._each("size", u), 0.0)
        return self._broken(t, u, self._hit(u) + spike)


class Dropout(_Sporadic):
    """A sensor whose samples go missing: all of them, or some by chance.

    out = NaN with the given probability in each period; else out = in
    """

    @severity
    def _sized(self, size: float, scale: float) -> dict[str, float]:
        """The size is the share of the readings that is lost."""
        return {"probability": size, "period": self._campaign_period()}

    def _interval(self, t: float) -> Any:
        # A certain loss needs no draws, so it need not stop the solver in each period.
        return np.floor(t / np.where(self.probability < 1, self.period, math.inf))

    def output(self, t: float, x: _Luck, u: Any) -> Any:
        return self._broken(t, u, np.where(x.draw < self.probability, np.nan, self._hit(u)))
