"""A two-axis robot that guides a patient's hand."""

from typing import Any

import numpy as np

from xhat import Array, param, validator
from xhat_blocks.core.linear import vector
from xhat_blocks.plants.linear_motor import SlideBase


class RehabRobot(SlideBase):
    """An X-Y table with an arm on its handle. The patient does a share of the work.

    M x'' + D x' + K x = force - friction sign(x') + effort (M r'' + D r' + K r)

    M and D are the motor's plus the arm's, K is the arm's, and r is the target. Signals and
    parameters are pairs (x, y). The arm is relaxed at the origin.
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
        arm = ("arm_mass", "arm_damping", "arm_stiffness")
        for name in ("motor_mass", "motor_damping", *arm, "friction", "position0", "velocity0"):
            if np.shape(getattr(self, name)) not in ((), (2,)):
                raise ValueError(f"{name} must be one number, or a pair for x and y")

    def initial(self) -> tuple[Any, Any]:
        return vector("position0", self.position0, 2), vector("velocity0", self.velocity0, 2)

    def _mass(self) -> Any:
        return self.motor_mass + self.arm_mass

    def _push(self, x: Any, *inputs: Any) -> Any:
        for port, value in zip(self.inputs, inputs, strict=True):
            if np.shape(value) != (2,):
                raise ValueError(f"{port} must be a pair (x, y)")
        force, r, dr, ddr = inputs
        M, D, K = self._mass(), self.motor_damping + self.arm_damping, self.arm_stiffness
        return force + self.effort * (M * ddr + D * dr + K * r) - D * x[1] - K * x[0]
