"""Algebra on residuals and their slopes, which have a row for each value of a log.

At that size BLAS would wake its threads, which then idle busily through the fit's next run.
"""

from __future__ import annotations

import math

import numpy as np

_BLOCK = 4000  # numbers that BLAS works on without threads


def times(tall: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("...i,i", tall, vector)  # type: ignore[no-any-return]


def length(vector: np.ndarray) -> float:
    return math.sqrt(times(vector, vector))


def triangle_of(tall: np.ndarray) -> np.ndarray:
    """The R of a QR factorisation, whose columns have the same lengths and angles."""
    width = tall.shape[1]
    rows = max(_BLOCK // width, 4 * width)
    while len(tall) > rows:
        whole = len(tall) // rows * rows
        blocks = np.asarray(np.linalg.qr(tall[:whole].reshape(-1, rows, width), "r"))
        tall = np.vstack([*blocks, tall[whole:]])
    return np.asarray(np.linalg.qr(tall, "r"))
