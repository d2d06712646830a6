"""Whole bdsim diagrams, and the blocks that run wrapped."""

import importlib.util
import io
import math

import numpy as np
import pytest
from bdsim.block import ContinuousBlock, FunctionBlock, SampledBlock, SinkBlock, SourceBlock
from bdsim.blocks import Gain, Integrator

import xhat
from bdsim_bridge.building import new_diagram, on_bdsim, simulator
from support import SHARED, close, final, needs_shared, run


def same_on_both(bd, block, until=1.45, every=0.0713):
    diagram = xhat.from_bdsim(bd)
    found = run(diagram, f"{block.name}.out", until, every)[1]
    times, [expected] = on_bdsim(bd, [block], until, every)
    close(found[: len(times)], expected, atol=1e-6)
    return diagram


def test_holds_in_a_row_lag_a_tick_each_and_skip_the_start():
    bd = new_diagram()
    clock = bd.clock(0.25)
    first, second = bd.ZOH(clock, x0=7, name="first"), bd.ZOH(clock, x0=9, name="second")
    bd.TIME() >> first >> second
    result = xhat.simulate(same_on_both(bd, second), 1, every=0.25, record=["first", "second"])
    close(result["first"], [7, 0.25, 0.5, 0.75, 1], atol=1e-12)
    close(result["second"], [9, 7, 0.25, 0.5, 0.75], atol=1e-12)


def test_two_clocks_and_a_step_on_a_tick():
    bd = new_diagram()
    total = bd.INTEGRATOR_S(bd.clock(0.3), name="total")
    bd.STEP(T=0.5) >> bd.INTEGRATOR_S(bd.clock(10, "Hz")) >> total
    same_on_both(bd, total)


def test_a_subsystem_keeps_its_name_and_the_result_saves(tmp_path):
    inner = simulator().blockdiagram()
    inner.INPORT() >> inner.LTI_SISO(2, [1, 3], name="lag") >> inner.OUTPORT()
    bd = new_diagram()
    part = bd.SUBSYSTEM(inner, name="part")
    (bd.STEP(T=0) - part * 2) >> part
    diagram = same_on_both(bd, part)
    xhat.save(diagram, tmp_path / "saved.toml")
    again = xhat.load(tmp_path / "saved.toml")
    close(final(again, "part_lag", 1), 2 / 7 * (1 - np.exp(-7)), atol=1e-7)


def test_a_plain_lambda_becomes_a_formula_that_saves():
    bd, mu, weights = new_diagram(), -1.5, np.array([1.0, 2.0])
    f = bd.FUNCTION(lambda x, v: mu**2 * math.cos(x) + weights @ v, nin=2, name="f")
    bd.connect(bd.TIME(), f[0])
    bd.connect(bd.CONSTANT(np.array([3.0, 4.0])), f[1])
    again = xhat.loads(xhat.dumps(same_on_both(bd, f)))
    assert again["f"].func.source == "(-1.5) ** 2 * cos(in1) + array([1.0, 2.0]) @ in2"
    close(final(again, "f", 1), 2.25 * np.cos(1) + 11, atol=1e-12)


def test_a_lambda_whose_names_mean_something_else_stays_python():
    def sin(x):
        return np.sin(x) if x < 100 else 0.0

    bd = new_diagram()
    f = bd.FUNCTION(lambda x: sin(x) + 1, name="f")
    bd.TIME() >> f
    assert final(xhat.from_bdsim(bd), "f", 101) == 1


def test_wrapped_blocks_take_turns_in_a_sweep():
    def count(u, kept):
        kept["top"] = max(kept.get("top", 0), u)
        return kept["top"]

    bd = new_diagram()
    top = bd.FUNCTION(count, persistent=True, name="top")
    bd.TIME() >> bd.GAIN(1, name="k") >> top >> bd.INTEGRATOR(name="area")
    gains = np.tile([5.0, 1.0], 40)
    rows = xhat.sweep(xhat.from_bdsim(bd, 1), {"k.K": gains}, record="top", workers=2)
    close(rows["top"], gains, rtol=1e-9)


def test_parameters_stay_tunable():
    bd = new_diagram()
    bd.CONSTANT(1) >> bd.GAIN(2, name="k") >> bd.LTI_SISO(1, [1, 1], name="y")
    simulation = xhat.Simulation(xhat.from_bdsim(bd))
    result = simulation.run(1, record=["y"], set={"k.K": 6, "y.den": [1, 2]})
    close(result["y"][-1], 3 * (1 - np.exp(-2)), atol=1e-7)


