"""When sensor faults can be told from the state, and the H-infinity gain that does it.

The unknowns are z = [x; b; gamma], for y = diag(gamma) C x + Db b. Only the `fading` rows of y
have an unknown gamma.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat_blocks.design.sensed_plant import SensedPlant, check_detectable, is_detectable, listed
from xhat_blocks.design.solving import solve_semidefinite

_MARGIN = 1e-7
_MOST_FADING_FOR_VERTICES = 6
_USE_KALMAN = "or use KalmanReconciliator with an input that keeps varying"


class HInfinityDesign(NamedTuple):
    """A gain, and its bound on the l2 gain from the scaled disturbances to the error."""

    gain: Any
    alpha: float


def _named(rows: Any) -> str:
    return listed(f"y[{row}]" for row in rows)


def steady_values(A: Any, C: Any) -> Any:
    """What the sensors read of each state that stays where it is without an input."""
    _, strengths, rows = np.linalg.svd(np.eye(len(A)) - A)
    return C @ rows[strengths <= 1e-10 * strengths[0] + 1e-14].T


def _tangled(columns: Any) -> list[int]:
    """The sensors touched by columns that depend on each other; none if the rank is full."""
    if not columns.size:
        return []
    lengths = np.linalg.norm(columns, axis=0)
    _, strengths, rows = np.linalg.svd(columns / np.where(lengths > 0, lengths, 1.0))
    involved = np.any(np.abs(rows[np.sum(strengths > 1e-9) :]) > 1e-9, axis=0)
    touched = np.abs(columns[:, involved]) > 1e-9 * lengths[involved]
    return np.flatnonzero(touched.any(axis=1)).tolist()


def confounded(A: Any, C: Any, Db: Any, fading: Sequence[int]) -> list[int]:
    """The sensors whose faults cannot be told apart while their true values stand still."""
    return _tangled(np.hstack([steady_values(A, C), Db, np.eye(len(C))[:, list(fading)]]))


def check_faults(plant: SensedPlant, Db: Any, fading: Sequence[int]) -> None:
    """Refuse a set of faults that no estimator can follow, however the input varies."""
    A, C = plant.A, plant.C
    sound = [row for row in range(len(C)) if row not in fading]
    check_detectable(A, C)
    if not is_detectable(A, C[sound]):
        saviours = [row for row in fading if is_detectable(A, C[[*sound, row]])]
        raise ValueError(
            f"a motion of the model that does not die out is lost if {_named(saviours or fading)} "
            f"should die: take {'one' if saviours else 'some'} out of fading, or add a sound sensor"
        )
    for row in fading:
        if not (C[row].any() or plant.D[row].any() or plant.level[row]):
            raise ValueError(
                f"y[{row}] is always 0, so has no effectiveness: take it out of fading"
            )
    if not np.all(Db.any(axis=0)):
        raise ValueError("each column of bias_map must reach a sensor")
    if rows := _tangled(Db):
        raise ValueError(f"the biases on {_named(rows)} repeat each other: drop one")
    if rows := _tangled(np.hstack([steady_values(A, C), Db])):
        raise ValueError(
            f"a bias on {_named(rows)} looks the same as a shift of the state, since the model "
            "integrates: take one out of biased, or add a sound sensor"
        )
    known = (plant.B, plant.D, plant.drift, plant.level)
    if not any(part.any() for part in (*known, C[sound])):
        raise ValueError(
            f"nothing fixes the scale, so the effectiveness of {_named(fading)} trades off against "
            "the state: give the model a known input, or take one sensor out of fading"
        )


def _check_fixed_gain(plant: SensedPlant, Db: Any, fading: list[int]) -> None:
    check_faults(plant, Db, fading)
    if both := [row for row in fading if Db[row].any()]:
        raise ValueError(
            f"no fixed gain can tell a bias from a loss of effectiveness on {_named(both)}: "
            f"keep one of the two, {_USE_KALMAN}"
        )
    if rows := confounded(plant.A, plant.C, Db, fading):
        raise ValueError(
            f"no fixed gain can tell the faults of {_named(rows)} from a shift of the state: "
            f"add a sound sensor, drop a fault, {_USE_KALMAN}"
        )


class _Loop(NamedTuple):
    """e+ = (A - K C) e + G w - K N v - K E p, with |p_i| <= |F_i e| for the fading rows."""

    A: Any
    C: Any
    G: Any
    N: Any
    E: Any
    F: Any


def _solved(mu: Any, P: Any, constraints: list[Any]) -> bool:
    import cvxpy as cp

    # The slowest error sets mu, and leaves the others free. A small P makes those quick too.
    objective = cp.Minimize(mu + 1e-3 * cp.trace(P) / P.shape[0])
    return solve_semidefinite(cp.Problem(objective, constraints), "Solving the LMI")


def _value(variable: Any) -> Any:
    """Scaling a solution up buys a slack of 1e-4 I, which covers the solver's tolerance."""
    return 1.0001 * variable.value


