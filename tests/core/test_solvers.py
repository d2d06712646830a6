"""The solver of order 8, and that a solver needs only its own file."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import DOP853, solve_ivp

import xhat
import xhat_blocks as b
from support import ROOT, close, diagram, final, run
from xhat.cli.main import main

# With so loose a tolerance, max_step alone sets the step.
LOOSE = {"solver": "dop853", "rtol": 0.9}


def ode(slope, x0, **blocks):
    plant = b.Equations(states={"x": x0}, derivatives={"x": slope}, outputs={"x": "x"})
    return diagram(p=plant, **blocks)


def orders(errors):
    """From errors at steps that halve."""
    return np.log2(np.divide(errors[:-1], errors[1:]))


def test_steps_and_the_samples_between_them_converge_at_order_8():
    at_steps, between = [], []
    for h in (1, 0.5, 0.25):
        made = ode("x * cos(t)", 1, clock=b.Noise(std=1, period=h))
        t, x = run(made, "p", 20, h / 8, **LOOSE, max_step=2)
        errors = np.abs(x - np.exp(np.sin(t)))
        at_steps.append(errors[::8].max())
        between.append(errors.max())
    assert orders(at_steps).min() > 7.5
    assert orders(between).min() > 7.5


def test_a_step_and_its_dense_output_are_scipys():
    made = ode("x * cos(t) - x^2 / 5", 1, clock=b.Noise(std=1, period=1))
    t, x = run(made, "p", 4, 0.05, **LOOSE, max_step=2)
    theirs = DOP853(lambda t, x: x * np.cos(t) - x**2 / 5, 3, x[60:61], 4, first_step=1, rtol=0.9)
    theirs.step()
    assert theirs.t == 4
    close(x[60:], theirs.dense_output()(t[60:])[0], rtol=1e-13)


@pytest.mark.parametrize("tol", [1e-6, 1e-9, 1e-12])
def test_the_error_at_a_tolerance_is_that_of_scipy(tol):
    t, x = run(ode("x * cos(t)", 1), "p", 20, 0.01, solver="dop853", rtol=tol, atol=tol)
    options = {"rtol": tol, "atol": tol, "max_step": 20 / 50}
    theirs = solve_ivp(lambda t, x: x * np.cos(t), (0, 20), [1], "DOP853", t, **options).y[0]
    exact = np.exp(np.sin(t))
    close(np.abs(x - exact).max(), np.abs(theirs - exact).max(), rtol=0.2)


def test_an_event_is_located_at_the_methods_order():
    errors = []
    for h in (1, 0.5, 0.25):
        made = ode("x * cos(t)", 1, clock=b.Noise(std=1, period=h))
        made.add("over", b.Expression(formula="u > 1.5"))
        made.connect("p", "over")
        result = xhat.simulate(made, 40, record="over", **LOOSE, max_step=2)
        times = [event.t for event in result.events]
        assert len(times) == 13
        errors.append(np.abs(np.sin(times) - math.log(1.5)).max())
    assert orders(errors).mean() > 7.5


def delayed_decay(t, delay):
    """The solution of x' = -x(t - delay) with history 1, in exact arithmetic."""
    t, delay = Fraction(t), Fraction(delay)
    terms = range(min(int(t / delay) + 2, 60))
    return float(sum((-1) ** k * (t - (k - 1) * delay) ** k / math.factorial(k) for k in terms))


def test_a_delay_keeps_the_methods_order():
    made, exact = ode("-delayed(x, 3, 1)", 1), delayed_decay(60, 3)
    errors = [abs(final(made, "p", 60, **LOOSE, max_step=h) - exact) for h in (3, 1.5, 0.75)]
    assert orders(errors).min() > 7.5


@pytest.mark.parametrize("delay", [1, 0.3, 1e-3, 1e-7])
@pytest.mark.parametrize("tol", [1e-5, 1e-8, 1e-11])
def test_short_delays_meet_the_tolerance(delay, tol):
    found = final(ode(f"-delayed(x, {delay}, 1)", 1), "p", 8, solver="dop853", rtol=tol, atol=tol)
    close(found, delayed_decay(8, delay), atol=10 * tol)


def test_the_past_survives_changes_of_the_solver_and_of_the_diagram():
    made = ode("-delayed(x, 1, 1)", 1)
    simulation = xhat.Simulation(made)
    simulation.start(8, record="p")
    simulation.advance(2.3)
    simulation.set({"run.solver": "dop853"})
    simulation.advance(4.6)
    made.add("new", b.Sine(frequency=1))
    simulation.replace(made)
    close(simulation.advance(8)["p"][-1], delayed_decay(8, 1), atol=1e-8)


def test_recording_changes_no_bit():
    made = ode("x * cos(t) - abs(x - 1)", 2)
    ends = [run(made, "p", 10, every, solver="dop853")[1][-1] for every in (10, 0.01)]
    assert ends[0] == ends[1]


def test_from_a_file_and_the_command_line(tmp_path, capsys):
    made = ode("-x", 1)
    xhat.save(made, tmp_path / "usual.toml")
    made.run = {"solver": "dop853"}
    xhat.save(made, tmp_path / "high.toml")
    printed = []
    for file, *more in (
        ["high.toml"],
        ["usual.toml", "--set", "run.solver=dop853"],
        ["usual.toml"],
    ):
        assert main(["run", str(tmp_path / file), "--record", "p", "--out", "-", *more]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] != printed[2]


def test_forms_offer_it_though_no_other_file_names_it():
    setting = xhat.describe(xhat.RunSettings).parameters["solver"]
    assert "dop853" in setting.choices
    assert "dop853: Dormand-Prince 8(5,3), for smooth systems" in setting.doc
    sources = (file for top in ("library", "blocks", "gui") for file in (ROOT / top).rglob("*.py"))
    naming = [file.name for file in sources if b"dop853" in file.read_bytes().lower()]
    assert naming == ["dop853.py"]
