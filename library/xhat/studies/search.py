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
_NUDGE = 0.01


class Search:
    """The parameters must be scaled to a size of about 1.

    `attempt` gives the residuals, or None where the run fails. `refusal` then stands for them.
    """

    def __init__(
        self,
        attempt: Callable[[np.ndarray], np.ndarray | None],
        refusal: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
    ) -> None:
        self._attempt, self._refusal, self._bounds = attempt, refusal, (low, high)

    def _residuals(self, point: np.ndarray) -> np.ndarray:
        found = self._attempt(point)
        return self._refusal if found is None else found

    def _inside(self, point: np.ndarray, index: int) -> bool:
        # A bound itself may be out of range, as 0 is for a length.
        return bool(self._bounds[0][index] < point[index] < self._bounds[1][index])

    def _side(self, point: np.ndarray, index: int, step: np.ndarray) -> tuple[float, np.ndarray]:
        """A parameter and the residuals a step away; at the point, if there is no run there."""
        found = self._attempt(point + step) if self._inside(point + step, index) else None
        if found is None:
            return point[index], self._residuals(point)
        return (point + step)[index], found

    def _jacobian(self, point: np.ndarray) -> np.ndarray:
        """Central differences. SciPy's relative step would vanish as a parameter nears 0."""
        columns = []
        for index, step in enumerate(np.diag(1e-4 * np.maximum(np.abs(point), 1e-3))):
            (end, ahead), (begin, behind) = (self._side(point, index, s) for s in (step, -step))
            columns.append((ahead - behind) / (end - begin or math.inf))
        return np.column_stack(columns)

    def _walls(self, point: np.ndarray) -> np.ndarray:
        """The bounds, with the point itself as one where runs fail just beyond it.

        A named parameter has no range of its own, but the delay that it stands for has.
        """
        walls = np.array(self._bounds)
        for index, step in enumerate(np.diag(1e-4 * np.maximum(np.abs(point), 1e-2))):
            blocked = [
                self._inside(side, index) and self._attempt(side) is None
                for side in (point - step, point + step)
            ]
            tried = np.where(blocked, point[index], walls[:, index])
            walls[:, index] = tried if tried[0] < tried[1] else walls[:, index]
        return walls

    def _descend(self, point: np.ndarray) -> Any:
        """SciPy stalls at a wall that it does not know of, but slides along a bound."""
        from scipy.optimize import least_squares

        point = np.clip(point, *self._bounds)
        walls = self._walls(point)
        for _ in range(_MOST_ESCAPES):
            # With no slope at all, SciPy divides 0 by 0 and stays where it is.
            with np.errstate(all="ignore"):
                found = least_squares(
                    self._residuals, point, self._jacobian, tuple(walls), gtol=None
                )
            known, point, walls = walls, found.x, self._walls(found.x)
            if np.allclose(known, walls, rtol=1e-4, atol=1e-6):
                break
        return found

    def _nudged(self, point: np.ndarray) -> np.ndarray:
        """Off 0 and off the bounds, where slopes vanish and SciPy's first step has no length."""
        low, high = self._walls(point)
        step = _NUDGE * np.minimum(high - low, 1)
        return point + step * np.select([point >= high, (point <= low) | (point == 0)], [-1, 1])  # type: ignore[no-any-return]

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
        found, nudged = self._descend(point), self._nudged(point)
        if (nudged != point).any():
            other = self._descend(nudged)
            found = other if other.cost < found.cost * (1 - 1e-6) else found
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
