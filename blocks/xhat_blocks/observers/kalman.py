"""The Kalman filter for a linear system, given by its matrices or as a model."""

from typing import Any

import numpy as np

import xhat
from xhat import Array, Block, derived, param, validator
from xhat_blocks.core.linear import system_matrices, vector
from xhat_blocks.design.covariances import check_covariance, check_exact_readings
from xhat_blocks.design.linear_models import decays, hidden_motion, warn_of_delays
from xhat_blocks.design.observer_gains import steady_covariance
from xhat_blocks.observers.beliefs import Belief, corrected, symmetric
from xhat_blocks.observers.filtering import FilterBase
from xhat_blocks.observers.modelled import Layout, Tangent, alike
from xhat_blocks.observers.prediction import Stepping


class KalmanFilter(FilterBase):
    """The Kalman filter or predictor, time-varying or steady. It skips each NaN channel of y.

    x[k+1] = A x[k] + B u[k] + w,  y[k] = C x[k] + v,  cov w = Q,  cov v = R

    Give the matrices, or a `model`, which is linearised once. `estimate` and `covariance` are
    corrected by the present sample. A covariance may be given as a matrix, as its diagonal, or
    as one variance.
    """

    model: Block | None = param(None, doc="a block or subsystem, in place of A, B and C")  # type: ignore[assignment]
    A: Array = 1.0
    B: Array | None = param(None, doc="with it, the block has the input u")
    C: Array = 1.0
    Q: Array = param(1.0, doc="the process noise per sample")
    R: Array = param(1.0, doc="the measurement noise")
    steady: bool = param(False, doc="use the gain that the filter would settle at, and not P0")
    operating_point: Array | None = param(
        None, doc="where to linearise a model: its states, then its inputs; left out: x0, then 0"
    )

    @property
    def inputs(self) -> tuple[str, ...]:
        driven = self.B is not None if self.model is None else self.model.inputs
        return ("y", "u") if driven else ("y",)

    @validator
    def _fits(self) -> None:
        if self.model is not None:
            if self.B is not None or any(np.ndim(M) or M != 1 for M in (self.A, self.C)):
                raise ValueError("give either a model or the matrices A, B and C, not both")
            return
        if self.measured or self.estimate or self.input_sizes or self.operating_point is not None:
            raise ValueError("measured, estimate, input_sizes and operating_point need a model")
        A, _, C = system_matrices(self.A, self.B, self.C)
        vector("x0", self.x0, len(A))
        for name, size in (("Q", len(A)), ("P0", len(A)), ("R", len(C))):
            check_covariance(name, getattr(self, name), size)

    @derived
    def _layout(self) -> Layout:
        if self.model is not None:
            return self._model_layout()
        A, B, C = system_matrices(self.A, self.B, self.C)
        sizes = (len(A), len(A), 0 if B is None else B.shape[1], len(C))
        scalar = np.ndim(self.C) < 2 and len(C) == 1
        return Layout(*sizes, tuple(range(len(C))), scalar_output=scalar)

    @derived
    def _linear(self) -> Tangent:
        if self.model is not None:
            warn_of_delays(self._functions())
            return self._tangent_at(self.operating_point)
        A, B, C = system_matrices(self.A, self.B, self.C)
        B = np.zeros((len(A), 0)) if B is None else B
        by_u = np.vstack([B, np.zeros((len(C), B.shape[1]))])
        zeros = map(np.zeros, (len(A), B.shape[1], len(by_u)))
        return Tangent(*zeros, np.vstack([A, C]), by_u)  # type: ignore[call-arg]

    def _design(self) -> Stepping:
        A, C = self._pair(self._linear)
        check_exact_readings([(A, C)], self._process_noise(), self._sensor_noise())
        if self.model is None:
            modes = hidden_motion([(A, C)])[0]
            if not (self.steady or self.allow_unobservable or np.all(decays(modes, sampled=True))):
                xhat.warn("A and C are not observable, and the hidden error does not die away")
            return Stepping(1)
        if self.operating_point is None and not alike([self._linear, *self._probes(3.0)]):
            xhat.warn(
                "the model is not linear, so the filter holds only near x0. Give an "
                "operating_point, or use ExtendedKalmanFilter"
            )
        self._report_hidden(*hidden_motion([(A, C)]), self._layout.sampled)
        return self._choose_stepping(A, linear=True)

    @derived
    def _F(self) -> Any:
        return self._transition(self._pair(self._linear)[0])

    @derived
    def _settled(self) -> Any:
        C = self._pair(self._linear)[1]
        return steady_covariance(self._F, C, self._process_noise(), self._sensor_noise())

    def _expected_readings(self) -> str:
        return "one for each row of C" if self.model is None else super()._expected_readings()

    def _check_input_size(self, given: int, size: int) -> None:
        if self.model is None and given != size:
            raise ValueError(f"u must have {size} elements, one for each column of B")
        super()._check_input_size(given, size)

    def _state_parameters(self) -> tuple[Any, ...]:
        return self.A, self.P0, self.Q

    def _affine(self, rows: slice, z: Any, u: Any) -> Any:
        at = self._linear
        value = at.value[rows] + at.by_z[rows] @ (z - at.z)
        return value + at.by_u[rows] @ (u - at.u) if len(u) else value

    def _motion(self, t: Any, z: Any, u: Any) -> Any:
        return self._affine(slice(len(z)), z, u)

    def _shown(self, t: Any, z: Any, u: Any) -> Any:
        return self._affine(slice(len(z), None), z, u)

    def _first_belief(self) -> Belief:
        first = super()._first_belief()
        return Belief(first.mean, self._settled if self.steady else first.covariance)

    def _predicted(self, belief: Belief, course: Any) -> Belief:
        mean, F = self._advanced(belief.mean, course), self._F
        if self.steady:
            return Belief(mean, self._settled)
        return Belief(mean, symmetric(F @ belief.covariance @ F.T) + self._process_noise())

    def _corrected(self, t: Any, prior: Belief, y: Any, u: Any) -> tuple[Belief, Any, Any]:
        innovation, R = y - self._reading(t, prior.mean, u), self._sensor_noise()
        C = self._pair(self._linear)[1]
        return corrected(prior, innovation, C, R), innovation, C @ prior.covariance @ C.T + R

    def _expected_outputs(self, t: Any, belief: Belief, u: Any) -> Belief:
        size, count = self._layout.size, self._layout.outputs
        C = self._linear.by_z[size : size + count]
        return Belief(self._shown(t, belief.mean, u)[:count], C @ belief.covariance @ C.T)
