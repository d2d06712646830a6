"""Switches, jumps, sliding, and runs that cannot go on."""

import numpy as np
import pytest
from scipy.optimize import brentq

import xhat
import xhat_blocks as b
from support import close, diagram, final, run


def ode(derivative, x0=0.0, **more):
    return diagram(
        p=b.Equations(states={"x": x0}, derivatives={"x": derivative}, outputs={"x": "x"}, **more)
    )


def jumps(result):
    return np.array([event.t for event in result.events if event.kind == "jump"])


@pytest.mark.parametrize("solver", ["auto", "stiff", "rk4", "dop853"])
def test_the_ball_bounces_and_comes_to_rest(solver):
    result = xhat.simulate(xhat.load("bouncing-ball"), solver=solver)
    impacts = jumps(result)
    close(impacts[0], 3.62111699, atol=1e-8)
    close(impacts[-1], 20.35763699, atol=2e-7)
    assert result["ball.height"].min() >= 0
    assert not result["ball.velocity"][result.t > 20.36].any()
    first = next(event for event in result.events if event.kind == "jump")
    close(first.after["ball.velocity"], -0.8 * first.before["ball.velocity"], rtol=1e-12)
    close(first.before["ball.velocity"], -np.sqrt(15**2 + 2 * 9.81 * 10), rtol=1e-10)


def test_zeno_behaviour_ends_with_the_blocks_name():
    class Ball(xhat.Block):
        def initial(self):
            return [1.0, 0.0]

        def derivative(self, t, x):
            return [x[1], -9.81]

        def output(self, t, x):
            return x[0]

        @xhat.jump
        def bounce(self, t, x):
            if xhat.rising(x[0] <= 0):
                return [x[0], -0.5 * x[1]]

    with pytest.raises(xhat.SimulationError, match=r'block "ball" at t = 1\.354.*Zeno'):
        xhat.simulate(diagram(ball=Ball()), 5)


@pytest.mark.parametrize("solver", ["rk4", "dopri5", "dop853"])
@pytest.mark.parametrize("test", ["u >= 1", "u > 1"])
def test_touching_a_threshold_at_a_steps_end_is_one_event(solver, test):
    d = diagram(
        "one -> x -> over -> count",
        one=b.Constant(),
        x=b.Integrator(),
        over=b.Expression(formula=test),
        count=b.Integrator(),
    )
    result = xhat.simulate(d, 2, record=["count"], solver=solver, step=0.25, max_step=0.25)
    close([event.t for event in result.events], [1], atol=1e-12)
    close(result["count"][-1], 1, atol=1e-12)


@pytest.mark.parametrize("solver", ["auto", "stiff", "rk4", "dop853"])
@pytest.mark.parametrize(
    "law", ["-sign(x)", "-1 if x > 0 else 1", "0.5*sin(9*t)*(t > 2) - sign(x)"]
)
def test_sliding_stays_on_the_switch(law, solver):
    t, x = run(ode(law, 1.0), "p", 5, solver=solver)
    close(x, np.maximum(1 - t, 0), atol=1e-9)


def test_sliding_ends_when_the_force_overcomes_the_friction():
    t, v = run(ode("t/2 - sign(x)", [0.0, 0.1, -0.3]), "p", 4)
    close(v[t > 0.5], np.outer(np.maximum(t[t > 0.5] - 2, 0) ** 2 / 4, np.ones(3)), atol=1e-8)


def test_a_signal_recorded_while_sliding_is_the_mean_of_both_sides():
    d = diagram(
        "x -> relay -> x", x=b.Integrator(x0=1), relay=b.Expression(formula="0.3 - sign(u)")
    )
    close(final(d, "relay", 3), 0, atol=1e-12)


def test_chatter_of_the_second_order_ends_in_bounded_time():
    plant = b.Equations(
        states={"x": 1, "v": 0},
        derivatives={"x": "v", "v": "-2*sign(x) - sign(v)"},
        outputs={"x": "x"},
    )
    try:
        close(final(diagram(twist=plant), "twist", 20), 0, atol=1e-8)
    except xhat.SimulationError as error:
        assert error.block == "twist"


@pytest.mark.parametrize("integrated", [True, False])
def test_a_brief_crossing_is_found_while_no_state_moves(integrated):
    d = diagram(high=b.Expression(formula="sin(t) > 0.99", inputs=[]))
    if integrated:
        d.add("x", b.Integrator())
        d.connect("high", "x")
    result = xhat.simulate(d, 100, every=50, record=list(d.blocks))
    starts = np.arcsin(0.99) + 2 * np.pi * np.arange(16)
    close([event.t for event in result.events][::2], starts, atol=1e-10)
    if integrated:
        close(result["x"][-1], 16 * 2 * np.arccos(0.99), atol=1e-9)


