import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram, run

nan, inf = np.nan, np.inf


def formula(text):
    return b.Expression(formula=text, inputs=[])


@pytest.mark.parametrize("window", [1, 4])
def test_false_alarms_come_at_the_stated_rate_with_samples_missing(window):
    mix = np.array([[1e-6, 0], [2e5, 1e5]])
    d = diagram(
        "noise -> mix -> gaps -> test.innovation; S -> test.innovation_covariance",
        noise=b.Noise(period=1, std=[1, 1]),
        mix=b.Gain(gain=mix),
        S=b.Constant(value=mix @ mix.T),
        gaps=b.Dropout(period=1, probability=0.5, channels=[0]),
        test=b.ChiSquareDetector(period=1, window=window, false_alarm=0.05),
    )
    close(run(d, "test.alarm", 40_000, 1)[1].mean(), 0.05, atol=0.005)


def test_the_chi_square_statistic_and_threshold():
    test = b.ChiSquareDetector(period=1, window=2, false_alarm=0.05)
    d = diagram(
        "e -> o.innovation; S -> o.innovation_covariance",
        e=formula("2 * t"),
        S=formula("4"),
        o=test,
    )
    result = xhat.simulate(d, 3, every=1, record=["o.alarm", "o.statistic", "o.threshold"])
    close(result["o.statistic"], [0, 1, 5, 13], atol=1e-12)
    close(result["o.threshold"], [3.841459, 5.991465, 5.991465, 5.991465], atol=1e-6)
    close(result["o.alarm"], [0, 0, 0, 1])
    with pytest.raises(xhat.SimulationError, match="covariance must be positive"):
        xhat.simulate(d, 3, set={"S.formula": "0 * t"}, record=["o.alarm"])


@pytest.mark.parametrize(
    ("restart", "sums"), [(False, [1, 2, 2, 3, 4, 5]), (True, [1, 2, 2, 3, 1, 2])]
)
def test_cusum(restart, sums):
    test = b.CUSUM(period=1, std=2, threshold=2.5, restart=restart)
    d = diagram(
        "e -> gap -> o", e=b.Constant(value=[0.9, -3]), gap=b.Dropout(start=2, end=3), o=test
    )
    result = xhat.simulate(d, 5, every=1, record=["o.alarm", "o.statistic"])
    close(result["o.statistic"], np.column_stack([np.zeros(6), sums]))
    close(result["o.alarm"], np.greater(sums, 2.5))


def test_the_voter_outvotes_a_drift_and_skips_what_is_missing():
    d = diagram(
        "s -> drift -> one -> all -> o",
        s=b.Constant(value=[1, 1.1, 0.8]),
        o=b.MedianVoter(tolerance=0.5),
        drift=b.Drift(rate=1, end=2, channels=[0]),
        one=b.Dropout(start=2, channels=[1]),
        all=b.Dropout(start=3),
    )
    assert not xhat.check(d).callbacks
    result = xhat.simulate(d, 3, every=1, record=["o.out", "o.alarm", "o.suspect"])
    close(result["o.out"], [1, 1.1, 0.9, nan], atol=1e-12)
    close(result["o.suspect"], [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 1]])
    close(result["o.alarm"], [0, 1, 1, 1])


def scored(metric, truth, estimate, until, gap=(90, 91)):
    d = diagram(
        "truth -> m.truth; estimate -> gap -> m.estimate",
        m=metric,
        truth=formula(truth),
        estimate=formula(estimate),
        gap=b.Dropout(start=gap[0], end=gap[1]),
    )
    return xhat.simulate(d, until, every=metric.period, record=["m"])


def test_rms_and_peak_count_their_window_and_skip_gaps():
    window = {"period": 0.1, "start": 0.1, "end": 0.3}
    rms = scored(b.RMSError(**window), "0", "[10 * t, -20 * t]", 0.5, (0.2, 0.3))
    close(rms["m"], np.sqrt([nan, 2.5, 2.5, 12.5, 12.5, 12.5]), atol=1e-12)
    peak = scored(b.PeakError(**window), "[0, 1]", "[10 * t, -20 * t]", 0.5)
    close(peak["m"], [nan, 3, 5, 7, 7, 7], atol=1e-12)
    close(list(peak.displays.values()), [7], atol=1e-12)


def test_settling_time():
    close(scored(b.SettlingTime(period=0.01), "1", "1 - exp(-t)", 6)["m"][-1], 3.92, atol=1e-12)
    metric = b.SettlingTime(period=1, tolerance=0.5, relative=0, start=1)
    close(scored(metric, "0", "1 * (t == 2)", 5, (4, 5))["m"], [nan, 0, inf, 2, 2, 2])


def test_a_truth_of_zero_takes_its_band_from_the_largest_error():
    errors = "[1e3 * exp(-2 * t), 1e-3 * exp(-t)]"
    close(scored(b.SettlingTime(period=0.01), "0", errors, 6)["m"][-1], 3.92, atol=1e-12)
    close(scored(b.SettlingTime(period=0.01), "0", "sin(t)", 6)["m"][-1], inf)


def test_nees():
    d = diagram(
        "x -> m.truth; e -> m.estimate; P -> m.covariance",
        x=formula("[0, 0]"),
        e=formula("[t, 0]"),
        P=b.Constant(value=[[2, 1], [1, 1]]),
        m=b.NEES(period=1, start=1),
    )
    close(run(d, "m.latest", 2, 1)[1], [nan, 1, 4], atol=1e-12)
    close(run(d, "m.mean", 2, 1)[1], [nan, 1, 2.5], atol=1e-12)


def test_sizes_must_fit():
    with pytest.raises(xhat.DiagramError, match="same size"):
        scored(b.RMSError(period=1), "[0, 0]", "[t, t, t]", 1)


@pytest.mark.parametrize(
    ("detector", "signal", "name"),
    [
        (b.CUSUM(period=1, std=[1, 2]), 1.0, "std"),
        (b.CUSUM(period=1, threshold=[[1], [2]]), [1, 2, 3], "threshold"),
        (b.MedianVoter(tolerance=[1, 2]), [1, 2, 3], "tolerance"),
    ],
)
def test_a_detector_names_the_parameter_that_does_not_fit(detector, signal, name):
    d = diagram("s -> o", s=b.Constant(value=signal), o=detector)
    with pytest.raises(xhat.DiagramError, match=f"{name} must be one number, or one for each"):
        run(d, "o.alarm", 1)
