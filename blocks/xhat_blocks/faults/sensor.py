"""A healthy sensor, with the flaws that every real one has."""

import math
from typing import Any

import numpy as np

import xhat
from xhat import Array, SampledBlock, param


class Sensor(SampledBlock, category="Faults"):
    """Samples a signal, with noise, a bias and a finite resolution.

    out[k] = in + bias + std * N(0, 1), rounded to a multiple of resolution
    """

    std: Array = param(0.0, at_least=0, below=math.inf, doc="the noise's standard deviation")
    bias: Array = 0.0
    resolution: Array = param(0.0, at_least=0, below=math.inf, doc="0: no rounding")
    seed: int | None = param(None, at_least=0, below=2**52, doc="left out: from the run's seed")

    inputs = ("in",)

    def output(self, t: float, x: None, u: Any) -> Any:
        for name in ("std", "bias", "resolution"):
            if np.shape(getattr(self, name)) not in ((), np.shape(u)):
                raise ValueError(f"{name} must be one number, or one for each element of the input")
        noisy = u + self.bias + self.std * xhat.normal(np.shape(u), self.seed)
        # Without noise of its own it only holds its input, which may be a reading already.
        reading = np.where(self.std > 0, noisy, u + self.bias)[()]
        step = np.where(self.resolution > 0, self.resolution, 1.0)
        return np.where(self.resolution > 0, step * np.rint(reading / step), reading)

    @xhat.idealized
    def _ideal(self) -> xhat.Block:
        return xhat.replace(self, resolution=0.0)
