import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import xhat
import xhat_blocks as b
from support import close, diagram, final, run


def feedback(delay, before=1.0):
    return diagram(
        "x -> late -> k -> x",
        x=b.Integrator(x0=1),
        late=b.Delay(delay=delay, before=before),
        k=b.Gain(gain=-1),
    )


def series(t, delay):
    """The solution of x' = -x(t - delay) with history 1, in exact arithmetic."""
    from fractions import Fraction
    from math import factorial

    t, delay = Fraction(t), Fraction(delay)
    terms = range(min(int(t / delay) + 2, 60))
    return float(sum((-1) ** k * (t - (k - 1) * delay) ** k / factorial(k) for k in terms))


@pytest.mark.parametrize("solver", ["auto", "stiff", "rk4", "dop853"])
def test_the_method_of_steps(solver):
    close(run(feedback(1), "x", 3, 1, solver=solver)[1], [1, 0, -1 / 2, -1 / 6], atol=1e-10)


def test_rk4_keeps_its_order_with_a_delay():
    errors = [
        abs(final(feedback(1), "x", 10, solver="rk4", step=h) - series(10, 1))
        for h in (0.1, 0.05, 0.025)
    ]
    close(np.log2(np.divide(errors[:-1], errors[1:])), 4, atol=0.2)


@pytest.mark.parametrize("delay", [1, 0.3, 1e-3, 1e-7])
@pytest.mark.parametrize("tol", [1e-5, 1e-8, 1e-11])
def test_the_error_follows_the_tolerance_even_for_short_delays(delay, tol):
    close(final(feedback(delay), "x", 8, rtol=tol, atol=tol), series(8, delay), atol=10 * tol)


def test_no_delay_gives_the_input_itself():
    result = xhat.simulate(
        diagram("u -> late", u=b.Sine(phase=1), late=b.Delay(delay=0)), 1, record=["u", "late"]
    )
    close(result["late"], result["u"])


def test_a_corner_is_passed_on_exactly():
    d = diagram("u -> late -> x", u=b.Step(), late=b.Delay(delay=0.3), x=b.Integrator())
    result = xhat.simulate(d, 1, every=0.1, record=["x", "late"])
    close(result["x"], np.maximum(result.t - 0.3, 0), atol=1e-15)
    close(result["late"], np.arange(11) >= 3)
    assert [event.t for event in result.events] == [0.3]


def test_vectors_histories_and_chains():
    d = diagram(
        "u -> first -> second",
        u=b.Sine(amplitude=[1, 2]),
        first=b.Delay(delay=[0.2, 0.01], before="[1, 2] * sin(2*pi*t)"),
        second=b.Delay(
            delay=0.5, before=lambda t: [1, 2] * np.sin(2 * np.pi * (t - np.array([0.2, 0.01])))
        ),
    )
    t, y = run(d, "second", 30)
    close(y, [1, 2] * np.sin(2 * np.pi * (t[:, None] - [0.7, 0.51])), atol=1e-7)


def test_a_delay_that_varies_and_vanishes():
    d = diagram(
        "u -> late.in -> x; age -> late.delay",
        u=b.Expression(formula="cos(t)", inputs=[]),
        age=b.Expression(formula="1 + sin(3*t)", inputs=[]),
        late=b.VariableDelay(before="cos(t)"),
        x=b.Integrator(),
    )
    result = xhat.simulate(d, 10, record=["late", "x"])
    close(result["late"], np.cos(result.t - 1 - np.sin(3 * result.t)), atol=1e-7)
    close(
        result["x"][-1],
        quad(lambda t: np.cos(t - 1 - np.sin(3 * t)), 0, 10, limit=200)[0],
        atol=1e-6,
    )


def test_mackey_glass_against_scipy_by_the_method_of_steps():
    past, x = (lambda t: [1.2]), [1.2]
    for k in range(12):
        piece = solve_ivp(
            lambda t, x, past=past: 0.2 * past(t - 17)[0] / (1 + past(t - 17)[0] ** 10) - 0.1 * x,
            (17 * k, 17 * k + 17),
            x,
            "DOP853",
            dense_output=True,
            rtol=1e-12,
            atol=1e-12,
        )
        past, x = piece.sol, piece.y[:, -1]
    plant = b.Equations(
        states={"x": 1.2},
        helpers={"old": "delayed(x, 17, 1.2)"},
        derivatives={"x": "0.2*old / (1 + old^10) - 0.1*x"},
        outputs={"x": "x"},
    )
    close(final(diagram(p=plant), "p", 204, rtol=1e-10), x[0], atol=1e-8)


def test_a_distributed_delay():
    window = b.DistributedDelay(width=2, weight="exp(-s)", before=0.5)
    t, y = run(diagram("u -> w", u=b.Sine(frequency=0.3), w=window), "w", 6, 0.25)

    def expected(t):
        def integrand(s):
            return np.exp(-s) * (np.sin(0.6 * np.pi * (t - s)) if s < t else 0.5)

        return quad(integrand, 0, 2, points=[min(t, 2)])[0]

    close(y, list(map(expected, t)), atol=1e-8)


def test_a_distributed_delay_in_a_loop():
    loop = diagram("x -> w -> x", x=b.Integrator(x0=1), w=b.DistributedDelay(width=1, weight=-1))
    close(final(loop, "x", 1), np.cos(1), atol=1e-7)


def test_memory_follows_the_delay_and_not_the_run():
    simulation = xhat.Simulation(diagram("u -> late", u=b.Sine(), late=b.Delay(delay=0.25)))
    simulation.start(np.inf, every=100, record=["late"])
    rooms = []
    for end in (5e3, 5e4):
        close(simulation.advance(end)["late"][-1], -1, atol=1e-7)
        rooms.append(simulation._live.e.history.piece_room)
    assert rooms[1] <= 1.1 * rooms[0]


def test_untraceable_code_can_use_the_past():
    class Late(xhat.Block):
        def initial(self):
            return 1.0

        @xhat.untraced
        def derivative(self, t, x):
            return -xhat.delayed(x, 1.0, 1.0)

        def output(self, t, x):
            return x

    close(final(diagram(x=Late()), "x", 3), -1 / 6, atol=1e-10)


def test_a_negative_delay_is_an_error():
    d = diagram("u -> late.in; u -> late.delay", u=b.Ramp(slope=-1, bias=1), late=b.VariableDelay())
    with pytest.raises(xhat.SimulationError, match=r'block "late" at t = 1.*negative'):
        xhat.simulate(d, 2, record=["late"])
