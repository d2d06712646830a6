"""The forms that a model may take, and edits to an observer while it runs."""

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram

BOUNDS = ["watch.lower", "watch.upper"]


def cart_at_five_seconds(**options):
    watch = b.IntervalObserver(
        model=b.StateSpace(A=[[0, 1], [0, 0]], B=[0, 1], C=[1, 0]), noise=0.01, **options
    )
    made = diagram(
        "y -> watch.y; u -> watch.u",
        y=b.Expression(inputs=[], formula="t^2 / 2"),
        u=b.Constant(value=1),
        watch=watch,
    )
    simulation = xhat.Simulation(made)
    simulation.start(20, every=0.01, record=BOUNDS)
    simulation.advance(5.05)
    return simulation


@pytest.mark.parametrize(
    ("period", "gains"),
    [(None, ([7, 12], [2, 9])), (None, ([2, 9], [7, 12])), (0.1, ([0.7, 1.2], [0.3, 1.2]))],
)
def test_the_bounds_carry_over_between_a_box_and_a_polygon(period, gains):
    simulation = cart_at_five_seconds(gain=gains[0], period=period)
    simulation.set({"watch.gain": gains[1]})
    result = simulation.advance(20)
    truth, (lower, upper) = np.c_[result.t**2 / 2, result.t], (result[name] for name in BOUNDS)
    assert np.all((lower < truth) & (truth < upper))
    assert np.max(upper - lower) < 2


def test_the_bounds_just_before_an_edit_are_the_old_ones():
    simulation = cart_at_five_seconds(gain=[7, 12])
    old = simulation.result["watch.upper"][-1]
    simulation.set({"watch.gain": [2, 9]})
    edit = simulation.advance(6).events[-1]
    close(edit.before["watch.upper"], old, atol=1e-9)
    assert np.all(edit.after["watch.upper"] >= old)


@pytest.mark.parametrize(
    ("period", "change", "reason"),
    [
        (None, {"watch.period": 0.1}, "period cannot change"),
        (0.1, {"watch.period": None}, "period cannot change"),
    ],
)
@pytest.mark.filterwarnings("ignore::xhat.RunWarning")
def test_an_edit_that_would_lose_the_bounds_is_refused(period, change, reason):
    simulation = cart_at_five_seconds(period=period)
    simulation.set(change)
    with pytest.raises(xhat.SimulationError, match=reason):
        simulation.advance(6)


def test_an_observer_that_has_to_start_again_says_so():
    simulation = cart_at_five_seconds()
    simulation.set({"watch.gain": [0.2, 9]})
    assert "it starts late" in " ".join(simulation.advance(6).warnings)


def test_goodwin_takes_complex_poles_during_a_run():
    simulation = xhat.Simulation(xhat.load("goodwin"))
    simulation.start()
    simulation.advance(30)
    simulation.set({"L": [10, 1]})
    assert simulation.advance(60).displays["containment.least"] > 0


@pytest.mark.parametrize("period", [None, 0.5])
def test_a_model_may_have_constant_terms(period):
    room = b.Equations(states={"T": 60}, derivatives={"T": "-0.1*(T-20)"}, outputs={"y": "T+273"})
    watch = b.IntervalObserver(
        model=room, period=period, x0_lower=0, x0_upper=100, noise=0.01, gain=1
    )
    result = xhat.simulate(diagram("room -> watch", room=room, watch=watch), 30, record=BOUNDS)
    truth, (lower, upper) = 20 + 40 * np.exp(-0.1 * result.t), (result[n].ravel() for n in BOUNDS)
    assert np.all((lower < truth) & (truth < upper))
    assert upper[-1] - lower[-1] < 0.1


@pytest.mark.parametrize(
    ("measured", "C"), [(["y"], [0, 1]), (["state[0]", "y"], np.eye(2)), (["state"], np.eye(2))]
)
def test_measured_names_the_outputs_of_an_impulsive_model(measured, C):
    plant = {"A": [[-1, 0], [1, -2]], "G": np.eye(2)}
    model, sizes = b.ImpulsiveSystem(C=[0, 1], **plant), {"b_upper": 1, "noise": 0.01}
    design = b.IntervalObserver(model=model, measured=measured, **sizes).design
    close(design.L, b.IntervalObserver(C=C, **plant, **sizes).design.L)


def test_the_ball_stays_above_the_floor_or_says_so():
    made = xhat.load("ball-bounds")
    for restitution in np.linspace(*made.layout["sliders"]["restitution"], 21):
        made.set("restitution", restitution)
        assert xhat.simulate(made, record=["ball.y"])["ball.y"].min() > -0.51
    made.set("restitution", 0.7)
    with pytest.warns(xhat.RunWarning, match="below the floor"):
        xhat.simulate(made)
