"""Covariances and weights as users give them."""

from typing import Any

import numpy as np

from xhat_blocks.core.linear import vector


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


def checked_covariance(name: str, value: Any, size: int, definite: bool = False) -> Any:
    """A covariance matrix from any of its forms, for a design that needs it valid."""
    check_covariance(name, value, size)
    matrix = np.asarray(covariance(name, value, size), float)
    if definite and np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError(f"{name} must be positive definite: give every sensor some noise")
    return matrix
