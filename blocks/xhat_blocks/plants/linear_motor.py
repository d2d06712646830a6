"""A sliding mass with Coulomb friction."""

from typing import Any

import numpy as np

import xhat
from xhat import Array, Block, jump, param, validator

MOTION_UNITS = {"force": "N", "position": "m", "velocity": "m/s", "acceleration": "m/s^2"}


def check_axes(**values: Any) -> None:
    """Each value must be one number for all axes, or one number for each."""
    shapes = {name: np.shape(value) for name, value in values.items() if np.ndim(value)}
    if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
        found = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"give one number, or one for each axis: {found}")


class SlideBase(Block, category="Plants", units=MOTION_UNITS):
    """Masses that friction holds at rest. The state is (position, velocity)."""

    friction: Array = param(0.0, unit="N", at_least=0, doc="the Coulomb friction")
    smoothing: float | None = param(
        None,
        unit="m/s",
        above=0,
        doc="with it, tanh(v / smoothing) stands for sign(v): no sticking",
    )
    position0: Array = param(0.0, unit="m")
    velocity0: Array = param(0.0, unit="m/s")

    outputs = ("position", "velocity", "acceleration")

    def _mass(self, position: Any) -> Any:
        raise NotImplementedError

    def _push(self, x: Any, *inputs: Any) -> Any:
        """Every force but the Coulomb friction."""
        raise NotImplementedError

    def initial(self) -> tuple[Any, Any]:
        return self.position0, self.velocity0

    def derivative(self, t: float, x: Any, *inputs: Any) -> tuple[Any, Any]:
        velocity, push = x[1], self._push(x, *inputs)
        if self.smoothing is None:
            # In motion the size of the push decides nothing, so it must cause no events.
            load = np.where(velocity == 0, push, 0.0)
            at_rest = np.where(np.abs(load) < self.friction, load, self.friction * np.sign(load))
            drag = np.where(velocity == 0, at_rest, self.friction * np.sign(velocity))
        else:
            drag = self.friction * np.tanh(velocity / self.smoothing)
        acceleration = (push - drag) / self._mass(x[0])
        return velocity + np.zeros(np.shape(acceleration)), acceleration

    def output(self, t: float, x: Any, *inputs: Any) -> Any:
        return *x, self.derivative(t, x, *inputs)[1]

    @jump
    def _stick(self, t: float, x: Any, *inputs: Any) -> Any:
        if self.smoothing is not None:
            return None
        position, velocity = x
        # An exact zero, not a rounding error on either side, is what keeps it from creeping.
        turned = xhat.rising(velocity <= 0) | xhat.rising(velocity >= 0)
        return (position, np.where(turned, 0.0, velocity)) if np.any(turned) else None


class LinearMotor(SlideBase):
    """A motor's slide, with a spring and with friction that sticks. Vectors give several axes.

    mass x'' + damping x' + stiffness x = force - friction sign(x')

    At rest it stays exactly where it is until |force - stiffness x| exceeds the friction.
    """

    mass: Array = param(1.0, unit="kg", above=0)
    damping: Array = param(0.0, unit="N s/m", at_least=0)
    stiffness: Array = param(0.0, unit="N/m", at_least=0)

    inputs = ("force",)

    @validator
    def _axes_agree(self) -> None:
        names = ("mass", "damping", "stiffness", "friction", "position0", "velocity0")
        check_axes(**{name: getattr(self, name) for name in names})

    def _mass(self, position: Any) -> Any:
        return self.mass

    def _push(self, x: Any, *inputs: Any) -> Any:
        [force] = inputs
        restraint = self.damping * x[1] + self.stiffness * x[0]
        axes = np.shape(restraint + self.mass + self.friction)
        if axes not in ((), np.shape(force)):
            raise ValueError(f"force must have shape {axes}, with one element for each axis")
        return force - restraint
