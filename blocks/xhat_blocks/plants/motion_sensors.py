"""Sampled sensors of position and acceleration."""

from typing import Any, Literal

import numpy as np

import xhat
from xhat import Array, SampledBlock, param
from xhat_blocks.core.sampled import ZeroOrderHold


class Encoder(SampledBlock, category="Plants"):
    """Samples a position in whole counts.

    out[k] = resolution * round(in[k] / resolution)
    """

    resolution: Array = param(1e-7, above=0, below=np.inf, doc="the size of one count")

    inputs = ("in",)

    def output(self, t: float, x: None, position: Any) -> Any:
        return self.resolution * np.rint(position / self.resolution)

    @xhat.idealized
    def _ideal(self) -> xhat.Block:
        return ZeroOrderHold(period=self.period, offset=self.offset)


class Accelerometer(SampledBlock, category="Plants", units={"out": "m/s^2"}):
    """Samples an acceleration, with a bias and white noise.

    out[k] = in[k] + bias + std * N(0, 1)

    A sampled force makes the acceleration step at the very tick. `reading` says which side of that
    step is read. Only "before" can feed the controller that sets the force.
    """

    bias: Array = param(0.0, unit="m/s^2")
    std: Array = param(0.05, unit="m/s^2", at_least=0, doc="the noise's standard deviation")
    reading: Literal["before", "mean", "after"] = param("before", doc="at a step on the tick")
    seed: int | None = param(None, at_least=0, below=2**52, doc="left out: from the run's seed")

    inputs = ("in",)

    def output(self, t: float, x: None, acceleration: Any) -> Any:
        if self.reading != "after":
            before = xhat.previous(acceleration)
            acceleration = before if self.reading == "before" else (before + acceleration) / 2
        biased = acceleration + self.bias
        return biased + self.std * xhat.normal(np.shape(biased + self.std), self.seed)
