"""The Kalman filter for a linear system given by its matrices."""

from typing import Any, NamedTuple

import numpy as np

from xhat import Array, SampledBlock, param, validator
from xhat_blocks.core.linear import system_matrices, vector


class Belief(NamedTuple):
    mean: Any
    covariance: Any


def covariance(name: str, value: Any, size: int) -> Any:
    """A covariance from a matrix, from its diagonal, or from one variance for all."""
    if np.ndim(value) < 2:
        return np.diag(vector(name, value, size))
    if np.shape(value) != (size, size):
        raise ValueError(f"{name} must be {size} by {size}, not of shape {np.shape(value)}")
    return value


def check_covariance(name: str, value: Any, size: int) -> None:
    matrix = covariance(name, value, size)
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    with np.errstate(invalid="ignore"):
        scaled = matrix / np.outer(scale, scale)
    if not np.allclose(scaled, scaled.T) or np.any(np.diag(matrix) < 0):
        raise ValueError(f"{name} must be finite and symmetric, with no negative variance")
    if np.linalg.eigvalsh(scaled)[0] < -1e-9:
        raise ValueError(f"{name} must be positive semidefinite")


def corrected(prior: Belief, innovation: Any, H: Any, R: Any) -> Belief:
    """The measurement update in Joseph's form. A channel whose innovation is NaN is left out."""
    x, P = prior
    seen = np.where(np.isnan(innovation), 0.0, 1.0)
    H = seen[:, None] * H
    R = np.outer(seen, seen) * R + np.diag(1 - seen)
    K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
    remainder = np.eye(len(x)) - K @ H
    P = remainder @ P @ remainder.T + K @ R @ K.T
    return Belief(x + K @ np.where(seen, innovation, 0.0), (P + P.T) / 2)


class KalmanFilter(SampledBlock, category="Observers"):
    """The Kalman filter. It skips each channel of y that is NaN.

    x[k+1] = A x[k] + B u[k] + w,  y[k] = C x[k] + v,  cov w = Q,  cov v = R

    `estimate` and `covariance` are corrected by the present sample. A covariance may be given as
    a matrix, as its diagonal, or as one variance.
    """

    A: Array = 1.0
    B: Array | None = param(None, doc="with it, the block has the input u")
    C: Array = 1.0
    Q: Array = param(1.0, doc="the process noise per sample")
    R: Array = param(1.0, doc="the measurement noise")
    x0: Array = param(0.0, doc="the prior mean for the first sample")
    P0: Array = param(1.0, doc="the prior covariance for the first sample")

    outputs = ("estimate", "covariance", "innovation")

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("y",) if self.B is None else ("y", "u")

    @validator
    def _fits(self) -> None:
        A, _, C = system_matrices(self.A, self.B, self.C)
        vector("x0", self.x0, len(A))
        for name, size in (("Q", len(A)), ("P0", len(A)), ("R", len(C))):
            check_covariance(name, getattr(self, name), size)

    def initial(self) -> Belief:
        n = len(np.atleast_2d(self.A))
        return Belief(vector("x0", self.x0, n), covariance("P0", self.P0, n))

    def _correct(self, prior: Belief, y: Any) -> tuple[Belief, Any]:
        _, _, C = system_matrices(self.A, self.B, self.C)
        if np.size(y) != len(C):
            raise ValueError(f"y must have {len(C)} elements, one for each row of C")
        innovation = np.ravel(y) - C @ prior.mean
        return corrected(prior, innovation, C, covariance("R", self.R, len(C))), innovation

    def output(self, t: float, x: Belief, y: Any, *u: Any) -> Any:
        (mean, P), innovation = self._correct(x, y)
        if not any(np.ndim(value) for value in (self.A, self.x0, self.P0, self.Q)):
            mean, P = mean[0], P[0, 0]
        return mean, P, innovation.reshape(np.shape(y))

    def update(self, t: float, x: Belief, y: Any, *u: Any) -> Belief:
        A, B, _ = system_matrices(self.A, self.B, self.C)
        mean, P = self._correct(x, y)[0]
        drive = 0.0 if B is None else B @ np.ravel(u[0])
        return Belief(A @ mean + drive, A @ P @ A.T + covariance("Q", self.Q, len(A)))
