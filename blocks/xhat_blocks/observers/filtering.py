"""The cycle that every Kalman filter shares, and the checks before it starts."""

from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import Array, derived, param
from xhat_blocks.design.covariances import check_covariance, check_exact_readings, covariance
from xhat_blocks.design.linear_models import decays, hidden_motion
from xhat_blocks.design.signals import is_stale, warn_of_repeats
from xhat_blocks.observers.beliefs import Belief
from xhat_blocks.observers.modelled import Tangent, alike
from xhat_blocks.observers.prediction import LastTick, SampledObserverBase, Stepping

_DEFAULT_STATE_NOISE = 1e-6
# Exponential steps use full matrices, whose derivatives cost too much to compile beyond this.
_MOST_STATES_FOR_DENSE_STEPS = 12


class Memory(NamedTuple):
    """The corrected belief of the last tick."""

    belief: Any
    tick: LastTick


class FilterBase(SampledObserverBase):
    """Subclasses give `_predicted`, `_corrected` and `_expected_outputs`."""

    Q: Array | None = param(
        None, doc="the process noise per sample; left out: 1e-6 on states, 0 on parameters"
    )
    R: Array = param(1e-4, doc="the measurement noise")
    P0: Array = param(1.0, doc="the prior covariance for the first sample")
    predictor: bool = param(False, doc="give the estimate before the present sample corrects it")
    allow_unobservable: bool = param(False, doc="run even if y cannot show the whole state")

    outputs = (
        "estimate",
        "covariance",
        "innovation",
        "innovation_covariance",
        "output_estimate",
        "output_covariance",
    )

    def _process_noise(self) -> Any:
        states, size = self._layout.states, self._layout.size
        default = [_DEFAULT_STATE_NOISE] * states + [0.0] * (size - states)
        return covariance("Q", default if self.Q is None else self.Q, size)

    def _sensor_noise(self) -> Any:
        return covariance("R", self.R, len(self._layout.rows))

    def _check_tuning(self) -> None:
        size = self._layout.size
        for name in ("Q", "P0"):
            value = getattr(self, name)
            if np.ndim(value) and len(value) != size:
                raise ValueError(f"{name} must cover {size} elements: {self._contents()}")
            check_covariance(name, 0.0 if value is None else value, size)
        check_covariance("R", self.R, len(self._layout.rows))

    def _probes(self, reach: float) -> list[Tangent]:
        """The model at points around x0. A negative reach looks on the other side."""
        layout, x0 = self._layout, self._first_guess()
        sigma = np.sqrt(np.diag(covariance("P0", self.P0, layout.size)))
        spread = np.where(x0 != 0, np.abs(x0), np.where(sigma > 0, np.minimum(sigma, 1), 1.0))
        random = np.random.default_rng(0)
        # The unknowns keep one value, as in a run; else a product of two would seem to show both.
        constants = x0 + 0.1 * spread * random.uniform(0.3, 1, layout.size)
        found = []
        for _ in range(min(2 + layout.size - layout.states, 12)):
            z = x0 + reach * spread * random.uniform(0.3, 1, layout.size)
            z[layout.states :] = constants[layout.states :]
            u, t = reach * random.uniform(0.3, 1, layout.inputs), abs(reach) * random.uniform()
            found.append(self._tangent(z, u, t))
        return [tangent for tangent in found if tangent]

    def _report_hidden(self, modes: Any, involved: Any, sampled: bool) -> None:
        if not len(involved) or self.allow_unobservable:
            return
        names = [f"state {i}" for i in range(self._layout.states)]
        for address, unknown in zip(self.estimate, self._layout.unknowns, strict=True):
            names += [address] * len(unknown.elements)
        hidden = ", ".join(dict.fromkeys(names[i] for i in involved))
        what = f"the model is not observable: y cannot tell {hidden}"
        what += " apart" if len(involved) > modes.shape[1] else ""
        if np.any(np.all(decays(modes, sampled), axis=1)):
            xhat.warn(f"{what}. That error dies away, but only at the model's own pace")
            return
        if self._functions().has_delays:
            xhat.warn(f"without its delayed terms, {what}. If they show it, set allow_unobservable")
            return
        raise ValueError(
            f"{what}. Measure more outputs, estimate fewer parameters, or set allow_unobservable"
        )

    @derived
    def _stepping(self) -> Stepping:
        """Every design check runs here, since no tick can do without the result."""
        self._check_tuning()
        return self._design()

    def _design(self) -> Stepping:
        start = self._tangent_at(None)
        near = self._probes(0.1) or [start]
        hidden = hidden_motion(list(map(self._pair, near)))
        # A dead zone or a late input hides nothing for good, so look further before objecting.
        for reach in (-3.0, 3.0, -100.0, 100.0, 1e4):
            if len(hidden[1]) and not self.allow_unobservable:
                wider = hidden_motion(list(map(self._pair, near + self._probes(reach))))
                hidden = wider if wider[0].shape[1] < hidden[0].shape[1] else hidden
        self._report_hidden(*hidden, self._layout.sampled)
        check_exact_readings(map(self._pair, near), self._process_noise(), self._sensor_noise())
        linear = self._layout.size <= _MOST_STATES_FOR_DENSE_STEPS and alike([start, *near])
        return self._choose_stepping(self._pair(start)[0], linear)

    def _first_belief(self) -> Any:
        return Belief(self._first_guess(), covariance("P0", self.P0, self._layout.size))

    def _whole(self, belief: Any) -> Belief:
        """The mean and the covariance of z, from what the filter keeps."""
        return Belief(*belief)

    def initial(self) -> Memory:
        assert self._stepping.steps
        return Memory(self._first_belief(), self._no_tick())

    def _cycle(self, t: Any, x: Memory, y: Any, u: Any) -> tuple[Any, Any, Any, Any]:
        """The prior, the posterior, the innovation and its covariance."""
        predicted = self._predicted(x.belief, self._course(x.tick, u))
        pairs = zip(x.belief, predicted, strict=True)
        prior = type(x.belief)(*(np.where(x.tick.t < 0, first, new) for first, new in pairs))
        return prior, *self._corrected(t, prior, y, u)

    def output(self, t: float, x: Memory, y: Any, *u: Any) -> Any:
        readings, inputs = self._signals(y, u)
        prior, posterior, innovation, S = self._cycle(t, x, readings, inputs)
        belief = self._whole(prior if self.predictor else posterior)
        return (
            *(self._as_state(part, *self._state_parameters()) for part in belief),
            innovation.reshape(np.shape(y)),
            S if np.ndim(y) else S[0, 0],
            *map(self._as_output, self._expected_outputs(t, belief, inputs)),
        )

    def _state_parameters(self) -> tuple[Any, ...]:
        return self.P0, 0.0 if self.Q is None else self.Q

    def update(self, t: float, x: Memory, y: Any, *u: Any) -> Memory:
        readings, inputs = self._signals(y, u)
        if np.any(np.isnan(inputs)):
            raise ValueError("u is missing (NaN). Only y may have gaps; fill those in u first")
        slower = xhat.sampling(readings)[0] > 1.001 * self.period
        if np.any(slower & is_stale(readings, t) & ~np.isnan(readings)):
            warn_of_repeats("y")
        belief = self._cycle(t, x, readings, inputs)[1]
        if not np.isfinite(np.sum(belief.mean)):
            raise ValueError(
                "the estimate has diverged, or left the model's range. Try more substeps, a "
                "shorter period, or x0, P0, Q and R that fit the size of the states"
            )
        return Memory(belief, self._this_tick(t, inputs))
