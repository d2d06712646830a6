"""Linear models across subsystems, algebraic loops, clocks and delays."""

import control
import numpy as np
import pytest
from scipy import signal

import xhat
import xhat_blocks as b
from support import Pendulum, close, diagram, run

W = np.geomspace(0.05, 3, 7)
PLANT = control.tf([1], [1, 1.5, 0.5])


def gains(system):
    return system.response(W)[:, 0, 0]


def loop(chain, **blocks):
    return diagram(
        f"ref -> e.in1 -> {chain} -> e.in2",
        ref=b.Step(),
        e=b.Sum(signs="+-"),
        plant=PLANT,
        **blocks,
    )


def test_a_continuous_plant_under_a_sampled_controller():
    law = control.tf([2, -1.8], [1, -1], 0.2)
    d, exact = loop("law -> plant", law=law), law * control.c2d(PLANT, 0.2)
    closed = xhat.linearize(d, "ref", "plant")
    assert (closed.period, closed.states) == (0.2, ["law", "plant[0]", "plant[1]"])
    close(closed.poles, np.sort_complex(control.feedback(exact).poles()), atol=1e-11)
    for place in ("e", "law", "plant"):
        opened = xhat.linearize(d, place, place, opened=True)
        close(gains(opened), exact.frequency_response(W).complex, rtol=1e-9)


def test_a_pendulum_held_by_a_sampled_pid_is_trimmed():
    d = diagram(
        "ref -> e.in1 -> pid -> arm; arm.angle -> e.in2; ref -> score.truth; arm.angle -> score.estimate",
        ref=b.Constant(value=0.7),
        e=b.Sum(signs="+-"),
        pid=b.DiscretePID(kp=20, ki=5, kd=4, period=0.02),
        arm=Pendulum(),
        score=b.RMSError(period=0.1),
    )
    point = xhat.trim(d)
    rest = dict(zip(point.states, point.x, strict=True))
    close(
        [rest["arm[0]"], rest["arm[1]"], rest["pid[0]"]], [0.7, 0, 9.81 * np.sin(0.7)], atol=1e-11
    )
    plant = xhat.linearize(d, "pid", "arm.angle", at=point, opened=True)
    assert plant.period is None
    close(plant.A, [[0, 1], [-9.81 * np.cos(0.7), -0.1]], atol=1e-11)


@pytest.mark.parametrize(
    "chain, blocks",
    [
        (
            "slow -> fast -> plant",
            {"slow": b.UnitDelay(period=0.3), "fast": control.tf([0.5, 0], [1, -0.5], 0.2)},
        ),
        (
            "slow -> fast -> plant",
            {"slow": b.ZeroOrderHold(period=0.3), "fast": b.UnitDelay(period=0.1, offset=0.04)},
        ),
        (
            "first -> total -> plant",
            {
                "first": b.ZeroOrderHold(period=0.2),
                "total": xhat.block_type("bdsim:INTEGRATOR_S")(period=0.2),
            },
        ),
        *(
            (chain, {"hold": b.ZeroOrderHold(period=0.2), "late": b.Delay(delay=delay)})
            for chain in ("hold -> late -> plant", "hold -> plant -> late", "late -> hold -> plant")
            for delay in (0.07, 0.4, 0.53)
        ),
        (
            "slow -> fast -> late -> plant -> later",
            {
                "slow": b.ZeroOrderHold(period=0.3),
                "fast": control.tf([0.5, 0], [1, -0.5], 0.1),
                "late": b.Delay(delay=0.45),
                "later": b.Delay(delay=0.1),
            },
        ),
    ],
)
def test_several_clocks_and_their_delays_give_the_steps_of_a_run(chain, blocks):
    d = loop(chain, **blocks)
    system = xhat.linearize(d, "ref", "plant")
    steps = signal.dstep(system.to_scipy(), n=21)[1][0][:, 0]
    close(steps, run(d, "plant", 20 * system.period, system.period)[1], atol=1e-7)


def test_bdsims_holds_in_a_row_lag_by_a_tick():
    hold = xhat.block_type("bdsim:ZOH")(period=0.2)
    system = xhat.linearize(loop("one -> two -> plant", one=hold, two=hold), "e", "e", opened=True)
    held = control.c2d(PLANT, 0.2).frequency_response(W).complex
    close(gains(system), held * np.exp(-0.2j * W), rtol=1e-9)


