"""Readings that repeat, come late, wrap, are wild, or push the estimate out of range."""

import re

import numpy as np
import pytest
import scipy.linalg
from xhat_cubature import CubatureKalmanFilter

import xhat
import xhat_blocks as b
from support import SHARED, Pendulum, close, diagram, final, needs_shared

NONLINEAR = [b.ExtendedKalmanFilter, b.UnscentedKalmanFilter, CubatureKalmanFilter]
KINDS = [b.KalmanFilter, *NONLINEAR]
STILL = b.Equations(states={"level": 3}, derivatives={"level": "0"}, outputs={"y": "level"})
MOVING = b.Equations(states={"x": 0, "v": 2}, derivatives={"x": "v", "v": "0"}, outputs={"y": "x"})


def log(folder, name="log", **columns):
    np.savez(folder / f"{name}.npz", **columns)
    return b.DataFile(path=folder / f"{name}.npz", time="t", origin=0, columns=[*columns][1:])


def said(made, until, **options):
    with xhat.on_warning((warnings := []).append):
        return xhat.simulate(made, until, **options), " ".join(warnings)


def counted(wires, until=10, period=0.1, **blocks):
    """How many readings a filter of a constant has taken, by its variance."""
    f = b.KalmanFilter(period=period, Q=0, R=1, P0=np.inf)
    return 1 / final(diagram(f"{wires} -> f", p=STILL, f=f, **blocks), "f.covariance", until)


@pytest.mark.parametrize("period", [0.1, None])
@pytest.mark.parametrize(
    ("wires", "blocks", "count"),
    [
        ("p -> s", {}, 11),
        ("p -> s", {"s": b.Sensor(period=0.37, offset=0.05, std=0.1)}, 27),
        ("p -> s", {"s": b.Sensor(period=0.025, std=0.1)}, 401),
        ("p -> s -> h", {"h": b.ZeroOrderHold(period=0.1)}, 11),
        ("p -> s -> h", {"h": b.ZeroOrderHold(period=0.07)}, 10),
        ("p -> s -> h", {"h": b.Sensor(period=0.1, resolution=0.01)}, 11),
        ("p -> s -> h", {"h": b.Sensor(period=0.1, std=0.1)}, 101),
        ("p -> s -> h", {"h": b.UnitDelay(period=0.1)}, 10),
        ("p -> s -> h", {"h": b.Delay(delay=0.25)}, 10),
        ("p -> s -> h", {"h": b.Drift(rate=0.01)}, 11),
        ("p -> s -> h", {"h": b.Freezing(start=2)}, 11),
        ("p -> s -> h", {"h": b.Dropout(start=2, end=5)}, 8),
        ("p -> s -> h; h.out", {"h": b.MeasurementChannel(delay=0.25, lost=[2, 5])}, 7),
        ("p -> h; h.out", {"h": b.MeasurementChannel(delay=0.25, period=0.5)}, 20),
        ("k -> h.trigger; p -> h.in; h", {"h": b.SampleAndHold(), "k": b.Sine(phase=-1)}, 10),
    ],
)
def test_a_reading_counts_once(wires, blocks, count, period):
    blocks = ({"s": b.Sensor(period=1, std=0.1)} if "-> s" in wires else {}) | blocks
    close(counted(wires, period=period, **blocks), count, rtol=1e-9)


@pytest.mark.parametrize("period", [0.05, None])
@pytest.mark.parametrize(
    ("second", "control", "count"),
    [
        ({"period": 1, "offset": 0.5}, b.Pulse(width=0.5, period=1), 11 + 10),  # they take turns
        ({"period": 0.4}, b.Sine(frequency=4.1), 11 + 26),
    ],
)
def test_a_switch_between_sensors_loses_no_reading_and_repeats_none(second, control, count, period):
    wires = "p -> s -> w.in1; p -> z -> w.in2; k -> w.control; w"
    sensors = {"s": b.Sensor(period=1, std=0.1), "z": b.Sensor(std=0.1, **second)}
    close(counted(wires, 10.3, period, w=b.Switch(), k=control, **sensors), count, rtol=1e-9)


