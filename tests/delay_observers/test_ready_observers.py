import numpy as np
import pytest

import xhat
from support import close


@pytest.mark.parametrize(
    "name", ["glucose", "glucose-sampled", "chain-observer", "lorenz-observer"]
)
def test_they_run_as_machine_code(name):
    assert not xhat.check(xhat.load(name)).callbacks


def test_samples_beat_a_bare_copy_of_the_model():
    simulation = xhat.Simulation(xhat.load("glucose-sampled"))
    close(simulation.run().displays["delayed/t_min"], [18.50, 25.83], atol=0.05)
    for period in (2.0, 5.0, 10.0):
        scores = simulation.run(set={"period": period}).displays
        for patient in ("prompt", "delayed"):
            assert np.all(scores[f"{patient}/t_min"] < scores[f"{patient}/t_min_copy"])


def test_samples_that_never_lose_their_weight_end_the_run_with_the_way_out():
    with pytest.raises(xhat.SimulationError, match="raise eta"):
        xhat.simulate(xhat.load("glucose-sampled"), set={"eta": 0.0})


def test_one_stage_diverges_where_four_converge():
    result = xhat.simulate(xhat.load("chain-observer"))
    single, chain = result["errors"][result.t >= 30].max(axis=0)
    assert single > 10
    assert chain < 1e-4


def test_the_lorenz_observer_converges_unless_it_is_slow():
    simulation = xhat.Simulation(xhat.load("lorenz-observer"))
    close(simulation.run()["distance"][250], 1.828e-4, rtol=2e-3)
    assert simulation.run(set={"speed": 0.1})["distance"][-250:].max() > 1
