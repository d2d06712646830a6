"""A controller that solves a quadratic program at each tick."""

import math
import threading
from typing import Any

import numpy as np

import xhat
from xhat import Array, SampledBlock, derived, param, validator

# A run fills in the program's parameters and solves it; runs in other threads share the program.
_SOLVING = threading.Lock()


def _vector(name: str, value: Any, size: int) -> np.ndarray:
    if np.ndim(value) and np.shape(value) != (size,):
        raise ValueError(f"{name} must be one number, or a vector of {size}")
    return np.full(size, value, dtype=float)


class LinearMPC(SampledBlock, category="Controllers"):
    """Model predictive control of x[k+1] = A x[k] + B u[k], within limits on u and x.

    minimise  sum (x - r)' Q (x - r) + (u - u_r)' R (u - u_r)  over the horizon

    `out` is u, r is the `reference` state, and u_r the input that best holds it. The LQR's cost
    stands for the time beyond the horizon. The limits on u are hard. Those on x give way where they
    cannot be kept, and `violation` is the most by which the plan passes one.
    """

    A: Array = param(1.0, doc="from tick to tick")
    B: Array = param(1.0, doc="as a plain vector, it gives a scalar u")
    Q: Array = param(1.0, at_least=0, below=math.inf, doc="a weight for each state")
    R: Array = param(1.0, above=0, below=math.inf, doc="a weight for each input")
    horizon: int = param(20, at_least=1, at_most=1000, doc="ticks to look ahead")
    lower: Array = param(-math.inf, below=math.inf, doc="on u")
    upper: Array = param(math.inf, above=-math.inf, doc="on u")
    state_lower: Array = param(-math.inf, below=math.inf)
    state_upper: Array = param(math.inf, above=-math.inf)
    penalty: float = param(1e4, above=0, below=math.inf, doc="per unit past a limit on x")

    inputs = ("state", "reference")
    outputs = ("out", "violation")

    def _system(self) -> tuple[np.ndarray, np.ndarray]:
        A, B = np.atleast_2d(self.A), np.atleast_1d(self.B)
        if A.shape != (len(B), len(B)) or B.ndim > 2 or not B.size:
            raise ValueError("A must be square, and B must have as many rows")
        return A, B.reshape(len(A), -1)

    def _each(self, size: int, *names: str) -> list[np.ndarray]:
        return [_vector(name, getattr(self, name), size) for name in names]

    @validator
    def _limits_are_in_order(self) -> None:
        n, m = self._system()[1].shape
        for size, low, high in ((m, "lower", "upper"), (n, "state_lower", "state_upper")):
            if np.any(np.greater(*self._each(size, low, high))):
                raise ValueError(f"{low} must not be above {high}")

    @derived
    def _program(self) -> Any:
        """Built once, in deviations from the reference; a tick only changes its parameters."""
        import cvxpy as cp
        from scipy.linalg import solve_discrete_are

        A, B = self._system()
        (n, m), N = B.shape, self.horizon
        Q, low_x, high_x = self._each(n, "Q", "state_lower", "state_upper")
        R, low_u, high_u = self._each(m, "R", "lower", "upper")
        try:
            P = solve_discrete_are(A, B, np.diag(Q), np.diag(R))
        except np.linalg.LinAlgError:
            raise ValueError(
                "no LQR exists: B must reach, and Q must weigh, each mode of A that does not decay"
            ) from None

        error, r = cp.Parameter(n, name="error"), cp.Parameter(n, name="reference")
        dx, du = cp.Variable((N + 1, n)), cp.Variable((N, m), name="du")
        excess = cp.Variable((N, n), nonneg=True, name="excess")
        u_r = self._holding @ r
        drift = (A - np.eye(n) + B @ self._holding) @ r
        rules = [dx[0] == error, dx[1:] == dx[:-1] @ A.T + du @ B.T + cp.outer(np.ones(N), drift)]
        for sign, on_u, on_x in ((-1, low_u, low_x), (1, high_u, high_x)):
            for i in np.flatnonzero(np.isfinite(on_u)):
                rules.append(sign * (du[:, i] + u_r[i] - on_u[i]) <= 0)
            for i in np.flatnonzero(np.isfinite(on_x)):
                rules.append(sign * (dx[1:, i] + r[i] - on_x[i]) <= excess[:, i])
        cost = cp.sum_squares(dx[:-1] @ np.diag(Q**0.5)) + cp.sum_squares(du @ np.diag(R**0.5))
        cost += cp.quad_form(dx[N], cp.psd_wrap(P)) + self.penalty * cp.sum(excess)
        return cp.Problem(cp.Minimize(cost), rules)

    @derived
    def _holding(self) -> np.ndarray:
        """The matrix that gives u_r from r."""
        A, B = self._system()
        return np.linalg.pinv(B) @ (np.eye(len(A)) - A)

    @xhat.untraced
    def output(self, t: float, x: None, state: Any, reference: Any) -> Any:
        program, n = self._program, self._holding.shape[1]
        if np.size(state) != n:
            raise ValueError(f"state must have {n} elements, one for each row of A")
        r = _vector("reference", reference, n)
        error = np.ravel(state) - r
        if not np.isfinite(error).all():
            raise ValueError("state and reference must be finite; an observer can bridge gaps")
        with _SOLVING:
            program.param_dict["error"].value, program.param_dict["reference"].value = error, r
            # No warm start, so that the answer depends on this tick's inputs alone.
            program.solve(solver="CLARABEL", warm_start=False)
            if program.status != "optimal":
                raise ValueError(f"the solver ends as {program.status}: rescale Q, R or penalty")
            du, excess = (program.var_dict[name].value for name in ("du", "excess"))
        u = np.clip(du[0] + self._holding @ r, self.lower, self.upper)
        return u if np.ndim(self.B) == 2 else u[0], excess.max()
