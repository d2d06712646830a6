"""Feedforward against friction."""

from typing import Any

import numpy as np

from xhat import Array, Block, param


class FrictionCompensation(Block, category="Controllers"):
    """The force that cancels Coulomb friction at a measured or wanted velocity.

    out = friction sign(in), or friction tanh(in / smoothing)
    """

    friction: Array = param(1.0, unit="N", at_least=0)
    smoothing: float | None = param(
        None, unit="m/s", above=0, doc="keeps noise near rest from switching the whole force"
    )

    inputs = ("in",)

    def output(self, t: float, x: None, velocity: Any) -> Any:
        if self.smoothing is None:
            return self.friction * np.sign(velocity)
        return self.friction * np.tanh(velocity / self.smoothing)
