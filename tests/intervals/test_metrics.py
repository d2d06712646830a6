"""The margin, the width and the detector."""

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram, run


def test_margin_and_width():
    d = diagram(
        "x -> margin.truth; low -> margin.lower; high -> margin.upper; "
        "low -> width.lower; high -> width.upper",
        x=b.Expression(formula="[0, 1.25*sin(pi*t)]", inputs=[]), low=b.Constant(value=[-2, -1]),
        high=b.Ramp(bias=[2, 2]), margin=b.ContainmentMargin(), width=b.IntervalWidth(start=1),
    )  # fmt: skip
    shown = xhat.simulate(d, 2).displays
    close([shown["margin.margin"], shown["margin.least"]], [1, -0.25], atol=1e-9)
    close([shown["width.width"], shown["width.mean"]], [[6, 5], [5.5, 4.5]], atol=1e-9)


def test_bounds_of_another_size_are_refused():
    d = diagram(
        "x -> m.truth; y -> m.lower; y -> m.upper",
        x=b.Constant(value=[1, 2]), y=b.Constant(), m=b.ContainmentMargin(),
    )  # fmt: skip
    with pytest.raises(xhat.DiagramError, match="same number of elements"):
        xhat.simulate(d, 1)


def alarms(fault):
    """The impulsive example, with noise that jumps between its limits."""
    d = xhat.load("impulsive")
    d.set("sensor.formula", f"y + 0.03*sign(sin(7*t)) + {fault}")
    d.set("check.lower", -np.inf)
    d.add("detector", b.IntervalDetector(C=[0, 1], noise=0.03))
    d.connect("sensor", "detector.y")
    for side in ("lower", "upper"):
        d.connect(f"observer.{side}", f"detector.{side}")
    result = xhat.simulate(d, record=["detector"]).with_events()
    return result.t[result["detector"] > 0]


def test_no_false_alarm_through_jumps_and_the_worst_noise():
    assert not len(alarms("0"))


@pytest.mark.parametrize("bias", [0.3, -0.3])
def test_a_bias_is_caught_at_once(bias):
    with pytest.warns(xhat.RunWarning, match="t = 13: no state within the bounds explains y"):
        close(alarms(f"{bias}*(t >= 13)")[0], 13, atol=1e-9)


def test_the_detector_allows_the_noise_and_ignores_a_missing_sample():
    d = diagram(
        "y -> detector.y; low -> detector.lower; high -> detector.upper",
        y=b.Expression(formula="nan if t >= 3 else t", inputs=[]), low=b.Constant(value=0),
        high=b.Constant(value=1), detector=b.IntervalDetector(noise=0.5),
    )  # fmt: skip
    t, alarm = run(d, "detector", 4, 0.25)
    close(alarm, (t > 1.5) & (t < 3))


def test_the_differentiator_starts_from_its_first_sample_and_coasts_over_gaps():
    d = diagram(
        "y -> slope",
        y=b.Expression(formula="nan if t < 0.5 or (t > 3 and t < 3.2) else 100 + t", inputs=[]),
        slope=b.SlidingModeDifferentiator(),
    )
    t, slope = run(d, "slope", 4)
    close(slope[t > 2], 1, atol=0.01)


def test_a_truth_in_the_middle_of_its_band_does_not_chatter():
    d = diagram(
        "u -> plant -> watch.y; u -> watch.u; plant -> m.truth; watch.lower -> m.lower; "
        "watch.upper -> m.upper; m.margin -> check",
        u=b.Sine(amplitude=1e6), plant=b.StateSpace(x0=0.3), m=b.ContainmentMargin(period=1),
        watch=b.IntervalObserver(model="@plant", gain=5, b_lower=-0.1, b_upper=0.1),
        check=b.Assert(lower=0),
    )  # fmt: skip
    result = xhat.simulate(d, 20)
    assert len(result.events) < 1000
    close(result.displays["m.margin"], 0.1 / 6, atol=1e-6)
