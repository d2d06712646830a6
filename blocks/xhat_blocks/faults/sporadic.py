"""Faults that strike single samples by chance."""

import math
from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import Array, jump, param, severity
from xhat_blocks.faults.schedule import FaultBase

_CONTINUOUS_PERIOD = 0.1


class _Luck(NamedTuple):
    interval: Any
    draw: Any


class _Sporadic(FaultBase):
    """Draws a number for each channel in each period. The input itself is never held."""

    probability: float = param(1.0, at_least=0, at_most=1, doc="for each channel and period")
    period: float | None = param(
        None,
        unit="s",
        above=0,
        below=math.inf,
        doc="time between draws; left out: that of the input's samples, else 0.1",
    )
    seed: int | None = param(None, at_least=0, below=2**52, doc="left out: from the run's seed")

    def initial(self) -> _Luck:
        return _Luck(0.5, 0.5)  # no interval has this number

    def _campaign_period(self) -> float:
        # The default for a continuous signal suits one time scale only.
        return self._duration() / 100

    def _clock(self, u: Any) -> tuple[Any, Any]:
        """The period and the offset of the draws."""
        if self.period is not None:
            return self.period, 0.0
        periods, offsets = xhat.sampling(self._hit(u))
        period = np.min(np.where(periods > 0, periods, math.inf))
        offset = np.max(np.where(periods == period, offsets, 0.0))
        return np.where(period < math.inf, period, _CONTINUOUS_PERIOD), offset

    @jump
    def _draw(self, t: float, x: _Luck, u: Any) -> _Luck | None:
        period, offset = self._clock(u)
        luck = _Luck(
            np.floor((t - offset) / period), xhat.uniform(np.shape(self._hit(u)), self.seed)
        )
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

    def _clock(self, u: Any) -> tuple[Any, Any]:
        period, offset = super()._clock(u)
        # A certain loss needs no draws, so it need not stop the solver in each period.
        return np.where(self.probability < 1, period, math.inf), offset

    def output(self, t: float, x: _Luck, u: Any) -> Any:
        return self._broken(t, u, np.where(x.draw < self.probability, np.nan, self._hit(u)))
