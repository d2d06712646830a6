"""Help that fades as a repeated movement improves."""

from typing import Any, NamedTuple

import numpy as np

from xhat import SampledBlock, param, validator
from xhat_blocks.controllers.circular_reference import wrapped


class _Turn(NamedTuple):
    """`squares` and `counts` are this turn's, and `travel` is the angle since it began."""

    weight: Any
    squares: Any
    counts: Any
    travel: Any
    angle: Any
    begun: Any


class AssistAsNeeded(SampledBlock, category="Controllers"):
    """After each turn, sets each sector's LQR weight R from its mean square error E.

    R = p1 + p2 / E,  from `upper` at E = small_error^2 to `lower` at E = large_error^2

    A low weight means high gains, so much help; it starts at `lower`. `weight` has a row for each
    sector and a column for each element of `error`. Sector 0 is centred on angle 0.
    """

    sectors: int = param(4, at_least=1, at_most=360)
    small_error: float = param(0.002, above=0, doc="the rms error that earns the least help")
    large_error: float = param(0.02, above=0, doc="the rms error that gets the most help")
    lower: float = param(1.0, above=0, doc="the weight for the most help")
    upper: float = param(1000.0, above=0, below=np.inf, doc="the weight for the least help")
    inertia: float = param(
        0.0, at_least=0, below=1, doc="the old weight's share in a geometric mean with the new"
    )

    inputs = ("error", "angle")
    outputs = ("weight",)

    @validator
    def _in_order(self) -> None:
        if self.small_error >= self.large_error:
            raise ValueError("small_error must be below large_error")
        if self.lower > self.upper:
            raise ValueError("lower must not be above upper")

    def weight_for(self, mean_square: Any) -> Any:
        """The law itself. An error outside the two limits counts as the nearer limit."""
        least, most = self.small_error**2, self.large_error**2
        share = (1 / np.clip(mean_square, least, most) - 1 / most) / (1 / least - 1 / most)
        return self.lower + (self.upper - self.lower) * share

    def initial(self) -> _Turn:
        return _Turn(self.lower, 0.0, 0.0, 0.0, 0.0, 0.0)

    def update(self, t: float, x: _Turn, error: Any, angle: Any) -> _Turn:
        if np.ndim(error) > 1 or np.ndim(angle):
            raise ValueError("error must be a scalar or a vector, and angle a scalar")
        lost = np.isnan(angle)
        travel = x.travel + np.where(lost, 0.0, x.begun * wrapped(angle - x.angle))
        done = np.abs(travel) >= 2 * np.pi - 1e-9

        sector = np.mod(np.floor(angle * self.sectors / (2 * np.pi) + 0.5), self.sectors)
        rows = np.multiply.outer(np.arange(self.sectors), np.ones(np.shape(error)))
        counted = (rows == sector) & np.logical_not(np.isnan(error))

        earned = self.weight_for(x.squares / np.maximum(x.counts, 1.0) + np.zeros(rows.shape))
        blended = earned * (x.weight / earned) ** self.inertia
        return _Turn(
            np.where(done & (x.counts > 0), blended, x.weight),
            np.where(done, 0.0, x.squares) + np.where(counted, error**2, 0.0),
            np.where(done, 0.0, x.counts) + counted,
            travel - done * np.sign(travel) * 2 * np.pi,
            np.where(lost, x.angle, angle),
            np.where(lost, x.begun, 1.0),
        )

    def output(self, t: float, x: _Turn, error: Any, angle: Any) -> Any:
        return self.update(t, x, error, angle).weight
