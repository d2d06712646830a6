"""bdsim's sources."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from xhat.bdsim_bridge.standard.base import Standard, collapsed
from xhat.model.hooks import icon, validator
from xhat.model.parameters import Array, param


class _Source(Standard):
    _nin = 0


class CONSTANT(_Source):
    """A fixed value.

    out = value
    """

    value: Array = 0.0

    def output(self, t: float, x: None) -> Any:
        return collapsed(self.value)

    @icon
    def _face(self) -> str:
        return "const" if np.ndim(self.value) else f"{self.value:.4g}"


class TIME(_Source):
    """The simulation's time.

    out = t
    """

    def output(self, t: float, x: None) -> float:
        return t


class STEP(_Source):
    """A step, by default at t = 1.

    out = off while t < T, then on
    """

    T: float = param(1.0, unit="s")
    off: Array = 0.0
    on: Array = 1.0

    def output(self, t: float, x: None) -> Any:
        return collapsed(np.where(t >= self.T, self.on, self.off))


class RAMP(_Source):
    """A ramp, by default from t = 1.

    out = off + slope * max(t - T, 0)
    """

    T: float = param(1.0, unit="s")
    off: Array = 0.0
    slope: Array = 1.0

    def output(self, t: float, x: None) -> Any:
        return collapsed(self.off + self.slope * np.where(t >= self.T, t - self.T, 0.0))


class WAVEFORM(_Source):
    """A square, triangular or sine wave.

    out = offset + amplitude * wave(freq t - phase), where the wave has period 1 and peaks at 1
    """

    wave: Literal["square", "triangle", "sine"] = "square"
    freq: float = param(1.0, above=0)
    unit: Literal["Hz", "rad/s"] = "Hz"
    phase: float = param(0.0, at_least=0, at_most=1, doc="a delay, in periods")
    amplitude: Array = 1.0
    offset: Array = 0.0
    min: Array | None = param(None, doc="min and max together replace amplitude and offset")
    max: Array | None = None
    duty: float = param(0.5, above=0, below=1, doc="the share of a square wave that is high")

    def output(self, t: float, x: None) -> Any:
        turns = t * (self.freq if self.unit == "Hz" else self.freq / (2 * np.pi)) - self.phase
        if self.wave == "sine":
            shape = np.sin(2 * np.pi * turns)
        elif self.wave == "square":
            shape = np.where(turns - np.floor(turns) < self.duty, 1.0, -1.0)
        else:
            shape = 1 - 4 * np.abs(turns - 0.25 - np.floor(turns + 0.25))
        if self.min is None or self.max is None:
            return collapsed(self.offset + self.amplitude * shape)
        return collapsed((self.max + self.min + (self.max - self.min) * shape) / 2)


class PIECEWISE(_Source):
    """Steps through a list of values.

    out = the value of the latest (time, value) pair; before the first, that of the last
    """

    seq: tuple[tuple[Array, ...], ...] = param(((0.0, 0.0),), doc="(time, value) pairs")

    @validator
    def _in_order(self) -> None:
        if not self.seq or any(len(pair) != 2 or np.ndim(pair[0]) for pair in self.seq):
            raise ValueError("seq must be a list of [time, value] pairs")
        if np.any(np.diff([time for time, _ in self.seq]) < 0):
            raise ValueError("the times in seq must not decrease")

    def output(self, t: float, x: None) -> Any:
        out = self.seq[-1][1]
        for time, value in self.seq:
            out = np.where(t >= time, value, out)
        return collapsed(out)
