"""The extended Kalman filter, joint or dual."""

from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import param
from xhat_blocks.design.covariances import covariance
from xhat_blocks.observers.beliefs import Belief, corrected, joseph, kalman_gain, present, symmetric
from xhat_blocks.observers.filtering import FilterBase


class _Dual(NamedTuple):
    """The covariance of the states for known parameters, that of the parameters, and the
    sensitivity of the state estimate to the parameters."""

    mean: Any
    Px: Any
    Pp: Any
    S: Any


def _dual_predicted(belief: _Dual, mean: Any, F: Any, Q: Any) -> _Dual:
    n = len(belief.Px)
    Fx, Fp = F[:n, :n], F[:n, n:]
    Px = symmetric(Fx @ belief.Px @ Fx.T) + Q[:n, :n]
    return _Dual(mean, Px, belief.Pp + Q[n:, n:], Fp + Fx @ belief.S)


def _dual_corrected(prior: _Dual, innovation: Any, H: Any, R: Any) -> _Dual:
    mean, Px, Pp, S = prior
    Hx, e = H[:, : len(Px)], present(innovation)
    C, Se = Hx @ S + H[:, len(Px) :], Hx @ Px @ Hx.T + R
    Kx, Kp = kalman_gain(Px, innovation, Hx, R), kalman_gain(Pp, innovation, C, Se)
    S = S - Kx @ C
    # A step of the parameters moves the state with it. Without that term they end biased.
    step = np.concatenate([Kx @ e + S @ (Kp @ e), Kp @ e])
    return _Dual(mean + step, joseph(Px, Kx, Hx, R), joseph(Pp, Kp, C, Se), S)


class ExtendedKalmanFilter(FilterBase):
    """The extended Kalman filter for any model, whose own code gives the Jacobians.

    z[k+1] = F(z[k], u) + w,  y[k] = h(z[k], u[k]) + v,  cov w = Q,  cov v = R

    z is the model's state, followed by the parameters named in `estimate`. It skips each channel
    of y that is NaN. `output_estimate` holds all of the model's outputs at the estimate.
    """

    dual: bool = param(False, doc="one filter for the states, and another for the parameters")

    def _check_tuning(self) -> None:
        super()._check_tuning()
        if not self.dual:
            return
        n, size = self._layout.states, self._layout.size
        if not 0 < n < size:
            raise ValueError("a dual filter needs a model with a state, and a name in estimate")
        if self._process_noise()[:n, n:].any() or covariance("P0", self.P0, size)[:n, n:].any():
            raise ValueError("in a dual filter, Q and P0 must not link states to parameters")

    def _first_belief(self) -> Any:
        mean, P = first = super()._first_belief()
        n = self._layout.states
        return _Dual(mean, P[:n, :n], P[n:, n:], np.zeros((n, len(P) - n))) if self.dual else first

    def _whole(self, belief: Any) -> Belief:
        if not self.dual:
            return Belief(*belief)
        mean, Px, Pp, S = belief
        cross = S @ Pp
        return Belief(mean, np.block([[Px + symmetric(cross @ S.T), cross], [cross.T, Pp]]))

    def _predicted(self, belief: Any, course: Any) -> Any:
        mean = self._advanced(belief.mean, course)
        F = xhat.jacobian(lambda z: self._advanced(z, course), belief.mean)
        if self.dual:
            return _dual_predicted(belief, mean, F, self._process_noise())
        return Belief(mean, symmetric(F @ belief.covariance @ F.T) + self._process_noise())

    def _corrected(self, t: Any, prior: Any, y: Any, u: Any) -> tuple[Any, Any, Any]:
        innovation, R = y - self._reading(t, prior.mean, u), self._sensor_noise()
        H = xhat.jacobian(lambda z: self._reading(t, z, u), prior.mean)
        posterior = (_dual_corrected if self.dual else corrected)(prior, innovation, H, R)
        return posterior, innovation, H @ self._whole(prior).covariance @ H.T + R

    def _expected_outputs(self, t: Any, belief: Belief, u: Any) -> Belief:
        count = self._layout.outputs
        H = xhat.jacobian(lambda z: self._shown(t, z, u)[:count], belief.mean)
        return Belief(self._shown(t, belief.mean, u)[:count], H @ belief.covariance @ H.T)
