"""The Kalman correction on a covariance itself, for estimators that need no more."""

from typing import NamedTuple

import numpy as np

from xhat import Signal


class Gaussian(NamedTuple):
    mean: Signal
    covariance: Signal


def symmetric(matrix: Signal) -> Signal:
    return (matrix + matrix.T) / 2


def present(values: Signal) -> Signal:
    """The values, with 0 for each that is missing."""
    return np.where(np.isnan(values), 0.0, values)


def kalman_gain(P: Signal, innovation: Signal, H: Signal, R: Signal) -> Signal:
    """The gain, with a column of zeros for each channel whose innovation is NaN."""
    seen = np.where(np.isnan(innovation), 0.0, 1.0)
    H = seen[:, None] * H
    S = H @ P @ H.T + np.outer(seen, seen) * R + np.diag(1 - seen)
    if np.any(np.diag(S) == 0):
        raise ValueError(
            "a reading and its prediction both have no variance, so neither can outweigh the "
            "other. Give every element of y some noise in R, or the first guess some in P0"
        )
    # With a unit diagonal, the choice of pivots does not depend on the channels' units.
    scale = np.where(np.diag(S) > 0, np.diag(S), 1.0)[:, None] ** -0.5
    return (scale * np.linalg.solve(scale * S * scale.T, scale * (H @ P))).T


def joseph(P: Signal, K: Signal, H: Signal, R: Signal) -> Signal:
    """The covariance after a correction with any gain: a sum of two positive terms."""
    remainder = np.eye(len(P)) - K @ H
    return symmetric(remainder @ P @ remainder.T + K @ R @ K.T)


def corrected(prior: Gaussian, innovation: Signal, H: Signal, R: Signal) -> Gaussian:
    """The measurement update in Joseph's form. A channel whose innovation is NaN is left out."""
    x, P = prior
    K = kalman_gain(P, innovation, H, R)
    return Gaussian(x + K @ present(innovation), joseph(P, K, H, R))


def normalized_square(error: Signal, P: Signal) -> Signal:
    """e' inv(P) e over the elements of e that are not missing."""
    seen = np.where(np.isnan(error), 0.0, 1.0)
    P = np.outer(seen, seen) * present(P) + np.diag(1 - seen)
    if np.any(np.diag(P) <= 0):
        raise ValueError(f"the covariance must be positive, but its diagonal is {np.diag(P)}")
    scale = np.diag(P) ** -0.5
    scaled = scale * present(error)
    return scaled @ np.linalg.solve(np.outer(scale, scale) * P, scaled)
