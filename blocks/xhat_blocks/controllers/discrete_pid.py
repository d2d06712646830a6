"""The sampled PID controller."""

from typing import Any

import numpy as np

from xhat import SampledBlock, param
from xhat_blocks.core.integrators import PIDBase
from xhat_blocks.core.nonlinear import limited


class DiscretePID(PIDBase, SampledBlock):
    """A sampled PID controller on the error, with a filtered derivative. T is the period.

    out = (kp + ki T / (z - 1) + kd (z - 1) / ((tau + T) z - tau)) in, within its limits

    At a limit, the excess leaks out of the integral in the time `tracking`.
    """

    tau: float = param(0.01, unit="s", at_least=0, doc="the derivative filter's time constant")

    def _rate_and_demand(self, x: Any, error: Any) -> tuple[Any, Any]:
        rate = (error - x[1]) / (self.tau + self.period)
        return rate, self.kp * error + x[0] + self.kd * rate

    def output(self, t: float, x: Any, error: Any) -> Any:
        return limited(self._rate_and_demand(x, error)[1], self.lower, self.upper)

    def update(self, t: float, x: Any, error: Any) -> Any:
        integral, filtered = x
        rate, demand = self._rate_and_demand(x, error)
        excess = demand - limited(demand, self.lower, self.upper)
        unwinding = (self.ki != 0) * np.expm1(-self.period / self.tracking) * excess
        return integral + self.period * self.ki * error + unwinding, filtered + self.period * rate
