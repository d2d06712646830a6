"""A chaotic oscillator whose one nonlinear term is made of measured states."""

from typing import Any

import numpy as np

from xhat import Array, Block, Formula, param, validator
from xhat_blocks.core.linear import vector


class Rossler(Block, category="Plants"):
    """The Rössler attractor.

    x' = [-x[1] - x[2], x[0] + a x[1], b + (x[0] - c) x[2]] + disturbance;  y = [x[0], x[2]]
    """

    a: float = 0.2
    b: float = 0.2
    c: float = 5.7
    disturbance: Formula = param(0.0, doc="a value or a formula of t, for each state or for all")
    x0: Array = (1.0, 1.0, 1.0)

    outputs = ("state", "y")

    @validator
    def _fits(self) -> None:
        self.initial()

    def initial(self) -> Any:
        return vector("x0", self.x0, 3)

    def derivative(self, t: float, x: Any) -> Any:
        rates = np.array([-x[1] - x[2], x[0] + self.a * x[1], self.b + (x[0] - self.c) * x[2]])
        return rates + vector("disturbance", self.disturbance(t=t), 3)

    def output(self, t: float, x: Any) -> Any:
        return x, x[::2]
