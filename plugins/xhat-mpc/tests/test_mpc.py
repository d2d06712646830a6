import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from xhat_mpc import LinearMPC

import xhat
from xhat_blocks import Constant


def first_move(reference, state, **parameters):
    diagram = xhat.Diagram()
    diagram.add("mpc", LinearMPC(period=1, **parameters))
    for port, value in {"reference": reference, "state": state}.items():
        diagram.add(port, Constant(value=value))
        diagram.connect(port, f"mpc.{port}")
    result = xhat.simulate(diagram, 0.5, record=["mpc.out", "mpc.violation"])
    return result["mpc.out"][0], result["mpc.violation"][0]


def test_without_limits_it_is_the_lqr():
    A, B = np.array([[1.1, 0.3], [0, 0.8]]), np.array([[1, 0.5], [0, 1]])
    P = solve_discrete_are(A, B, np.diag([2, 1]), np.diag([1, 3]))
    K = np.linalg.solve(np.diag([1, 3]) + B.T @ P @ B, B.T @ P @ A)
    r, x = np.array([1, 2]), np.array([-1, 0.5])
    u, _ = first_move(r, x, A=A, B=B, Q=[2, 1], R=[1, 3], horizon=3)
    assert_allclose(u, np.linalg.solve(B, r - A @ r) - K @ (x - r), atol=1e-6)


def test_a_state_limit_holds_against_the_reference():
    assert_allclose(first_move(5, 0.75, state_upper=1), [0.25, 0], atol=1e-6)


def test_a_limit_out_of_reach_gives_way_and_says_so():
    assert_allclose(first_move(0, 5, lower=-1, state_upper=1), [-1, 3], atol=1e-6)


@pytest.mark.parametrize(
    ("state", "parameters", "message"),
    [
        (0, {"lower": 1, "upper": 0}, "lower must not be above upper"),
        (0, {"B": [1, 1]}, "as many rows"),
        (0, {"Q": [1, 1]}, "Q must be one number"),
        (0, {"A": 2, "B": 0}, "no LQR exists"),
        ([0, 0], {}, "state must have 1 elements"),
    ],
)
def test_bad_designs_are_refused(state, parameters, message):
    with pytest.raises(xhat.DiagramError, match=message):
        first_move(0, state, **parameters)


def test_the_cart_arrives_within_its_limits():
    diagram = xhat.load("mpc-cart")
    assert list(xhat.check(diagram).callbacks) == ["mpc"]
    simulation = xhat.Simulation(diagram)
    for limit in (1.0, 0.8):
        cart, force = simulation.run(record=["cart", "mpc.out"], set={"max_speed": limit}).values()
        assert_allclose([force.min(), force.max(), cart[:, 1].max()], [-0.5, 0.5, limit], atol=1e-6)
        assert_allclose(cart[-1], [4, 0], atol=1e-2)