def test_a_delay_in_a_continuous_loop():
    d = loop("late -> plant", late=b.Delay(delay=0.8))
    with pytest.warns(xhat.RunWarning, match='"late" is a Padé approximation of order 8'):
        system = xhat.linearize(d, "e", "e", opened=True, pade=8)
    close(gains(system), PLANT(1j * W) * np.exp(-0.8j * W), rtol=1e-9)
    plain = control.margin(PLANT)
    close(system.margins().phase, plain[1] - np.degrees(0.8 * plain[3]), rtol=1e-9)


def test_a_distributed_delay():
    d = diagram(
        "u -> mean -> square",
        u=b.Constant(value=3),
        mean=b.DistributedDelay(width=2, weight="exp(-s)", before=7),
        square=b.Expression(formula="u^2"),
    )
    with pytest.warns(xhat.RunWarning, match="Padé"):
        system = xhat.linearize(d, "u", "square", pade=12)
    level = 3 * (1 - np.exp(-2))
    close(gains(system), 2 * level * (1 - np.exp(-2 - 2j * W)) / (1 + 1j * W), rtol=1e-6)


def test_a_plant_with_a_delay_inside_rests_at_its_basal_values():
    patient = b.GlucoseInsulin()
    close(xhat.trim(patient).x, [patient.Gb, patient.Ib], rtol=1e-10)


def test_a_nonlinear_algebraic_loop():
    d = diagram(
        "u -> y.in1 -> cube -> y.in2",
        u=b.Constant(value=10),
        y=b.Sum(signs="+-"),
        cube=b.Expression(formula="u^3"),
    )
    close(xhat.linearize(d, "u", "y").D, [[1 / 13]], rtol=1e-12)
    close(xhat.linearize(d, "y", "y", opened=True).D, [[12]], rtol=1e-12)
    close(xhat.trim(d, "u", {"y": 3}).inputs["u"], 30, rtol=1e-12)


def test_signals_inside_subsystems_and_elements_of_vectors():
    inner = diagram(
        "u -> k -> lags -> y",
        u=xhat.Input(),
        k=b.Gain(gain=[2, 3]),
        lags=b.StateSpace(A=[[-1, 0], [0, -5]], B=np.eye(2), C=np.eye(2)),
        y=xhat.Output(),
    )
    d = diagram(
        "c -> sub -> last", c=b.Constant(), sub=xhat.Subsystem(diagram=inner), last=b.Display()
    )
    system = xhat.linearize(d, "sub/k[1]", "last[1]")
    assert system.states == ["sub/lags[1]"]
    close(gains(system), 1 / (1j * W + 5), rtol=1e-12)
    point = xhat.trim(d, "sub/k[1]", {"sub/lags[1]": 4})
    close([*point.x, point.inputs["sub/k[1]"]], [2, 4, 20], atol=1e-11)
    assert xhat.linearize(xhat.Subsystem(diagram=inner)).states == ["lags[0]", "lags[1]"]


def test_what_only_disturbs_or_watches_a_loop_stays_out_of_its_model():
    d = diagram(
        "noise -> e.in1 -> pid -> plant -> e.in2; plant -> kf",
        noise=b.Noise(period=0.013),
        e=b.Sum(signs="+-"),
        pid=b.PID(kp=2),
        plant=PLANT,
        kf=b.KalmanFilter(period=0.1),
    )
    system = xhat.linearize(d, "noise", "plant")
    assert system.period is None
    close(system.poles, np.sort_complex(control.feedback(2 * PLANT).poles()), atol=1e-12)


@pytest.mark.parametrize(
    "chain, blocks, doubt",
    [
        ("relay -> plant", {"relay": b.Relay()}, "jumps|no input acts"),
        ("limit -> plant", {"limit": b.Saturation(lower=-0.1, upper=0.1)}, '"limit" is flat'),
        (
            "hold -> lag -> plant",
            {"hold": b.ZeroOrderHold(period=0.1), "lag": b.TransferFunction()},
            "changes between ticks",
        ),
    ],
)
def test_a_doubtful_model_says_so(chain, blocks, doubt):
    place = chain.split(" -> ")[-2]
    with pytest.warns(xhat.RunWarning, match=doubt):
        system = xhat.linearize(loop(chain, **blocks), place, place, opened=True)
    assert f"Warning: {system.warnings[0]}" in str(system)


