"""The motor that sticks, the robot, and their sensors."""

import numpy as np
import pytest
from scipy.special import diric

import xhat
import xhat_blocks as b
from support import close, diagram, final, run

MOTION = ["m.position", "m.velocity", "m.acceleration"]


def push(force, until, record=MOTION, solver="auto", **motor):
    d = diagram("f -> m", f=b.Expression(formula=force, inputs=[]), m=b.LinearMotor(**motor))
    return xhat.simulate(d, until, every=until / 1000, record=record, solver=solver)


@pytest.mark.parametrize("solver", ["auto", "stiff", "rk4"])
def test_a_force_below_the_friction_moves_nothing(solver):
    result = push("0.999 * sin(t)", 100, solver=solver, friction=1, position0=0.25)
    assert np.all(result["m.position"] == 0.25)
    assert not result["m.velocity"].any() and not result["m.acceleration"].any()


def test_a_motor_that_has_stopped_neither_creeps_nor_chatters():
    result = push("0.5", 1e6, mass=2, friction=1, velocity0=1)
    close(result["m.position"][1], 2, atol=1e-10)
    assert np.all(result["m.position"][1:] == result["m.position"][1])
    assert not result["m.velocity"][1:].any()
    close([event.t for event in result.events], [4], atol=1e-10)


def test_each_axis_breaks_away_when_the_force_reaches_its_friction():
    result = push("[t, -t]", 4, mass=2, friction=[1, 3])
    late = np.maximum(result.t[:, None] - [1, 3], 0) * [1, -1]
    close(result["m.position"], late**3 / 12, atol=1e-9)
    close(result["m.acceleration"], late / 2, atol=1e-9)


@pytest.mark.parametrize("solver", ["auto", "stiff"])
def test_an_oscillator_loses_twice_its_friction_each_swing_and_then_sticks(solver):
    result = push("0", 10 * np.pi, solver=solver, stiffness=1, friction=0.1, position0=1.05)
    turns = [1.05, -0.85, 0.65, -0.45, 0.25, *[-0.05] * 6]
    close(result["m.position"][::100], turns, atol=1e-7)
    assert not result["m.velocity"][501:].any()


def test_a_stop_on_the_very_tick_that_reverses_the_force():
    d = diagram(
        "f -> hold -> m", f=b.Step(time=1, after=-3), hold=b.ZeroOrderHold(period=0.25),
        m=b.LinearMotor(friction=1, velocity0=1),
    )  # fmt: skip
    close(final(d, "m.position", 2), 0.5 - 1, atol=1e-9)


def test_a_strong_force_on_a_moving_motor_causes_no_events():
    assert not push("2 * sin(9 * t)", 5, friction=0.1, velocity0=10).events


def test_smoothed_friction_creeps_as_its_formula_says():
    velocity = push("0.5", 2, friction=1, smoothing=0.01)["m.velocity"][-1]
    close(velocity, 0.01 * np.arctanh(0.5), rtol=1e-6)


def test_axes_must_agree():
    with pytest.raises(xhat.DiagramError, match="one for each axis"):
        b.LinearMotor(mass=[1, 2], friction=[1, 2, 3])
    with pytest.raises(xhat.DiagramError, match="arm_mass must be one number, or a pair"):
        b.RehabRobot(arm_mass=[1, 2, 3])


def test_the_encoder_rounds_and_holds():
    d = diagram("x -> e", x=b.Time(), e=b.Encoder(period=0.5, resolution=0.3))
    close(run(d, "e", 1, 0.25)[1], [0, 0, 0.6, 0.6, 0.9], atol=1e-15)


@pytest.mark.parametrize(("reading", "lag"), [("before", 1), ("mean", 0.5), ("after", 0)])
def test_the_accelerometer_reads_the_chosen_side_of_a_step(reading, lag):
    d = diagram(
        "x -> hold -> a", x=b.Time(), hold=b.ZeroOrderHold(period=1),
        a=b.Accelerometer(period=1, std=0, bias=0.2, reading=reading),
    )  # fmt: skip
    t, read = run(d, "a", 4, 1)
    close(read[1:], t[1:] - lag + 0.2, atol=1e-12)


def test_each_axis_of_the_accelerometer_has_its_own_noise():
    d = diagram("x -> a", x=b.Constant(value=[1, 2]), a=b.Accelerometer(period=1, std=0.1))
    read = run(d, "a", 20_000, 1)[1]
    close(read.mean(axis=0), [1, 2], atol=0.003)
    close(np.cov(read.T), 0.01 * np.eye(2), atol=4e-4)


def test_stick_and_slip_under_random_steps_match_the_closed_form():
    d = diagram("f -> m", f=b.Noise(period=0.25, std=[1, 1]), m=b.LinearMotor(friction=1))
    result = xhat.simulate(d, 500, every=0.25, record=["f", "m.position", "m.velocity"])
    x, v, path = 0.0, 0.0, []
    for force in result["f"][:, 0]:
        path.append((x, v))
        left = 0.25
        while left > 0 and (v or abs(force) > 1):
            a = force - np.sign(v or force)
            stops = a * v < 0 and -v / a <= left
            span = -v / a if stops else left
            x, v, left = x + v * span + a * span**2 / 2, 0.0 if stops else v + a * span, left - span
    x, v = np.transpose(path)
    close(result["m.position"][:, 0], x, atol=1e-8)
    assert np.array_equal(result["m.velocity"][:, 0] == 0, v == 0)


@pytest.mark.parametrize("points", [1, 2, 4])
def test_the_arm_is_blended_by_the_hands_angle(points):
    M, D, K = np.random.default_rng(0).uniform(1, 9, (3, points, 2))
    robot = b.RehabRobot(
        motor_mass=1, motor_damping=0, arm_mass=M, arm_damping=D, arm_stiffness=K, friction=0
    )
    model, force, v = xhat.Model(robot), np.array([1.0, 2]), np.array([0.3, -0.2])
    known, rest = np.arange(points) * 2 * np.pi / points, np.zeros((3, 2))
    for angle in np.radians([0, 30, 90, 180, 250, 359]):
        x = 0.1 * np.array([np.cos(angle), np.sin(angle)])
        shares = diric(angle - known, points) ** 2
        m, d, k = shares @ M, shares @ D, shares @ K
        found = model.derivative(0, np.append(x, v), force, *rest)[2:]
        close(found, (force - d * v - k * x) / (1 + m), atol=1e-7)
    at_origin = xhat.jacobian(lambda z: model.derivative(0, z, 0 * force, *rest), np.zeros(4))
    close(np.diag(at_origin[2:]), -K.mean(axis=0) / (1 + M.mean(axis=0)), atol=1e-12)
