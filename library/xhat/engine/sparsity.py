"""Chooses how the stiff solver stores and factors its matrices: as a band, or entry by entry."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

# A band's factorisation pivots, and its loops are this much quicker for each operation.
_BAND_ADVANTAGE = 4
_LEAST_STATES = 16


class Storage(NamedTuple):
    """A matrix, row by row, with room for its factors. State i has row and column `order[i]`.

    `positions` places the Jacobian's entries. `columns` is empty for a band. `work` counts the
    multiplications in one factorisation.
    """

    order: np.ndarray
    positions: np.ndarray
    row_starts: np.ndarray
    diagonals: np.ndarray
    columns: np.ndarray
    lower_band: int
    upper_band: int
    work: float


def storage_for(pattern: np.ndarray, n: int) -> Storage:
    """The cheapest storage for a Jacobian whose entries lie at these rows and columns."""
    natural = _band(pattern, np.arange(n))
    if n < _LEAST_STATES or max(natural.lower_band, natural.upper_band) <= 1:
        return natural
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    both_ways = np.unique(np.concatenate([pattern, pattern[:, ::-1]]), axis=0)
    links = csr_array((np.ones(len(both_ways)), tuple(both_ways.T)), shape=(n, n))
    narrowed = _band(pattern, np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True)))
    band = min(natural, narrowed, key=lambda storage: storage.work)
    scattered = _scattered(pattern, links)
    return scattered if scattered.work * _BAND_ADVANTAGE < band.work else band


def _band(pattern: np.ndarray, order: np.ndarray) -> Storage:
    rows, columns = order[pattern.T]
    n, lower = len(order), int(np.max(rows - columns, initial=0))
    upper = int(np.max(columns - rows, initial=0))
    starts = np.arange(n + 1) * (2 * lower + upper + 1)  # pivoting widens the upper band
    positions = starts[rows] + lower + columns - rows
    left = np.arange(n, dtype=float)
    work = float(np.minimum(left, lower + 1) @ np.minimum(left, lower + upper + 1))
    return Storage(order, positions, starts, starts[:-1] + lower, np.zeros(0), lower, upper, work)


def _scattered(pattern: np.ndarray, links: Any) -> Storage:
    """SuperLU finds the order and the fill, on a matrix in which nothing cancels or pivots."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    n = links.shape[0]
    sample = (diags_array(links.sum(axis=1) + 1e-6) - links).tocsc()
    factors = splu(sample, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    order = factors.perm_c.astype(np.int64)
    rows, columns = order[pattern.T]
    below, beside = (index.astype(np.int64) for index in factors.L.nonzero())
    places = np.unique(np.concatenate([below * n + beside, beside * n + below, rows * n + columns]))
    each = np.arange(n + 1)
    return Storage(
        order,
        np.searchsorted(places, rows * n + columns),
        np.searchsorted(places, each * n),
        np.searchsorted(places, each[:-1] * (n + 1)),
        places % n,
        0,
        0,
        float(np.sum(np.bincount(beside) ** 2.0)),
    )