@pytest.mark.parametrize(("period", "count"), [(1, 4), (0.1, 5), (None, 5)])
def test_a_subsystem_that_is_off_passes_no_readings(period, count):
    """It shows those from 2 to 5, and until 2 the one from 1."""
    inside = diagram("i -> g -> o", i=b.Input(), g=b.Gain(gain=1), o=b.Output())
    blocks = {"e": b.EnabledSubsystem(diagram=inside), "k": b.Pulse(start=1.5, width=4)}
    wires, sensor = "p -> s -> e.i; k -> e.enable; e", b.Sensor(period=1, std=0.1)
    close(counted(wires, period=period, s=sensor, **blocks), count, rtol=1e-9)


def test_a_jittering_log_loses_no_row_and_repeats_none(tmp_path):
    t = np.sort(np.abs(0.1 * np.arange(100) + np.random.default_rng(0).normal(0, 0.03, 100)))
    close(counted("log", log=log(tmp_path, t=t, y=np.ones(100))), 100, rtol=1e-9)


def test_rows_that_a_change_moves_off_the_ticks_still_count(tmp_path):
    rows = log(tmp_path, t=np.arange(20.0), y=np.ones(20))
    d = diagram("log -> f", log=rows, f=b.KalmanFilter(period=1, Q=0, R=1, P0=np.inf))
    simulation = xhat.Simulation(d)
    for changes in ({}, {"log.scale": 0.3}, {"f.period": 4}):
        close(
            1 / simulation.run(20, record="f.covariance", set=changes)["f.covariance"][-1],
            20,
            rtol=1e-9,
        )


def test_sensors_of_different_rates_in_one_vector():
    d = diagram(
        "p -> a -> y.in1 -> f; p -> c -> y.in2",
        p=STILL,
        a=b.Sensor(period=0.1, std=1),
        c=b.Sensor(period=2, std=0.1),
        y=b.Mux(),
        f=b.KalmanFilter(period=0.1, C=[1, 1], Q=0, R=[1, 0.01], P0=1e12),
    )
    close(1 / final(d, "f.covariance", 10), 101 + 6 * 100, rtol=1e-9)


@pytest.mark.parametrize(
    "observer",
    [
        b.DiscreteLuenberger(model=STILL, poles=[0.5], period=0.1),
        b.H2Observer(model=STILL, period=0.1, Bw=[[1, 0]], Dw=[[0, 1]]),
        b.RecursiveLeastSquares(period=0.1),
    ],
)
def test_an_observer_with_ticks_skips_the_repeats(observer):
    wires = "p -> s -> o.y" + "; p -> o.regressor" * ("regressor" in observer.inputs)
    d = diagram(wires, p=STILL, s=b.Sensor(period=1, offset=0.05), o=observer)
    result = xhat.simulate(d, 5, every=0.1, record=["o.innovation"])
    close(result.t[~np.isnan(result["o.innovation"].ravel())], np.arange(5) + 0.1, atol=1e-12)


def test_matrices_read_a_jittered_row_where_the_plant_really_was(tmp_path):
    t = 0.1 * np.arange(1, 200) + np.random.default_rng(1).uniform(-0.04, 0.04, 199)
    f = b.KalmanFilter(A=[[1, 0.1], [0, 1]], C=[1, 0], Q=0, R=1e-6, P0=1e9, period=0.1)
    d = diagram("log -> f", log=log(tmp_path, t=t, y=50 * t), f=f)
    close(final(d, "f.estimate", 20), [1000, 50], rtol=1e-9)


def test_a_sampled_plant_is_read_as_it_holds():
    plant = b.DiscreteStateSpace(period=1, A=0.5, B=0, x0=8)
    f = b.KalmanFilter(model="@p", period=1, Q=0, R=1e-4, P0=100)
    d = diagram(
        "u -> p -> s -> f.y; u -> f.u",
        u=b.Constant(),
        p=plant,
        s=b.Sensor(period=0.3, std=1e-9),
        f=f,
    )
    close(final(d, "f.estimate", 3), 1, rtol=1e-6)


