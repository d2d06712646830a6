"""Wires, shapes, subsystems and algebraic loops."""

import numpy as np
import pytest
from scipy.linalg import expm

import xhat
import xhat_blocks as b
from support import Pendulum, close, diagram, final, run


def wrapped(block, **options):
    inner = diagram("u -> inside -> y", u=b.Input(), inside=block, y=b.Output())
    return b.Subsystem(diagram=inner, **options)


def test_nested_subsystems_add_no_lag():
    d = diagram("u -> sub", u=b.Sine(), sub=wrapped(wrapped(wrapped(b.Gain(gain=3)))))
    t, y = run(d, "sub", 1, 0.1)
    close(y, 3 * np.sin(2 * np.pi * t), atol=1e-15)
    close(
        run(d, "sub/inside/inside/inside", 1, 0.1, set={"sub/inside/inside/inside.gain": 6})[1],
        2 * y,
    )


def test_feedthrough_is_per_port():
    inner = diagram(
        "u -> y1; u -> x -> y2", u=b.Input(), x=b.Integrator(), y1=b.Output(), y2=b.Output()
    )
    d = diagram(
        "sub.y2 -> law -> sub", law=b.Expression(formula="1 - u"), sub=b.Subsystem(diagram=inner)
    )
    assert xhat.check(d).loops == []
    t, y = run(d, "sub.y2", 3)
    close(y, 1 - np.exp(-t), atol=1e-8)


def test_inline_subsystems_see_and_override_named_parameters():
    gain = b.Gain(gain="=2 * k")
    d = diagram(
        "u -> sees; u -> own",
        {"k": 3},
        u=b.Constant(),
        sees=wrapped(gain),
        own=wrapped(gain, parameters={"k": "=k + 1"}),
    )
    result = xhat.Simulation(d).run(1, record=["sees", "own"], set={"k": 10})
    assert (result["sees"][0], result["own"][0]) == (20, 22)


def test_an_enabled_subsystem_holds_while_it_is_off():
    inner = diagram(
        "u -> x -> total; u -> now", u=b.Input(), x=b.Integrator(), total=b.Output(), now=b.Output()
    )
    d = diagram(
        "clock -> sub.u; gate -> sub.enable",
        clock=b.Time(),
        gate=b.Pulse(start=1, width=1, period=2),
        sub=b.EnabledSubsystem(diagram=inner),
    )
    result = xhat.simulate(d, 4.5, every=0.5, record=["sub.total", "sub.now"])
    close(result["sub.total"][[1, 5, 9]], [0, 1.5, 5], atol=1e-9)
    close(result["sub.now"], [0, 0, 1, 1.5, 2, 2, 3, 3.5, 4, 4], atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "root"), [("1 - 0.5*u", 2 / 3), ("cos(u)", 0.7390851332151607)]
)
def test_algebraic_loops_are_solved(formula, root):
    close(final(diagram("y -> y", y=b.Expression(formula=formula)), "y", 1), root, atol=1e-13)


@pytest.mark.parametrize("formula", ["u + 1", "u^2 + 1"])
def test_a_loop_without_a_solution_lists_its_blocks_in_order(formula):
    d = diagram("a -> c -> b -> a", a=b.Expression(formula=formula), c=b.Gain(), b=b.Expression())
    with pytest.raises(xhat.XhatError, match=r"a -> c -> b -> a|c -> b -> a -> c|b -> a -> c -> b"):
        xhat.simulate(d, 1)


@pytest.mark.parametrize("solver", ["dopri5", "stiff"])
def test_a_vector_loop_inside_a_differential_equation(solver):
    K, x0 = np.array([[0.5, 2.0], [-1.0, 0.3]]), np.array([1.0, 2.0])
    d = diagram(
        "x -> y.in1 -> k -> y.in2; y -> x",
        x=b.Integrator(x0=x0),
        y=b.Sum(signs="--"),
        k=b.Gain(gain=K),
    )
    close(final(d, "x", 2, solver=solver), expm(-2 * np.linalg.inv(np.eye(2) + K)) @ x0, atol=1e-8)


@pytest.mark.parametrize("read", ["a", "m", "z"])
def test_a_brief_switch_inside_an_algebraic_loop_is_located(read):
    d = diagram(
        f"a -> m -> z -> a; {read} -> x",
        a=b.Gain(),
        m=b.Expression(formula="(sin(t) - 0.9999 + 1e-5 * u > 0) * 1"),
        z=b.Gain(),
        x=b.Integrator(),
    )
    result = xhat.simulate(d, 3, record="x", max_step=3)
    on, off = np.arcsin(0.9999), np.pi - np.arcsin(0.9999 - 1e-5)
    close(result["x"][-1], off - on, atol=1e-7)
    close([event.t for event in result.events], [on, off], atol=1e-9)


