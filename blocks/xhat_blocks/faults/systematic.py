"""Faults that bend a reading in a regular way."""

import math
from typing import Any, NamedTuple

import numpy as np

from xhat import Array, jump, param, severity
from xhat_blocks.faults.schedule import FaultBase


class Bias(FaultBase):
    """A sensor that reads too high or too low.

    out = in + bias
    """

    bias: Array = 1.0

    @severity
    def _sized(self, size: float, scale: float) -> dict[str, float]:
        """At full size the bias is as large as the signal."""
        return {"bias": size * scale}

    def output(self, t: float, x: None, u: Any) -> Any:
        return self._broken(t, u, self._hit(u) + self._each("bias", u))


class Calibration(FaultBase):
    """A sensor with a wrong scale and a wrong zero.

    out = gain * in + bias
    """

    gain: Array = 1.2
    bias: Array = 0.0

    @severity
    def _sized(self, size: float, scale: float) -> dict[str, float]:
        """At full size it reads double."""
        return {"gain": 1 + size}

    def output(self, t: float, x: None, u: Any) -> Any:
        return self._broken(t, u, self._each("gain", u) * self._hit(u) + self._each("bias", u))


class _Onset(NamedTuple):
    active: Any
    time: Any


class _Growing(FaultBase):
    """A fault that depends on its age, which counts from when it last came on."""

    def initial(self) -> _Onset:
        return _Onset(0.0, 0.0)

    @jump
    def _note_onset(self, t: float, x: _Onset, u: Any) -> _Onset | None:
        active = np.where(self._active(t), 1.0, 0.0)
        return _Onset(active, t) if active != x.active else None

    def _age(self, t: float, x: _Onset) -> Any:
        return x.active * (t - x.time)


class Drift(_Growing):
    """A sensor whose zero wanders off at a steady rate.

    out = in + rate * (t - t0), where t0 is when the fault last came on
    """

    rate: Array = param(0.1, unit="1/s")

    @severity
    def _sized(self, size: float, scale: float) -> dict[str, float]:
        """At full size the drift ends as large as the signal."""
        return {"rate": size * scale / self._duration()}

    def output(self, t: float, x: _Onset, u: Any) -> Any:
        return self._broken(t, u, self._hit(u) + self._each("rate", u) * self._age(t, x))


class LossOfEffectiveness(_Growing):
    """A sensor that loses gain, at once or along a ramp.

    out = g * in, where g falls from 1 to `gain` in the time `ramp`
    """

    gain: Array = param(0.5, at_least=0, at_most=1, doc="what is left; 0 is a dead sensor")
    ramp: float = param(0.0, unit="s", at_least=0, below=math.inf, doc="0 is a sudden loss")

    @severity
    def _sized(self, size: float, scale: float) -> dict[str, float]:
        """At full size the sensor is dead."""
        return {"gain": 1 - size}

    def output(self, t: float, x: _Onset, u: Any) -> Any:
        age, gain = self._age(t, x), self._each("gain", u)
        if self.ramp > 0 and age < self.ramp:
            gain = 1 + (gain - 1) * age / self.ramp
        return self._broken(t, u, gain * self._hit(u))


class _Held(NamedTuple):
    """For each channel: whether it is to freeze and since when, whether it has and at what."""

    due: Any
    since: Any
    frozen: Any
    value: Any


class Freezing(FaultBase):
    """A sensor that sticks at its reading. One that is missing then sticks at its next reading.

    out = in(t0), where t0 is when the fault last came on
    """

    def initial(self) -> _Held:
        return _Held(0.0, 0.0, 0.0, 0.0)

    @severity
    def _sized(self, size: float, scale: float) -> dict[str, float]:
        """A sensor is stuck or it is not, so all sizes are alike."""
        return {}

    @jump
    def _arm(self, t: float, x: _Held, u: Any) -> _Held | None:
        due = np.where(self._active(t) & ((x.frozen > 0) | ~np.isnan(self._hit(u))), 1.0, 0.0)
        armed = _Held(due, np.where(due > x.due, t, x.since), x.frozen * due, x.value)
        return armed if np.any(due != x.due) else None

    @jump
    def _latch(self, t: float, x: _Held, u: Any) -> _Held | None:
        reading = self._hit(u)
        # Jumps come before ticks, so only just after t0 is a sample taken at t0 on the wire.
        now = (x.due > x.frozen) & (t >= x.since * (1 + 1e-12) + 1e-18) & ~np.isnan(reading)
        held = x._replace(
            frozen=np.where(now, 1.0, x.frozen), value=np.where(now, reading, x.value)
        )
        return held if np.any(now) else None

    def output(self, t: float, x: _Held, u: Any) -> Any:
        return self._broken(t, u, np.where(x.frozen > 0, x.value, self._hit(u)))
