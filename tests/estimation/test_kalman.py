"""The filters on linear plants, against each other and against SciPy."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.signal import cont2discrete

import xhat
import xhat_blocks as b
from support import Pendulum, close, diagram

A = np.array([[0.0, 1.0, 0.0], [-4.0, -0.4, 1.0], [0.0, 0.0, -2.0]])
B = np.array([[0.0], [1.0], [0.5]])
C = np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 1.0]])
F, G, *_ = cont2discrete((A, B, C, 0), 0.1)
Q, R = np.diag([1e-3, 2e-3, 1e-4]), np.array([[0.01, 0.004], [0.004, 0.04]])
TUNING = {"period": 0.1, "Q": Q, "R": R, "x0": [0.1, 0, -0.2], "P0": [1, 2, 3]}
CONTINUOUS = b.StateSpace(A=A, B=B, C=C, x0=[1, 0, 1])
SAMPLED = b.DiscreteStateSpace(period=0.1, A=F, B=G, C=C, x0=[1, 0, 1])
PORTS = ("estimate", "covariance", "innovation", "innovation_covariance")
PORTS += ("output_estimate", "output_covariance")


def filtered(observer, plant=SAMPLED, lost=0.3):
    d = diagram(
        "u -> plant -> sensor -> y -> o.y; u -> o.u",
        u=b.Noise(period=0.1),
        plant=plant,
        o=observer,
        sensor=b.Sensor(period=0.1, std=0.1),
        y=b.Dropout(probability=lost),
    )
    assert not xhat.check(d).callbacks
    return xhat.simulate(d, 10, every=0.1, record=["u", "y", *(f"o.{port}" for port in PORTS)])


def textbook(result, predictor):
    """The outputs of a plain Kalman filter that deletes the rows of missing readings."""
    x, P, rows = np.array(TUNING["x0"]), np.diag(TUNING["P0"]), []
    for u, y in zip(result["u"], result["y"], strict=True):
        seen, e, S, prior = ~np.isnan(y), y - C @ x, C @ P @ C.T + R, (x, P)
        K = P @ C[seen].T @ np.linalg.inv(S[seen][:, seen])
        x, P = x + K @ e[seen], P - K @ C[seen] @ P
        mean, spread = prior if predictor else (x, P)
        rows.append((mean, spread, e, S, C @ mean, C @ spread @ C.T))
        x, P = F @ x + G[:, 0] * u, F @ P @ F.T + Q
    return zip(*rows, strict=True)


@pytest.mark.parametrize(
    "observer",
    [
        b.KalmanFilter(A=F, B=G, C=C, **TUNING),
        b.KalmanFilter(A=F, B=G, C=C, predictor=True, **TUNING),
        b.UnscentedKalmanFilter(model=SAMPLED, alpha=0.01, kappa=1, predictor=True, **TUNING),
        *(
            kind(model=model, **TUNING)
            for kind in (b.KalmanFilter, b.ExtendedKalmanFilter, b.UnscentedKalmanFilter)
            for model in (SAMPLED, CONTINUOUS)
        ),
    ],
)
def test_every_filter_equals_the_kalman_filter_with_samples_missing(observer):
    result = filtered(observer)
    assert set(np.isnan(result["y"]).sum(axis=1)) == {0, 1, 2}
    for port, expected in zip(PORTS, textbook(result, observer.predictor), strict=True):
        close(result[f"o.{port}"], expected, atol=1e-9)


def test_the_steady_filter_is_the_limit_of_the_other():
    steady = filtered(b.KalmanFilter(model="@plant", steady=True, predictor=True, **TUNING), lost=0)
    P = solve_discrete_are(F.T, C.T, Q, R)
    close(steady["o.covariance"], [P] * 101, rtol=1e-9)
    close(steady["o.estimate"][-1], next(textbook(steady, True))[-1], atol=1e-6)


def test_a_filter_may_tick_more_slowly_than_its_sampled_model():
    ekf = b.ExtendedKalmanFilter(model="@plant", period=0.3, x0=[1, 0, 1], P0=0, Q=0)
    d = diagram("u -> plant -> o.y; u -> o.u", u=b.Noise(period=0.1), plant=SAMPLED, o=ekf)
    close(xhat.simulate(d, 6, every=0.3, record=["o.innovation"])["o.innovation"], 0, atol=1e-12)


def test_it_follows_the_input_between_ticks_unless_told_to_hold_it():
    def worst(between):
        kf = b.KalmanFilter(model="@plant", period=0.1, x0=[1, 0, 1], P0=0, Q=0, between=between)
        d = diagram("u -> plant -> o.y; u -> o.u", u=b.Sine(frequency=0.5), plant=CONTINUOUS, o=kf)
        return np.abs(xhat.simulate(d, 5, record=["o.innovation"])["o.innovation"]).max()

    assert worst("follow") < 1e-6 < 0.01 < worst("hold")


def test_the_estimate_can_drive_the_plant():
    d = diagram(
        "plant -> o.y; o.estimate -> k -> plant; k -> o.u",
        plant=CONTINUOUS,
        o=b.ExtendedKalmanFilter(model="@plant", period=0.05),
        k=b.Gain(gain=[[-2, -4, -1]]),
    )
    close(xhat.simulate(d, 15, record=["plant"])["plant"][-1], 0, atol=1e-6)


@pytest.mark.parametrize("kind", [b.KalmanFilter, b.ExtendedKalmanFilter, b.UnscentedKalmanFilter])
def test_the_units_of_states_and_readings_do_not_matter(kind):
    s, m = np.array([1e-9, 1.0, 1e9]), np.array([1e-8, 1e8])
    model = b.DiscreteStateSpace(
        period=0.1, A=F * s[:, None] / s, B=G * s[:, None], C=C * m[:, None] / s
    )
    scaled = {"Q": Q * np.outer(s, s), "R": R * np.outer(m, m), "x0": s * TUNING["x0"]}
    d = diagram(
        "u -> plant -> y -> units -> o.y; u -> o.u",
        u=b.Noise(period=0.1),
        plant=SAMPLED,
        y=b.Sensor(period=0.1, std=0.1),
        units=b.Gain(gain=m),
        o=kind(model=model, period=0.1, P0=s**2 * TUNING["P0"], **scaled),
    )
    result = xhat.simulate(d, 10, every=0.1, record=["u", "y", "o.estimate", "o.covariance"])
    mean, P, *_ = textbook(result, False)
    close(result["o.estimate"] / s, mean, atol=1e-9)
    close(result["o.covariance"] / np.outer(s, s), P, atol=1e-9)
    close(result["o.covariance"], result["o.covariance"].transpose(0, 2, 1))


@pytest.mark.parametrize("kind", [b.KalmanFilter, b.ExtendedKalmanFilter, b.UnscentedKalmanFilter])
def test_a_precise_sensor_leaves_a_vague_prior_positive(kind):
    observer = kind(model="@plant", period=0.1, P0=1e8, R=1e-10, Q=1e-6)
    with pytest.warns(xhat.RunWarning, match="is lost"):  # the sensor is not that precise
        result = filtered(observer, lost=0)
    for P in result["o.covariance"][2:]:
        assert np.linalg.eigvalsh(P / np.sqrt(np.outer(np.diag(P), np.diag(P))))[0] > 0


def test_a_constant_disturbance_is_a_parameter_like_any_other():
    plant = b.Equations(
        states={"x": 0}, derivatives={"x": "load - x"}, outputs={"y": "x"}, parameters={"load": 3}
    )
    kf = b.KalmanFilter(model="@plant", estimate=["load"], period=0.1, Q=0, R=1e-8)
    result = xhat.simulate(diagram("plant -> o", plant=plant, o=kf), 2, record=["o.estimate"])
    close(result["o.estimate"][0], 0)
    close(result["o.estimate"][-1, 1], 3, atol=1e-6)


def test_a_nonlinear_model_needs_an_operating_point_to_be_taken_silently():
    def build(**options):
        kf = b.KalmanFilter(model="@p", measured=["angle"], period=0.1, **options)
        return xhat.Simulation(
            diagram("u -> p.torque; p.angle -> o.y; u -> o.u", u=b.Sine(), p=Pendulum(), o=kf)
        )

    with pytest.warns(xhat.RunWarning, match="not linear"):
        build()
    build(operating_point=0)


def test_hidden_modes_of_matrices():
    def build(**options):
        kf = b.KalmanFilter(period=1, A=np.diag([0.5, 1.0]), **options)
        return xhat.Simulation(diagram("y -> o", y=b.Constant(), o=kf))

    build(C=[0, 1], steady=True)
    with pytest.warns(xhat.RunWarning, match="not observable"):
        build(C=[1, 0])
    with pytest.raises(xhat.DiagramError, match="no steady filter"):
        build(C=[1, 0], steady=True)
    with pytest.raises(xhat.DiagramError, match=r"steady filter.*some noise in Q"):
        build(C=[0, 1], steady=True, Q=0)
    with pytest.raises(xhat.DiagramError, match="not both"):
        build(model=SAMPLED)


MOVING = {"A": [[1, 0.1], [0, 1]], "C": [1, 0]}
DRIFTING = b.StateSpace(A=[[0, 1], [0, 0]], B=[0, 0], C=[1, 0])


@pytest.mark.parametrize(
    "observer",
    [
        b.KalmanFilter(period=0.1, Q=0, R=0),
        b.KalmanFilter(period=0.1, Q=0, R=0, **MOVING),
        b.KalmanFilter(period=0.1, P0=0, R=0),
        b.KalmanFilter(period=0.1, C=[[1], [2]], R=0),
        b.KalmanFilter(period=0.1, C=[[1], [1]], R=[[1, 1], [1, 1]]),
        b.ExtendedKalmanFilter(period=0.1, model=DRIFTING, Q=0, R=0),
        b.UnscentedKalmanFilter(period=0.1, model=DRIFTING, Q=0, R=0),
    ],
)
def test_a_reading_with_no_variance_is_refused_with_the_way_out(observer):
    y = b.Constant(value=[1, 2] if np.ndim(getattr(observer, "C", 0)) > 1 else 1)
    d = diagram("y -> o.y" + "; y -> o.u" * ("u" in observer.inputs), y=y, o=observer)
    with pytest.raises(xhat.XhatError, match="some noise in R"):
        xhat.simulate(d, 1)


@pytest.mark.parametrize("variance", [1e-30, 1, 1e12])
def test_an_exact_sensor_is_fine_where_process_noise_reaches_it(variance):
    observer = b.KalmanFilter(period=0.1, Q=[0, variance], R=0, P0=variance, **MOVING)
    result = xhat.simulate(diagram("y -> o", y=b.Ramp(), o=observer), 1, record=["o.estimate"])
    close(result["o.estimate"][-1], [1, 1], atol=1e-9)