def test_a_loop_through_a_hold_is_solved_at_each_tick():
    d = diagram(
        "hold -> law -> hold", law=b.Expression(formula="t - u"), hold=b.ZeroOrderHold(period=1)
    )
    close(run(d, "hold", 2, 0.5)[1], [0, 0, 0.5, 0.5, 1], atol=1e-14)


@pytest.mark.parametrize("gain", [1.0, np.eye(3)])
def test_a_scalar_state_takes_the_shape_of_its_loop(gain):
    d = diagram(
        "u -> e.in1 -> x -> k -> e.in2",
        u=b.Constant(value=[1, 2, 3]),
        e=b.Sum(signs="+-"),
        x=b.Integrator(),
        k=b.Gain(gain=gain),
    )
    close(final(d, "x", 1), np.array([1, 2, 3]) * (1 - np.exp(-1)), atol=1e-8)


def test_shapes_are_found_around_a_loop_of_matrices():
    A = np.array([[0, 1.0], [0, 0]])
    plant = b.StateSpace(A=A, B=np.eye(2), C=np.eye(2), x0=[1, 0])
    d = diagram("plant -> k -> plant", plant=plant, k=b.Gain(gain=-np.eye(2)))
    close(final(d, "plant", 1), expm(A - np.eye(2))[:, 0], atol=1e-8)


def test_a_one_vector_stays_a_vector():
    assert run(diagram("u -> x", u=b.Constant(value=[1]), x=b.Integrator()), "x", 1, 0.5)[
        1
    ].shape == (3, 1)


@pytest.mark.parametrize(
    ("wires", "message"),
    [
        ("u -> arm; u -> arm.torque", 'block "arm": input "torque" has two wires'),
        ("", 'block "arm": input "torque" has no wire'),
        ("ghost -> arm.torque", r'wire "ghost -> arm.torque": there is no block "ghost"'),
        ("u -> arm.torq", 'has no input "torq". Did you mean "torque"'),
        ("arm -> arm", "has several outputs, so name one: angle, rate"),
    ],
)
def test_wrong_wires_name_the_port(wires, message):
    with pytest.raises(xhat.DiagramError, match=message):
        xhat.simulate(diagram(wires, u=b.Step(), arm=Pendulum()))


def test_a_shape_mismatch_names_the_block_and_the_shapes():
    d = diagram("u -> k", u=b.Constant(value=[1, 2, 3]), k=b.Gain(gain=np.eye(2)))
    with pytest.raises(xhat.DiagramError, match=r'block "k".*"in" is a vector of 3'):
        xhat.simulate(d)


def test_a_signal_that_grows_around_a_loop_is_refused():
    d = diagram("u -> m.in1 -> x -> m.in2", u=b.Constant(), m=b.Mux(), x=b.Integrator())
    with pytest.raises(xhat.DiagramError, match="grow"):
        xhat.simulate(d)


def gated(wires, source, **blocks):
    part = xhat.EnabledSubsystem(diagram=diagram(wires, u=xhat.Input(), y=xhat.Output(), **blocks))
    return diagram("wave -> s.enable; source -> s.u", wave=b.Sine(phase=-1), source=source, s=part)


def test_an_enable_signal_can_guard_the_domain_of_what_it_enables():
    d = gated("u -> root -> y", b.Sine(phase=-1), root=b.Expression(formula="sqrt(u)"))
    t, y = run(d, "s", 5)
    close(y, np.sqrt(np.maximum(np.sin(2 * np.pi * t - 1), 0)), atol=1e-6)


def test_a_missing_sample_is_held_as_one():
    d = gated("u -> y", b.Expression(formula="nan if 0.5 < t < 1 else 2", inputs=[]))
    close(xhat.Simulation(d).run(record="s", times=[0.1, 0.3, 1.1, 1.9])["s"], [0, 2, np.nan, 2])


def test_a_loop_needs_no_solution_while_its_subsystem_is_off():
    law = b.Expression(formula="y - y^3 * (u > 0) + u", inputs=["u", "y"])
    t, y = run(gated("u -> law.u; law -> law.y; law -> y", b.Sine(phase=-1), law=law), "s", 0.6)
    close(y, np.cbrt(np.maximum(np.sin(2 * np.pi * t - 1), 0)), atol=1e-6)


@pytest.mark.parametrize("address", ["outer/inner/c.value", "outer/inner/g"])
def test_set_reaches_through_subsystems_that_use_their_parents_names(address):
    inner = diagram("c -> y", {"g": 1}, c=b.Constant(value="=g"), y=xhat.Output())
    part = b.Subsystem(diagram=inner, parameters={"g": "=a"})
    d = diagram(
        "", {"a": 2}, outer=b.Subsystem(diagram=diagram("inner -> y", inner=part, y=xhat.Output()))
    )
    assert [final(d, "outer", 1), final(d, "outer", 1, set={address: 3})] == [2, 3]
