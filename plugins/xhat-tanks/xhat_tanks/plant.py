"""The quadruple-tank process."""

from typing import Any

import numpy as np

from xhat import Array, Block, param, validator

_GRAVITY = 981.0  # cm/s^2
# Below about this depth, in cm, the outflow turns linear: a square root has no slope at 0 to give
# an observer.
_FILM = 1e-4


class QuadrupleTank(Block, category="Plants", units={"bottom": "cm", "top": "cm"}):
    """Two valves fill four tanks. Each feeds one bottom tank, and the top tank over the other.

    A1 h1' = s1 k1 v1 + q3 - q1;  A3 h3' = (1 - s2) k2 v2 - q3;  q_i = a_i sqrt(2 g h_i)
    A2 h2' = s2 k2 v2 + q4 - q2;  A4 h4' = (1 - s1) k1 v1 - q4

    `bottom` is (h1, h2) and `top` is (h3, h4). With s1 + s2 < 1 it is non-minimum phase.
    """

    area: Array = param([28, 32, 28, 32], unit="cm^2", above=0, doc="A, each tank's section")
    outlet: Array = param([0.071, 0.057, 0.071, 0.057], unit="cm^2", at_least=0, doc="a")
    flow: Array = param([10, 10], unit="cm^3/s", at_least=0, doc="k, per unit of opening")
    split: Array = param([0.7, 0.6], at_least=0, at_most=1, doc="s, the share that goes down")
    levels0: Array = param([12.3, 12.8, 1.6, 1.4], unit="cm", at_least=0)

    inputs = ("valves",)
    outputs = ("bottom", "top")

    @validator
    def _sizes_fit(self) -> None:
        for name, size in {"area": 4, "outlet": 4, "levels0": 4, "flow": 2, "split": 2}.items():
            if np.shape(getattr(self, name)) != (size,):
                raise ValueError(f"{name} must have {size} elements")

    def initial(self) -> Any:
        return self.levels0

    def derivative(self, t: float, x: Any, valves: Any) -> Any:
        if np.shape(valves) != (2,):
            raise ValueError("valves must be a vector of 2")
        supply = self.flow * np.maximum(valves, 0.0)
        down, up = self.split * supply, (1 - self.split) * supply
        q = self.outlet * np.sqrt(2 * _GRAVITY) * x / (x**2 + _FILM**2) ** 0.25
        inflow = np.array([down[0] + q[2], down[1] + q[3], up[1], up[0]])
        return (inflow - q) / self.area

    def output(self, t: float, x: Any, valves: Any) -> Any:
        return x[:2], x[2:]
