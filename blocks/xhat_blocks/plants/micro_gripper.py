"""A two-jaw micro-gripper that holds a viscoelastic sample (Aceto, 2021)."""

import math
from typing import Any, Literal

import numpy as np

from xhat import Block, param, validator

_UNITS = {"tau2": "N m", "tau4": "N m", "th2": "rad", "th4": "rad", "w2": "rad/s", "w4": "rad/s"}


class _Linkage(Block, category="Plants", units=_UNITS):
    """The gripper without its sample."""

    d: float = param(5.47e-4, unit="m", above=0, doc="the distance between the hinges")
    l: float = param(1.496e-3, unit="m", above=0, doc="the length of a jaw")
    u0: float = param(150e-6, unit="m", above=0, doc="the gap between the tips at rest")
    J: float = param(1.25e-14, unit="kg m^2", above=0, below=math.inf, doc="a jaw's inertia")
    kj: float = param(0.30e-6, unit="N m/rad", at_least=0, doc="a hinge's stiffness")
    rj: float = param(1.24e-12, unit="N m s/rad", at_least=0, doc="a hinge's damping")

    @validator
    def _closes(self) -> None:
        if not abs(self.d - self.u0) < 2 * self.l:
            raise ValueError("the jaws are too short for this gap: l must be above |d - u0| / 2")

    def neutral_angles(self) -> tuple[Any, Any]:
        h2 = np.arccos((self.d - self.u0) / (2 * self.l))
        return h2, np.pi - h2

    def geometry(self, th2: Any, th4: Any) -> tuple[Any, Any, Any]:
        """The sample's stretch u, and the lever arms a2 = du/dth2 and a4 = -du/dth4."""
        h2, h4 = self.neutral_angles()
        c2, s2, c4, s4 = np.cos(h2 + th2), np.sin(h2 + th2), np.cos(h4 + th4), np.sin(h4 + th4)
        X, Y = self.d + self.l * (c4 - c2), self.l * (s4 - s2)
        gap = np.sqrt(X * X + Y * Y)
        return gap - self.u0, self.l * (s2 * X - c2 * Y) / gap, self.l * (s4 * X - c4 * Y) / gap


class MicroGripper(_Linkage, units={"alpha2": "rad/s^2", "alpha4": "rad/s^2"}):
    """Two jaws on elastic hinges, with a sample of stiffness k and damping r between their tips.

    J w2' = tau2 - rj w2 - kj th2 - a2 F;  J w4' = tau4 - rj w4 - kj th4 + a4 F;  F = k u + r u'

    The state is (th2, w2, th4, w4), from rest. The angles are deviations from neutral, u is the
    sample's stretch, and a2 and a4 are its lever arms. A positive tau2 opens the gap.
    """

    r: float = param(8.4e-6, unit="N s/m", at_least=0, doc="the sample's damping")
    k: float = param(2.5e-3, unit="N/m", at_least=0, doc="the sample's stiffness")
    accelerations: bool = param(False, doc="add the outputs alpha2 and alpha4")

    inputs = ("tau2", "tau4")

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("th2", "w2", "th4", "w4", *(("alpha2", "alpha4") if self.accelerations else ()))

    def initial(self) -> Any:
        return np.zeros(4)

    def derivative(self, t: float, x: Any, tau2: Any, tau4: Any) -> Any:
        th2, w2, th4, w4 = x
        u, a2, a4 = self.geometry(th2, th4)
        F = self.k * u + self.r * (a2 * w2 - a4 * w4)
        alpha2 = (tau2 - self.rj * w2 - self.kj * th2 - a2 * F) / self.J
        alpha4 = (tau4 - self.rj * w4 - self.kj * th4 + a4 * F) / self.J
        return [w2, alpha2, w4, alpha4]

    def output(self, t: float, x: Any, tau2: Any, tau4: Any) -> Any:
        return (*x, *(self.derivative(t, x, tau2, tau4)[1::2] if self.accelerations else ()))


class GripperRegression(_Linkage, category="Observers", units={"y": "N m"}):
    """One jaw's balance of torques, as y = regressor @ (r, k) for a least-squares estimator.

    y = J alpha + rj w + kj th - tau;  regressor = -a2 (u', u) for jaw 2, +a4 (u', u) for jaw 4

    `motion` is (th2, w2, th4, w4, alpha2, alpha4), and `tau` is the torque on that jaw.
    """

    jaw: Literal[2, 4] = 2

    inputs = ("motion", "tau")
    outputs = ("y", "regressor")

    def output(self, t: float, x: None, motion: Any, tau: Any) -> Any:
        if np.shape(motion) != (6,):
            raise ValueError("motion must be the vector (th2, w2, th4, w4, alpha2, alpha4)")
        th2, w2, th4, w4, alpha2, alpha4 = motion
        u, a2, a4 = self.geometry(th2, th4)
        th, w, alpha, arm = (th2, w2, alpha2, -a2) if self.jaw == 2 else (th4, w4, alpha4, a4)
        y = self.J * alpha + self.rj * w + self.kj * th - tau
        return y, arm * np.array([a2 * w2 - a4 * w4, u])
