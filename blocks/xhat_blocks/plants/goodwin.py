"""A gene that represses its own transcription."""

from typing import Any

import numpy as np

from xhat import Array, Block, Formula, param, validator
from xhat_blocks.core.linear import vector


class Goodwin(Block, category="Plants"):
    """Goodwin's model of gene expression: x[0] is the messenger, and x[1] the protein.

    x[0]' = a / (1 + x[1]^rho) - decay x[0] + disturbance;  x[1]' = x[0] - decay x[1];  y = x[1]
    """

    a: Formula = param("1 + 0.2*sin(t)", doc="the rate of transcription: a value or a formula of t")
    rho: Formula = param("6 + sin(t)", doc="the Hill exponent: a value or a formula of t")
    decay: float = param(0.1, unit="1/s", at_least=0)
    disturbance: Formula = param("0.001*sin(t)", doc="a value or a formula of t")
    x0: Array = param((0.5, 0.5), at_least=0)

    outputs = ("state", "y")

    @validator
    def _fits(self) -> None:
        self.initial()

    def initial(self) -> Any:
        return vector("x0", self.x0, 2)

    def derivative(self, t: float, x: Any) -> Any:
        messenger, protein = x
        made = self.a(t=t) / (1 + np.maximum(protein, 0.0) ** self.rho(t=t))
        return np.array([made + self.disturbance(t=t), messenger]) - self.decay * x

    def output(self, t: float, x: Any) -> Any:
        return x, x[1]
