"""Observers with a constant gain, in continuous time and sampled."""

from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import Array, derived, param, validator
from xhat_blocks.design.linear_models import decays, warn_of_delays
from xhat_blocks.design.observer_gains import observer_gain
from xhat_blocks.design.poles import POLES_DOC, check_pole_form, complex_poles, stable_region
from xhat_blocks.observers.beliefs import present
from xhat_blocks.observers.modelled import ModelObserverBase, Tangent, alike
from xhat_blocks.observers.prediction import LastTick, SampledObserverBase, Stepping


class _ConstantGain(ModelObserverBase):
    poles: Array | None = param(None, doc=f"of the error: {POLES_DOC}", complex=True)
    gain: Array | None = param(None, doc="or the gain L: a row for each state")
    operating_point: Array | None = param(
        None, doc="where the poles hold: the states, then the inputs; left out: x0, then 0"
    )

    outputs = ("estimate", "innovation", "output_estimate")

    @validator
    def _has_one_design(self) -> None:
        if (self.poles is None) == (self.gain is None):
            raise ValueError("needs either poles or a gain")
        check_pole_form(self.poles)

    @derived
    def _linear(self) -> Tangent:
        warn_of_delays(self._functions())
        return self._tangent_at(self.operating_point)

    def _designed(self, A: Any, C: Any, sampled: bool) -> Any:
        if self.poles is not None:
            poles = complex_poles(self.poles, len(A))
            if not np.all(decays(poles, sampled)):
                raise ValueError(
                    f"poles must lie {stable_region(sampled)}, or the error would not die away"
                )
            return observer_gain(A, C, poles)
        gain = np.asarray(self.gain)
        is_flat = gain.ndim < 2 and 1 in C.shape and gain.size == C.size
        if not is_flat and gain.shape != C.T.shape:
            raise ValueError(f"gain must be {len(A)} by {len(C)}: states by elements of y")
        L = gain.reshape(C.T.shape)
        if not np.all(decays(np.linalg.eigvals(A - L @ C), sampled)):
            xhat.warn(
                "with this gain the error does not die away near the operating point: the gain "
                "is wrong, or the model is not observable from y"
            )
        return L

    def _results(self, t: Any, z: Any, y: Any, u: tuple[Any, ...]) -> tuple[Any, Any, Any]:
        readings, inputs = self._signals(y, u)
        return (
            self._as_state(z),
            (readings - self._reading(t, z, inputs)).reshape(np.shape(y)),
            self._as_output(self._shown(t, z, inputs)[: self._layout.outputs]),
        )


class Luenberger(_ConstantGain):
    """An observer for any continuous model, from its poles or its gain. It skips NaN channels.

    z' = f(z, u) + L (y - h(z, u))

    f and h are the model's own. The poles are those of A - L C at the operating point.
    """

    @derived
    def _L(self) -> Any:
        if self._layout.sampled:
            raise ValueError("the model is sampled, so use DiscreteLuenberger")
        return self._designed(*self._pair(self._linear), sampled=False)

    def initial(self) -> Any:
        return self._first_guess()

    def derivative(self, t: float, x: Any, y: Any, *u: Any) -> Any:
        readings, inputs = self._signals(y, u)
        correction = self._L @ present(readings - self._reading(t, x, inputs))
        return correction + self._motion(t, x, inputs)

    def output(self, t: float, x: Any, y: Any, *u: Any) -> Any:
        return self._results(t, x, y, u)


class _Memory(NamedTuple):
    z: Any
    correction: Any
    tick: LastTick


class DiscreteLuenberger(_ConstantGain, SampledObserverBase):
    """A sampled observer for any model, from its poles or its gain. It skips NaN channels.

    z[k+1] = F(z[k], u) + L (y[k] - h(z[k], u[k]))

    F is the model's motion over one period. The poles lie in the z plane; 0 is dead-beat.
    """

    @derived
    def _stepping(self) -> Stepping:
        at = self._linear
        nearby = self._tangent(1.1 * at.z + 0.01, 1.1 * at.u + 0.01)
        linear = nearby is not None and alike([at, nearby])
        return self._choose_stepping(self._pair(at)[0], linear)

    @derived
    def _L(self) -> Any:
        A, C = self._pair(self._linear)
        return self._designed(self._transition(A), C, sampled=True)

    def initial(self) -> _Memory:
        return _Memory(self._first_guess(), np.zeros(self._layout.size), self._no_tick())

    def _present(self, x: _Memory, u: Any) -> Any:
        moved = self._advanced(x.z, self._course(x.tick, u)) + x.correction
        return np.where(x.tick.t < 0, x.z, moved)

    def output(self, t: float, x: _Memory, y: Any, *u: Any) -> Any:
        return self._results(t, self._present(x, self._signals(y, u)[1]), y, u)

    def update(self, t: float, x: _Memory, y: Any, *u: Any) -> _Memory:
        readings, inputs = self._signals(y, u)
        z = self._present(x, inputs)
        correction = self._L @ present(readings - self._reading(t, z, inputs))
        return _Memory(z, correction, self._this_tick(t, inputs))
