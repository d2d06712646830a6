"""A valve that sticks."""

from typing import Any

import numpy as np

from xhat import Array, SampledBlock, idealized, param, replace, validator


class ValveStiction(SampledBlock, category="Faults"):
    """From `start` on, a valve stays put until its command pulls hard enough, and then slips.

    out[k] = in - sliding * sign(in - out[k-1])  if |in - out[k-1]| > static,  else out[k-1]

    Both frictions are in the command's unit. A vector gives one valve for each element, and a
    valve with no friction is healthy.
    """

    static: Array = param(0.1, at_least=0, doc="the gap at which it breaks free")
    sliding: Array = param(0.0, at_least=0, doc="the gap that is left after a slip")
    start: float = param(0.0, unit="s", doc="when the fault begins")

    inputs = ("in",)

    @validator
    def _slips_forwards(self) -> None:
        if np.any(self.sliding > self.static):
            raise ValueError("sliding must be at most static")

    @idealized
    def _healthy(self) -> SampledBlock:
        return replace(self, start=np.inf)

    def initial(self) -> tuple[float, float]:
        """The position, and whether there is one yet: the valve starts at its first command."""
        return 0.0, 0.0

    def output(self, t: float, x: Any, command: Any) -> Any:
        position, placed = x
        gap = command - position
        moved = np.where(abs(gap) > self.static, command - self.sliding * np.sign(gap), position)
        return np.where((t >= self.start) & (placed > 0), moved, command)

    def update(self, t: float, x: Any, command: Any) -> Any:
        return self.output(t, x, command), 1.0