def test_bad_requests_are_refused():
    d = loop("a -> z -> plant", a=b.UnitDelay(period=1), z=b.UnitDelay(period=np.sqrt(2)))
    for inputs, outputs, message in (
        ("ref", "plant", "no common multiple"),
        ("ref[1]", "e", "no element of a scalar"),
        (["ref", "ref.out"], "e", "are one signal"),
        ("rfe", "e", 'Did you mean "ref"'),
    ):
        with pytest.raises(xhat.DiagramError, match=message):
            xhat.linearize(d, inputs, outputs)


@pytest.mark.parametrize("kind", [b.KalmanFilter, b.ExtendedKalmanFilter])
def test_a_loop_through_a_kalman_filter_has_the_poles_of_its_two_designs(kind):
    arm = control.ss([[0, 1], [-9.81, -0.1]], [[0], [1]], [[1, 0]], 0)
    d = diagram(
        "arm.angle -> kf.y; kf.estimate -> k -> arm; k -> kf.u",
        arm=Pendulum(angle0=0.1),
        kf=kind(model=arm, period=0.05, Q=0.01, R=0.1),
        k=b.Expression(formula="-3 * u[0] - 2 * u[1]"),
    )
    held = control.c2d(arm, 0.05)
    steered = np.linalg.eigvals(held.A - held.B @ [[3, 2]])
    observed = control.dlqe(held.A, np.eye(2), held.C, 0.01 * np.eye(2), 0.1)[2]
    poles = xhat.linearize(d, "k", "arm.angle", at=xhat.trim(d)).poles
    close(poles[np.abs(poles) > 1e-6], np.sort_complex([*steered, *observed]), atol=1e-6)
    with pytest.warns(xhat.RunWarning, match='"kf" is taken at its first tick'):
        xhat.linearize(d, "k", "arm.angle")


def loop_through(block, reference=0.0):
    return diagram(
        "r -> e.in1 -> k -> p -> s -> e.in2",
        r=b.Constant(value=reference),
        e=b.Sum(signs="+-"),
        k=b.Gain(gain=9),
        p=b.TransferFunction(num=[1], den=[1, 1]),
        s=block,
    )


@pytest.mark.parametrize(
    "flaw",
    [
        b.Quantizer(step=0.01),
        b.RateLimiter(rising=100, x0=0),
        b.Backlash(width=0.01),
        b.Encoder(period=1e-4),
        b.Sensor(period=1e-4, resolution=0.01),
    ],
)
def test_a_flaw_that_is_flat_up_close_does_not_open_the_loop(flaw):
    d = loop_through(flaw, 1.0)
    point = xhat.trim(d)
    close(point.x[point.states.index("p")], 0.9, rtol=1e-9)
    system = xhat.linearize(d, "r", "p", at=point)
    close(np.ravel(system.response([0])), 0.9, rtol=1e-9)
    close(np.log(system.poles) / 1e-4 if system.period else system.poles, [-10], rtol=1e-3)


@pytest.mark.parametrize(
    "flat", [b.DeadZone(), b.Saturation(lower=1, upper=2), b.Expression(formula="floor(u + 0.5)")]
)
def test_a_flat_block_that_opens_a_loop_is_named(flat):
    with pytest.warns(xhat.RunWarning, match='block "s" is flat'):
        close(xhat.linearize(loop_through(flat), "r", "p").poles, [-1])


def test_a_smooth_block_with_no_slope_is_not_called_flat():
    system = xhat.linearize(loop_through(b.Expression(formula="cos(u)")), "r", "p")
    assert (system.poles.tolist(), system.warnings) == ([-1], [])


def test_a_stuck_block_says_that_nothing_gets_through():
    with pytest.warns(xhat.RunWarning, match="no input acts"):
        xhat.linearize(b.LinearMotor(friction=1), "force", "position")


def test_only_an_opened_loop_shows_margins():
    d = loop_through(b.Gain())
    assert "phase margin" in str(xhat.linearize(d, "e", "e", opened=True))
    assert "phase margin" not in str(xhat.linearize(d, "e", "e"))


def test_a_sweep_records_one_element():
    d = diagram("c -> k", c=b.Constant(value=[1, 2]), k=b.Gain())
    close(xhat.sweep(d, {"k.gain": [3, 4]}, record="k[1]")["k[1]"], [6, 8])
