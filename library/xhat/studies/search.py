"""Bounded least squares on a simulation's residuals, and how far its result can be trusted."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

# Directions this much flatter than the steepest are lost in the solver's own error.
_FLAT = 1e-4
_TIGHT_CORRELATION = 0.995
_MOST_ESCAPES = 10


class Search:
    """The parameters must be scaled to a size of about 1."""

    def __init__(
        self, residuals: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
    ) -> None:
        self._residuals, self._bounds = residuals, (low, high)

    def _jacobian(self, point: np.ndarray) -> np.ndarray:
        """Central differences. SciPy's relative step would vanish as a parameter nears 0."""
        columns = []
        for index, step in enumerate(np.diag(1e-4 * np.maximum(np.abs(point), 1e-3))):
            # A bound itself may be out of range, as 0 is for a length.
            ahead, behind = (
                side if self._bounds[0][index] < side[index] < self._bounds[1][index] else point
                for side in (point + step, point - step)
            )
            span = (ahead - behind)[index] or math.inf
            columns.append((self._residuals(ahead) - self._residuals(behind)) / span)
        return np.column_stack(columns)

    def _descend(self, point: np.ndarray) -> Any:
        from scipy.optimize import least_squares

        point = np.clip(point, *self._bounds)
        return least_squares(self._residuals, point, self._jacobian, self._bounds, gtol=None)

    def _lower_nearby(self, found: Any) -> np.ndarray | None:
        """A better point, where one parameter is a little off and the others make up for it."""
        covariance = Uncertainty(found).covariance
        moves = [row / math.sqrt(row[i]) for i, row in enumerate(covariance) if row[i] > 0]
        points = [
            np.clip(found.x + errors * move, *self._bounds)
            for move in moves
            for errors in (-2, -1, -0.5, 0.5, 1, 2)
        ]
        costs = [np.sum(self._residuals(point) ** 2) / 2 for point in points]
        better = min(costs, default=math.inf) < found.cost * (1 - 1e-6)
        return points[int(np.argmin(costs))] if better else None

    def best_from(self, point: np.ndarray) -> Any:
        """SciPy's result. It looks past the small dips that delays and switches make."""
        found = self._descend(point)
        for _ in range(_MOST_ESCAPES):
            if (lower := self._lower_nearby(found)) is None:
                break
            found = self._descend(lower)
        return found


class Uncertainty:
    """`errors` are standard errors, and inf for parameters that the data cannot fix."""

    def __init__(self, found: Any) -> None:
        count, size = found.jac.shape
        norms = np.linalg.norm(found.jac, axis=0)
        self._idle = idle = norms <= 1e-8 * norms.max(initial=0)
        norms[idle] = 1.0
        _, strengths, directions = np.linalg.svd(
            np.where(idle, 0, found.jac / norms), full_matrices=False
        )
        flat = strengths <= _FLAT * strengths[0]
        self._shape = directions[~flat].T / strengths[~flat] ** 2 @ directions[~flat]
        self._lost = np.linalg.norm(directions[flat], axis=0) > 0.01
        self.covariance = self._shape / np.outer(norms, norms) * 2 * found.cost / (count - size)
        self.errors = np.where(self._lost, np.inf, np.sqrt(np.diag(self.covariance)))

    def doubts(self, names: list[str]) -> list[str]:
        idle, lost, spread = self._idle, self._lost, np.sqrt(np.diag(self._shape))
        doubts = [f"{names[i]} has no effect on the matched signals" for i in np.flatnonzero(idle)]
        if tangled := [names[i] for i in np.flatnonzero(lost & ~idle)]:
            doubts.append(f"the data cannot separate {' and '.join(tangled)}: fix one of them")
        for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
            correlation = 0 if lost[i] or lost[j] else self._shape[i, j] / spread[i] / spread[j]
            if abs(correlation) > _TIGHT_CORRELATION:
                doubts.append(
                    f"the data can hardly separate {names[i]} and {names[j]} "
                    f"(correlation {correlation:.4f})"
                )
        return doubts
