"""Carrying an estimate from one tick to the next, along the input that the plant saw."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

import xhat
from xhat import SampledBlock, param
from xhat_blocks.design.poles import spectral_radius
from xhat_blocks.observers.modelled import ModelObserverBase
from xhat_blocks.observers.runge_kutta import (
    TURN_PER_STEP,
    classical_step,
    exponential_step,
    exponential_weights,
)

_MOST_EXPLICIT_STEPS = 16
# An input is read this share of a step inside it, so on the right side of a jump at its end.
_INSET = 1e-6


class Stepping(NamedTuple):
    """The steps in a period. With `weights` they are exponential, else classical Runge-Kutta."""

    steps: int
    weights: tuple[Any, ...] = ()


class LastTick(NamedTuple):
    """Its time, negative before the first one, and its input after a 0 that keeps it non-empty."""

    t: Any
    u: Any


class SampledObserverBase(ModelObserverBase, SampledBlock):
    """An observer that predicts at each tick, from the one before. Subclasses give `_stepping`."""

    substeps: int | None = param(
        None, at_least=1, at_most=200, doc="Runge-Kutta steps in a period; left out: automatic"
    )
    between: Literal["follow", "hold"] = param(
        "follow", doc="between ticks, follow u as it really moved, or hold its last sample"
    )

    def _choose_stepping(self, A: Any, linear: bool) -> Stepping:
        """Exponential steps where they are exact or the model is stiff; else classical ones."""
        if self._layout.sampled:
            own = self._functions().period
            count = round(self.period / own)
            if not math.isclose(count * own, self.period, rel_tol=1e-9):
                raise ValueError(f"period must be the model's, {own:g} s, or a multiple of it")
            shift = (self.offset - getattr(self.model, "offset", self.offset)) / own
            if abs(shift - round(shift)) > 1e-9:
                raise ValueError("offset must put its ticks on those of its sampled model")
            return Stepping(count)
        turn = self.period * spectral_radius(A)
        # Powers of two, so that tuning the model seldom changes the count and recompiles.
        needed = 2 ** math.ceil(math.log2(max(turn / TURN_PER_STEP, 2)))
        if not linear and (self.substeps or needed <= _MOST_EXPLICIT_STEPS):
            count = self.substeps or needed
            if turn / count > 2.7:
                raise ValueError(
                    f"the model is too fast for {count} substeps. Leave substeps out, give at "
                    f"least {math.ceil(turn)}, or shorten the period"
                )
            return Stepping(count)
        count = self.substeps or min(needed, 4 if linear else 8)
        return Stepping(count, exponential_weights(A, self.period / count))

    def _no_tick(self) -> LastTick:
        return LastTick(-1.0, np.zeros(1 + self._layout.inputs))

    def _this_tick(self, t: Any, u: Any) -> LastTick:
        return LastTick(t, np.concatenate([np.zeros(1), u]))

    def _course(self, last: LastTick, u: Any) -> list[list[tuple[Any, Any]]]:
        """The time and the input at each stage of each step since the last tick."""
        count, sampled = self._stepping.steps, self._layout.sampled
        h, start = self.period / count, np.maximum(last.t, 0.0)

        shares = (0.0,) if sampled else (0.0, 0.5, 1.0)
        times = [start + (k + share) * h for k in range(count) for share in shares]
        inputs = [last.u[1:]] * len(times)
        if self.between == "follow" and len(u) and len(times) > 1:
            inside = np.clip(shares, _INSET, 1 - _INSET)
            lags = np.ravel(count - np.arange(count)[:, None] - inside)[1:, None] * h
            inputs[1:] = xhat.delayed(u + np.zeros(lags.shape), lags)
        stages = list(zip(times, inputs, strict=True))
        return [stages[k : k + len(shares)] for k in range(0, len(stages), len(shares))]

    def _advanced(self, z: Any, course: list[list[tuple[Any, Any]]]) -> Any:
        """z one period later."""
        count, weights = self._stepping
        for stages in course:

            def f(stage: int, at: Any, stages: Any = stages) -> Any:
                return self._motion(stages[stage][0], at, stages[stage][1])

            if self._layout.sampled:
                z = f(0, z)
            elif weights:
                z = exponential_step(f, z, weights)
            else:
                z = classical_step(f, z, self.period / count)
        return z

    def _transition(self, A: Any) -> Any:
        """A linear model's matrix from tick to tick."""
        from scipy.linalg import expm

        if self._layout.sampled:
            return np.linalg.matrix_power(A, self._stepping.steps)
        return expm(self.period * A)
