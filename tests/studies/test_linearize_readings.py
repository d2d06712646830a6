"""Loops through a filter whose sensor has a clock of its own."""

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram, run

MODEL = b.StateSpace(A=[[0, 1], [4, -0.2]], B=[0, 1], C=[1, 0])


def loop(sensor, way):
    return diagram(
        "r -> sum.in1; k -> sum.in2; sum -> p -> s -> way -> f.y; sum -> f.u; f.estimate -> k",
        r=b.Step(time=21),
        sum=b.Sum(signs="+-"),
        p=b.StateSpace(A=[[0, 1], [4.2, -0.2]], B=[0, 1], C=[1, 0]),
        s=sensor,
        way=way,
        f=b.KalmanFilter(model=MODEL, period=0.05, Q=1e-3, R=1e-3, warn_if_lost=False),
        k=b.Expression(formula="10 * u[0] + 3 * u[1]"),
    )


def step_responses(made):
    """That of the linear model, and that of a run once the filter's gain has settled."""
    system = xhat.linearize(made, "r", "p", at=xhat.trim(made))
    ran = run(made, "p", 24, system.period)[1][round(21 / system.period) :]
    states = [np.zeros(len(system.A))]
    for _ in ran[1:]:
        states.append(system.A @ states[-1] + system.B[:, 0])
    return np.array(states) @ system.C[0], ran


@pytest.mark.parametrize(
    ("period", "way"),
    [(0.15, b.Gain()), (0.05, b.UnitDelay(period=0.05)), (0.025, b.ZeroOrderHold(period=0.05))],
)
def test_the_linear_model_takes_each_reading_as_a_run_does(period, way):
    made = loop(b.Sensor(period=period), way)
    close(*step_responses(made), atol=1e-6)


def test_readings_off_the_ticks_keep_the_loop_closed_and_give_a_warning():
    with pytest.warns(xhat.RunWarning, match="off its ticks"):
        linear, ran = step_responses(loop(b.Sensor(period=0.025), b.Gain()))
    close(linear, ran, atol=0.01 * ran.max())
