"""Signals that depend on time alone."""

from typing import Any

import numpy as np

from xhat import Array, Block, icon, param, validator


class Constant(Block, category="Sources"):
    """A fixed number, vector or matrix.

    out = value
    """

    value: Array = 1.0

    def output(self, t: float, x: None) -> Any:
        return self.value

    @icon
    def _face(self) -> str:
        return "const" if np.ndim(self.value) else f"{self.value:.4g}"


class Time(Block, category="Sources", units={"out": "s"}):
    """The simulation's time.

    out = t
    """

    def output(self, t: float, x: None) -> float:
        return t

    @icon
    def _face(self) -> str:
        return "t"


class Step(Block, category="Sources"):
    """A step at a given time.

    out = before while t < time, then after
    """

    time: float = param(0.0, unit="s")
    before: Array = 0.0
    after: Array = 1.0

    def output(self, t: float, x: None) -> Any:
        return np.where(t >= self.time, self.after, self.before)


class Ramp(Block, category="Sources"):
    """A straight line from a given time on.

    out = bias + slope * max(t - start, 0)
    """

    slope: Array = param(1.0, unit="1/s")
    start: float = param(0.0, unit="s")
    bias: Array = 0.0

    def output(self, t: float, x: None) -> Any:
        return self.bias + self.slope * (t - self.start if t >= self.start else 0.0)


class Sine(Block, category="Sources"):
    """A sine wave.

    out = bias + amplitude * sin(2 pi frequency t + phase)
    """

    amplitude: Array = 1.0
    frequency: Array = param(1.0, unit="Hz")
    phase: Array = param(0.0, unit="rad")
    bias: Array = 0.0

    def output(self, t: float, x: None) -> Any:
        return self.bias + self.amplitude * np.sin(2 * np.pi * self.frequency * t + self.phase)


class Chirp(Block, category="Sources"):
    """A sine whose frequency moves linearly from f0 to f1, and then stays at f1.

    out = amplitude * sin(2 pi (f0 t + (f1 - f0) t^2 / (2 duration)))
    """

    amplitude: Array = 1.0
    f0: float = param(0.1, unit="Hz")
    f1: float = param(1.0, unit="Hz")
    duration: float = param(10.0, unit="s", above=0)

    def output(self, t: float, x: None) -> Any:
        swept = min(t, self.duration)
        turns = swept * (self.f0 + (self.f1 - self.f0) * swept / (2 * self.duration))
        return self.amplitude * np.sin(2 * np.pi * (turns + self.f1 * (t - swept)))


class Pulse(Block, category="Sources"):
    """One pulse, or a train of them.

    out = amplitude on [start + k period, start + k period + width), else 0
    """

    amplitude: Array = 1.0
    start: float = param(0.0, unit="s")
    width: float = param(0.5, unit="s", above=0)
    period: float | None = param(None, unit="s", above=0, doc="left out: one pulse")

    @validator
    def _fits_its_period(self) -> None:
        if self.period is not None and self.width > self.period:
            raise ValueError(f"width must be at most the period, {self.period:g} s")

    def output(self, t: float, x: None) -> Any:
        rise = self.start
        if self.period is not None:
            rise = rise + np.floor((t - self.start) / self.period) * self.period
        return np.where((t >= self.start) & (t < rise + self.width), self.amplitude, 0.0)
