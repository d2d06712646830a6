"""The unscented Kalman filter."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from xhat import param
from xhat_blocks.observers.beliefs import Belief, kalman_gain, present, square_root, symmetric
from xhat_blocks.observers.filtering import FilterBase


class UnscentedKalmanFilter(FilterBase):
    """The unscented Kalman filter for any model. It sends 2 n + 1 points through the model.

    points = z, and z ± alpha sqrt(n + kappa) L for each column of L, where L L' = P

    z is the model's state, followed by the parameters named in `estimate`. The noises Q and R are
    additive. It skips each channel of y that is NaN.
    """

    alpha: float = param(1.0, above=0, below=math.inf, doc="how far the points spread")
    beta: float = param(2.0, at_least=0, below=math.inf, doc="2 suits a Gaussian")
    kappa: float = 0.0

    def _check_tuning(self) -> None:
        super()._check_tuning()
        n = self._layout.size
        if n + self.kappa <= 0 or self.beta * n + self.alpha**2 * self.kappa < 0:
            raise ValueError(
                f"kappa must be above {-n}, and at least -beta * {n} / alpha^2; below that the "
                "covariance can turn negative"
            )

    def _through(self, f: Callable[[Any], Any], mean: Any, L: Any) -> tuple[Any, Any, Any]:
        """The mean of f, its slope along the columns of L, and the covariance that is left.

        These are the usual weighted sums, regrouped about the centre so that no large weights
        cancel.
        """
        reach = self.alpha * np.sqrt(len(L) + self.kappa)
        centre = f(mean)
        ahead = np.stack([f(mean + reach * column) - centre for column in L.T], axis=1)
        behind = np.stack([f(mean - reach * column) - centre for column in L.T], axis=1)
        slope, bend = (ahead - behind) / (2 * reach), (ahead + behind) / (2 * reach)
        shift = np.sum(bend, axis=1) / reach
        rest = bend @ bend.T + (self.beta - self.alpha**2) * np.outer(shift, shift)
        return centre + shift, slope, rest

    def _transformed(self, f: Callable[[Any], Any], belief: Belief) -> Belief:
        mean, slope, rest = self._through(f, belief.mean, square_root(belief.covariance))
        return Belief(mean, slope @ slope.T + rest)

    def _predicted(self, belief: Belief, course: Any) -> Belief:
        mean, P = self._transformed(lambda z: self._advanced(z, course), belief)
        return Belief(mean, P + self._process_noise())

    def _corrected(self, t: Any, prior: Belief, y: Any, u: Any) -> tuple[Belief, Any, Any]:
        L = square_root(prior.covariance)
        expected, slope, rest = self._through(lambda z: self._reading(t, z, u), prior.mean, L)
        innovation, R = y - expected, rest + self._sensor_noise()
        K = L @ kalman_gain(np.eye(len(L)), innovation, slope, R)
        # Joseph's form: the usual P - K S K' can lose its sign to rounding.
        remainder = L - K @ slope
        P = symmetric(remainder @ remainder.T + K @ R @ K.T)
        return Belief(prior.mean + K @ present(innovation), P), innovation, slope @ slope.T + R

    def _expected_outputs(self, t: Any, belief: Belief, u: Any) -> Belief:
        return self._transformed(lambda z: self._shown(t, z, u)[: self._layout.outputs], belief)
