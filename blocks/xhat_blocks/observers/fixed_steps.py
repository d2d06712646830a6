"""Carrying an estimate from one tick to the next, along the input that the plant saw."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import Signal, param
from xhat_blocks.design.linear.poles import spectral_radius
from xhat_blocks.observers.observed import ObservedModel
from xhat_blocks.observers.runge_kutta import (
    TURN_PER_STEP,
    by_column,
    classical_step,
    exponential_step,
    exponential_weights,
)

_MOST_EXPLICIT_STEPS = 16
# So long a state is stepped as a whole column, which compiles sooner.
_LONG = 64
# An input is read this share of a step inside it, so on the right side of a jump at its end.
INSET = 1e-6

Function = Callable[[Signal], Signal]
# The time and the input at each stage of each step.
Course = list[list[tuple[Signal, Signal]]]


def substeps_param() -> Any:
    return param(
        None, at_least=1, at_most=200, doc="Runge-Kutta steps in a period; left out: automatic"
    )


def between_param() -> Any:
    return param(
        "follow", doc="between ticks, follow u as it really moved, or hold its last sample"
    )


class LastTick(NamedTuple):
    """Its time, negative before the first one, and its input after a 0 that keeps it non-empty."""

    t: Signal
    u: Signal


def last_tick(t: Signal, u: Signal) -> LastTick:
    return LastTick(t, np.concatenate([np.zeros(1), np.where(np.isnan(u), 0.0, u)]))


@dataclass(frozen=True)
class FixedSteps:
    """The steps in a period. With `weights` they are exponential, else classical Runge-Kutta.

    A `confined` model is not defined beyond its bounds, which a stage can pass as a tank empties.
    """

    period: float
    count: int
    sampled: bool
    weights: tuple[Signal, ...] = ()
    confined: bool = False

    def course(self, last: LastTick, u: Signal, follow: bool) -> Course:
        h, start = self.period / self.count, np.maximum(last.t, 0.0)
        shares = (0.0,) if self.sampled else (0.0, 0.5, 1.0)
        times = [start + (k + share) * h for k in range(self.count) for share in shares]
        inputs = [last.u[1:]] * len(times)
        if follow and len(u) and len(times) > 1:
            inside = np.clip(shares, INSET, 1 - INSET)
            lags = np.ravel(self.count - np.arange(self.count)[:, None] - inside)[1:, None] * h
            inputs[1:] = xhat.delayed(u + np.zeros(lags.shape), lags)
        stages = list(zip(times, inputs, strict=True))
        return [stages[k : k + len(shares)] for k in range(0, len(stages), len(shares))]

    def _stepped(self, f: Callable[..., Signal], z: Signal, course: Course) -> Signal:
        """z one period later, where `f(z, t, u)` is its motion."""
        for stages in course:

            def at_stage(stage: int, at: Signal, stages: Any = stages) -> Signal:
                return f(at, *stages[stage])

            if self.sampled:
                z = at_stage(0, z)
            elif self.weights:
                z = exponential_step(at_stage, z, self.weights)[0]
            else:
                z = classical_step(at_stage, z, self.period / self.count)
        return z

    def passage(self, model: ObservedModel, course: Course) -> tuple[Function, Function]:
        """What a period does to z or to each column of it, and the slope of that at a z."""
        visited: dict[int, tuple[Signal, list[Signal]]] = {}

        @xhat.function
        def motion(z: Signal, t: Signal, u: Signal) -> Signal:
            return model.motion(t, model.region.clipped(z, inside=True) if self.confined else z, u)

        @xhat.function
        def change(move: Signal, z: Signal, t: Signal, u: Signal) -> Signal:
            return xhat.jacobian(lambda at: motion(at, t, u), z, along=move)

        def advanced(z: Signal) -> Signal:
            points: list[Signal] = []
            visited[id(z)] = (z, points)

            def noted(at: Signal, t: Signal, u: Signal) -> Signal:
                points.append(at)
                return by_column(motion, at, t, u)

            def as_column(at: Signal, t: Signal, u: Signal) -> Signal:
                return xhat.dense(noted(at[:, 0], t, u)[:, None])

            if np.ndim(z) == 1 and len(z) >= _LONG:
                return self._stepped(as_column, xhat.dense(z[:, None]), course)[:, 0]
            return self._stepped(noted, z, course)

        def slope(z: Signal) -> Signal:
            """The same steps, on the motion made linear at each point that they pass."""
            if model.layout.remembers:
                return xhat.jacobian(advanced, z)
            if id(z) not in visited:
                advanced(z)
            points = iter(visited[id(z)][1])

            def changes(moves: Signal, t: Signal, u: Signal) -> Signal:
                if z.dtype == float:  # in plain Python, one direction costs as much as all
                    return xhat.jacobian(lambda at: motion(at, t, u), next(points)) @ moves
                return xhat.vmap(change, moves, next(points), t, u)

            return self._stepped(changes, xhat.dense(np.eye(len(z))), course)

        return advanced, slope

    def one_point(self, model: ObservedModel, course: Course, jumping: bool) -> Function:
        """What a period does to one z. It is written out, so that it can run in vector lanes."""

        def motion(z: Signal, t: Signal, u: Signal) -> Signal:
            return model.motion(t, model.region.clipped(z, inside=True) if self.confined else z, u)

        def advanced(z: Signal) -> Signal:
            for stages in course:
                z = self._stepped(motion, z, [stages])
                z = model.laws.jumped(stages[-1][0], z, stages[-1][1]) if jumping else z  # type: ignore[attr-defined]
            return z

        return advanced

    def transition(self, A: Signal) -> Signal:
        """A linear model's matrix from tick to tick."""
        if self.sampled:
            return np.linalg.matrix_power(A, self.count)
        from scipy.linalg import expm

        return expm(self.period * A)


def fixed_steps(
    observer: xhat.Block, model: ObservedModel, A: Signal, linear: bool, confined: bool = False
) -> FixedSteps:
    """Exponential steps where they are exact or the model is stiff; else classical ones."""
    period, substeps = observer.period, getattr(observer, "substeps", None)
    if model.period is not None:
        count = round(period / model.period)
        if not math.isclose(count * model.period, period, rel_tol=1e-9):
            raise ValueError(f"period must be the model's, {model.period:g} s, or a multiple of it")
        shift = (
            observer.offset - getattr(observer.model, "offset", observer.offset)
        ) / model.period
        if abs(shift - round(shift)) > 1e-9:
            raise ValueError("offset must put its ticks on those of its sampled model")
        return FixedSteps(period, count, True)
    turn = period * spectral_radius(A)
    # Powers of two, so that tuning the model seldom changes the count and recompiles.
    needed = 2 ** math.ceil(math.log2(max(turn / TURN_PER_STEP, 2)))
    if not linear and (substeps or needed <= _MOST_EXPLICIT_STEPS):
        count = substeps or needed
        if turn / count > 2.7:
            raise ValueError(
                f"the model is too fast for {count} substeps. Leave substeps out, give at "
                f"least {math.ceil(turn)}, or shorten the period"
            )
        return FixedSteps(period, count, False, confined=confined)
    count = substeps or min(needed, 4 if linear else 8)
    return FixedSteps(period, count, False, exponential_weights(A, period / count), confined)
