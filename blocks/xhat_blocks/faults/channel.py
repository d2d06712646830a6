"""The way from a sensor to its reader."""

import math
from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import Array, Block, Formula, jump, param, validator

_NEVER = -1.0


class _Received(NamedTuple):
    """The last reading before a loss, and when it was taken."""

    value: Any
    stamp: Any


def _spans(value: Any) -> Any:
    return () if value is None else np.reshape(value, (-1, 2))


class MeasurementChannel(Block, category="Faults", units={"age": "s"}):
    """Delays, samples, buffers, shuffles and loses a signal, and tells the age of what arrives.

    out(t) = in(t - age(t))

    While readings are lost, or the input is NaN, the last one is held and its age grows. Both
    outputs are NaN while there is no reading from t = 0 or later to give.
    """

    delay: Formula = param(0.0, unit="s", doc="the time in transit: a value, or a formula of t")
    period: float | None = param(
        None, unit="s", above=0, below=math.inf, doc="time between samples; left out: continuous"
    )
    shuffle: tuple[float, ...] = param(
        (), unit="s", at_least=0, below=math.inf, doc="further delays, which take turns"
    )
    dwell: float = param(1.0, unit="s", above=0, below=math.inf, doc="how long each turn lasts")
    lost: Array | None = param(
        None, unit="s", at_least=0, doc="rows [start, end]: readings taken then never arrive"
    )
    buffered: Array | None = param(
        None, unit="s", at_least=0, doc="rows [start, end]: readings taken then wait for the end"
    )
    catch_up: float = param(
        10.0, above=1, below=math.inf, doc="a buffer is played this many times as fast as it filled"
    )
    longest: float = param(0.0, unit="s", at_least=0, doc="needed if delay can jump far up")

    inputs = ("in",)
    outputs = ("out", "age")

    @validator
    def _spans_are_in_order(self) -> None:
        for name in ("lost", "buffered"):
            value = getattr(self, name)
            if value is None or not np.size(value):
                continue
            if np.shape(value)[-1:] != (2,) or not np.all(np.diff(np.ravel(value)) >= 0):
                raise ValueError(f"{name} must have rows [start, end], in order of time")

    def initial(self) -> _Received:
        return _Received(0.0, _NEVER)

    def _transit(self, t: Any) -> Any:
        delay = self.delay(t=t)
        if np.ndim(delay):
            raise ValueError("delay must be one number; use one channel for each delay")
        if delay < 0:
            raise ValueError(f"delay must not be negative, but is {delay:g}")
        if not self.shuffle:
            return delay
        turn = np.floor(t / self.dwell) % len(self.shuffle)
        return delay + sum(np.where(turn == k, extra, 0.0) for k, extra in enumerate(self.shuffle))

    def _stamp(self, t: Any) -> Any:
        """When the reading that is due now was taken."""
        stamp = clock = t - self._transit(t)
        reached, resumed = math.inf, 0.0
        for start, end in _spans(self.buffered):
            # A buffer that has not been played to its end stalls where it is.
            reached, resumed = np.minimum(start, reached + self.catch_up * (start - resumed)), end
            played = np.where(clock < end, reached, reached + self.catch_up * (clock - end))
            stamp = np.where(clock < start, stamp, np.minimum(played, clock))
        return stamp if self.period is None else np.floor(stamp / self.period) * self.period

    def _due(self, t: Any, u: Any) -> tuple[Any, Any, Any]:
        """The reading that is due, its time stamp, and whether each element fails to arrive."""
        stamp = self._stamp(t)
        value = xhat.delayed(u, t - stamp, longest=self.longest + sum(self.shuffle))
        missing = np.isnan(value)
        # A sample's time is a product, which rounding may put just short of a span's edge.
        taken = stamp if self.period is None else stamp + 1e-9 * self.period
        for start, end in _spans(self.lost):
            missing = missing | ((taken >= start) & (taken < end))
        # A reading from a sampled block dates from that block's last tick.
        period, offset = xhat.sampling(u)
        ticks = np.floor((taken - offset) / np.where(period > 0, period, math.inf))
        return value, np.where(period > 0, offset + ticks * period, stamp), missing

    def _received(self, t: Any, x: _Received, u: Any) -> _Received:
        value, stamp, missing = self._due(t, u)
        held = missing & (stamp >= 0)
        return _Received(np.where(missing, x.value, value), np.where(held, x.stamp, stamp))

    def output(self, t: float, x: _Received, u: Any) -> Any:
        value, stamp = self._received(t, x, u)
        sent, (due, _, missing) = self._stamp(t), self._due(t, u)
        count = np.where(
            missing | (sent < 0), -1.0, sent if self.period is None else np.rint(sent / self.period)
        )
        value = np.where(missing, x.value, xhat.reading(due, count, sent, late=True))
        return np.where(stamp >= 0, value, np.nan), t - np.where(stamp >= 0, stamp, np.nan)

    @jump
    def _keep(self, t: float, x: _Received, u: Any) -> _Received | None:
        stamp, missing = self._stamp(t), self._due(t, u)[2]
        # A sample is kept when the next is due, as a sensor that ticks now may not have yet.
        due = np.any(xhat.rising(missing)) if self.period is None else stamp != xhat.previous(stamp)
        value, taken = self._received(t, x, u)
        last = _Received(xhat.previous(value, 0.0), xhat.previous(taken, _NEVER))
        return last if due else None
