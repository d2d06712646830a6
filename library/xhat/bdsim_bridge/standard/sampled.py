"""bdsim's hold, its relay and its noise."""

from __future__ import annotations

from typing import Any

import numpy as np

from xhat.bdsim_bridge.standard.base import Clocked, collapsed, in_python
from xhat.model.hooks import validator
from xhat.model.parameters import Array, param
from xhat.symbolic.effects import normal


class ZOH(Clocked):
    """Holds its input. The first sample is taken one period after the start.

    x := in at each tick;  out = x
    """

    x0: Array = 0.0

    def _next(self, t: float, x: Any, u: Any) -> Any:
        return collapsed(np.ravel(u))


class HYSTERESIS_S(Clocked):
    """A relay that looks at its input at each tick.

    out = output_on once in >= switch_on, and output_off once in <= switch_off
    """

    switch_on: Array = 0.5
    switch_off: Array = -0.5
    output_on: Array = 1.0
    output_off: Array = 0.0
    x0: Array | None = param(None, doc="left out: output_off")

    @validator
    def _in_order(self) -> None:
        if np.any(self.switch_off > self.switch_on):
            raise ValueError("switch_off must not be above switch_on")

    def _first(self) -> Any:
        return collapsed(self.output_off if self.x0 is None else self.x0)

    def _next(self, t: float, x: Any, u: Any) -> Any:
        kept = np.where(u <= self.switch_off, self.output_off, x)
        return collapsed(np.where(u >= self.switch_on, self.output_on, kept))


class ANOISE_S(Clocked):
    """Adds Gaussian noise, which is held between ticks.

    out = in + x;  x := sigma N(0, 1) at each tick
    """

    sigma: Array = param(1.0, at_least=0)
    seed: int | None = param(None, at_least=0, doc="bdsim's numbers; left out: the run's seed")
    x0: Array | None = None

    _mean = 0.0

    def _first(self) -> Any:
        return collapsed(self._mean + 0 * self.sigma if self.x0 is None else self.x0)

    def _advance(self, due: Any, tick: Any, t: float, x: Any, *inputs: Any) -> Any:
        seed, shape = self.seed, np.shape(x)
        if seed is None:
            return self._mean + collapsed(self.sigma) * normal(shape)

        def draw(tick: float) -> list[Any]:
            return [np.random.default_rng([seed, int(tick)]).normal(size=shape)]

        [noise] = in_python(draw, "its seed asks for NumPy's random numbers", [shape], tick)
        return self._mean + collapsed(self.sigma) * noise

    def _emit(self, t: float, x: Any, *inputs: Any) -> list[Any]:
        return [inputs[0] + x]


class MNOISE_S(ANOISE_S):
    """Multiplies by Gaussian noise, which is held between ticks.

    out = in * x;  x := 1 + sigma N(0, 1) at each tick
    """

    _mean = 1.0

    def _emit(self, t: float, x: Any, *inputs: Any) -> list[Any]:
        return [inputs[0] * x]
