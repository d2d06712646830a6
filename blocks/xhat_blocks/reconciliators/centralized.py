"""Reconciliators that see every sensor: they estimate the state together with the faults."""

import math
from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat import Array, derived, param
from xhat_blocks.core.linear import vector
from xhat_blocks.design.covariances import checked_covariance
from xhat_blocks.design.hinfinity import HInfinityDesign
from xhat_blocks.design.poles import spectral_radius
from xhat_blocks.design.reconciliation import (
    check_faults,
    confounded,
    hinfinity_design,
    steady_values,
)
from xhat_blocks.design.sensed_plant import indices, listed
from xhat_blocks.observers.beliefs import Belief, corrected, present
from xhat_blocks.observers.sensed import SensedObserverBase


class _Faults(NamedTuple):
    """The augmented state is z = [x; b; gamma]. Db and E spread b and gamma over the sensors."""

    fading: list[int]
    Db: Any
    E: Any
    A: Any
    Q: Any
    R: Any


class _Reconciliator(SensedObserverBase, category="Reconciliators"):
    biased: tuple[int, ...] = param((), at_least=0, doc="the elements of y with an unknown bias")
    fading: tuple[int, ...] = param((), at_least=0, doc="those with an unknown effectiveness")
    bias_map: Array | None = param(None, doc="a column for each bias that several sensors share")
    Q: Array = param(1e-2, doc="the process noise per sample")
    R: Array = param(2.5e-3, doc="the measurement noise")
    bias_Q: float = param(4e-4, above=0, below=math.inf, doc="the variance of a bias's step")
    effectiveness_Q: float = param(1e-4, above=0, below=math.inf, doc="that of an effectiveness's")

    outputs = ("estimate", "bias", "effectiveness", "reconciled")

    @derived
    def _faults(self) -> _Faults:
        from scipy.linalg import block_diag

        m, n = self._plant.C.shape
        fading = list(dict.fromkeys(indices("fading", self.fading, m, "the elements of y")))
        Db = np.eye(m)[:, sorted({*indices("biased", self.biased, m, "the elements of y")})]
        if self.bias_map is not None:
            if np.shape(self.bias_map)[:1] != (m,) or not np.isfinite(self.bias_map).all():
                raise ValueError(f"bias_map must have {m} finite rows, one for each sensor")
            Db = np.column_stack([Db, self.bias_map])
        steps = [self.bias_Q] * Db.shape[1] + [self.effectiveness_Q] * len(fading)
        A = block_diag(self._plant.A, np.eye(len(steps)))
        Q = block_diag(checked_covariance("Q", self.Q, n), np.diag(steps))
        R = checked_covariance("R", self.R, m, definite=True)
        return _Faults(fading, Db, np.eye(m)[:, fading], A, Q, R)

    def _healthy(self) -> Any:
        _, Db, E, *_ = self._faults
        return np.concatenate([self._guess, np.zeros(Db.shape[1]), np.ones(E.shape[1])])

    def _parts(self, z: Any, u: tuple[Any, ...]) -> tuple[Any, Any, Any, Any]:
        """The state, and each sensor's bias, effectiveness and true value."""
        _, Db, E, *_ = self._faults
        n, (m, biases) = len(self._plant.A), Db.shape
        bias = Db @ z[n : n + biases] if biases else np.zeros(m)
        gamma = 1 + E @ (z[n + biases :] - 1) if E.size else np.ones(m)
        return z[:n], bias, gamma, self._plant.C @ z[:n] + self._direct(u)

    def _predicted(self, z: Any, u: tuple[Any, ...]) -> Any:
        n = len(self._plant.A)
        return np.concatenate([self._plant.A @ z[:n] + self._drive(u), z[n:]])


class _Counted(NamedTuple):
    z: Any
    ticks: Any


