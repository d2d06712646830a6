"""The noise parameters of reconciliators."""

from typing import Any

import numpy as np

from xhat_blocks.observers.beliefs import check_covariance, covariance


def checked_covariance(name: str, value: Any, size: int, definite: bool = False) -> Any:
    """A covariance matrix from any of its forms, for a design that needs it valid."""
    check_covariance(name, value, size)
    matrix = np.asarray(covariance(name, value, size), float)
    if definite and np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError(f"{name} must be positive definite: give every sensor some noise")
    return matrix
