"""What every sensor fault shares: when it acts, and on which channels."""

import math
from typing import Any, Literal

import numpy as np

from xhat import Block, derived, param, validator


class FaultBase(Block, category="Faults"):
    """A fault that acts from `start` to `end`, on and off if it has a `cycle`."""

    start: float = param(0.0, unit="s", at_least=0, doc="when the fault begins")
    end: float | None = param(None, unit="s", doc="when it is over; left out: never")
    cycle: float | None = param(
        None, unit="s", above=0, below=math.inf, doc="it comes back this often; left out: it stays"
    )
    duty: float = param(0.5, above=0, below=1, doc="the share of each cycle that is faulty")
    channels: tuple[int, ...] = param((), at_least=0, doc="the elements it hits; left out: all")
    switch: Literal["schedule", "on", "off"] = param(
        "schedule", doc="on and off override the times, also during a run"
    )

    inputs = ("in",)

    @validator
    def _ends_after_it_starts(self) -> None:
        if self.end is not None and self.end <= self.start:
            raise ValueError(f"end must be after start, {self.start:g} s")

    @validator
    def _hits_each_channel_once(self) -> None:
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("channels must not list an element twice; chain two faults instead")

    @derived
    def _by_hand(self) -> float:
        # Compiled code sees this number and never the text, so switching compiles nothing.
        return {"schedule": 0.0, "on": 1.0, "off": -1.0}[self.switch]

    def _duration(self) -> float:
        """The time that a severity spreads the fault over: 1 s if it never ends."""
        return 1.0 if self.end is None or self.end == math.inf else self.end - self.start

    def _active(self, t: float) -> Any:
        due = t >= self.start
        if self.end is not None:
            due = due & (t < self.end)
        if self.cycle is not None:
            turns = np.floor((t - self.start) / self.cycle)
            due = due & (t < self.start + (turns + self.duty) * self.cycle)
        return (self._by_hand > 0) | ((self._by_hand == 0) & due)

    def _hit(self, u: Any) -> Any:
        """The elements of the input that the fault can touch."""
        if not self.channels:
            return u
        if max(self.channels) >= np.size(u):
            raise ValueError(f"its input has no channel {max(self.channels)}; counting starts at 0")
        return np.ravel(u)[list(self.channels)]

    def _broken(self, t: float, u: Any, faulty: Any) -> Any:
        """The input, with `faulty` in place of `_hit(u)` while the fault acts."""
        healthy = self._hit(u)
        chosen = np.where(self._active(t), faulty, healthy)
        if not self.channels:
            return chosen
        items = list(np.ravel(u))
        for channel, value in zip(self.channels, chosen, strict=True):
            items[channel] = value
        return np.reshape(np.array(items), np.shape(u))[()]

    def _each(self, name: str, u: Any) -> Any:
        """A parameter that holds one value, or one for each channel that is hit."""
        value, shape = getattr(self, name), np.shape(self._hit(u))
        if np.shape(value) == (1,):
            return value[0]
        if np.ndim(value) and np.shape(value) != shape:
            raise ValueError(
                f"{name} must be one number, or one for each of the {math.prod(shape)} channels hit"
            )
        return value
