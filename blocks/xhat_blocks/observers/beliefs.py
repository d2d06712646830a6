"""Gaussian beliefs, and their correction by a measurement."""

from typing import Any, NamedTuple

import numpy as np


class Belief(NamedTuple):
    mean: Any
    covariance: Any


def symmetric(matrix: Any) -> Any:
    return (matrix + matrix.T) / 2


def present(values: Any) -> Any:
    """The values, with 0 for each that is missing."""
    return np.where(np.isnan(values), 0.0, values)


def kalman_gain(P: Any, innovation: Any, H: Any, R: Any) -> Any:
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


def joseph(P: Any, K: Any, H: Any, R: Any) -> Any:
    """The covariance after a correction with any gain: a sum of two positive terms."""
    remainder = np.eye(len(P)) - K @ H
    return symmetric(remainder @ P @ remainder.T + K @ R @ K.T)


def corrected(prior: Belief, innovation: Any, H: Any, R: Any) -> Belief:
    """The measurement update in Joseph's form. A channel whose innovation is NaN is left out."""
    x, P = prior
    K = kalman_gain(P, innovation, H, R)
    return Belief(x + K @ present(innovation), joseph(P, K, H, R))


def square_root(P: Any) -> Any:
    """The Cholesky factor, also of a covariance that leaves some directions no variance."""
    columns: list[Any] = []
    for j in range(len(P)):
        rest = P[j:, j] - sum(column[j:] * column[j] for column in columns)
        usable = rest[0] > 1e-15 * P[j, j]
        below = np.where(usable, rest / np.sqrt(np.where(usable, rest[0], 1.0)), 0.0)
        columns.append(np.concatenate([np.zeros(j), below]))
    return np.stack(columns, axis=1)


def normalized_square(error: Any, P: Any) -> Any:
    """e' inv(P) e over the elements of e that are not missing."""
    seen = np.where(np.isnan(error), 0.0, 1.0)
    P = np.outer(seen, seen) * present(P) + np.diag(1 - seen)
    if np.any(np.diag(P) <= 0):
        raise ValueError(f"the covariance must be positive, but its diagonal is {np.diag(P)}")
    scale = np.diag(P) ** -0.5
    scaled = scale * present(error)
    return scaled @ np.linalg.solve(np.outer(scale, scale) * P, scaled)
