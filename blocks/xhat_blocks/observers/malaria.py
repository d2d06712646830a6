"""Bounds on the malaria parasites that a blood sample cannot see."""

from typing import Any, Literal

import numpy as np

import xhat
from xhat import Array, param, validator
from xhat_blocks.observers.boxes import box, limits, positive_bound
from xhat_blocks.plants.malaria import (
    CELLS,
    CIRCULATING,
    INFECTION,
    SEQUESTERED,
    SUPPLY,
    MalariaBase,
)

_PORTS = ("lower", "upper", "state_lower", "state_upper")
_LATER_STAGES = np.array([0.0, 0, 1, 1, 1, 1, 0])


class MalariaObserver(MalariaBase, category="Observers", units=dict.fromkeys(_PORTS, CELLS)):
    """Bounds on the sequestered total y3 + y4 + y5 of `Malaria`, whatever the infection rate is.

    lower' = A_lower lower + L (y - C lower) - |L| noise + b_lower, and likewise above

    The gains cancel the link from y1 to y2, so y2..y5 need no bounds on b. The short form stops
    there: its `state_lower` and `state_upper` are for y1..y5. The full form bounds the infections
    by `slope`, an estimate of y', and so gives all seven states.
    """

    form: Literal["short", "full"] = "short"
    noise: float = param(10.0, unit=CELLS, at_least=0, doc="the largest error of y")
    slope_error: float = param(
        1e4, unit=f"{CELLS}/day", at_least=0, doc="the largest error of slope, in the full form"
    )
    supply_lower: float = param(0.8 * 5e6 / 120, unit=f"{CELLS}/day", at_least=0)
    supply_upper: float = param(1.2 * 5e6 / 120, unit=f"{CELLS}/day", at_least=0)
    x0_lower: Array = param((500, 100, 150, 50, 50, 50, 50), unit=CELLS, at_least=0)
    x0_upper: Array = param((1500, 300, 450, 150, 150, 150, 150), unit=CELLS, at_least=0)

    outputs = _PORTS

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("y", "slope") if self.form == "full" else ("y",)

    @validator
    def _fits(self) -> None:
        self.initial()
        limits("supply", self.supply_lower, self.supply_upper, 1)
        # The bound on the infections feeds y1 back to itself, against that stage's own loss.
        gamma, mu = np.ravel(self.gamma)[0], np.ravel(self.mu)[0]
        most = 100 * gamma / (3 * gamma + 2 * mu)
        if self.form == "full" and self.sigma >= most:
            raise ValueError(f'the full form diverges from sigma = {most:.3g} % on; use "short"')

    @xhat.names
    def _element_names(self) -> dict[str, list[str]]:
        stages = [f"y{stage}" for stage in range(1, 6)]
        return dict.fromkeys(_PORTS[2:], ["x", *stages, "m"] if self.form == "full" else stages)

    def initial(self) -> Any:
        return limits("x0", self.x0_lower, self.x0_upper, 7)

    def derivative(self, t: float, x: Any, y: Any, *slope: Any) -> Any:
        if np.size(y) != 1:
            raise ValueError("y must be one number: the circulating total y1 + y2")
        (p, q), C, y = x, CIRCULATING[None], np.ravel(y)
        A_lower, A_upper, noise = self._matrix(-1.0), self._matrix(1.0), np.ravel(self.noise)
        low, high = (
            positive_bound(side, own, other, A, A[2, 1] * np.eye(7, 1, -2), C, y, noise, False)
            for side, own, other, A in ((-1.0, p, q, A_lower), (1.0, q, p, A_upper))
        )
        if not slope:
            return low * _LATER_STAGES, high * _LATER_STAGES
        # y' = C A z + infections
        lower, upper = np.maximum(p, 0.0), np.maximum(q, 0.0)
        fewest = slope[0] - self.slope_error - box(C @ A_upper, lower, upper)[1]
        most = slope[0] + self.slope_error - box(C @ A_lower, lower, upper)[0]
        b_lower, b_upper = box(INFECTION[:, None], fewest, most)
        return (
            low + b_lower + SUPPLY * self.supply_lower,
            high + b_upper + SUPPLY * self.supply_upper,
        )

    def output(self, t: float, x: Any, y: Any, *slope: Any) -> Any:
        lower, upper = np.maximum(x[0], 0.0), np.maximum(x[1], 0.0)
        totals = SEQUESTERED @ lower, SEQUESTERED @ upper
        if slope:
            return *totals, lower, upper
        first = np.ravel(y) - self.noise - upper[2], np.ravel(y) + self.noise - lower[2]
        return (
            *totals,
            np.concatenate([np.maximum(first[0], 0.0), lower[2:6]]),
            np.concatenate([first[1], upper[2:6]]),
        )
