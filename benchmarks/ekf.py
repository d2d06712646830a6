"""An extended Kalman filter on a pendulum, in xhat and as a hand-written NumPy loop.

Both take one Runge-Kutta step in each period, for the plant and for the filter, which also
estimates the damping. The loop's Jacobian is derived by hand, and it is given xhat's noise.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import xhat
import xhat_blocks as b

PERIOD, TICKS, DAMPING, STD, FREQUENCY = 0.01, 20_000, 0.3, 0.01, 0.3
START, GUESS = (0.5, 0.0), (0.0, 0.0, 0.1)
Q = (1e-8, 1e-6, 1e-8)


def diagram() -> xhat.Diagram:
    arm = b.Equations(
        states=dict(zip(("angle", "rate"), START, strict=True)),
        inputs=["torque"],
        parameters={"damping": DAMPING},
        derivatives={"angle": "rate", "rate": "torque - damping * rate - 9.81 * sin(angle)"},
        outputs={"angle": "angle"},
    )
    tuning = {"x0": GUESS, "Q": Q, "R": STD**2, "substeps": 1, "between": "hold"}
    d = xhat.Diagram()
    d.add("push", b.Sine(frequency=FREQUENCY))
    d.add("hold", b.ZeroOrderHold(period=PERIOD))
    d.add("arm", arm)
    d.add("noise", b.Noise(period=PERIOD, std=STD))
    d.add("reading", b.Sum())
    d.add(
        "ekf", b.ExtendedKalmanFilter(model="@arm", estimate=["damping"], period=PERIOD, **tuning)
    )
    d.connect("push", "hold")
    d.connect("hold", "arm", "ekf.u")
    d.connect("arm", "reading.in1")
    d.connect("noise", "reading.in2")
    d.connect("reading", "ekf.y")
    d.run = {"until": TICKS * PERIOD, "every": PERIOD, "solver": "rk4", "step": PERIOD}
    return d


def slope(z: np.ndarray, torque: float) -> np.ndarray:
    angle, rate, damping = z
    return np.array([rate, torque - damping * rate - 9.81 * math.sin(angle), 0.0])


def slopes(Z: np.ndarray, torque: float) -> np.ndarray:
    """For Z = [z, F]: the state's derivative, beside that of its transition matrix."""
    angle, rate, damping = Z[:, 0]
    A = np.array([[0.0, 1.0, 0.0], [-9.81 * math.cos(angle), -damping, -rate], [0.0, 0.0, 0.0]])
    change = A @ Z
    change[:, 0] = rate, torque - damping * rate - 9.81 * math.sin(angle), 0.0
    return change


def rk4(f: Callable[[np.ndarray, float], np.ndarray], x: np.ndarray, u: float) -> np.ndarray:
    k1 = f(x, u)
    k2 = f(x + PERIOD / 2 * k1, u)
    k3 = f(x + PERIOD / 2 * k2, u)
    return x + PERIOD / 6 * (k1 + 2 * (k2 + k3) + f(x + PERIOD * k3, u))


def by_hand(noise: np.ndarray) -> np.ndarray:
    x, z, P = np.array([*START, DAMPING]), np.array(GUESS), np.eye(3)
    estimates, identity, process = np.empty((len(noise), 3)), np.eye(3), np.diag(Q)
    for k, v in enumerate(noise):
        gain = P[:, 0] / (P[0, 0] + STD**2)
        estimates[k] = z = z + gain * (x[0] + v - z[0])
        keep = identity - np.outer(gain, identity[0])
        P = keep @ P @ keep.T + STD**2 * np.outer(gain, gain)

        torque = math.sin(2 * math.pi * FREQUENCY * k * PERIOD)
        x, Z = rk4(slope, x, torque), rk4(slopes, np.column_stack([z, identity]), torque)
        z, F = Z[:, 0], Z[:, 1:]
        P = F @ P @ F.T + process
    return estimates


def best(work: Callable[[], Any]) -> tuple[float, Any]:
    times = []
    for _ in range(5):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def main() -> None:
    simulation, record = xhat.Simulation(diagram()), ["ekf.estimate", "noise"]
    noise = simulation.run(record=record)["noise"]
    ours, result = best(lambda: simulation.run(record=record))
    theirs, expected = best(lambda: by_hand(noise))
    gap = np.max(np.abs(result["ekf.estimate"] - expected))
    if not gap < 1e-9:
        raise SystemExit(f"the two filters disagree by {gap:.1e}")
    print(f"{TICKS:,} ticks; the estimates agree to {gap:.1e}; damping {expected[-1, 2]:.3f}")
    print(f"xhat, warm  {1e3 * ours:8.1f} ms\nNumPy loop  {1e3 * theirs:8.1f} ms")
    print(f"xhat is {theirs / ours:.0f} times faster (target: 20)")


if __name__ == "__main__":
    main()