@pytest.mark.parametrize("period", [0.1, None])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("port", [False, True])
def test_a_channel_that_shuffles_gives_the_estimate_of_prompt_readings(kind, period, port):
    """Once the last reading has come, only those that the channel skipped are lacking."""
    tuning = {"model": "@p", "Q": [1e-3, 1e-2], "R": 0.01, "P0": 10, "period": period}
    channel = b.MeasurementChannel(delay=0.25, shuffle=[0, 0.8, 0.3], dwell=0.53)
    d = diagram(
        "p -> s -> c; c.out -> f.y" + "; c.age -> f.age" * port,
        p=MOVING,
        s=b.Sensor(period=0.2, std=0.1),
        c=channel,
        f=kind(age=port, **tuning),
    )
    result = xhat.simulate(d, 10, every=0.001, record=["c.out", "c.age", "f.estimate"])
    taken = np.round(result.t - result["c.age"], 6)
    times, first = np.unique(taken[~np.isnan(taken)], return_index=True)
    assert np.any(np.diff(first) < 0)  # some came out of order
    x, P, now, values = np.zeros(2), 10 * np.eye(2), 0.0, result["c.out"][~np.isnan(taken)][first]
    readings = dict(zip(times, values, strict=True))
    for time in sorted({*times, 10.0, *(np.arange(100) / 10 if period else ())}):
        h, now = time - now, time
        F = np.array([[1, h], [0, 1]])
        gathered = np.diag([1e-3 * h, 0]) + 1e-2 * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]])
        x, P = F @ x, F @ P @ F.T + (np.diag(tuning["Q"]) * h / period if period else gathered)
        if time in readings:
            K = P[0] / (P[0, 0] + 0.01)
            x, P = x + K * (readings[time] - x[0]), P - np.outer(K, P[0])
    close(result["f.estimate"][-1], x, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_a_delay_in_the_models_output_dates_each_element_back(kind):
    plant = xhat.replace(
        MOVING, outputs={"far": "delayed(x, 1.5, 0)", "near": "2 * delayed(x, 0.25, 0)"}
    )
    d = diagram(
        "p.far -> y.in1; p.near -> y.in2; y -> s -> f",
        p=plant,
        y=b.Mux(),
        s=b.Sensor(period=0.1),
        f=kind(model="@p", period=0.1, Q=0, P0=1e6),
    )
    close(final(d, "f.estimate", 5), [10, 2], rtol=1e-7)


def test_a_reading_too_late_for_the_history_is_reported():
    f = b.KalmanFilter(model="@p", period=0.1, history=10)
    d = diagram(
        "p -> s -> c; c.out -> f",
        p=MOVING,
        s=b.Sensor(period=0.1),
        c=b.MeasurementChannel(delay=3),
        f=f,
    )
    assert "raise history" in said(d, 5)[1]


@pytest.mark.parametrize(
    ("wires", "observer", "message"),
    [
        ("p -> f", b.KalmanFilter(), "needs a period. Or put a Sensor"),
        ("p -> s -> f", b.KalmanFilter(steady=True), "steady gain, the filter needs a period"),
        (
            "p -> s -> f",
            b.UnscentedKalmanFilter(
                model=xhat.replace(MOVING, outputs={"y": "x + delayed(x, 1)"}), period=1
            ),
            "by one fixed time",
        ),
    ],
)
def test_what_cannot_be_timed_is_refused(wires, observer, message):
    with pytest.raises(xhat.DiagramError, match=message):
        xhat.Simulation(
            diagram(
                f"{wires}; p -> s" if "s" not in wires else wires,
                p=MOVING,
                s=b.Sensor(period=1),
                f=observer,
            )
        )


def test_matrices_of_one_step_need_their_period():
    with pytest.raises(xhat.DiagramError, match="StateSpace"):
        b.KalmanFilter(A=0.9)


@pytest.mark.parametrize("kind", NONLINEAR)
def test_long_gaps_are_bridged_along_a_smooth_input(tmp_path, kind):
    d = diagram(
        "u -> p; u -> f.u; log -> f.y",
        u=b.Sine(frequency=0.3),
        p=Pendulum(angle0=2),
        log=log(tmp_path, t=[0.0, 7.0, 30.0], y=[2.0, 0, 0]),
        f=kind(model="@p", measured=["angle"], x0=[2, 0], P0=0, Q=0, R=1e9),
    )
    result = xhat.simulate(d, 30, record=["p.angle", "f.estimate[angle]"])
    close(result["f.estimate[angle]"][-1], result["p.angle"][-1], atol=1e-6)


def test_a_filter_without_a_period_adds_no_delay_to_a_loop():
    def response(period):
        d = diagram(
            "p -> s -> f.y; f.estimate -> k -> hold -> p; hold -> f.u",
            p=b.StateSpace(A=[[0, 1], [0, 0]], B=[0, 1], C=[1, 0], x0=[1, 0]),
            s=b.Sensor(period=0.1, std=0.01),
            k=b.Gain(gain=[[-2, -2]]),
            hold=b.ZeroOrderHold(period=0.1),
            f=b.KalmanFilter(model="@p", period=period, Q=0, R=1e-4),
        )
        assert not xhat.check(d).loops
        return xhat.simulate(d, 5, every=0.1, record="p")["p"]

    close(response(None), response(0.1), atol=1e-7)


def test_slices_and_edits_keep_the_journal():
    d = diagram(
        "p -> s -> c; c.out -> f",
        p=MOVING,
        s=b.Sensor(period=0.1, std=0.1),
        c=b.MeasurementChannel(delay=0.72),
        f=b.KalmanFilter(model="@p", Q=0.01, R=0.01),
    )
    whole, simulation = final(d, "f.estimate", 6), xhat.Simulation(d)
    simulation.start(6, record="f.estimate")
    simulation.advance(3.05)
    d.add("other", b.Sine())
    simulation.replace(d)
    close(simulation.advance(6)["f.estimate"][-1], whole, rtol=1e-9)


class InPython(b.ExtendedKalmanFilter):
    def predict(self, belief, motion):
        mean, root = super().predict(belief, motion)
        return belief._replace(mean=mean, root=scipy.linalg.sqrtm(root @ root.T))


def test_a_filter_that_cannot_be_traced_keeps_the_rules():
    def estimate(kind):
        d = diagram(
            "p -> s -> c; c.out -> f",
            p=MOVING,
            s=b.Sensor(period=0.3, std=0.1),
            c=b.MeasurementChannel(delay=0.42),
            f=kind(model="@p", period=0.5, Q=0.01, R=0.01),
        )
        assert bool(xhat.check(d).callbacks) == (kind is InPython)
        return final(d, "f.estimate", 3)

    close(estimate(InPython), estimate(b.ExtendedKalmanFilter), rtol=1e-9)


def compass(observer, turn=2 * np.pi):
    fold = b.Expression(formula=f"(u + {turn / 2}) % {turn} - {turn / 2}")
    plant = xhat.replace(MOVING, states={"x": 0, "v": turn / 10})
    return diagram(
        "p -> s -> fold -> f",
        p=plant,
        s=b.Sensor(period=0.1, std=turn / 1000),
        fold=fold,
        f=observer,
    )


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {"period": 0.1}) for kind in KINDS),
        (b.UnscentedKalmanFilter, {}),
        (b.KalmanReconciliator, {"period": 0.1, "Q": 1e-6}),
        (b.H2Observer, {"period": 0.1, "Bw": [[0, 0], [0.01, 0]], "Dw": [[0, 0.05]]}),
        (b.DiscreteLuenberger, {"period": 0.1, "poles": [0.9, 0.91]}),
        (b.Luenberger, {"poles": [-1, -1.1]}),
        (b.NonlinearObserver, {"poles": -1}),
    ],
)
def test_wrap(kind, options):
    d = compass(kind(model="@p", wrap=2 * np.pi, **options))
    close(final(d, "f.estimate", 30), [6 * np.pi, np.pi / 5], atol=0.05)


