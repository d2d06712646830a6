"""A target that goes round a circle."""

from typing import Any

import numpy as np

from xhat import Array, SampledBlock, param, validator
from xhat_blocks.core.linear import vector


def wrapped(angle: Any) -> Any:
    """The same direction, from -pi up to pi."""
    return np.mod(angle + np.pi, 2 * np.pi) - np.pi


class CircularReference(
    SampledBlock,
    category="Sources",
    units={"position": "m", "velocity": "m/s", "acceleration": "m/s^2", "angle": "rad"},
):
    """A target that circles from angle 0, and can wait for a hand that falls behind.

    position = centre + radius (cos angle, sin angle);  angle' = 2 pi frequency

    With `lead`, it has the input `hand`, a pair (x, y), and never moves further ahead of it than
    that. It also waits while the hand is NaN. `angle` counts on past a turn, and `acceleration` is
    the centripetal part alone.
    """

    radius: float = param(0.1, unit="m", above=0)
    frequency: float = param(0.1, unit="Hz", doc="turns a second; below 0 is clockwise")
    centre: Array = param((0.0, 0.0), unit="m")
    lead: float | None = param(None, unit="rad", above=0, below=np.pi, doc="left out: never waits")

    outputs = ("position", "velocity", "acceleration", "angle")

    @property
    def inputs(self) -> tuple[str, ...]:
        return () if self.lead is None else ("hand",)

    @validator
    def _has_centre(self) -> None:
        vector("centre", self.centre, 2)

    def initial(self) -> float:
        return 0.0

    def _rate(self, angle: Any, *hand: Any) -> Any:
        rate = 2 * np.pi * self.frequency
        if not hand:
            return rate
        if np.shape(hand[0]) != (2,):
            raise ValueError("hand must be a pair (x, y)")
        across, up = hand[0] - vector("centre", self.centre, 2)
        room = self.lead - np.sign(rate) * wrapped(angle - np.arctan2(up, across))
        # Taking just the room that is left follows a slow hand smoothly, with no stop and go.
        return np.sign(rate) * np.clip(np.nan_to_num(room) / self.period, 0.0, np.abs(rate))

    def update(self, t: float, x: Any, *hand: Any) -> Any:
        return x + self.period * self._rate(x, *hand)

    def output(self, t: float, x: Any, *hand: Any) -> Any:
        rate, spoke = self._rate(x, *hand), self.radius * np.array([np.cos(x), np.sin(x)])
        position = vector("centre", self.centre, 2) + spoke
        return position, rate * np.array([-spoke[1], spoke[0]]), -(rate**2) * spoke, x
