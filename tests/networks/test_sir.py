import numpy as np
import pytest

import xhat
from support import close, diagram
from xhat_blocks import DemographicSIR, LinearSIR

PEOPLE = ["epidemic.S", "epidemic.I", "epidemic.R"]


def at(block, day):
    result = xhat.simulate(diagram(epidemic=block), day, every=day, record=PEOPLE)
    return [result[name][-1] for name in PEOPLE]


@pytest.fixture(scope="module")
def sir():
    return xhat.Simulation(xhat.load("sir"))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (155.933, 533312, 1097115)),
        ({"beta": 6.739e-8}, (55.883, 1604248, 121765)),
        ({"beta": 3.032e-8}, (192.683, 389249, 1428112)),
        ({"gamma": 0.095}, (191.808, 290476, 1725783)),
        ({"gamma": 0.071}, (143.322, 689751, 827756)),
    ],
)
def test_peak_day_peak_and_final_size(sir, changes, expected):
    result = sir.run(1000, every=0.005, record=PEOPLE, set=changes)
    S, I, R = (result[name] for name in PEOPLE)
    close((result.t[np.argmax(I)], I.max(), S[-1]), expected, rtol=1e-4)
    close(S + I + R, 4.3e6 + 100, rtol=1e-12)


def test_demography_makes_it_endemic():
    close(at(DemographicSIR(), 365), [1600204, 1151.75, 2698744], rtol=1e-4)
    close(at(DemographicSIR(), 40_000)[:2], [2374592, 24068.9], rtol=1e-4)


def test_each_group_dies_at_its_own_rate():
    block = DemographicSIR(beta=0, gamma=0, delta=0, mu_S=1, mu_I=2, mu_R=3, S0=1, I0=1, R0=1)
    close(at(block, 1), np.exp([-1, -2, -3]), rtol=1e-7)


@pytest.mark.parametrize(
    ("beta_s", "expected"), [(0.0148, (0.154923, 122.684)), (0.0895, (271.828, 1366.03))]
)
def test_linearised(beta_s, expected):
    close(at(LinearSIR(beta_s=beta_s, gamma=0.0795), 100)[1:], expected, rtol=1e-5)
