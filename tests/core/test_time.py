"""Edges, ticks and recording: the cases that other simulators got wrong."""

import random

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram, final, run


class Counter(xhat.SampledBlock):
    outputs = ("count", "time")

    def initial(self):
        return 0.0

    def output(self, t, x):
        return x + 1, t

    def update(self, t, x):
        return x + 1


@pytest.mark.parametrize("solver", ["auto", "dopri5", "rk4", "stiff", "dop853"])
def test_a_narrow_pulse_is_not_stepped_over(solver):
    d = diagram("u -> x", u=b.Pulse(amplitude=100, start=5, width=0.01), x=b.Integrator())
    close(final(d, "x", 10, solver=solver), 1, atol=1e-11)


def test_a_square_wave_is_integrated_exactly():
    d = diagram("u -> x", u=b.Pulse(width=0.5, period=1), x=b.Integrator())
    close(final(d, "x", 10), 5, atol=1e-12)


def test_a_pulse_covers_its_start_and_not_its_end():
    _, u = run(diagram(u=b.Pulse(start=0.3, width=0.3, period=0.7)), "u", 70, 0.1)
    close(u, np.isin(np.arange(701) % 7, (3, 4, 5)))


def test_ticks_follow_the_offset():
    t, ticks = run(diagram(c=Counter(period=0.1, offset=0.05)), "c.time", 0.3, 0.025)
    close(ticks, [0, 0, *np.repeat([0.05, 0.15], 4), 0.25, 0.25, 0.25], atol=1e-15)
    close(t, 0.025 * np.arange(13), atol=1e-15)


def test_until_is_inclusive():
    assert final(diagram(c=Counter(period=0.01)), "c.count", 1) == 101


def test_related_clocks_coincide_for_good():
    d = diagram("fast.count -> slow", fast=Counter(period=0.1), slow=b.ZeroOrderHold(period=0.3))
    _, seen = run(d, "slow", 1e4, 0.3)
    close(seen[:-1], 3 * np.arange(len(seen) - 1) + 1)


def test_diagrams_without_continuous_or_any_state_run():
    t, y = run(diagram("u -> k", u=b.Sine(), k=b.Gain(gain=2)), "k", 1, 0.1)
    close(y, 2 * np.sin(2 * np.pi * t), atol=1e-15)
    d = diagram("u -> z", u=b.Time(), z=b.UnitDelay(period=1, x0=7))
    close(run(d, "z", 3)[1], [7, 0, 1, 2])


def test_a_block_gives_x0_before_its_first_tick():
    d = diagram("u -> z", u=b.Time(), z=b.UnitDelay(period=1, offset=2, x0=7))
    close(run(d, "z", 4, 1)[1], [7, 7, 7, 2, 3])


def noisy_loop(order=None):
    blocks = {
        "noise": b.Noise(std=1, period=0.05),
        "error": b.Sum(signs="+-"),
        "limit": b.Saturation(lower=-0.7, upper=0.7),
        "plant": b.TransferFunction(num=[4], den=[1, 1, 2]),
    }
    names = list(blocks)
    random.Random(order).shuffle(names)
    wires = "noise -> error.in1 -> limit -> plant -> error.in2"
    return diagram(wires, **{name: blocks[name] for name in names})


def test_order_scopes_and_recording_change_no_bit():
    _, reference = run(noisy_loop(0), "plant", 5, 0.125)
    watched = noisy_loop(1)
    watched.add("passive", b.Expression(formula="sign(u - 0.01) + floor(10 * t)"))
    watched.add("scope", b.Scope())
    watched.connect("plant", "passive")
    watched.connect("passive", "scope")
    simulation = xhat.Simulation(watched)
    for _ in range(2):
        result = simulation.run(5, every=0.125 / 8, record=["plant", "passive"])
        close(result["plant"][::8], reference)
    assert any(event.block == "passive" for event in result.events)


def test_noise_does_not_depend_on_the_tolerance():
    results = [
        xhat.simulate(noisy_loop(), 5, record=["noise", "plant"], rtol=tol, atol=tol)
        for tol in (1e-5, 1e-11)
    ]
    close(results[0]["noise"], results[1]["noise"])
    close(results[0]["plant"], results[1]["plant"], atol=1e-5)


def test_noise_is_white_gaussian_and_seeded_by_run_and_path():
    from scipy import stats

    own = b.Noise(period=1, seed=5)
    d = diagram(a=b.Noise(std=[2, 2], period=1), c=b.Noise(std=2, period=1), own=own, twin=own)
    first, second = (xhat.simulate(d, 20000, record=list(d.blocks), seed=seed) for seed in (0, 1))
    columns = np.column_stack([first["a"], first["c"], second["c"], np.roll(first["c"], 1)])
    assert stats.kstest(columns[:, :4].ravel() / 2, "norm").pvalue > 0.01
    close(np.corrcoef(columns.T), np.eye(5), atol=0.03)
    close(first["own"], second["twin"])


def test_the_last_sample_is_at_until():
    close(run(diagram(u=b.Time()), "u", 1, 0.4)[1], [0, 0.4, 0.8, 1])
    close(run(diagram(u=b.Step()), "u", 0)[1], [1])


def test_listed_edges_serve_untraceable_code():
    class Blip(xhat.Block):
        @xhat.untraced
        def output(self, t, x):
            return 100.0 if 5 < t <= 5.01 else 0.0

        @xhat.edges
        def corners(self):
            return [5, 5.01]

    close(final(diagram("u -> x", u=Blip(), x=b.Integrator()), "x", 10), 1, atol=1e-11)


class Sampling(xhat.Block):
    inputs = ("in",)

    def output(self, t, x, u):
        return np.array(xhat.sampling(u))


class SamplingInPython(Sampling):
    output = xhat.untraced(lambda self, t, x, u: np.array(xhat.sampling(u)))


@pytest.mark.parametrize(
    ("wires", "expected"),
    [
        ("x -> probe", [0, 0]),
        ("noise -> probe", [0, 0]),
        ("sum -> probe", [0, 0]),
        ("slow -> probe", [0.3, 0.1]),
        ("fast -> probe", [0.3, 0.1]),
    ],
)
@pytest.mark.parametrize("probe", [Sampling(), SamplingInPython()])
def test_a_block_can_tell_how_its_input_is_held(wires, expected, probe):
    d = diagram(
        f"noise -> x -> slow -> k -> fast; x -> sum.in1; slow -> sum.in2; {wires}",
        noise=b.Noise(period=1),
        x=b.Integrator(),
        slow=b.ZeroOrderHold(period=0.3, offset=0.1),
        k=b.Gain(),
        fast=b.ZeroOrderHold(period=0.1),
        sum=b.Sum(),
        probe=probe,
    )
    close(run(d, "probe", 1)[1][0], expected)


def test_an_assertion_can_warn_and_go_on():
    d = diagram("clock -> check", clock=b.Time(), check=b.Assert(upper=1, warn=True))
    with pytest.warns(xhat.RunWarning, match='"check" at t = 1'):
        assert run(d, "clock", 3)[0][-1] == 3


def test_states_that_drown_in_atol_are_reported():
    d = diagram("x -> k -> x", x=b.Integrator(x0=1e-12), k=b.Gain(gain=-1))
    with pytest.warns(xhat.RunWarning, match="Lower atol"):
        xhat.simulate(d, 5)
    assert xhat.simulate(d, 5, atol=1e-22).warnings == []