def _one_lmi(loop: _Loop) -> tuple[Any, Any, Any] | None:
    """P, T and K. The projection lemma takes K out, which leaves a far smaller problem."""
    import cvxpy as cp

    A, C, G, N, E, F = loop
    size, g = len(A), len(F)
    P, mu, t = cp.Variable((size, size), symmetric=True), cp.Variable(), cp.Variable(g + 1)
    e, w, p = np.split(np.eye(2 * size + g), [size, 2 * size])
    unheard, step = np.linalg.solve(N, C @ e + E @ p), A @ e + G @ w
    T, last = cp.diag(t), np.zeros((1, size))
    F1, p1 = np.vstack([F, last]), np.vstack([p, last @ e])
    stored = P - np.eye(size) - F1.T @ T @ F1
    supply = e.T @ stored @ e + mu * (w.T @ w + unheard.T @ unheard) + p1.T @ T @ p1
    constraints = [
        supply - step.T @ P @ step >> _MARGIN * np.eye(2 * size + g),
        stored >> _MARGIN * np.eye(size),
        t[:-1] >= _MARGIN,
        t[-1] == 0,
    ]
    if not _solved(mu, P, constraints):
        return None
    return _with_gain(loop, _value(P), np.diag(_value(t)[:-1]), _value(mu))


def _with_gain(loop: _Loop, P: Any, T: Any, mu: Any) -> tuple[Any, Any, Any]:
    """P and T, and the gain that leaves the LMI the most room with them."""
    from scipy.linalg import block_diag

    (A, C, _, N, E, F), size = loop, len(P)
    Z = np.linalg.inv(block_diag(P - np.eye(size) - F.T @ T @ F, T))
    heard = np.hstack([C, E])
    K = np.linalg.solve(heard @ Z @ heard.T + N @ N.T / mu, heard @ Z[:, :size] @ A.T).T
    return P, T, K


def _vertex_lmis(loops: list[_Loop]) -> tuple[Any, Any, Any] | None:
    import cvxpy as cp

    size, m = len(loops[0].A), len(loops[0].C)
    P, Y, mu = cp.Variable((size, size), symmetric=True), cp.Variable((size, m)), cp.Variable()
    e, d = np.split(np.eye(2 * size + m), [size])
    constraints = []
    for A, C, G, N, _, _ in loops:
        R = cp.hstack([P @ A - Y @ C, P @ G, -Y @ N])
        supply = e.T @ (P - np.eye(size)) @ e + mu * (d.T @ d)
        constraints.append(cp.bmat([[supply, R.T], [R, P]]) >> _MARGIN * np.eye(3 * size + m))
    if not _solved(mu, P, constraints):
        return None
    return _value(P), np.zeros((0, 0)), np.linalg.solve(_value(P), _value(Y))


def _certified_bound(loop: _Loop, P: Any, T: Any, K: Any) -> float:
    """The l2 gain that these matrices prove, worked out without the solver; else infinity."""
    from scipy.linalg import block_diag

    A, C, G, N, E, F = loop
    inner, outer = np.hstack([A - K @ C, K @ E]), np.hstack([G, -K @ N])
    slack = block_diag(P - np.eye(len(P)) - F.T @ T @ F, T) - inner.T @ P @ inner
    if min(np.linalg.eigvalsh(slack)[0], np.linalg.eigvalsh(P)[0]) <= 0:
        return np.inf
    cross = inner.T @ P @ outer
    needed = outer.T @ P @ outer + cross.T @ np.linalg.solve(slack, cross)
    return float(np.sqrt(np.linalg.eigvalsh(needed)[-1]))


