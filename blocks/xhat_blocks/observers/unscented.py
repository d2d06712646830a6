"""The unscented Kalman filter."""

import math

import numpy as np

from xhat import Signal, param
from xhat_blocks.observers.beliefs import Belief
from xhat_blocks.observers.filter import Filter
from xhat_blocks.observers.transforms import Correction, Reading, Transform


class UnscentedKalmanFilter(Filter):
    """The unscented Kalman filter for any model. It sends 2 n + 1 points through the model.

    points = z, and z ± alpha sqrt(n + kappa) L for each column of L, where L L' = P

    z is the model's state, followed by the parameters named in `estimate`. The noises Q and R are
    additive. It skips each channel of y that is NaN.
    """

    alpha: float = param(1.0, above=0, below=math.inf, doc="how far the points spread")
    beta: float = param(2.0, at_least=0, below=math.inf, doc="2 suits a Gaussian")
    kappa: float = 0.0

    def _through(self, f: Transform, belief: Belief) -> tuple[Signal, Signal]:
        """The mean of f, and a root of its covariance whose first columns go with the belief's.

        These are the usual weighted sums, regrouped about the centre so that no large weights
        cancel.
        """
        n, centre = len(belief.mean), belief.mean[:, None]
        if n + self.kappa <= 0 or self.beta * n + self.alpha**2 * self.kappa < 0:
            raise ValueError(
                f"kappa must be above {-n}, and at least -beta * {n} / alpha^2; below that the "
                "covariance can turn negative"
            )
        reach = self.alpha * np.sqrt(n + self.kappa)
        values = f.at(np.hstack([centre + reach * belief.root, centre - reach * belief.root]))
        ahead, behind = np.split(values - f.value[:, None], 2, axis=1)
        slope, bend = (ahead - behind) / (2 * reach), (ahead + behind) / (2 * reach)
        total = np.sum(bend, axis=1)
        weight = (np.sqrt(self.beta * n + self.alpha**2 * self.kappa) / reach - 1) / n
        return f.value + total / reach, np.hstack([slope, bend + weight * total[:, None]])

    def predict(self, belief: Belief, motion: Transform) -> Belief:
        mean, spread = self._through(motion, belief)
        return Belief(mean, np.hstack([spread, motion.noise]))

    def correct(self, belief: Belief, reading: Reading) -> Correction:
        return reading.condition(belief, *self._through(reading, belief))
