import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram


def fit(estimator, regressor, y, until, ports=("estimate",), gaps=None):
    d = diagram(
        "phi -> o.regressor; y -> gaps -> o.y",
        o=estimator,
        gaps=gaps or b.Gain(),
        phi=b.Expression(formula=regressor, inputs=[]),
        y=b.Expression(formula=y, inputs=[]),
    )
    assert not xhat.check(d).callbacks
    return list(xhat.simulate(d, until, every=1, record=[f"o.{port}" for port in ports]).values())


@pytest.mark.parametrize(
    ("estimator", "expected"),
    [
        (
            b.RecursiveLeastSquares(period=1, offset=1, P0=1, forgetting=0.9),
            [1.6125159, -0.7127771],
        ),
        (b.NormalizedGradient(period=1, offset=1, gain=0.9, epsilon=0.1), [2.0158048, -0.9477040]),
    ],
)
def test_reference_values(estimator, expected):
    close(fit(estimator, "[sin(t), cos(t)]", "2*sin(t) - cos(t)", 5)[0][-1], expected, atol=1e-7)


def test_it_is_batch_least_squares_over_the_samples_that_came():
    rls, gaps = b.RecursiveLeastSquares(period=1, P0=100), b.Dropout(start=5, end=9, channels=[1])
    [p] = fit(rls, "[[1, t, 0], [0, sin(t), 1]]", "[sqrt(t), cos(t)]", 20, gaps=gaps)
    rows = [[1, t, 0, np.sqrt(t)] for t in range(21)]
    rows += [[0, np.sin(t), 1, np.cos(t)] for t in range(21) if not 5 <= t < 9]
    table = np.vstack([rows, np.eye(3, 4) / 10])
    close(p[-1], np.linalg.lstsq(table[:, :3], table[:, 3])[0], atol=1e-11)


def test_it_cannot_wind_up_and_still_follows_what_is_excited():
    rls = b.RecursiveLeastSquares(period=1, P0=1, forgetting=0.8)
    p, P = fit(rls, "[1, 2]", "3 + 4 * (t > 4900)", 5000, ["estimate", "covariance"])
    assert np.abs(P).max() <= 10 * (1 + 1e-12)
    assert np.linalg.eigvalsh(P[-1])[0] > 0
    close(p[[4900, 5000]] @ [1, 2], [3, 7], atol=1e-6)


@pytest.mark.parametrize("kind", [b.RecursiveLeastSquares, b.NormalizedGradient])
def test_scalars_stay_scalars_through_gaps_and_zeros(kind):
    [p] = fit(kind(period=1, x0=5), "t", "3 * t", 9, gaps=b.Dropout(start=1, end=3))
    close(p[:3], [5, 5, 5])
    close(p[-1], 3, atol=1e-5)


def test_sizes_must_fit():
    with pytest.raises(xhat.DiagramError, match="one row for each element of y"):
        fit(b.NormalizedGradient(period=1), "[1, 2, 3]", "[t, t]", 1)
    with pytest.raises(xhat.DiagramError, match="x0 must have 3 elements"):
        fit(b.RecursiveLeastSquares(period=1, x0=[0, 0]), "[1, 2, 3]", "t", 1)


def jittered(tmp_path, repeated=False, **options):
    random = np.random.default_rng(0)
    t = 0.1 * np.arange(100) + np.r_[0, random.uniform(-0.03, 0.03, 99)]
    t[40] = t[39] if repeated else t[40]
    u = random.normal(size=100)
    y = 2 * u + random.normal(0, 0.3, 100)
    np.savez(tmp_path / "log.npz", t=t, y=y, u=u)
    log = b.DataFile(path=tmp_path / "log.npz", time="t", columns=["y", "u"])
    fit = b.RecursiveLeastSquares(P0=1e9, **options)
    return diagram("log.y -> f.y; log.u -> f.regressor", log=log, f=fit), u, y


def test_without_a_period_each_jittered_reading_counts_once(tmp_path):
    d, u, y = jittered(tmp_path)
    result = xhat.simulate(d, 11, record=["f.estimate", "f.covariance"])
    close([values[-1] for values in result.values()], [u @ y / (u @ u), 1 / (u @ u)], rtol=1e-6)


def test_readings_that_jitter_past_a_tick_are_reported(tmp_path):
    with pytest.warns(xhat.RunWarning, match="jitter.*Leave period out"):
        xhat.simulate(jittered(tmp_path, period=0.1)[0], 11, record="f.estimate")


def test_readings_that_share_a_time_are_reported(tmp_path):
    with pytest.warns(xhat.RunWarning, match="only the last"):
        xhat.simulate(jittered(tmp_path, repeated=True)[0], 11, record="f.estimate")


def test_a_smooth_signal_needs_a_period():
    with pytest.raises(xhat.DiagramError, match="give a period"):
        xhat.simulate(
            diagram("u -> f.y; u -> f.regressor", u=b.Sine(), f=b.RecursiveLeastSquares())
        )
