"""The standard example of a system that jumps."""

from typing import Any

from xhat import Block, jump, param

# A rebound this slow is the last one. The bounces that it leaves out would take under 1e-7 s.
_AT_REST = 5e-8


class BouncingBall(Block, category="Plants", units={"height": "m", "velocity": "m/s"}):
    """A ball that bounces on the floor until it comes to rest.

    height'' = -gravity;  at the floor, velocity := -restitution * velocity
    """

    height0: float = param(10.0, unit="m", at_least=0)
    velocity0: float = param(0.0, unit="m/s")
    gravity: float = param(9.81, unit="m/s^2", above=0)
    restitution: float = param(0.8, at_least=0, at_most=1)

    outputs = ("height", "velocity")

    def initial(self) -> list[float]:
        return [self.height0, self.velocity0, 1.0]

    def derivative(self, t: float, x: Any) -> Any:
        _, velocity, flying = x
        return [velocity, -self.gravity * flying, 0.0]

    def output(self, t: float, x: Any) -> Any:
        return max(x[0], 0.0), x[1]

    @jump
    def _bounce(self, t: float, x: Any) -> Any:
        height, velocity, _ = x
        if height > 0 or velocity >= 0:
            return None
        rebound = -self.restitution * velocity
        slowest = max(_AT_REST * (1 - self.restitution), 1e-11 * t) * self.gravity
        return [0.0, rebound, 1.0] if rebound > slowest else [0.0, 0.0, 0.0]
