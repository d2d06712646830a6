import itertools

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram

CASES = [(8.4e-6, 2.5e-3), (8.4e-3, 2.5e-6), (8.4e-11, 2.5e-5)]


def test_geometry():
    gripper = b.MicroGripper()
    close(gripper.neutral_angles(), [1.4377167, 1.7038760], atol=1e-7)
    close(gripper.geometry(0.02, -0.01), [4.453855e-5, 1.487914e-3, 1.482958e-3], rtol=1e-6)


@pytest.fixture(scope="module")
def pushed():
    sources = {"tau": b.Constant(value=3e-9), "idle": b.Constant(value=0)}
    simulation = xhat.Simulation(
        diagram("tau -> g.tau2; idle -> g.tau4", g=b.MicroGripper(), **sources)
    )

    def angles(case, until):
        sample = dict(zip(("g.r", "g.k"), CASES[case], strict=True))
        result = simulation.run(until, every=until, record=["g.th2", "g.th4"], set=sample)
        return result["g.th2"][-1], result["g.th4"][-1]

    return angles


def test_it_settles_under_a_constant_torque(pushed):
    angles = pushed(0, 0.6)
    stretch = b.MicroGripper().geometry(*angles)[0]
    close([*angles, stretch], [9.82255e-3, 1.76690e-4, 1.43231e-5], rtol=1e-5)


def test_step_responses(pushed):
    expected = [(9.28946e-3, -9.59449e-4), (4.16429e-3, 4.09157e-3), (8.32595e-3, 5.70789e-6)]
    close([pushed(case, 1e-3) for case in range(3)], expected, rtol=1e-4)


@pytest.fixture(scope="module")
def fitted():
    simulation = xhat.Simulation(xhat.load("gripper-least-squares"))

    def ratios(case, estimator, period=1e-3, **changes):
        """Estimate over truth at the end, and the sample from which both stay within 1 %."""
        signal, changes = f"{estimator}.estimate", {"case": case, "period": period, **changes}
        ratio = simulation.run(every=period, record=[signal], set=changes)[signal] / CASES[case]
        return ratio[-1], np.flatnonzero(np.abs(ratio - 1).max(axis=1) > 0.01)[-1] + 1

    return ratios


@pytest.mark.parametrize(("case", "sample"), list(enumerate([3, 37, 18])))
def test_least_squares(fitted, case, sample):
    ratio, settled = fitted(case, "rls")
    close(ratio, 1, atol=1e-4)
    close(settled, sample, atol=3)


def test_the_gradient_as_published(fitted):
    close([fitted(case, "gradient")[1] for case in (0, 2)], [476, 676], atol=50)
    close(fitted(1, "gradient")[0][1], 1.046, atol=0.01)


def test_the_gradient_repaired(fitted):
    close([fitted(n, "gradient", epsilon=1e-30)[1] for n in range(3)], [276, 248, 326], atol=50)
    scaled = {"epsilon": 1e-30, "gradient.scale": [2 * np.pi * 10, 1]}
    close([fitted(n, "gradient", 0.02, **scaled)[1] for n in range(3)], [5, 17, 11], atol=3)


def outcomes(name, filters):
    """A function from settings to each filter's last (r, k) and their deviations."""
    simulation = xhat.Simulation(xhat.load(name))
    signals = [f"{block}.{port}" for block in filters for port in ("estimate", "covariance")]

    def outcome(**settings):
        result = simulation.run(every=0.05, record=signals, **settings)
        estimates = [result[signal][-1, 4:] for signal in signals[::2]]
        return estimates, [np.sqrt(np.diag(result[signal][-1]))[4:] for signal in signals[1::2]]

    return outcome


def test_the_two_published_runs():
    outcome, truth = outcomes("gripper-ekf", ["ekf1", "ekf2"]), [[1e-8, 0.5e-6], [0.6e-9, 1e-6]]
    estimates, deviations = outcome(set={"noise": 0.0})
    close(estimates, truth, rtol=0.003)
    close([deviations[0][1] / 0.5e-6, deviations[1][0] / 0.6e-9], [1.90e-3, 2.26e-4], rtol=0.05)
    for seed in range(20):
        close(outcome(seed=seed)[0], truth, rtol=0.015)


def test_both_parameters_from_the_angles():
    outcome, truth = outcomes("gripper-joint", ["ekf", "ukf", "dual"]), np.array([CASES[0]] * 3)
    estimates, deviations = outcome(set={"noise": 0.0})
    close(estimates, truth, rtol=0.001)
    close(deviations / truth, [[6.39e-4, 6.75e-3]] * 3, rtol=0.05)
    for seed in range(20):
        assert np.all(np.abs(outcome(seed=seed)[0] / truth - 1) < [0.004, 0.03])
    close(outcome(set={"r": 2e-5, "k": 6e-3, "noise": 0.0})[0], [[2e-5, 6e-3]] * 3, rtol=0.003)


def test_the_joint_diagram_warns_only_where_its_estimates_are_wrong():
    simulation = xhat.Simulation(xhat.load("gripper-joint"))
    for r, k in itertools.product([1e-6, 3e-5], [5e-4, 1e-2]):
        shown = simulation.run(set={"r": r, "k": k, "noise": 5e-4}).displays
        close(shown["r_estimate"], r, rtol=0.1)
    for r, k in (CASES[1], (1e-4, 2.5e-3), (8.4e-6, 1.0)):
        with xhat.on_warning((said := []).append):
            simulation.run(set={"r": r, "k": k})
        assert any("not tuned for this sample" in warning for warning in said)


def test_a_stiff_sample_needs_no_substeps_chosen():
    r, k = CASES[1]
    d = diagram(
        "tau -> g.tau2; idle -> g.tau4; tau -> u.in1; idle -> u.in2; u -> ekf.u;"
        "g.th2 -> y.in1; g.th4 -> y.in2; y -> ekf.y",
        tau=b.Sine(amplitude=3e-9, frequency=500),
        idle=b.Constant(value=0),
        u=b.Mux(),
        y=b.Mux(),
        g=b.MicroGripper(r=r, k=k),
        ekf=b.ExtendedKalmanFilter(
            model="@g", measured=["th2", "th4"], period=5e-5, R=1e-8, Q=1e-10
        ),
    )
    result = xhat.simulate(d, 0.01, every=5e-5, record=["g.w2", "ekf.estimate"])
    close(result["ekf.estimate"][:, 1], result["g.w2"], atol=1e-3 * result["g.w2"].max())