class HInfinityReconciliator(_Reconciliator):
    """Estimates the state and the sensors' faults with a fixed gain that is certain to converge.

    y = effectiveness * s + bias, for the true values s;  z = [x; bias; effectiveness]
    z[k+1] = Aa z + Ba u + K r;  r = y less its prediction, divided by s on the fading sensors

    A sensor may be biased or fading, but not both. The outputs do not use the present sample.
    """

    floor: Array = param(1.0, doc="each fading true value's least size, with that value's sign")
    vertices: bool = param(False, doc="one LMI for each corner: a little tighter, and far slower")

    @derived
    def _floor(self) -> Any:
        floor = vector("floor", self.floor, len(self._faults.fading))
        if not np.all(np.isfinite(floor) & (floor != 0)):
            raise ValueError("floor must be finite and not 0; it is negative for a negative value")
        return floor

    @derived
    def design(self) -> HInfinityDesign:
        """The gain, and its bound on the l2 gain from the scaled disturbances to the error."""
        fading, Db, _, _, Q, R = self._faults
        return hinfinity_design(self._plant, Db, fading, self._floor, Q, R, self.vertices)

    @derived
    def _settling(self) -> float:
        """The ticks after which a wrong first guess is forgotten, even with dead sensors."""
        fading, Db, E, A, *_ = self._faults
        C = self._plant.C.copy()
        C[fading] = 0.0
        return 20 + 10 / (1 - spectral_radius(A - self.design.gain @ np.hstack([C, Db, E])))

    def initial(self) -> _Counted:
        return _Counted(self._healthy(), 0.0)

    def output(self, t: float, x: _Counted, y: Any, *u: Any) -> Any:
        return self._parts(x.z, u)

    def update(self, t: float, x: _Counted, y: Any, *u: Any) -> _Counted:
        y, (_, bias, gamma, s) = self._per_sensor("y", y), self._parts(x.z, u)
        r, rows = y - s - bias, self._faults.fading
        if rows:
            share = s[rows] / self._floor
            r[rows] = y[rows] / (self._floor * np.maximum(share, 1.0)) - gamma[rows]
            settled, least = x.ticks > self._settling, np.min(share)
            if settled & (least < 0):
                xhat.warn(
                    "a fading sensor's true value and its floor differ in sign, so its "
                    "effectiveness cannot be trusted: give floor the value's sign, or use "
                    "KalmanReconciliator if the value crosses 0"
                )
            if settled & (least >= 0) & (least < 0.5):
                xhat.warn(
                    "a fading sensor's true value is far inside floor, so its effectiveness cannot "
                    "be trusted: move floor nearer 0, or use KalmanReconciliator"
                )
        correction = self.design.gain @ present(r)
        return _Counted(self._predicted(x.z, u) + correction, x.ticks + 1)


class _Excitation(NamedTuple):
    """What to watch where faults differ only while the true values vary."""

    warning: str
    fixed_columns: Any
    window: float


class _Watched(NamedTuple):
    mean: Any
    covariance: Any
    information: Any
    ticks: Any


class KalmanReconciliator(_Reconciliator):
    """Estimates the state and the sensors' faults with an extended Kalman filter.

    y = effectiveness * s + bias, for the true values s;  bias and effectiveness are random walks

    One sensor may be both biased and fading, if its true value keeps varying. With no fault
    listed, this is the Kalman filter that trusts every sensor.
    """

    P0: Array = param(100.0, doc="the covariance of x0")

    @derived
    def _first_covariance(self) -> Any:
        from scipy.linalg import block_diag

        fading, Db, *_ = self._faults
        check_faults(self._plant, Db, fading)
        P0 = checked_covariance("P0", self.P0, len(self._plant.A))
        return block_diag(P0, np.eye(Db.shape[1]), 0.01 * np.eye(len(fading)))

    @derived
    def _excitation(self) -> _Excitation | None:
        (fading, Db, *_), A, C = self._faults, self._plant.A, self._plant.C
        rows = confounded(A, C, Db, fading)
        if not rows:
            return None
        warning = (
            f"the faults of {listed(f'y[{row}]' for row in rows)} cannot be told apart, since the "
            "true values hardly vary: vary the input, or list fewer faults"
        )
        # In this many ticks an effectiveness wanders by about 0.1.
        window = max(0.01 / self.effectiveness_Q, 100.0)
        return _Excitation(warning, np.hstack([steady_values(A, C), Db]), window)

    def initial(self) -> _Watched:
        watch = self._excitation
        size = watch.fixed_columns.shape[1] + len(self._faults.fading) if watch else 1
        return _Watched(self._healthy(), self._first_covariance, np.zeros((size, size)), 0.0)

    def _corrected(self, x: _Watched, y: Any, u: tuple[Any, ...]) -> Belief:
        _, Db, E, _, _, R = self._faults
        _, bias, gamma, s = self._parts(x.mean, u)
        H = np.hstack([gamma[:, None] * self._plant.C, Db, s[:, None] * E])
        innovation = self._per_sensor("y", y) - gamma * s - bias
        return corrected(Belief(x.mean, x.covariance), innovation, H, R)

    def _watched(self, x: _Watched, s: Any) -> tuple[Any, Any]:
        """Sums Phi' Phi over a window, and warns where that is close to singular."""
        watch = self._excitation
        if watch is None:
            return x.information, x.ticks
        Phi = np.hstack([watch.fixed_columns, s[:, None] * self._faults.E])
        total, full = x.information + Phi.T @ Phi, x.ticks >= watch.window
        lengths = np.sqrt(np.diag(total)) + 1e-150
        inflation = np.linalg.inv(total / np.outer(lengths, lengths) + 1e-9 * np.eye(len(total)))
        if full & (np.max(np.diag(inflation)) > 1e3):
            xhat.warn(watch.warning)
        return np.where(full, 0.0, total), np.where(full, 0.0, x.ticks + 1)

    def output(self, t: float, x: _Watched, y: Any, *u: Any) -> Any:
        return self._parts(self._corrected(x, y, u).mean, u)

    def update(self, t: float, x: _Watched, y: Any, *u: Any) -> _Watched:
        (z, P), A = self._corrected(x, y, u), self._faults.A
        watched = self._watched(x, self._parts(z, u)[3])
        return _Watched(self._predicted(z, u), A @ P @ A.T + self._faults.Q, *watched)
