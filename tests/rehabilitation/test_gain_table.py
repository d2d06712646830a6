"""A scheduler's gains, designed from the model."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.signal import cont2discrete

import xhat
import xhat_blocks as b
from support import close, diagram, final


def axis_gain(M, D, K, R, period):
    system = np.array([[0, 1], [-K / M, -D / M]]), np.array([[0], [1 / M]]), np.eye(2), 0
    A, B, *_ = cont2discrete(system, period)
    P = solve_discrete_are(A, B, np.diag([1e6, 1e4]), R)
    return np.ravel(B.T @ P @ A / (R + B.T @ P @ B))


@pytest.mark.parametrize("stiffness", [0.0, 300.0])
def test_the_ready_gains_follow_the_robot_and_the_period(stiffness):
    simulation = xhat.Simulation(xhat.load("rehab-robot"))
    changes = {"period": 0.004, "robot.motor_mass": [8, 2], "arm_stiffness": [[stiffness] * 2] * 4}
    result = simulation.run(0.1, record=["design", "assistant/schedule"], set=changes)
    wanted = axis_gain(8.4615, 22.3834, stiffness, 1, 0.004)
    close(result["assistant/schedule"][0, 0, ::2], wanted, rtol=1e-6)
    wanted = axis_gain(2.5859, 50.4299, stiffness, 25, 0.004)
    close(result["design"][0, 2, 3, 1, 1::2], wanted, rtol=1e-6)


def test_continuous_gains_reach_a_scheduler():
    # A free mass m with unit weights has the gain [1, sqrt(1 + 2 m)].
    table = b.LQRTable(model=b.LinearMotor(mass=2, damping=0), per_point={"mass": [4, 12]})
    wires, scheduler = "at -> s.in; table -> s.gains", b.GainScheduler(gains_by="signal")
    d = diagram(wires, at=b.Constant(value=0.25), table=table, s=scheduler)
    close(final(d, "s", 1), [[1, 3.5]], rtol=1e-9)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"per_point": {"mass": [1, 2], "damping": [1]}}, "one length"),
        ({"per_point": {"mas": [1, 2]}}, "mas"),
        ({"per_point": {"mass": [1, -1]}}, "above 0"),
        ({"per_point": {"mass": [1, 2, 3]}}, "shape must start with"),
        ({"levels": 3}, "list of numbers"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(values, message):
    with pytest.raises(xhat.XhatError, match=message):
        table = b.LQRTable(model=b.LinearMotor(), **values)
        wires, scheduler = "at -> s.in; table -> s.gains", b.GainScheduler(gains_by="signal")
        final(diagram(wires, at=b.Constant(), table=table, s=scheduler), "s", 1)


def test_the_friction_compensation_follows_the_robot():
    changes = {"effort": 1, "friction": [0, 0]}
    result = xhat.simulate(
        xhat.load("rehab-robot"), until=9, record=["assistant/error"], set=changes
    )
    close(result["assistant/error"][-1], [0, 0], atol=5e-5)