@pytest.mark.parametrize(("turn", "name"), [(2 * np.pi, "2*pi"), (360, "360")])
def test_an_undeclared_wrap_is_named(turn, name):
    f = b.KalmanFilter(model="@p", period=0.1, R=(turn / 1000) ** 2, Q=1e-6, P0=1e4)
    assert f"give its period in wrap: {name}" in said(compass(f, turn), 6)[1]


@pytest.mark.parametrize("metric", [b.RMSError, b.PeakError])
def test_the_metrics_wrap(metric):
    d = diagram(
        "a -> m.truth; c -> m.estimate",
        a=b.Constant(value=359),
        c=b.Constant(value=2),
        m=metric(period=1, wrap=360),
    )
    close(final(d, "m", 2), 3, rtol=1e-12)


def test_a_quaternion_that_starts_at_zero_is_reported():
    body = b.Equations(
        states={"q": [1, 0, 0, 0]},
        derivatives={"q": "concatenate(-sum(q[1:]), q[0] + cross(q[1:], [1, 1, 1])) / 2"},
        outputs={"y": "q"},
    )
    made = diagram("p -> f", p=body, f=b.ExtendedKalmanFilter(model="@p", period=0.1))
    assert "quaternion, but x0 makes them all 0" in " ".join(xhat.check(made).warnings)
    assert not xhat.check(made.changed({"f.quaternions": []})).warnings


