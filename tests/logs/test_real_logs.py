"""Published logs, read as they are. The scores are those of the NumPy scripts beside the data."""

from pathlib import Path

import numpy as np
import pytest

import xhat
from support import SHARED, close, needs_shared

HERE = Path(__file__).parent
WORSE = 1.03


def scores(name, kind="ExtendedKalmanFilter", **changes):
    text = (HERE / f"{name}.toml").read_text().replace("ExtendedKalmanFilter", kind)
    diagram = xhat.loads(text.replace("../../../shared", SHARED.as_posix())).changed(changes)
    assert len(text.splitlines()) < 50
    assert not xhat.check(diagram).callbacks
    return xhat.simulate(diagram).displays


@needs_shared
@pytest.mark.parametrize(
    ("kind", "most"), [("ExtendedKalmanFilter", 0.0093), ("UnscentedKalmanFilter", 0.015)]
)
def test_the_battery(kind, most):
    assert scores("battery", kind)["error"] < most


@needs_shared
def test_the_battery_without_bounds_says_that_it_is_lost():
    with pytest.warns(xhat.RunWarning, match=r"flat at its estimate of state 0 \(cell.soc\)"):
        scores("battery", **{"filter.upper": np.inf, "run.until": 100})


@needs_shared
def test_the_robot():
    found = scores("robot")
    close([np.sqrt(2) * found["position"], found["heading"]], [0.222, 0.060], atol=5e-4)
    gated = scores("robot", **{"filter.gate": 0.001})
    close([np.sqrt(2) * gated["position"], gated["heading"]], [0.214, 0.068], atol=5e-4)


@needs_shared
def test_the_tanks():
    close(scores("tanks")["error"], 0.4062, rtol=WORSE - 1)


def test_the_motes():
    simulation = xhat.Simulation(xhat.load("two-motes"))
    result = simulation.run()
    assert result.displays["leak"] < 0.399 * WORSE
    assert result["first"][result["mote1.Label"] > 0].sum() == 117
    with xhat.on_warning(lambda text: None):
        close(simulation.run(set={"gate": 0}).displays["leak"], 11.77, atol=0.01)
