"""Delays in continuous time."""

import math
from typing import Any

import xhat
from xhat import Array, Block, Formula, icon, param


class _Remembering(Block, category="Continuous"):
    before: Formula = param(0.0, doc="the input before the start: a value, or a formula of t")

    inputs = ("in",)

    def _history(self, t: float) -> Any:
        return self.before(t=t)


class Delay(_Remembering):
    """Delays its input by a fixed time. A vector of delays works by element.

    out(t) = in(t - delay)
    """

    delay: Array = param(1.0, unit="s", at_least=0, below=math.inf)

    def output(self, t: float, x: None, u: Any) -> Any:
        return xhat.delayed(u, self.delay, self._history)

    @icon
    def _face(self) -> str:
        return "u(t − τ)"


class VariableDelay(_Remembering):
    """Delays its input by the time on its `delay` input.

    out(t) = in(t - delay(t))
    """

    longest: float = param(0.0, unit="s", at_least=0, doc="needed if the delay can jump far up")

    inputs = ("in", "delay")  # type: ignore[assignment]

    def output(self, t: float, x: None, u: Any, delay: Any) -> Any:
        return xhat.delayed(u, delay, self._history, longest=self.longest)

    @icon
    def _face(self) -> str:
        return "u(t − τ(t))"


class DistributedDelay(_Remembering):
    """A weighted integral of the input over a window of its past.

    out(t) = the integral of weight(s) in(t - s) for s from 0 to width
    """

    width: float = param(1.0, unit="s", above=0, below=math.inf)
    weight: Formula = param(1.0, doc="a smooth formula of the age s")

    def output(self, t: float, x: None, u: Any) -> Any:
        return xhat.delayed_integral(u, self.width, lambda s: self.weight(s=s), self._history)

    @icon
    def _face(self) -> str:
        return "∫ w(s) u(t − s)"
