"""The names of a model's states and outputs, on every observer and in every study."""

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram, final

TANKS = b.Equations(
    inputs=["flow"],
    states={"top": 0, "bottom": 0},
    derivatives={"top": "flow - top", "bottom": "top - 2 * bottom"},
    outputs={"gauge": "bottom", "outflow": "2 * bottom"},
)


def watched(observer, period=0.25):
    return diagram(
        "u -> p; u -> o.u; p.gauge -> y.in1; p.outflow -> y.in2; y -> s -> o.y",
        u=b.Constant(value=3),
        p=TANKS,
        y=b.Mux(),
        s=b.Sensor(period=period) if period else b.Gain(),
        o=observer,
    )


@pytest.mark.parametrize(
    ("observer", "right"),
    [
        (
            b.ExtendedKalmanFilter(model="@p"),
            {"estimate[bottom]": 1.5, "output_estimate[gauge]": 1.5},
        ),
        (b.Luenberger(model="@p", poles=-3), {"estimate[bottom]": 1.5, "innovation[gauge]": 0}),
        (b.IntervalObserver(model="@p"), {"lower[top]": 3, "upper[bottom]": 1.5}),
        (
            b.KalmanReconciliator(model="@p", period=0.25, sensors=[0, 1], biased=[1]),
            {"reconciled[outflow]": 3, "effectiveness[gauge]": 1, "bias[outflow]": 0},
        ),
    ],
)
def test_an_element_goes_by_its_name(observer, right):
    continuous = isinstance(observer, (b.Luenberger, b.IntervalObserver))
    made = watched(observer, None if continuous else 0.25)
    result = xhat.simulate(made, 30, record=[f"o.{address}" for address in right])
    close([values[-1] for values in result.values()], list(right.values()), atol=1e-4)


def test_the_filter_of_one_axis_names_its_estimate():
    made = diagram(
        "x -> o.position; a -> o.acceleration",
        x=b.Expression(formula="t^2", inputs=[]),
        a=b.Constant(value=2.5),
        o=b.AccelerationAidedFilter(period=0.01),
    )
    close(final(made, "o.estimate[bias]", 2), 0.5, atol=1e-2)


def test_linearize_takes_a_name():
    made = watched(b.Luenberger(model="@p", poles=-3), None)
    system = xhat.linearize(made, "u", "o.estimate[bottom]")
    close(system.D - system.C @ np.linalg.solve(system.A, system.B), [[0.5]], atol=1e-9)


def test_a_campaign_and_a_sweep_take_and_show_names():
    made = watched(b.Luenberger(model="@p", poles=-3), None).changed({"run.until": 20})
    options = {"kinds": ["Bias"], "sizes": [0.1], "onsets": [10], "seeds": 1, "workers": 1}
    scored = xhat.campaign(made, truth="p.gauge", estimators=["o.estimate[bottom]"], **options)
    close(scored.worst[0].estimate[scored.worst[0].t < 10][-1], [1.5], atol=1e-3)
    rows = xhat.sweep(made, record=["o.estimate"], workers=1)
    close(rows["o.estimate[1]"], [1.5], atol=1e-5)
    assert "o.estimate[bottom]: from 1.5 " in str(rows)
