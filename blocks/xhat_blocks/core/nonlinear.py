"""Limits, dead zones and the nonlinearities that remember."""

import math
from typing import Any

import numpy as np

import xhat
from xhat import Array, Block, jump, param, validator
from xhat_blocks.core.arithmetic import Gain


def check_limits(lower: Any, upper: Any) -> None:
    if lower is not None and upper is not None and np.any(lower > upper):
        raise ValueError(f"lower ({lower}) must not be above upper ({upper})")


def limited(value: Any, lower: Any, upper: Any) -> Any:
    """The value within its limits, each of which may be None."""
    return value if lower is None and upper is None else np.clip(value, lower, upper)


class _NearlyAWire(Block, category="Nonlinear"):
    inputs = ("in",)

    @xhat.idealized
    def _ideal(self) -> Block:
        return Gain()


class Saturation(Block, category="Nonlinear"):
    """Limits a signal.

    out = min(max(in, lower), upper)
    """

    lower: Array = -math.inf
    upper: Array = math.inf

    inputs = ("in",)

    @validator
    def _in_order(self) -> None:
        check_limits(self.lower, self.upper)

    def output(self, t: float, x: None, u: Any) -> Any:
        return np.clip(u, self.lower, self.upper)


class DeadZone(Block, category="Nonlinear"):
    """Gives 0 inside a band, and the excess outside it.

    out = in - min(max(in, lower), upper)
    """

    lower: Array = -0.5
    upper: Array = 0.5

    inputs = ("in",)

    @validator
    def _in_order(self) -> None:
        check_limits(self.lower, self.upper)

    def output(self, t: float, x: None, u: Any) -> Any:
        return u - np.clip(u, self.lower, self.upper)


class Quantizer(_NearlyAWire):
    """Rounds to the nearest multiple of a step.

    out = step * round(in / step)
    """

    step: Array = param(1.0, above=0)

    def output(self, t: float, x: None, u: Any) -> Any:
        return self.step * np.rint(u / self.step)


class Relay(Block, category="Nonlinear"):
    """A switch with hysteresis.

    out = on once in reaches upper, and off once in falls to lower
    """

    lower: Array = param(-0.5, doc="the input that switches it off")
    upper: Array = param(0.5, doc="the input that switches it on")
    off: Array = 0.0
    on: Array = 1.0
    starts_on: bool = False

    inputs = ("in",)

    @validator
    def _in_order(self) -> None:
        check_limits(self.lower, self.upper)

    @property
    def _remembers(self) -> bool:
        """Without hysteresis it is a plain comparison, along which a loop can slide."""
        return bool(np.any(self.lower != self.upper))

    def initial(self) -> float:
        return float(self.starts_on)

    def output(self, t: float, x: Any, u: Any) -> Any:
        return np.where(x if self._remembers else u >= self.upper, self.on, self.off)

    @jump
    def _switch(self, t: float, x: Any, u: Any) -> Any:
        if not self._remembers:
            return None
        wanted = np.where(u >= self.upper, 1.0, np.where(u <= self.lower, 0.0, x))
        return wanted if np.any(wanted != x) else None


class RateLimiter(_NearlyAWire):
    """Follows its input, but no faster than given rates.

    out' = rising below the input and -falling above it; on the input, out = in
    """

    rising: Array = param(1.0, unit="1/s", above=0, below=math.inf)
    falling: Array | None = param(None, unit="1/s", above=0, below=math.inf, doc="left out: rising")
    x0: Array | None = param(None, doc="left out: it starts on its input")

    def initial(self) -> Any:
        return 0.0 if self.x0 is None else self.x0

    def derivative(self, t: float, x: Any, u: Any) -> Any:
        falling = self.rising if self.falling is None else self.falling
        return self.rising * (u > x) - falling * (u < x) + np.where(np.isnan(u), np.nan, 0.0)

    def output(self, t: float, x: Any, u: Any) -> Any:
        return x

    @jump
    def _start_on_input(self, t: float, x: Any, u: Any) -> Any:
        return u if self.x0 is None and xhat.previous(0.0, start=1.0) else None


class Backlash(_NearlyAWire):
    """Play, as between gears: the output moves only while the input pushes it.

    out = the last out, kept within width / 2 of in

    An input that moves by over a million widths in a second may leave it off by up to a width.
    """

    width: Array = param(1.0, above=0)
    x0: Array = 0.0

    def initial(self) -> Any:
        return self.x0

    def derivative(self, t: float, x: Any, u: Any) -> Any:
        # In contact this slides at the input's own rate, as long as that is below the push.
        push = 1e6 * self.width
        return push * (u - self.width / 2 > x) - push * (u + self.width / 2 < x)

    def output(self, t: float, x: Any, u: Any) -> Any:
        return np.clip(x, u - self.width / 2, u + self.width / 2)