class Lag(ContinuousBlock):
    nin = nout = 1

    def output(self, t, u, x):
        self.leak = 2 * x
        return [x[0]]

    def deriv(self, t, u, x):
        return u[0] - self.leak


class Counter(SampledBlock):
    nin = nout = 1

    def output(self, t, u, x):
        return [x]

    def next(self, t, u, x):
        return x + np.array([1, u[0]])


class Doubled(Gain):
    def output(self, t, u, x):
        return [2 * super().output(t, u, x)[0]]


class Blip(SourceBlock):
    nin, nout = 0, 1

    def start(self, simstate):
        for time in (0.5, 0.501):
            simstate.declare_event(self, time)

    def output(self, t, u, x):
        return [1000.0 if 0.5 <= t < 0.501 else 0.0]


class Collector(SinkBlock):
    nin = 1

    def start(self, simstate):
        self.seen = []

    def step(self, t, u):
        self.seen.append((t, u[0]))


def test_a_users_blocks_run_wrapped_in_a_loop():
    bd = new_diagram()
    lag, counter = (
        Lag(x0=[1], bd=bd, name="lag"),
        Counter(bd.clock(0.2), x0=[0, 0], bd=bd, name="n"),
    )
    (bd.CONSTANT(1.0) - lag) >> Doubled(3, bd=bd, name="k") >> lag >> counter
    report = xhat.check(same_on_both(bd, counter))
    assert set(report.callbacks) == {"lag", "n", "k"}
    assert not report.loops


def test_a_wrapped_source_declares_its_edges_and_a_sink_sees_each_run():
    bd = new_diagram()
    sink = Collector(bd=bd)
    Blip(bd=bd) >> bd.INTEGRATOR(name="area") >> sink
    diagram = xhat.from_bdsim(bd)
    for _ in range(2):
        close(final(diagram, "area", 1), 1, atol=1e-6)
        times, values = np.transpose(sink.seen)
        assert times[0] < 0.5
        assert np.all(np.diff(times) > 0)
        close(values[-1], 1, atol=1e-6)


def test_a_subclass_that_only_presets_parameters_is_compiled():
    class Triple(Gain):
        def __init__(self, **blockargs):
            super().__init__(3, **blockargs)

    bd = new_diagram()
    bd.TIME() >> Triple(bd=bd, name="y")
    diagram = xhat.from_bdsim(bd)
    assert not xhat.check(diagram).callbacks
    close(final(diagram, "y", 2), 6)


def test_a_random_function_is_not_frozen_by_compiling():
    bd, generator = new_diagram(), np.random.default_rng(0)
    bd.TIME() >> bd.FUNCTION(lambda t: generator.normal()) >> bd.ZOH(bd.clock(0.1), name="y")
    assert len(set(run(xhat.from_bdsim(bd), "y", 1, 0.1)[1])) == 11


def test_a_persistent_function_starts_afresh_in_each_run():
    def peak(u, memory):
        memory["peak"] = max(u, memory.get("peak", u))
        return memory["peak"]

    bd = new_diagram()
    bd.TIME() >> bd.FUNCTION(peak, persistent=True, name="y")
    simulation = xhat.Simulation(xhat.from_bdsim(bd))
    for until in (3, 1):
        close(simulation.run(until, record=["y"])["y"][-1], until, atol=1e-9)


def test_dicts_pass_between_blocks():
    bd = new_diagram()
    joined, item = bd.DICT(["a", "b"]), bd.ITEM("b", name="b")
    bd.connect(bd.CONSTANT([1, 2]), joined[0])
    bd.connect(bd.RAMP(T=0.3), joined[1])
    joined >> item
    same_on_both(bd, item)


def test_state_blocks_read_states_without_wires():
    bd = new_diagram()
    clock, time = bd.clock(0.2), bd.TIME()
    time >> bd.LTI_SISO(1, [1, 2, 3], x0=[1, 2])
    time >> bd.DERIV_S(clock)
    time >> bd.INTEGRATOR_S(clock)
    both = bd.MUX(2, inputs=[bd.STATE(), bd.STATE_S(clock)], name="both")
    same_on_both(bd, both)


