"""The core blocks against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import interpolate, signal
from scipy.special import gammainc

import xhat
import xhat_blocks as b
from support import close, diagram, final, run

WAVE = b.Sine(frequency=1 / (2 * np.pi))


def response(block, source=WAVE, until=10, every=0.05):
    return run(diagram("u -> y", u=source, y=block), "y", until, every)


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (b.Ramp(slope=2, start=1, bias=3), lambda t: 3 + 2 * np.maximum(t - 1, 0)),
        (b.Step(time=1, before=[1, 2], after=0), lambda t: np.outer(t < 1, [1, 2])),
        (b.Chirp(f0=0.2, f1=2, duration=10), lambda t: signal.chirp(t, 0.2, 10, 2, phi=-90)),
    ],
)
def test_sources(block, expected):
    t, y = run(diagram(y=block), "y", 10)
    close(y, expected(t), atol=1e-12)


def test_a_prbs_is_white_over_its_period():
    _, y = run(diagram(y=b.PRBS(period=1, order=6)), "y", 125)
    close(y[:63], y[63:])
    close([y[:63] @ np.roll(y[:63], k) for k in range(63)], [63, *[-1] * 62])


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (b.Saturation(lower=-0.2, upper=0.5), lambda u: np.clip(u, -0.2, 0.5)),
        (b.DeadZone(), lambda u: np.sign(u) * np.maximum(abs(u) - 0.5, 0)),
        (b.Quantizer(step=0.3), lambda u: 0.3 * np.round(u / 0.3)),
        (
            b.Lookup1D(x=[-0.5, 0, 0.8], y=[1, 0, 2]),
            lambda u: np.interp(u, [-0.5, 0, 0.8], [1, 0, 2]),
        ),
        (b.Lookup1D(x=[0, 0.5], y=[1, 2], extrapolate=True), lambda u: 1 + 2 * u),
        (b.Logic(op="not"), lambda u: u == 0),
        (b.Gain(gain=[1, 2]), lambda u: np.outer(u, [1, 2])),
    ],
)
def test_static_blocks(block, expected):
    t, y = response(block)
    close(y, expected(np.sin(t)), atol=1e-12)


def test_blocks_with_several_inputs():
    x, y, z = [-1, 0.2, 1], [-1, 1], np.array([[1, 2], [0, 5], [3, 4.0]])
    d = diagram(
        "u -> parts; parts.out1 -> table.in1; parts.out2 -> table.in2; parts.out1 -> more.in1; parts.out2 -> more.in2;"
        "more -> pick.control; parts.out1 -> pick.in1; parts.out2 -> pick.in2; more -> odd.in1; pick -> odd.in2;"
        "pick -> ratio.in1; table -> ratio.in2; ratio -> both.in1; u -> both.in2; both -> some",
        u=b.Sine(frequency=[0.3, 0.7], phase=[1, 2]),
        parts=b.Demux(),
        table=b.Lookup2D(x=x, y=y, z=z),
        more=b.Compare(),
        pick=b.Switch(),
        odd=b.Logic(op="xor"),
        ratio=b.Product(ops="*/"),
        both=b.Mux(),
        some=b.Select(index=[2, 0]),
    )
    result = xhat.simulate(d, 5, record=["u", "odd", "some"])
    u = result["u"]
    ratio = u.max(axis=1) / interpolate.RegularGridInterpolator((x, y), z)(u)
    close(result["some"], np.column_stack([u[:, 1], ratio]), rtol=1e-10)
    close(result["odd"], u[:, 0] <= u[:, 1])


@pytest.mark.parametrize(
    ("block", "system"),
    [
        (b.TransferFunction(num=[0, 1, 2, 3], den=[2, 3, 4]), ([1, 2, 3], [2, 3, 4])),
        (b.StateSpace(A=[[0, 1], [-2, -1]], B=[0, 1], C=[1, 0], D=2), ([2, 2, 5], [1, 1, 2])),
        (b.StateSpace(A=-2, B=3, C=4), ([12], [1, 2])),
        (b.Derivative(tau=0.5), ([1, 0], [0.5, 1])),
        (b.PID(kp=2, ki=3, kd=0.5, tau=0.1), ([0.7, 2.3, 3], [0.1, 1, 0])),
        (signal.lti([1], [1, 1]), ([1], [1, 1])),
    ],
)
def test_continuous_systems(block, system):
    t, y = response(block, b.Ramp(bias=1))
    close(y, signal.lsim(system, 1 + t, t)[1], atol=1e-7, rtol=1e-7)


@pytest.mark.parametrize(
    ("block", "num", "den"),
    [
        (
            b.DiscreteTransferFunction(period=0.05, num=[2, 1], den=[2, -1, 0.5]),
            [0, 2, 1],
            [2, -1, 0.5],
        ),
        (b.DiscreteStateSpace(period=0.05, A=0.5, B=1, C=2, D=3), [3, 0.5], [1, -0.5]),
        (b.DiscreteIntegrator(period=0.05, gain=2), [0, 0.1], [1, -1]),
        (b.UnitDelay(period=0.05), [0, 1], [1]),
        (b.ZeroOrderHold(period=0.05), [1], [1]),
    ],
)
def test_sampled_systems(block, num, den):
    t, y = response(block)
    close(y, signal.lfilter(num, den, np.sin(t)), atol=1e-12)


def stepped(rule, x, until=10):
    """A nonlinearity with memory on sin(t), by very small steps."""
    values = [x := rule(x, u) for u in np.sin(np.linspace(0, until, 200_001)).tolist()]
    return values[::1000]


@pytest.mark.parametrize(
    ("block", "rule"),
    [
        (b.Relay(lower=-0.3, upper=0.6), lambda x, u: 1 if u >= 0.6 else 0 if u <= -0.3 else x),
        (b.Backlash(width=0.5), lambda x, u: min(max(x, u - 0.25), u + 0.25)),
        (
            b.RateLimiter(rising=0.7, falling=0.9),
            lambda x, u: x + min(max(u - x, -0.9 * 5e-5), 0.7 * 5e-5),
        ),
    ],
)
def test_nonlinearities_with_memory(block, rule):
    close(response(block)[1], stepped(rule, 0), atol=1e-4)


def test_a_rate_limiter_starts_on_its_input_and_follows_steps():
    t, y = response(b.RateLimiter(rising=2), b.Step(time=1, before=[3, 0], after=[5, -1]), 4)
    close(y, np.column_stack([np.clip(1 + 2 * t, 3, 5), np.clip(2 - 2 * t, -1, 0)]), atol=1e-9)


def test_limits_do_not_wind_up():
    square = b.Step(time=3, before=1, after=-1)
    t, y = response(b.Integrator(lower=-0.5, upper=1), square, 6)
    close(y, np.interp(t, [0, 1, 3, 4.5], [0, 1, 1, -0.5]), atol=1e-9)
    t, y = response(b.PID(kp=0, ki=1, upper=1, tracking=0.01), square, 4)
    close(y[-1], 0, atol=0.02)


def test_resets_and_triggered_holds():
    d = diagram(
        "one -> x.in; u -> x.reset; clock -> hold.in; u -> hold.trigger",
        one=b.Constant(),
        clock=b.Time(),
        u=b.Sine(phase=1, frequency=1 / (2 * np.pi)),
        x=b.ResetIntegrator(),
        hold=b.SampleAndHold(edge="falling", x0=-1),
    )
    close(final(d, "x", 7), 8 - 2 * np.pi, atol=1e-9)
    close(
        run(d, "hold", 10, 2.5)[1], [-1, np.pi - 1, np.pi - 1, np.pi - 1, 3 * np.pi - 1], atol=1e-9
    )


def test_the_kalman_filter_against_filterpy_with_missing_samples():
    from filterpy.kalman import KalmanFilter

    rng = np.random.default_rng(1)
    n = 21
    A, B, C = 0.2 * rng.normal(size=(n, n)), rng.normal(size=(n, 1)), rng.normal(size=(2, n))
    d = diagram(
        "y -> kf.y; u -> kf.u",
        y=b.Expression(formula="[sin(t), nan if 3 <= t < 6 else cos(t)]", inputs=[]),
        u=b.Time(),
        kf=b.KalmanFilter(period=1, A=A, B=B, C=C, Q=0.1, R=[0.5, 2], x0=1, P0=3),
    )
    assert xhat.check(d).callbacks == {}
    result = xhat.simulate(d, 12, every=1, record=["y", "kf.estimate", "kf.covariance"])
    peer = KalmanFilter(n, 1, 1)
    peer.x, peer.P, peer.F, peer.B, peer.Q = np.ones((n, 1)), 3 * np.eye(n), A, B, 0.1 * np.eye(n)
    for k, y in enumerate(result["y"]):
        for row in np.flatnonzero(~np.isnan(y)):
            peer.update(y[row], R=[0.5, 2][row], H=C[[row]])
        close(result["kf.estimate"][k], peer.x[:, 0], atol=1e-10)
        close(result["kf.covariance"][k], peer.P, atol=1e-10)
        peer.predict(u=np.array([[k]]))


@pytest.mark.parametrize("corner", [1e-4, 1e5, 1e8])
def test_a_transfer_function_meets_the_tolerance_at_any_time_scale(corner):
    num, den = signal.butter(3, corner, analog=True)
    t, y = response(b.TransferFunction(num=num, den=den), b.Constant(), 20 / corner, 0.5 / corner)
    close(y, signal.step(signal.butter(3, 1, analog=True), T=np.arange(len(t)) / 2)[1], atol=1e-7)


def test_a_filter_must_tick_with_its_sampled_model():
    plant = b.DiscreteStateSpace(period=0.1, offset=0.05)
    d = diagram("u -> kf.y; u -> kf.u", u=WAVE, kf=b.KalmanFilter(model=plant, period=0.1))
    with pytest.raises(xhat.DiagramError, match="offset"):
        xhat.simulate(d)


@pytest.mark.parametrize("solver", ["auto", "rk4", "stiff"])
def test_the_plays_of_a_gear_train_add_up(solver):
    plays = {name: b.Backlash(width=w) for name, w in (("one", 0.4), ("two", 0.6), ("both", 1))}
    d = diagram("u -> one -> two; u -> both", u=b.Sine(), **plays)
    result = xhat.simulate(d, 3, every=0.01, record=["two", "both"], solver=solver)
    close(result["two"], result["both"], atol=1e-5)
    close([result["two"].min(), result["two"].max()], [-0.5, 0.5], atol=1e-5)


@pytest.mark.parametrize("den", [np.poly([-1e-3] * 4), np.poly([-1e6] * 3)])
def test_very_slow_and_very_fast_transfer_functions(den):
    pace = den[1] / (len(den) - 1)
    d = diagram("u -> g", u=b.Constant(), g=b.TransferFunction(num=[den[-1]], den=den))
    result = xhat.simulate(d, 20 / pace, record="g")
    close(result["g"], gammainc(len(den) - 1, pace * result.t), atol=1e-6)


def test_a_transfer_functions_pole_is_estimated_in_compiled_code():
    observer = b.ExtendedKalmanFilter(model="@p", period=0.05, estimate=["den[1]"])
    d = diagram(
        "u -> p -> o.y; u -> o.u",
        u=b.Sine(frequency=0.3),
        p=b.TransferFunction(den=[1, 0.7]),
        o=observer,
    )
    assert not xhat.check(d).callbacks
    close(xhat.simulate(d, 40, record="o.estimate")["o.estimate"][-1, 1], 0.7, rtol=0.01)


def test_gains_that_work_by_element_refuse_a_matrix():
    with pytest.raises(xhat.DiagramError, match="kp works by element"):
        b.PID(kp=np.eye(2))


def test_backlash_follows_a_staircase_on_rk4():
    hold, play = b.ZeroOrderHold(period=0.1), b.Backlash(width=0.5)
    d = diagram("u -> hold -> play", u=b.Ramp(slope=0.1), hold=hold, play=play)
    result = xhat.simulate(d, 9, every=0.1, record=["hold", "play"], solver="rk4", step=0.005)
    close(result["play"], np.maximum(result["hold"] - 0.25, 0), atol=1e-6)
