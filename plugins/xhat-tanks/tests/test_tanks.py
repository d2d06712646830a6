import numpy as np
import pytest
from numpy.testing import assert_allclose
from xhat_tanks import QuadrupleTank, ValveStiction

import xhat
from xhat_blocks import Constant, Expression


def driven(source, block, until, every, *ports):
    diagram = xhat.Diagram()
    diagram.add("source", source)
    diagram.add("block", block)
    diagram.connect("source", "block")
    result = xhat.simulate(diagram, until, every=every, record=[f"block.{port}" for port in ports])
    return np.hstack(list(result.values()))


def test_levels_settle_where_outflow_equals_inflow():
    levels = driven(Constant(value=[1, 2]), QuadrupleTank(), 5000, 5000, "bottom", "top")[-1]
    flows = np.array([7 + 8, 12 + 3, 8, 3])
    assert_allclose(levels, (flows / QuadrupleTank().outlet) ** 2 / (2 * 981), rtol=1e-6)


def test_a_tank_drains_by_torricellis_law_and_stays_empty():
    top = driven(Constant(value=[0, -1]), QuadrupleTank(levels0=[0, 0, 9, 0]), 100, 10, "top")
    root = np.maximum(3 - 0.071 / 28 * np.sqrt(981 / 2) * np.arange(0, 101, 10), 0)
    assert_allclose(top[:, 0], root**2, atol=1e-6)


def test_a_valve_sticks_and_slips_both_ways():
    command = Expression(inputs=[], formula="[1, 1] * (9 - abs(t - 6))")
    valves = ValveStiction(period=1, static=[2.5, 0], sliding=[0.5, 0], start=2)
    sticky, healthy = driven(command, valves, 12, 1, "out").T
    assert_allclose(sticky, [3, 4, 4, 4, 6.5, 6.5, 6.5, 6.5, 6.5, 6.5, 6.5, 6.5, 3.5])
    assert_allclose(healthy, 9 - np.abs(np.arange(13) - 6))


def test_bad_parameters_are_refused():
    with pytest.raises(xhat.DiagramError, match="split must have 2"):
        QuadrupleTank(split=0.5)
    with pytest.raises(xhat.DiagramError, match="at most static"):
        ValveStiction(period=1, sliding=1)


def test_the_filter_finds_the_top_levels_and_shows_the_fault():
    diagram = xhat.load("quadruple-tank")
    assert not xhat.check(diagram).callbacks
    result = xhat.simulate(diagram, record=["tanks.top", "top_estimate", "filter.innovation"])
    top, estimate, innovation = result.values()
    assert_allclose(estimate[200:400], top[200:400], atol=0.05)
    assert np.std(innovation[200:400, 0]) == pytest.approx(0.02, rel=0.2)
    assert np.std(innovation[500:, 0]) > 0.1