def test_a_branch_may_be_undefined_past_its_switch():
    t, level = run(ode("-sqrt(x) if x > 0 else 0", 1.0), "p", 4)
    close(level, np.maximum(1 - t / 2, 0) ** 2, atol=1e-7)


def test_a_blow_up_names_the_block_and_keeps_the_samples():
    with pytest.raises(xhat.SimulationError, match='block "p"') as caught:
        run(ode("x^2", 1.0), "p", 2, 0.1)
    close(caught.value.t, 1, atol=1e-6)
    result = caught.value.result
    close(result["p"][:10], 1 / (1 - result.t[:10]), rtol=1e-6)


@pytest.mark.parametrize("sink", [b.Integrator(), b.UnitDelay(period=0.5)])
def test_nan_is_an_error_once_it_reaches_a_state(sink):
    d = diagram("u -> x", u=b.Expression(formula="nan if t >= 1 else 0", inputs=[]), x=sink)
    with pytest.raises(xhat.SimulationError, match=r'block "x" at t = 1: .*NaN'):
        xhat.simulate(d, 2)


def test_jumps_at_listed_and_random_times():
    class Listed(xhat.Block):
        times: xhat.Array = (0.0, 1.5, 2.25)

        def initial(self):
            return 0.0

        def output(self, t, x):
            return x

        @xhat.jump
        def count(self, t, x):
            passed = np.sum(t >= self.times)
            return x + 1 if passed > xhat.previous(passed, start=0) else None

    class Poisson(xhat.Block):
        def initial(self):
            return -np.log(xhat.uniform())

        def output(self, t, x):
            return x

        @xhat.jump
        def arrive(self, t, x):
            return t - np.log(xhat.uniform()) if t >= x else None

    close(jumps(xhat.simulate(diagram(a=Listed()), 3)), [0, 1.5, 2.25])
    from scipy import stats

    gaps = np.diff(jumps(xhat.simulate(diagram(a=Poisson()), 3000)))
    assert stats.kstest(gaps, "expon").pvalue > 0.01


def test_assert_fails_and_stop_ends_at_the_very_moment():
    d = diagram(
        "u -> check",
        u=b.Sine(frequency=1 / (2 * np.pi)),
        check=b.Assert(upper=0.999, message="too high"),
    )
    with pytest.raises(xhat.SimulationError, match=r"too high \(its input is 0\.99") as caught:
        xhat.simulate(d, 10, every=1)
    close(caught.value.t, np.arcsin(0.999), atol=1e-10)
    d = diagram("u -> x -> end", u=b.Constant(), x=b.Integrator(x0=-2.5), end=b.Stop())
    result = xhat.simulate(d, 10, every=1, record=["x"])
    close(result.t, [0, 1, 2, 2.5], atol=1e-12)
    assert result.stopped_by == "end"


def test_a_block_can_warn_once_and_go_on():
    class Doubter(xhat.SampledBlock):
        def output(self, t, x):
            if t > 1.5:
                xhat.warn(f"late: {t:.1f}")
            return t

    with pytest.warns(xhat.RunWarning, match="late: 2.0"):
        result = xhat.simulate(diagram(a=Doubter(period=1)), 5, record=["a"])
    assert (len(result.warnings), result["a"][-1]) == (1, 5)


@pytest.mark.parametrize("size", [1, 1e6])
def test_sides_that_tie_but_for_rounding_do_not_chatter(size):
    tie = b.Expression(formula="min(u - (u - 0.1), (u + 0.1) - u)")
    d = diagram("u -> tie -> x", u=b.Sine(amplitude=size), tie=tie, x=b.Integrator())
    result = xhat.simulate(d, 20, max_step=0.01, record="x")
    close(result["x"][-1], 2, atol=1e-8)
    assert len(result.events) < 30


def test_an_untraceable_jump_fires_every_time():
    class Ticks(xhat.Block):
        def initial(self):
            return 0.0

        def output(self, t, x):
            return x

        @xhat.jump
        @xhat.untraced
        def tick(self, t, x):
            old = xhat.delayed(t, 0.13)
            return x + 1 + 0 * old if t >= (x + 1) * 0.13 else None

    t, count = run(diagram(a=Ticks()), "a", 1, 0.1)
    close(count, np.floor(t / 0.13))


