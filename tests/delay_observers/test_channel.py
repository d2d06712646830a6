import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram

NAN = np.nan


def stamps(until=12, every=0.5, before=(), solver="auto", **options):
    """When each reading that arrives was taken, after checking that its value agrees."""
    faults = {f"fault{k}": fault for k, fault in enumerate(before)}
    made = diagram(
        " -> ".join(["clock", *faults, "channel"]),
        clock=b.Ramp(),
        channel=b.MeasurementChannel(**options),
        **faults,
    )
    signals = ["channel.out", "channel.age"]
    result = xhat.simulate(made, until, every=every, record=signals, solver=solver)
    close(result["channel.out"], result.t - result["channel.age"], atol=1e-9)
    return result.t, result["channel.out"]


def arrived(stamp):
    return np.where(stamp >= 0, stamp, NAN)


@pytest.mark.parametrize("solver", ["auto", "stiff", "rk4"])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, lambda t: t),
        ({"delay": 1.5}, lambda t: t - 1.5),
        ({"delay": "1.1 + sin(2*t)"}, lambda t: t - 1.1 - np.sin(2 * t)),
        ({"period": 2}, lambda t: t // 2 * 2),
        ({"period": 2, "delay": 3}, lambda t: (t - 3) // 2 * 2),
        ({"shuffle": [1, 4], "dwell": 3}, lambda t: t - np.where(t % 6 < 3, 1, 4)),
        (
            {"lost": [[2, 4], [6, 9]]},
            lambda t: np.select([t < 2, t < 4, t < 6, t < 9], [t, 2, t, 6], t),
        ),
        ({"lost": [2, 4], "delay": 1}, lambda t: np.where((t >= 3) & (t < 5), 2, t - 1)),
        ({"lost": [2, 4.5], "period": 1}, lambda t: np.where((t >= 2) & (t < 5), 1, t // 1)),
        ({"lost": [0, 3]}, lambda t: np.where(t < 3, NAN, t)),
        (
            {"buffered": [2, 5], "catch_up": 4},
            lambda t: np.interp(t, [0, 2, 5, 6, 12], [0, 2, 2, 6, 12]),
        ),
        (
            {"buffered": [[1, 4], [5, 6]], "catch_up": 2},
            lambda t: np.interp(t, [0, 1, 4, 5, 6, 9, 12], [0, 1, 1, 3, 3, 9, 12]),
        ),
    ],
)
def test_what_arrives(options, expected, solver):
    t, stamp = stamps(solver=solver, **options)
    close(stamp, arrived(expected(t)), atol=1e-9)


def test_a_missing_input_is_a_loss():
    t, stamp = stamps(before=[b.Dropout(start=2, end=5)], delay=1)
    close(stamp, arrived(np.where((t >= 3) & (t < 6), 2, t - 1)), atol=1e-9)


@pytest.mark.parametrize("delay", [0, 0.25])
def test_it_takes_a_sensors_sample_of_the_same_instant(delay):
    chain = [b.Sensor(period=0.1), b.Dropout(probability=0.5, period=0.1, seed=3)]
    made = diagram("clock -> sensor -> drop", clock=b.Ramp(), sensor=chain[0], drop=chain[1])
    sent = xhat.simulate(made, 12, every=0.05, record=["drop"])["drop"]
    expected = np.r_[np.full(round(delay / 0.05), NAN), np.fmax.accumulate(sent)][: len(sent)]
    assert 0.3 < np.isnan(sent).mean() < 0.7
    close(stamps(every=0.05, before=chain, period=0.1, delay=delay)[1], expected, atol=1e-9)


def test_a_fault_may_follow_it():
    made = diagram(
        "clock -> channel; channel.out -> bias",
        clock=b.Ramp(),
        channel=b.MeasurementChannel(period=1),
        bias=b.Bias(start=2, bias=10),
    )
    close(xhat.simulate(made, 3, every=1, record=["bias"])["bias"], [0, 1, 12, 13], atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lost": [4, 2]}, "in order of time"),
        ({"buffered": [1, 2, 3]}, r"rows \[start, end\]"),
        ({"delay": -1}, "must not be negative"),
        ({"delay": "1 - t", "period": 5}, "must not be negative"),
        ({"delay": [1, 2]}, "one number"),
    ],
)
def test_bad_channels_are_refused(options, message):
    with pytest.raises(xhat.XhatError, match=message):
        stamps(**options)


@pytest.mark.parametrize("offset", [0.0, 0.1])
@pytest.mark.parametrize(
    "options", [{}, {"delay": 0.25}, {"delay": 0.3, "lost": [[2, 3.05]]}, {"period": 0.2}]
)
def test_the_age_counts_from_the_sample_of_a_sensor_before_it(options, offset):
    d = diagram(
        "clock -> sensor -> gaps -> channel",
        clock=b.Time(),
        sensor=b.Sensor(period=0.3, offset=offset),
        gaps=b.Dropout(probability=0.3, start=4.2 + offset),
        channel=b.MeasurementChannel(**options),
    )
    result = xhat.simulate(d, 12, every=0.05, record=["channel.out", "channel.age"])
    close(result.t - result["channel.age"], result["channel.out"], atol=1e-9)
    assert np.isfinite(result["channel.out"][result.t > 0.5]).all()


def test_the_ages_of_two_channels_add_up_through_a_copy_of_the_second():
    second = b.MeasurementChannel(delay=0.2)
    made = diagram(
        "clock -> first; first.out -> second; first.age -> copy",
        clock=b.Ramp(),
        first=b.MeasurementChannel(period=1),
        second=second,
        copy=second,
    )
    result = xhat.simulate(made, 5, every=0.25, record=["second.out", "copy.out", "copy.age"])
    t, age = result.t[1:], (result["copy.out"] + result["copy.age"])[1:]
    close(result["second.out"][1:], np.floor(t - 0.2), atol=1e-9)
    close(t - age, np.floor(t - 0.2), atol=1e-9)