@pytest.mark.parametrize("kind", NONLINEAR)
@pytest.mark.parametrize("options", [{"period": 0.1}, {"quaternions": ["q"]}])
def test_a_quaternion_keeps_its_length(kind, options):
    body = b.Equations(
        states={"q": [0.9, 0.1, 0.3, 0.3]},
        inputs=["w"],
        derivatives={"q": "concatenate(-dot(q[1:], w), q[0] * w + cross(q[1:], w)) / 2"},
        helpers={"v": "q[1:]"},
        outputs={
            "y": "concatenate([0, 0, 1] + 2 * cross(v, cross(v, [0, 0, 1]) - q[0] * [0, 0, 1]),"
            "[1, 0, 0] + 2 * cross(v, cross(v, [1, 0, 0]) - q[0] * [1, 0, 0]))"
        },
    )
    f = kind(model="@p", input_sizes=[3], x0=[1, 0, 0, 0], P0=0.1, Q=1e-5, R=0.05**2, **options)
    d = diagram(
        "w -> p -> s -> f.y; w -> f.u",
        w=b.Constant(value=[0.3, -1, 0.5]),
        p=body,
        s=b.Sensor(period=0.1, std=0.05),
        f=f,
    )
    d.add("truth", xhat.replace(body, outputs={"q": "q"}))
    d.connect("w", "truth")
    result = xhat.simulate(d, 20, every=0.05, record=["f.estimate[q]", "truth"])
    close(np.linalg.norm(result["f.estimate[q]"], axis=1), 1, atol=1e-12)
    close(result["f.estimate[q]"][-1], result["truth"][-1], atol=0.03)


@pytest.mark.parametrize("kind", NONLINEAR)
def test_a_parameter_stays_in_its_range(kind):
    f = kind(
        model="@p",
        measured=["angle"],
        estimate=["length"],
        x0=[0.5, 0, 2],
        P0=[0.01, 1, 9],
        period=0.02,
        Q=[1e-8, 1e-3, 1e-6],
    )
    d = diagram(
        "u -> p; u -> f.u; p.angle -> s -> f.y",
        u=b.Sine(),
        p=Pendulum(length=0.4),
        s=b.Sensor(period=0.02, std=0.01),
        f=f,
    )
    length = said(d, 20, record=["f.estimate"])[0]["f.estimate[length]"]
    assert length.min() > 0
    close(length[-1], 0.4, rtol=0.02)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {"period": 1, "R": 1}) for kind in [*KINDS, b.KalmanReconciliator]),
        (b.Luenberger, {"poles": [-1]}),
        (b.DiscreteLuenberger, {"period": 1, "poles": [0.5]}),
    ],
)
def test_given_bounds_hold(kind, options):
    d = diagram("p -> f", p=STILL, f=kind(model="@p", lower=-1, upper=2.5, **options))
    close(final(d, "f.estimate", 20), 2.5, atol=1e-8)