@pytest.mark.parametrize("solver", ["auto", "dopri5", "dop853"])
@pytest.mark.parametrize("push", ["0", "0.3*sin(t)"])
def test_super_twisting_ends_with_the_blocks_name(solver, push):
    laws = {"x": f"-1.5*sqrt(abs(x))*sign(x) + v + {push}", "v": "-1.1*sign(x)"}
    plant = b.Equations(states={"x": 1, "v": 0}, derivatives=laws, outputs={"x": "x"})
    with pytest.raises(xhat.SimulationError, match=r'block "twist".*back and forth') as caught:
        run(diagram(twist=plant), "twist", 10, solver=solver)
    close(caught.value.result["twist"][-1], 0, atol=1e-3)


def test_a_brief_smooth_input_after_a_calm_stretch_is_seen():
    close(final(ode("exp(-((t - 50)/0.5)^2)"), "p", 100), 0.5 * np.sqrt(np.pi), atol=1e-7)


def test_a_relay_without_hysteresis_slides():
    relay = b.Relay(lower=0, upper=0, off=1, on=-1)
    t, x = run(diagram("x -> r -> x", r=relay, x=b.Integrator(x0=1)), "x", 5)
    close(x, np.maximum(1 - t, 0), atol=1e-12)


@pytest.mark.parametrize("step", [1e-2, 1e-3])
def test_rk4_runs_a_twisting_controller(step):
    plant = b.Equations(
        states={"x": 1, "v": 0},
        derivatives={"x": "v", "v": "-2*sign(x) - sign(v)"},
        outputs={"y": "[x, v]"},
    )
    t, y = run(diagram(p=plant), "p", 10, solver="rk4", step=step)
    close(y[t <= 1, 0], 1 - t[t <= 1] ** 2 / 2, atol=step**2)
    assert np.all(np.abs(y[t > 5]) < [10 * step**2, 4 * step])


@pytest.mark.parametrize("start", [[1.0], [1.0, 0.5]])
def test_a_unit_vector_law_ends_with_the_blocks_name_and_runs_on_rk4(start):
    laws = {"x": "-x / sqrt(x @ x) + 0.2*sin(t)"}
    d = diagram(p=b.Equations(states={"x": start}, derivatives=laws, outputs={"x": "x"}))
    with pytest.raises(xhat.SimulationError, match=r'block "p".*x / norm\(x\).*rk4'):
        run(d, "p", 5)
    close(final(d, "p", 5, solver="rk4", step=1e-4), 0, atol=2e-4)


def test_a_fast_oscillation_after_a_calm_stretch_is_not_taken_for_chatter():
    laws = {"x": "1e6 * v * (t > 1)", "v": "-1e6 * x * (t > 1)"}
    d = diagram(p=b.Equations(states={"x": 1, "v": 0}, derivatives=laws, outputs={"x": "x"}))
    simulation = xhat.Simulation(d)
    simulation.start(50, record="p", every=0.05)
    close(simulation.advance(1.05)["p"][-1], np.cos(5e4), atol=2e-3)


def test_too_many_sliding_switches_are_refused_by_the_limit():
    d = diagram(
        "x -> law -> x",
        x=b.Integrator(x0=np.linspace(0.1, 1, 70)),
        law=b.Expression(formula="-sign(u)"),
    )
    with pytest.raises(xhat.SimulationError, match=r'"law".*over 64 switches'):
        run(d, "x", 2)


@pytest.mark.parametrize("error", ["x - sin(t)", "sin(t) - x", "(x - sin(t)) / 1.0001 * 1.0001"])
def test_the_absolute_error_of_a_sliding_loop_is_integrated(error):
    laws = {"x": "-3*sign(x - sin(t))", "area": f"abs({error})"}
    plant = b.Equations(states={"x": 1, "area": 0}, derivatives=laws, outputs={"area": "area"})
    reach = brentq(lambda t: 1 - 3 * t - np.sin(t), 0, 1)
    close(final(diagram(p=plant), "p", 10), reach - 1.5 * reach**2 + np.cos(reach) - 1, atol=1e-6)


def test_a_state_that_overtakes_a_moving_threshold_is_located_exactly():
    laws = {"x": "1.001", "late": "x > t"}
    plant = b.Equations(states={"x": -1e-3, "late": 0}, derivatives=laws, outputs={"y": "late"})
    close(final(diagram(p=plant), "p", 2), 1, atol=1e-10)


def test_a_fine_quantizer_that_reaches_no_state_is_quick():
    t, y = run(diagram("u -> q", u=b.Sine(), q=b.Quantizer(step=2**-23)), "q", 10, 0.35)
    close(y, np.sin(2 * np.pi * t), atol=2**-23)


def test_a_state_that_reaches_zero_in_finite_time_stays_there():
    law = b.Expression(formula="-sign(u) * sqrt(abs(u))")
    t, x = run(diagram("x -> law -> x", x=b.Integrator(x0=1), law=law), "x", 10)
    close(x, np.maximum(1 - t / 2, 0) ** 2, atol=1e-6)
