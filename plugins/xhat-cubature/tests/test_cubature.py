import numpy as np
from numpy.testing import assert_allclose
from xhat_cubature import CubatureKalmanFilter

import xhat
from xhat.testing import check_block
from xhat_blocks import Constant, Equations

SQUARED = Equations(states={"x": 0}, derivatives={"x": "0"}, outputs={"y": "x^2"})


def test_it_is_a_sound_block():
    check_block(CubatureKalmanFilter(model=SQUARED, period=0.1, x0=1, R=0.1), [1.2])


def test_one_correction_by_hand():
    """The points 2 ± 0.5 read 6.25 and 2.25: a mean of 4.25, a variance of 4, a covariance of 1."""
    diagram = xhat.Diagram()
    diagram.add("y", Constant(value=5.0))
    diagram.add("filter", CubatureKalmanFilter(model=SQUARED, period=1, x0=2, P0=0.25, R=1))
    diagram.connect("y", "filter")
    result = xhat.simulate(diagram, 0, record=["filter.estimate", "filter.covariance"])
    assert_allclose(np.ravel(list(result.values())), [2 + 0.75 / 5, 0.25 - 1 / 5])
