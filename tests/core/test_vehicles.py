"""A package from PyPI, unchanged, compiles and agrees with SciPy."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import xhat
import xhat_blocks as b
from support import close, run

vehicles = pytest.importorskip("vehicles")


@pytest.mark.parametrize("name", ["KS", "ST", "STD", "MB"])
def test_each_model_compiles_and_agrees_with_scipy(name):
    d = vehicles.driven(name)
    assert xhat.check(d).callbacks == {}
    t, found = run(d, "car", 3, 0.5, rtol=1e-9, atol=1e-11)
    f, x0 = vehicles.for_scipy(name)
    close(found, solve_ivp(f, (0, 3), x0, "DOP853", t, rtol=1e-9, atol=1e-11).y.T, 1e-5, 1e-6)


def test_a_filter_on_the_single_track_model_tracks_a_heavier_car():
    dynamics, x0 = vehicles.MODELS["ST"]
    lighter = dataclasses.replace(
        vehicles.CAR, m=0.95 * vehicles.CAR.m, I_z=1.05 * vehicles.CAR.I_z
    )
    seen, noise = [0, 1, 3, 5], np.array([0.5, 0.5, 0.1, 0.01])  # position, speed and yaw rate
    model = xhat.from_function(
        lambda t, x, u: dynamics(x, u, lighter), x0, output=lambda t, x: x[seen]
    )
    d = vehicles.driven("ST")
    d.add("some", b.Gain(gain=np.eye(7)[seen]))
    d.add("sensors", b.Sensor(period=0.02, std=noise))
    guess = np.array([3, -2, 0.02, 13, 0.1, 0, 0])
    P0 = [10, 10, 1e-3, 5, 0.02, 0.01, 1e-3]
    d.add(
        "ekf", b.ExtendedKalmanFilter(model=model, period=0.02, x0=guess, P0=P0, Q=1e-7, R=noise**2)
    )
    for wire in ("car some", "some sensors", "sensors ekf.y", "driver ekf.u"):
        d.connect(*wire.split())
    assert xhat.check(d).callbacks == {}
    result = xhat.simulate(d, 10, every=0.02, record=["car", "ekf.estimate"])
    error = np.sqrt(np.mean((result["ekf.estimate"] - result["car"])[250:] ** 2, axis=0))
    assert np.all(error[seen] < noise / 3)
    assert error[4] < 0.01  # the heading, which no sensor reads