def test_an_event_function_changes_states():
    bd, hits = new_diagram(), []
    speed, height = bd.INTEGRATOR(), bd.INTEGRATOR(x0=1, name="height")

    def bounce(block, states):
        hits.append(states[speed][0])
        states[speed][:] *= -0.8

    bd.CONSTANT(-8.0) >> speed >> height >> bd.EVENT("v", bounce)
    diagram = xhat.from_bdsim(bd)
    close(final(diagram, "height.out", 0.9), 0.64, atol=1e-7)
    close(hits, [-4], atol=1e-7)
    same_on_both(bd, height)


def test_stop_ends_the_run_at_the_same_time():
    bd = new_diagram()
    bd.RAMP(T=0) >> bd.INTEGRATOR(name="y") >> bd.STOP(lambda y: y - 0.5, name="halt")
    result = xhat.simulate(xhat.from_bdsim(bd), record=["y"])
    assert result.stopped_by == "halt"
    close(result.t[-1], 1, atol=1e-7)
    close(simulator().run(bd, T=5).t[-1], 1, atol=1e-4)


def test_sinks_record_and_show():
    bd, text = new_diagram(), io.StringIO()
    time = bd.TIME(name="time")
    pair = bd.MUX(2, inputs=[time, bd.GAIN(3, inputs=[time], name="fast")], name="pair")
    bd.SCOPE(labels=["slow one", "fast"], inputs=[time, bd["fast"]], name="scope")
    bd.SCOPEXY(inputs=[time, time])
    for sink in (bd.SCOPEXY1([1, 0], name="xy"), bd.WATCH(), bd.NULL(), bd.PRINT(name="shown")):
        pair >> sink
    pair >> bd.ANIMATION(lambda *_: None, lambda *_: None)
    time >> bd.PRINT(file=text)
    diagram = xhat.from_bdsim(bd)
    result = xhat.simulate(diagram, 2)
    assert diagram["scope"].inputs == ("slow_one", "fast")
    assert len(result.plots) == 5
    close(result["xy.x"], 3 * result.t, atol=1e-12)
    close(result.displays["shown"], [2, 6])
    assert "t=2.000" in text.getvalue()


def test_what_cannot_come_over_is_named():
    class Limited(Integrator):
        def output(self, t, u, x):
            return [x[0]]

    class Words(FunctionBlock):
        nin = nout = 1

        def output(self, t, u, x):
            return ["text"]

    bd = new_diagram()
    bd.TIME() >> Limited(max=1, bd=bd, name="limited") >> Words(bd=bd, name="words")
    with pytest.raises(xhat.DiagramError, match=r'(?s)"limited".*zero crossings.*"words".*str'):
        xhat.from_bdsim(bd)


def test_bdsims_own_complaint_is_passed_on():
    bd = new_diagram()
    bd.GAIN(name="lonely")
    with pytest.raises(xhat.DiagramError, match="lonely"):
        xhat.from_bdsim(bd)
    with pytest.raises(xhat.DiagramError, match="expected a bdsim BlockDiagram"):
        xhat.from_bdsim("eg1.bd")


@needs_shared
@pytest.mark.parametrize(
    ("work", "until"), [("oscillator", 3), ("digital_loop", 0.1), ("chain", 0.2)]
)
def test_the_speed_workloads_compile_and_agree(work, until):
    spec = importlib.util.spec_from_file_location("workloads", SHARED / "bench" / "peers.py")
    peers = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(peers)
    peers.UNTIL[work], peers.STAGES = until, 3
    script = peers.bdsim_(work)
    names = dict(zip(script.__code__.co_freevars, script.__closure__, strict=True))
    diagram = xhat.from_bdsim(names["bd"].cell_contents)
    assert not xhat.check(diagram).callbacks
    close(final(diagram, names["out"].cell_contents.name.replace(".", "_"), until), script(), 1e-6)


@pytest.mark.parametrize(
    ("function", "persistent", "advice"),
    [
        (lambda u, kept: u, True, "Keep the script"),
        (lambda u: round(u, ndigits=1), False, "give a formula"),
    ],
)
def test_python_that_cannot_be_saved_says_what_to_do(function, persistent, advice):
    bd = new_diagram()
    bd.STEP() >> bd.FUNCTION(function, persistent=persistent, name="f") >> bd.NULL()
    with pytest.raises(xhat.DiagramError, match=f"f.*{advice}"):
        xhat.dumps(xhat.from_bdsim(bd))