def _attempt(
    loops: list[_Loop], states: Any, residuals: Any, evenness: float, vertices: bool
) -> HInfinityDesign | None:
    """Solve in these units, with every disturbance raised by `evenness` of the largest."""
    G, N = loops[0].G / states[:, None], loops[0].N / residuals[:, None]
    scale = max(np.max(np.abs(G)), np.max(np.abs(N)))
    G, N = G / scale, N / scale
    loops = [
        loop._replace(C=loop.C * states / residuals[:, None], F=loop.F * states, G=G, N=N)
        for loop in loops
    ]
    raised = {"G": G + evenness * np.eye(len(G)), "N": N + evenness * np.eye(len(N))}
    posed = [loop._replace(**raised) for loop in loops]
    answer = _vertex_lmis(posed) if vertices else _one_lmi(posed[0])
    alpha = max(_certified_bound(loop, *answer) for loop in loops) if answer else np.inf
    if answer is None or not np.isfinite(alpha):
        return None
    gain = states[:, None] * answer[2] / residuals
    return HInfinityDesign(gain, float(scale * alpha * np.max(states)))


def _root(covariance: Any) -> Any:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T


@xhat.cached
def hinfinity_design(
    plant: SensedPlant,
    Db: Any,
    fading: Sequence[int],
    floor: Any,
    Q: Any,
    R: Any,
    vertices: bool = False,
) -> HInfinityDesign:
    """The gain for residuals that are divided, on the fading rows, by the predicted value.

    `floor` holds the least size of each fading sensor's true value, with its sign. Q and R are the
    squared sizes of the steps of z and of the sensor noise. With `vertices` there is one LMI for
    each corner of the effectiveness' range.
    """
    from scipy.linalg import block_diag

    fading, (m, n) = list(fading), plant.C.shape
    _check_fixed_gain(plant, Db, fading)
    if vertices and len(fading) > _MOST_FADING_FOR_VERTICES:
        raise ValueError(
            f"the vertex form takes at most {_MOST_FADING_FOR_VERTICES} fading sensors, since its "
            "size doubles with each: use the single LMI"
        )
    E, unknowns = np.eye(m)[:, fading], Db.shape[1] + len(fading)
    A, steepest = block_diag(plant.A, np.eye(unknowns)), np.ones(m)
    steepest[fading] = 1 / np.asarray(floor)
    G, N = _root(Q), np.abs(steepest)[:, None] * _root(R)

    def at(effectiveness: Any) -> _Loop:
        theta = steepest.copy()
        theta[fading] *= effectiveness
        C = np.hstack([theta[:, None] * plant.C, Db, E])
        return _Loop(A, C, G, N, np.zeros((m, 0)), np.zeros((0, len(A))))

    if vertices:
        loops = [at(corner) for corner in itertools.product((0, 1), repeat=len(fading))]
    else:
        middle = at(0.5)
        loops = [middle._replace(E=E, F=middle.C[fading, :n] @ np.eye(n, len(A)))]
    # Where sizes differ too much for the solver, the state is measured in floors, and then the
    # disturbances are evened out. Either way alpha is certified for the problem as it was given.
    typical = float(np.exp(np.mean(np.log(np.abs(floor))))) if fading else 1.0
    for evenness, unit in itertools.product((0.0, 0.01, 0.1, 1.0), dict.fromkeys((1.0, typical))):
        states = np.where(np.arange(len(A)) < len(A) - len(fading), unit, 1.0)
        residuals = np.where(E.any(axis=1), 1.0, unit)
        if design := _attempt(loops, states, residuals, evenness, vertices):
            return design
    raise ValueError(
        "the solver found no gain that passes the check of its LMI: scale the states to similar "
        "sizes, lengthen the period, or use KalmanReconciliator"
    )
