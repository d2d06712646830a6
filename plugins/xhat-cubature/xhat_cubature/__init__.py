"""A cubature Kalman filter for xhat."""

import numpy as np

from xhat import Signal
from xhat_blocks.observers import Belief, Correction, Filter, Reading, Transform


def _centred(belief: Belief) -> Belief:
    """The same belief, with a column in its root for each cubature point."""
    return Belief(belief.mean, np.hstack([belief.root, -belief.root]) / np.sqrt(2))


def _through(function: Transform, belief: Belief) -> tuple[Signal, Signal]:
    """The mean of a function at the points, and a root of its covariance."""
    weight = np.sqrt(belief.root.shape[1])
    values = function.at(belief.mean[:, None] + weight * belief.root)
    mean = np.mean(values, axis=1)
    return mean, (values - mean[:, None]) / weight


class CubatureKalmanFilter(Filter):
    """The cubature Kalman filter of Arasaratnam and Haykin (2009), for any model.

    points = z ± sqrt(n) L for each column of L, where L L' = P;  all 2 n have the same weight
    """

    def predict(self, belief: Belief, motion: Transform) -> Belief:
        mean, spread = _through(motion, _centred(belief))
        return Belief(mean, np.hstack([spread, motion.noise]))

    def correct(self, belief: Belief, reading: Reading) -> Correction:
        return reading.condition(_centred(belief), *_through(reading, _centred(belief)))
