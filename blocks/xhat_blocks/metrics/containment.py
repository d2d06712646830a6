"""How well a pair of bounds does."""

import math
from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import Block, View, derived, jump, param, validator, view
from xhat_blocks.observers.interval import IntervalObserver

_FAR = 1e300


def _same_size(**signals: Any) -> None:
    if len({np.size(value) for value in signals.values()}) > 1:
        raise ValueError(f"{', '.join(signals)} must have the same number of elements")


class _Watch(NamedTuple):
    least: Any
    due: Any


class ContainmentMargin(Block, category="Metrics"):
    """How far the truth is inside its bounds. A negative margin says that it is outside.

    margin = the least element of truth - lower and upper - truth;  least = the least margin so far

    `margin` is continuous, so an Assert on it misses nothing. `least` looks once every `period`.
    """

    period: float = param(0.01, unit="s", above=0, below=math.inf, doc="how often least looks")

    inputs = ("truth", "lower", "upper")
    outputs = ("margin", "least")

    def _margin(self, truth: Any, lower: Any, upper: Any) -> Any:
        _same_size(truth=truth, lower=lower, upper=upper)
        truth = np.ravel(truth)
        least, *others = np.concatenate([truth - np.ravel(lower), np.ravel(upper) - truth])
        # A truth in the middle of its band is a tie, where rounding would switch a plain min back
        # and forth without end.
        rounding = 1e-13 * np.sqrt(truth @ truth + 1)
        for other in others:
            least = np.where(np.isnan(other) | (other < least - rounding), other, least)
        return least

    def initial(self) -> _Watch:
        return _Watch(_FAR, 0.0)

    def output(self, t: float, x: _Watch, *signals: Any) -> Any:
        margin = self._margin(*signals)
        return margin, np.where(x.least < _FAR, np.fmin(x.least, margin), margin)

    @jump
    def _look(self, t: float, x: _Watch, *signals: Any) -> _Watch | None:
        # Within an instant, a plant may have jumped while its bounds are still about to.
        margin = self._margin(*map(xhat.previous, signals))
        if t < x.due:
            return None
        return _Watch(np.fmin(x.least, margin), (np.rint(t / self.period) + 1) * self.period)

    @view
    def _view(self) -> View:
        return View("value")


class IntervalWidth(Block, category="Metrics"):
    """The width of each element's bounds, now and on average since `start`.

    width = upper - lower;  mean = the integral of width from start to t, over t - start
    """

    start: float = param(0.0, unit="s", at_least=0)

    inputs = ("lower", "upper")
    outputs = ("width", "mean")

    def initial(self) -> float:
        return 0.0

    def derivative(self, t: float, x: Any, lower: Any, upper: Any) -> Any:
        return np.where(t >= self.start, upper - lower, 0.0)

    def output(self, t: float, x: Any, lower: Any, upper: Any) -> Any:
        _same_size(lower=lower, upper=upper)
        begun = t > self.start * (1 + 1e-9) + 1e-12  # at start itself the mean would be 0 / 0
        return upper - lower, x / (t - self.start) if begun else upper - lower

    @view
    def _view(self) -> View:
        return View("value")


class IntervalReport(Block, category="Metrics", units={"gaps": "s", "spectral_gaps": "s"}):
    """What the design of an IntervalObserver promises.

    steady_width = the width without jumps;  gaps = [the least dwell time, the longest safe gap]

    `gaps` is by the LMI, for jumps in any order; `spectral_gaps` is for evenly spaced ones.
    """

    observer: Block = param(doc='an IntervalObserver, such as "@observer"')

    @property
    def outputs(self) -> tuple[str, ...]:
        jumps = "event" in self.observer.inputs
        return ("steady_width", "gaps", "spectral_gaps") if jumps else ("steady_width",)

    @validator
    def _is_an_interval_observer(self) -> None:
        if not isinstance(self.observer, IntervalObserver):
            raise ValueError("observer must be an IntervalObserver")

    @derived
    def _figures(self) -> Any:
        design = self.observer.design
        gaps = np.array(design.gaps), np.array(design.spectral_gaps)
        return design.width if design.M is None else (design.width, *gaps)

    def output(self, t: float, x: None) -> Any:
        return self._figures

    @view
    def _view(self) -> View:
        return View("value")