@needs_shared
@pytest.mark.parametrize("kind", NONLINEAR)
@pytest.mark.parametrize(
    ("case", "changes", "display", "right", "within"),
    [
        ("late-samples", {}, "estimate", -0.414, 0.005),
        ("nan-prediction", {}, "estimate", [0.002, 20], [5e-5, 0.02]),
        ("out-of-range", {}, "charge", 0.94, 0.002),
        ("wrap", {"ekf.wrap": [0, 2 * np.pi]}, "position", [-99.791, 0.006], 0.005),
    ],
)
def test_the_reported_cases(kind, case, changes, display, right, within):
    xhat.register(CubatureKalmanFilter)
    text = (SHARED / f"cases/sensors/{case}.toml").read_text()
    for name in ("Extended", "Unscented"):
        text = text.replace(f'"{name}KalmanFilter"', f'"{kind.__name__}"')
    found = xhat.simulate(xhat.loads(text), set=changes).displays[display]
    assert np.all(np.abs(found - right) < within)


@pytest.mark.parametrize("kind", NONLINEAR[:2])
def test_a_tank_may_start_empty_and_run_dry(kind):
    tank = b.Equations(
        states={"level": 1},
        derivatives={"level": "-0.4 * sqrt(level)"},
        outputs={"y": "level"},
        lower={"level": 0},
    )
    f = kind(model="@p", period=0.2, Q=1e-4, R=0.02**2)
    made = diagram("p -> s -> f", p=tank, s=b.Sensor(period=0.2, std=0.02), f=f)
    result = xhat.simulate(made, 20, every=0.2, record=["f.estimate"])
    close(result["f.estimate"], np.maximum(1 - 0.2 * result.t, 0) ** 2, atol=0.05)


def test_one_wrap_for_a_range_and_a_bearing_is_reported():
    f = b.KalmanFilter(period=1, A=np.eye(2), C=np.eye(2), R=[25, 1e-4], wrap=2 * np.pi)
    made = diagram("y -> f", y=b.Constant(value=[900, 3]), f=f)
    assert "y[0] wraps at 6.28" in " ".join(xhat.check(made).warnings)
    assert not xhat.check(made.changed({"f.wrap": [0, 2 * np.pi]})).warnings


def test_a_reconciliator_runs_at_the_times_of_its_readings(tmp_path):
    random = np.random.default_rng(0)
    times, y = np.cumsum(random.uniform(0.1, 1, 20)), random.normal([5, 6], 0.1, (20, 2))
    x, P, C = np.zeros(2), np.diag([100.0, 1]), np.array([[1.0, 0], [1, 1]])
    for gap, reading in zip(np.diff(times, prepend=0), y, strict=True):
        P = P + gap * np.diag([0.01, 4e-4])
        K = P @ C.T @ np.linalg.inv(C @ P @ C.T + 0.01 * np.eye(2))
        x, P = x + K @ (reading - C @ x), P - K @ C @ P
    twice = xhat.replace(STILL, outputs={"good": "level", "biased": "level"})
    f = b.KalmanReconciliator(model=twice, biased=[1], Q=0.01, R=0.01)
    made = diagram("log -> f", log=log(tmp_path, t=times, y=y), f=f)
    result = xhat.simulate(made, 20, record=["f.estimate", "f.bias"])
    close([result["f.estimate[level]"][-1], result["f.bias[biased]"][-1]], x, atol=1e-9)


