"""The gaps between jumps for which r' = U r, r := J r is stable. U is Metzler, J nonnegative."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import xhat
from xhat_blocks.design._interval_coordinates import growth, is_stable

__all__ = ["lmi_gaps", "spectral_gaps"]

Gaps = tuple[float, float]

_GRID = 25
_LARGEST_FULL_LMI = 10


def _maps(U: Any, J: Any, gaps: Any) -> Any:
    """From just before one jump to just before the next."""
    from scipy.linalg import expm

    return expm(np.multiply.outer(gaps, U)) @ J


def _radius(U: Any, J: Any, gaps: Any) -> Any:
    return np.max(np.abs(np.linalg.eigvals(_maps(U, J, gaps))), axis=-1)


def _scan(U: Any) -> Any:
    """Gaps from far below the flow's fastest time scale to far above its slowest."""
    fastest = np.max(np.abs(U)) or 1.0
    rate = growth(U)
    longest = 30 / abs(rate) if abs(rate) > 1e-9 * fastest else 1e3 / fastest
    return np.geomspace(1e-6 / fastest, longest, 400)


def spectral_gaps(U: Any, J: Any) -> Gaps | None:
    """The widest range of gaps, if any, in which expm(U gap) J has a spectral radius below 1.

    This is exact for evenly spaced jumps, and necessary for uneven ones.
    """
    from scipy.optimize import brentq

    gaps = _scan(U)
    safe = _radius(U, J, gaps) < 1 - 1e-12
    edges = np.flatnonzero(np.diff(np.r_[False, safe, False])).reshape(-1, 2)
    if not len(edges):
        return None
    first, end = max(edges, key=lambda run: gaps[run[1] - 1] - gaps[run[0]])

    def crossing(i: int) -> float:
        return float(brentq(lambda gap: _radius(U, J, gap) - 1 + 1e-12, gaps[i - 1], gaps[i]))

    longest = crossing(end) if end < len(gaps) else math.inf if is_stable(U) else float(gaps[-1])
    return crossing(first) if first else 0.0, longest


def _share_a_lyapunov_function(maps: Any) -> bool:
    """Whether one Q > 0 has F' Q F < Q for all the maps F."""
    import cvxpy as cp

    n = maps.shape[1]
    # The states are rescaled so that their units do not decide what the solver can resolve.
    bulk = np.max(maps, axis=0)
    slack = np.linalg.inv(np.eye(n) * (1.01 + growth(bulk, True) + 1e-3) - bulk)
    scale = np.sqrt(slack.sum(axis=0) / slack.sum(axis=1))
    maps = maps * scale[:, None] / scale
    Q = cp.Variable((n, n), symmetric=True) if n <= _LARGEST_FULL_LMI else cp.diag(cp.Variable(n))
    margin = cp.Variable()
    sides: list[Any] = [Q, *(Q - F.T @ Q @ F for F in maps)]
    constraints = [cp.trace(Q) == 1, *(side >> margin * np.eye(n) for side in sides)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the answer is checked below
        try:
            cp.Problem(cp.Maximize(margin), constraints).solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return False
    return Q.value is not None and all(np.linalg.eigvalsh(side.value)[0] > 0 for side in sides)


def _furthest(holds: Callable[[float], bool], inside: float, limit: float) -> float:
    """The point nearest to `limit` at which a condition holds, given that it does at `inside`."""
    nearly = limit + math.copysign(min(2e-5 * limit, abs(inside - limit)), inside - limit)
    if holds(nearly):
        return nearly
    for step in range(14):
        xhat.progress("Finding the dwell time", step / 14)
        middle = math.sqrt(inside * limit)
        inside, limit = (middle, limit) if holds(middle) else (inside, middle)
    return inside


@xhat.cached
def lmi_gaps(U: Any, J: Any) -> Gaps | None:
    """A range of gaps that are safe in any order, if there is one.

    One Q > 0 has F' Q F < Q for F = expm(U gap) J at 25 gaps across the range.
    """
    spectral = spectral_gaps(U, J)
    if spectral is None:
        return None
    scan = _scan(U)
    low, high = max(spectral[0], scan[0]), min(spectral[1], scan[-1])

    def holds(shortest: float, longest: float) -> bool:
        gaps = shortest + (longest - shortest) * np.linspace(0, 1, _GRID) ** 3
        return _share_a_lyapunov_function(_maps(U, J, gaps))

    if math.isinf(spectral[1]):
        best = high
    else:
        inner = np.linspace(low, high, _GRID)[1:-1]
        best = float(inner[np.argmin(_radius(U, J, inner))])
    shortest = _furthest(lambda gap: holds(gap, best), best, low)
    longest = spectral[1] if best == high else _furthest(lambda g: holds(shortest, g), best, high)
    return 0.0 if shortest < 2 * scan[0] else float(shortest), float(longest)
