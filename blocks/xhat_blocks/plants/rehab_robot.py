"""A two-axis robot that guides a patient's hand."""

from typing import Any

import numpy as np

from xhat import Array, param, validator
from xhat_blocks.core.linear import vector
from xhat_blocks.plants.linear_motor import SlideBase

# Within about this many metres of the origin, where it has no angle, the arm fades to its mean.
_HUB = 1e-5


def _at(pairs: Any, position: Any) -> Any:
    """An arm's value at this position, from one for all angles or a row for each point.

    Fejér's kernel blends the rows: it meets each at its point and stays within their range, and
    unlike straight lines it has no corners for the solver to find.
    """
    if np.ndim(pairs) < 2:
        return pairs
    count, (x, y) = len(pairs), position / np.sqrt(position @ position + _HUB**2)
    angles = 2 * np.pi * np.arange(count) / count
    value, cos, sin = np.mean(pairs, axis=0), 1.0, 0.0
    for k in range(1, count):
        cos, sin = cos * x - sin * y, sin * x + cos * y
        terms = 2 * (count - k) / count**2 * pairs
        value = value + cos * (np.cos(k * angles) @ terms) + sin * (np.sin(k * angles) @ terms)
    return value


class RehabRobot(SlideBase):
    """An X-Y table with an arm on its handle. The patient does a share of the work.

    M x'' + D x' + K x = force - friction sign(x') + effort (M r'' + D r' + K r)

    M and D are the motor's plus the arm's, K is the arm's, and r is the target. Signals and
    parameters are pairs (x, y). The arm is relaxed at the origin. Each of its three values may
    also have a row for each of several points, spaced evenly anticlockwise from the x axis, which
    are blended smoothly in the hand's angle.
    """

    motor_mass: Array = param((4.1408, 0.9548), unit="kg", above=0)
    motor_damping: Array = param((12.7184, 6.2157), unit="N s/m", at_least=0)
    arm_mass: Array = param((0.4615, 0.4546), unit="kg", at_least=0)
    arm_damping: Array = param((9.665, 40.1667), unit="N s/m", at_least=0)
    arm_stiffness: Array = param((93.3894, 554.4791), unit="N/m", at_least=0)
    friction: Array = param((5.7186, 1.8232), unit="N", at_least=0, doc="the Coulomb friction")
    effort: float = param(0.0, doc="0 is a passive arm; 1 does all but overcome the friction")

    inputs = ("force", "target", "target_velocity", "target_acceleration")

    @validator
    def _has_two_axes(self) -> None:
        for name in ("motor_mass", "motor_damping", "friction", "position0", "velocity0"):
            if np.shape(getattr(self, name)) not in ((), (2,)):
                raise ValueError(f"{name} must be one number, or a pair for x and y")
        for name in ("arm_mass", "arm_damping", "arm_stiffness"):
            value = getattr(self, name)
            if np.ndim(value) > 2 or np.shape(value)[-1:] not in ((), (2,)) or not np.size(value):
                raise ValueError(f"{name} must be one number, or a pair (x, y), or rows of pairs")

    def initial(self) -> tuple[Any, Any]:
        return vector("position0", self.position0, 2), vector("velocity0", self.velocity0, 2)

    def _mass(self, position: Any) -> Any:
        return self.motor_mass + _at(self.arm_mass, position)

    def _push(self, x: Any, *inputs: Any) -> Any:
        for port, value in zip(self.inputs, inputs, strict=True):
            if np.shape(value) != (2,):
                raise ValueError(f"{port} must be a pair (x, y)")
        (position, velocity), (force, r, dr, ddr) = x, inputs
        M, K = self._mass(position), _at(self.arm_stiffness, position)
        D = self.motor_damping + _at(self.arm_damping, position)
        return force + self.effort * (M * ddr + D * dr + K * r) - D * velocity - K * position
