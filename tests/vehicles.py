"""The models of commonroad-vehicle-models as blocks, with the package's code unchanged."""

import numpy as np
from vehiclemodels.init_ks import init_ks
from vehiclemodels.init_mb import init_mb
from vehiclemodels.init_st import init_st
from vehiclemodels.init_std import init_std
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.vehicle_dynamics_ks import vehicle_dynamics_ks
from vehiclemodels.vehicle_dynamics_mb import vehicle_dynamics_mb
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st
from vehiclemodels.vehicle_dynamics_std import vehicle_dynamics_std

import xhat
from xhat_blocks import Sine

CAR = parameters_vehicle2()
START = [0, 0, 0, 15, 0, 0, 0]
MODELS = {
    "KS": (vehicle_dynamics_ks, init_ks(START)),
    "ST": (vehicle_dynamics_st, init_st(START)),
    "STD": (vehicle_dynamics_std, init_std(START, CAR)),
    "MB": (vehicle_dynamics_mb, init_mb(START, CAR)),
}
# The steering rate and the acceleration.
AMPLITUDE, FREQUENCY, PHASE = (
    np.array([0.05, 1.0]),
    np.array([0.3, 0.1]),
    np.array([np.pi / 2, 0.3]),
)


def plant(name, car=CAR):
    dynamics, x0 = MODELS[name]
    return xhat.from_function(lambda t, x, u: dynamics(x, u, car), x0)


def driven(name):
    d = xhat.Diagram()
    d.add("driver", Sine(amplitude=AMPLITUDE, frequency=FREQUENCY, phase=PHASE))
    d.add("car", plant(name))
    d.connect("driver", "car")
    return d


def for_scipy(name):
    """The same function under the same inputs, and its first state."""
    dynamics, x0 = MODELS[name]
    return lambda t, x: dynamics(
        x.copy(), AMPLITUDE * np.sin(2 * np.pi * FREQUENCY * t + PHASE), CAR
    ), x0
