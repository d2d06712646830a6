"""A detector with no threshold to tune."""

from typing import Any

import numpy as np

from xhat import Array, Block, param
from xhat_blocks.core.linear import vector
from xhat_blocks.observers.boxes import box


class IntervalDetector(Block, category="Metrics"):
    """Raises an alarm while a measurement is outside the interval that the bounds predict for it.

    alarm = 1 unless y = C x + v for some lower <= x <= upper and |v| <= noise, element by element

    So an alarm proves that an assumption behind the bounds has failed. NaN raises none.
    """

    C: Array | None = param(None, doc="left out: the bounds are on y itself, without its noise")
    noise: Array = param(0.0, at_least=0, doc="the largest error of y")
    tolerance: float = param(1e-6, at_least=0, doc="allows for the solver; relative above |y| = 1")

    inputs = ("y", "lower", "upper")
    outputs = ("alarm",)

    def output(self, t: float, x: None, y: Any, lower: Any, upper: Any) -> Any:
        y, lower, upper = np.ravel(y), np.ravel(lower), np.ravel(upper)
        C = np.eye(len(y)) if self.C is None else np.atleast_2d(self.C)
        if C.shape != (len(y), len(lower)) or len(upper) != len(lower):
            raise ValueError("C must have a row for each element of y, and a column for each bound")
        least, most = box(C, lower, upper)
        slack = vector("noise", self.noise, len(y)) + self.tolerance * np.hypot(y, 1.0)
        return np.where(np.any((y < least - slack) | (y > most + slack)), 1.0, 0.0)
