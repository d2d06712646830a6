"""The glucose tolerance test of Pacini and Bergman (1986)."""

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import SHARED, close, diagram, needs_shared

pytestmark = needs_shared

PATH = SHARED / "data/ivgtt_pacini_bergman.csv"
COLUMNS = ["time_min", "glucose_mg_dl", "insulin_uU_ml"]
FITTED = b.GlucoseInsulin(
    VG=0.09301, tau_g=18.03, Kxgi=1.218e-4, Kxi=0.113, gamma=2.515, I_delta=43.07,
    Gb=4.702, Ib=45.24, dose=300 / 180.16,
)  # fmt: skip


def record():
    minutes, glucose, insulin = np.loadtxt(PATH, delimiter=",", skiprows=1).T
    return minutes.astype(int), glucose / 18.016, 6 * insulin


def observed(between="linear", start=4, model=FITTED, **options):
    """The estimate of insulin at each minute since the bolus."""
    minutes, glucose, _ = record()
    held = between == "hold"
    made = diagram(
        "data.glucose_mg_dl -> mM -> observer.y; data.time_min -> age"
        + "; age -> observer.age" * held,
        data=b.DataFile(
            path=PATH, time="time_min", columns=COLUMNS[:2], between=between, origin=start
        ),
        mM=b.Gain(gain=1 / 18.016),
        age=b.Expression(formula=f"t - (u - {start})"),
        observer=b.NonlinearObserver(
            model=model,
            measured=["glucose"],
            x0=[glucose[minutes == start][0], model.Ib],
            age=held,
            **{"poles": [-0.2, -0.3]} | options,
        ),
    )
    result = xhat.simulate(made, 182 - start, every=1, record=["observer.estimate"])
    return np.r_[np.full(start, np.nan), result["observer.estimate"][:, 1]]


def simulated():
    result = xhat.simulate(diagram(p=FITTED), 182, every=1, record=["p.glucose", "p.insulin"])
    return result["p.glucose"], result["p.insulin"]


def errors(estimate):
    minutes, _, insulin = record()
    late = minutes >= 22
    error = estimate[minutes[late]] - insulin[late]
    return np.sqrt(np.mean(error**2)), np.median(np.abs(error) / insulin[late])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"poles": 0}, (65.1, 0.381)),
        ({}, (29.3, 0.279)),
        ({"between": "hold", "eta": 5}, (41.6, 0.248)),
        ({"between": "hold", "eta": 1}, (30.4, 0.231)),
    ],
)
def test_the_errors_in_insulin(options, expected):
    close(errors(observed(**options)), expected, rtol=0.01)


def test_the_estimates_that_need_no_observer():
    close(errors(np.full(183, FITTED.Ib)), (66.9, 0.315), rtol=0.01)
    close(errors(simulated()[1]), (19.5, 0.117), rtol=0.01)


def test_the_fit_of_the_model():
    minutes, G, I = (column[2:] for column in record())
    glucose, insulin = (signal[minutes] for signal in simulated())
    residuals = np.r_[np.log(glucose / G) / 0.015, np.log(insulin / I) / 0.07]
    assert residuals @ residuals / 2 < 145
    close(np.sqrt(np.mean([(glucose - G) ** 2, (insulin - I) ** 2], 1)), [0.297, 59.3], rtol=0.01)


def test_parameters_that_never_saw_the_record_do_as_well():
    model = b.GlucoseInsulin(Gb=FITTED.Gb, Ib=FITTED.Ib)
    close(errors(observed(model=model))[0], 27.5, rtol=0.01)


def test_glucose_from_before_the_bolus_drives_insulin_negative():
    close(observed(start=0).min(), -491, rtol=0.01)
