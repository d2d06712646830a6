"""Gaussian beliefs in square-root form, which keeps a precise reading beside a huge prior."""

from typing import NamedTuple

import numpy as np

import xhat
from xhat import Signal

_FEWEST_FOR_A_LOOP, _FEWEST_TO_HALVE = 12, 16


class Belief(NamedTuple):
    """A Gaussian with the covariance `root @ root.T`.

    A filter is given a square, lower triangular root, and may return one of any width. One that
    knows more than these two uses a NamedTuple of its own, with `mean` and `root` among its fields.
    If that is too large for a matrix, its root is a vector of deviations.
    """

    mean: Signal
    root: Signal

    @property
    def covariance(self) -> Signal:
        return self.root @ self.root.T


def squared(belief: Belief) -> Belief:
    """The same belief with a square, lower triangular root."""
    return (
        belief if np.ndim(belief.root) < 2 else belief._replace(root=xhat.triangular(belief.root))
    )


def lower_triangular(belief: Belief) -> Belief:
    """A belief from a state or a loop, where the compiler has lost sight of its root's zeros."""
    root = belief.root
    return belief._replace(root=root if np.ndim(root) < 2 else xhat.dense(np.tril(root)))


def variances(root: Signal) -> Signal:
    return np.sum(root * root, axis=1)


def square_root(P: Signal) -> Signal:
    """The Cholesky factor, also of a covariance that leaves some directions no variance."""
    if len(P) >= _FEWEST_FOR_A_LOOP:
        return _by_elimination(P)
    columns: list[Signal] = []
    for j in range(len(P)):
        rest = P[j:, j] - sum(column[j:] * column[j] for column in columns)
        usable = rest[0] > 1e-15 * P[j, j]
        below = np.where(usable, rest / np.sqrt(np.where(usable, rest[0], 1.0)), 0.0)
        columns.append(np.concatenate([np.zeros(j), below]))
    return np.stack(columns, axis=1)


def _by_elimination(P: Signal) -> Signal:
    """The same factor from one pass for each column, which is compiled only once."""
    places, floors = np.arange(len(P)), 1e-15 * np.diag(P)

    def eliminated(work: tuple[Signal, Signal, Signal]) -> tuple[Signal, Signal, Signal]:
        j, rest, root = work
        here = np.where(places == j, 1.0, 0.0)
        column = np.where(places >= j, rest @ here, 0.0)
        pivot = column @ here
        usable = pivot > floors @ here
        column = np.where(usable, column / np.sqrt(np.where(usable, pivot, 1.0)), 0.0)
        spread = xhat.dense(np.broadcast_to(column[:, None], np.shape(P)))
        return j + 1, rest - spread * column, root + spread * here

    first = (0.0, xhat.dense(P), xhat.dense(np.zeros(np.shape(P))))
    return np.tril(xhat.loop(lambda work: work[0] < len(P), eliminated, first)[2])


def noise_root(covariance: Signal) -> Signal:
    """The deviations, for a vector of variances; the Cholesky factor, for a matrix."""
    return np.sqrt(covariance) if np.ndim(covariance) < 2 else square_root(covariance)


def as_matrix(root: Signal) -> Signal:
    return np.diag(root) if np.ndim(root) < 2 else root


def whitened(root: Signal, error: Signal) -> Signal:
    """w with root @ w = error, for a lower triangular root."""
    if len(error) >= _FEWEST_TO_HALVE:  # most of the work is then products of whole matrices
        half = len(error) // 2
        first = whitened(root[:half, :half], error[:half])
        rest = error[half:] - root[half:, :half] @ first
        return np.concatenate([first, whitened(root[half:, half:], rest)])
    w: list[Signal] = []
    for row, value in zip(root, error, strict=True):
        w.append((value - sum(a * b for a, b in zip(row, w, strict=False))) / row[len(w)])
    return np.array(w)
