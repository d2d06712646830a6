"""Holds and sampled memory."""

from typing import Any

import numpy as np

from xhat import Array, Block, SampledBlock, icon, jump, param, validator
from xhat_blocks.core.integrators import Edge, check_by_element, triggered


class ZeroOrderHold(SampledBlock, category="Sampled"):
    """Samples its input at each tick, and holds it.

    out = in[k] until the next tick
    """

    inputs = ("in",)

    def output(self, t: float, x: None, u: Any) -> Any:
        return u


class UnitDelay(SampledBlock, category="Sampled"):
    """Delays its input by one tick.

    out[k] = in[k-1];  out[0] = x0
    """

    x0: Array = 0.0

    inputs = ("in",)

    def initial(self) -> Any:
        return self.x0

    def output(self, t: float, x: Any, u: Any) -> Any:
        return x

    def update(self, t: float, x: Any, u: Any) -> Any:
        return u

    @icon
    def _face(self) -> str:
        return "1\n-\nz"


class DiscreteIntegrator(UnitDelay):
    """Integrates by the forward Euler rule.

    x[k+1] = x[k] + gain * period * in[k];  out[k] = x[k]
    """

    gain: Array = 1.0

    @validator
    def _by_element(self) -> None:
        check_by_element(gain=self.gain)

    def update(self, t: float, x: Any, u: Any) -> Any:
        return x + self.gain * self.period * u

    @icon
    def _face(self) -> str:
        return "K T\n-\nz − 1"


class SampleAndHold(Block, category="Sampled"):
    """Samples its input on an edge of `trigger`, and holds it.

    out = in at the last time that trigger crossed 0; x0 before that
    """

    edge: Edge = param("rising", doc="rising is from 0 or below to above 0")
    x0: Array = 0.0

    inputs = ("in", "trigger")

    def initial(self) -> Any:
        return self.x0

    def output(self, t: float, x: Any, u: Any, trigger: Any) -> Any:
        return x

    @jump
    def _sample(self, t: float, x: Any, u: Any, trigger: Any) -> Any:
        due = triggered(trigger, self.edge)
        return np.where(due, u, x) if np.any(due) else None

    @icon
    def _face(self) -> str:
        return "S/H"