def test_a_nan_prediction_is_no_missing_reading():
    plant = b.Equations(states={"x": 1}, derivatives={"x": "-1"}, outputs={"y": "log(x)"})
    f = b.ExtendedKalmanFilter(model=plant, period=0.3, x0=1, P0=0, Q=0)
    with pytest.raises(xhat.SimulationError, match=r"t = 1\.2: .*left the model's range"):
        xhat.simulate(diagram("y -> f", y=b.Constant(value=0), f=f), 5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("P0", [1e9, 1e16, 1e40, np.inf])
def test_a_huge_prior_gives_the_least_squares_line(kind, P0):
    plant = xhat.replace(MOVING, states={"x": 1e3, "v": 2}, outputs={"y": "[x, x]"})
    f = kind(model="@p", period=1, Q=0, R=[1e-8, 4e-8], P0=P0, gate=1e-6)
    d = diagram("p -> s -> f", p=plant, s=b.Sensor(period=1, std=[1e-4, 2e-4]), f=f)
    result = xhat.simulate(d, 4, every=1, record=["s", "f.estimate", "f.covariance"])
    line, P = np.polyfit(
        result.t - 4, result["s"] @ [0.8, 0.2], 1, w=np.full(5, 0.8e-8**-0.5), cov="unscaled"
    )
    close(result["f.estimate"][-1], line[::-1], atol=1e-8)
    close(result["f.covariance"][-1], P[::-1, ::-1], rtol=1e-4)


@pytest.mark.parametrize("kind", NONLINEAR)
def test_a_huge_prior_works_on_a_nonlinear_model(kind):
    f = kind(model="@p", measured=["angle"], period=0.05, P0=1e12)
    d = diagram(
        "u -> p; u -> f.u; p.angle -> s -> f.y",
        u=b.Sine(),
        p=Pendulum(),
        s=b.Sensor(period=0.05, std=0.01),
        f=f,
    )
    result = xhat.simulate(d, 3, record=["p.rate", "f.estimate[rate]"])
    close(result["f.estimate[rate]"][-1], result["p.rate"][-1], atol=0.02)


@pytest.mark.parametrize(
    ("gate", "shares"), [(0.05, [0.05, 0.05]), ([0.1, 0], [0.1, 0]), ([0.02, 0.2], [0.02, 0.2])]
)
def test_the_gate_rejects_good_readings_with_its_probability(gate, shares):
    f = b.KalmanFilter(period=1, C=[1, 1], Q=0, R=[1, 4], P0=1e4, gate=gate)
    d = diagram("p -> s -> f", p=b.Constant(value=[3, 3]), s=b.Sensor(period=1, std=[1, 2]), f=f)
    close(
        xhat.simulate(d, 40_000, record="f.rejected")["f.rejected"].mean(axis=0), shares, atol=0.005
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_gate_keeps_outliers_out(kind):
    d = diagram(
        "p -> s -> wild -> f",
        p=STILL,
        s=b.Sensor(period=0.1, std=0.01),
        wild=b.Outliers(start=1, size=5, probability=0.2),
        f=kind(model="@p", period=0.1, Q=0, R=1e-4, P0=100, gate=1e-6),
    )
    result = xhat.simulate(d, 30, every=0.1, record=["wild", "f.rejected", "f.estimate"])
    assert np.array_equal(result["f.rejected"] > 0, np.abs(result["wild"] - 3) > 1)
    close(result["f.estimate"][-1], 3, atol=0.003)


@pytest.mark.parametrize("gate", [0.001, [0.001, 0.001], [0.001, 0]])
def test_a_filter_that_has_gated_itself_out_recovers(gate):
    f = b.KalmanFilter(period=1, A=np.eye(2), C=np.eye(2), Q=0, R=0.01, gate=gate)
    d = diagram("p -> s -> f", p=b.Step(time=50, after=[10, 0]), s=b.Sensor(period=1, std=0.1), f=f)
    result, warnings = said(d, 200, record="f.estimate")
    close(result["f.estimate"][-1], [10, 0], atol=0.05)
    assert f"t = {109 if np.ndim(gate) else 79}: the gate has kept y[0] out" in warnings


def test_a_faulty_one_of_three_gauges_stays_out():
    f = b.KalmanFilter(period=1, C=[1, 1, 1], Q=1e-4, R=0.01, gate=[0.001] * 3)
    d = diagram(
        "p -> s -> bias -> f",
        p=b.Constant(value=[1, 1, 1]),
        s=b.Sensor(period=1, std=0.1),
        bias=b.Bias(start=20, bias=5, channels=[1]),
        f=f,
    )
    result = xhat.simulate(d, 1000, record=["f.estimate", "f.rejected"])
    assert result["f.rejected"][20:, 1].all()
    close(result["f.estimate"][20:], 1, atol=0.15)


@pytest.mark.parametrize("period", [1, None])
def test_each_reading_may_bring_its_own_variance(tmp_path, period):
    rng = np.random.default_rng(0)
    y, R = rng.normal(size=20), rng.uniform(0.5, 5, 20)
    y[3] = R[3] = np.nan
    d = diagram(
        "log.y -> f.y; log.R -> f.R",
        log=log(tmp_path, t=np.repeat(np.arange(10) * 0.7, 2), y=y, R=R),
        f=b.KalmanFilter(period=period, Q=0, P0=1e15, varying=["R"]),
    )
    close(final(d, "f.estimate", 8), np.nansum(y / R) / np.nansum(1 / R), rtol=1e-9)


def test_a_reading_without_its_context_is_skipped_aloud(tmp_path):
    f = b.ExtendedKalmanFilter(
        model=b.Equations(
            states={"x": 0}, inputs=["base"], derivatives={"x": "0"}, outputs={"y": "x - base"}
        ),
        Q=0,
        R=1,
        P0=1e12,
    )
    d = diagram(
        "log.y -> f.y; log.base -> f.u",
        log=log(tmp_path, t=[0.0, 1, 2, 2], y=[1.0, 50, 0, -2], base=[1, np.nan, 3, 6]),
        f=f,
    )
    result, warnings = said(d, 3, record="f.estimate")
    close(result["f.estimate"][-1], 3, rtol=1e-9)
    assert "t = 1: a reading is skipped" in warnings


def test_a_lost_filter_says_when_and_on_which_reading():
    f = b.KalmanFilter(model="@p", period=0.1, Q=0, R=1e-4, x0=3)
    d = diagram(
        "p -> s -> bias -> f",
        p=xhat.replace(STILL, outputs={"depth": "level"}),
        s=b.Sensor(period=0.1, std=0.01),
        bias=b.Bias(start=50, bias=1),
        f=f,
    )
    assert not said(d, 49)[1]
    assert "t = 52.9: the filter is lost: the innovations of y (depth)" in said(d, 60)[1]


@pytest.mark.parametrize("count", [3, 20])
def test_among_many_readings_it_names_the_right_ones(count):
    offsets = np.zeros(count)
    offsets[[1, -1]] = 1, 2 * np.pi
    d = diagram(
        "p -> s -> bias -> f",
        p=xhat.from_function(lambda t, x: 0 * x, np.full(count, -3.0)),
        s=b.Sensor(period=0.1, std=0.01),
        bias=b.Bias(start=50, bias=offsets),
        f=b.KalmanFilter(model="@p", period=0.1, Q=0, R=1e-4),
    )
    warnings, last = said(d, 60)[1], str(count - 1)
    assert re.findall(r"t = 50: y\[(\d+)\] is a whole turn", warnings) == [last]
    assert re.findall(r"t = 52.9: the filter is lost: .*? y\[(\d+)\]", warnings) == ["1", last]


def test_the_elements_of_an_estimate_go_by_name():
    f = b.ExtendedKalmanFilter(model="@p", measured=["angle"], estimate=["damping"], period=0.1)
    d = diagram(
        "u -> p; u -> f.u; p.angle -> f.y; f.estimate -> scope",
        u=b.Sine(),
        p=Pendulum(),
        f=f,
        scope=b.Scope(),
    )
    names = ["f.estimate", "f.covariance", "f.estimate[rate]", "f.covariance[rate][damping]"]
    result = xhat.simulate(d, 1, record=names)
    close(result["f.estimate[rate]"], result["f.estimate"][:, 1])
    close(result["f.estimate[damping]"], result["f.estimate[2]"])
    close(result["f.covariance[rate][damping]"], result["f.covariance"][:, 1, 2])
    assert [curve.label for curve in result.plots[0].curves] == [
        f"f.estimate[{n}]" for n in ("angle", "rate", "damping")
    ]
    assert list(result.to_pandas())[:2] == ["f.estimate[0]", "f.estimate[1]"]
    with pytest.raises(xhat.DiagramError, match='Did you mean "rate"'):
        xhat.simulate(d, 1, record="f.estimate[rat]")
