"""xhat's blocks inside bdsim, and bdsim as the engine."""

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from bdsim_bridge.building import new_diagram, on_bdsim
from support import Pendulum, close, diagram, run
from xhat.bdsim_bridge.running import simulate
from xhat.cli.main import main

FILTER = b.KalmanFilter(
    period=0.1, A=[[1, 0.1], [0, 1]], B=[0.005, 0.1], C=[1, 0], Q=0.01, R=0.1, x0=[0.3, 0]
)


class Late(xhat.SampledBlock):
    inputs = ("in",)

    def output(self, t, x, u):
        return xhat.previous(u)


def both_engines(made, signals, until=1.5, every=0.05, atol=1e-6):
    ours = xhat.simulate(made, until, every=every, record=signals, seed=3)
    theirs = simulate(made, until, every=every, record=signals, seed=3)
    close(theirs.t, ours.t, atol=1e-12)
    for signal in signals:
        close(theirs[signal], ours[signal], atol=atol)


@pytest.mark.parametrize(
    "fault",
    [
        b.Bias(start=0.5, end=1.02),
        b.Drift(start=0.5),
        b.Freezing(start=0.5, end=1.0),
        b.Outliers(probability=0.4, period=0.1),
        b.Sensor(period=0.1, std=0.1),
    ],
    ids=lambda fault: type(fault).__name__,
)
def test_a_fault_and_a_filter_in_a_stock_diagram_give_our_numbers(fault):
    """The loop closes through the filter's `u`, which its estimate does not feed through."""
    ours = diagram(
        "plant -> fault -> filter.y; filter.estimate -> k -> error.in2; step -> error.in1;"
        "error -> plant; error -> filter.u",
        plant=b.TransferFunction(num=[1], den=[1, 0, 0]),
        fault=fault,
        filter=FILTER,
        k=b.Expression(formula="2 * u[0] + u[1]"),
        error=b.Sum(signs="+-"),
        step=b.Step(time=0.5),
    )
    expected = xhat.simulate(ours, 1.5, every=0.05, record=["fault", "filter.estimate"], seed=3)

    bd = new_diagram()
    broken, observer = xhat.to_bdsim(fault, bd, name="fault", seed=3), xhat.to_bdsim(FILTER)
    plant, k = bd.LTI_SISO(1, [1, 0, 0]), bd.GAIN(np.array([2.0, 1.0]))
    bd.connect(plant, broken)
    bd.connect(broken, observer.y)
    bd.connect(observer.estimate, k)
    bd.connect(bd.STEP(T=0.5) - k, plant, observer.u)
    _, (reading, estimate) = on_bdsim(bd, [broken, observer.estimate], 1.5, 0.05)
    close(reading, expected["fault"], atol=1e-7)
    close(estimate, expected["filter.estimate"], atol=1e-7)


def test_a_diagram_becomes_one_block_and_runs_twice():
    inner = diagram(
        "push -> arm; arm.angle -> hold -> angle",
        push=xhat.Input(),
        arm=Pendulum(),
        hold=b.ZeroOrderHold(period=0.25, offset=0.1),
        angle=xhat.Output(),
    )
    inner.set("push.value", 2.0)
    bd = new_diagram()
    block = xhat.to_bdsim(inner)
    bd.connect(bd.CONSTANT(2.0), block.push)
    for _ in range(2):
        close(on_bdsim(bd, [block.angle], 1, 0.05)[1][0], run(inner, "hold", 1, 0.05)[1], 1e-7)


def test_a_vector_state_needs_its_shape():
    for shapes in ([(2,)], None):
        bd = new_diagram()
        block = xhat.to_bdsim(b.Integrator(), bd, input_shapes=shapes)
        bd.connect(bd.CONSTANT([1.0, 2.0]), block)
        if shapes:
            close(on_bdsim(bd, [block], 1, 1)[1][0][-1], [1, 2], atol=1e-9)
            continue
        with pytest.raises(RuntimeError) as failure:
            on_bdsim(bd, [block], 1, 1)
        assert "input_shapes" in str(failure.value.__cause__)


def test_the_engines_agree_on_ticks_noise_pulses_and_missing_samples():
    made = diagram(
        "noise -> sum.in1; pulse -> area -> sum.in2; sum -> fast -> slow -> late -> drop -> filter",
        noise=b.Noise(period=0.1),
        pulse=b.Pulse(start=0.31, width=1e-4, amplitude=1e4),
        area=b.Integrator(),
        sum=b.Sum(),
        fast=b.ZeroOrderHold(period=0.1),
        slow=b.DiscreteIntegrator(period=0.3, x0=1),
        late=b.UnitDelay(period=0.3, offset=0.15, x0=5),
        drop=b.Dropout(probability=0.5, period=0.2),
        filter=b.KalmanFilter(period=0.1),
    )
    with pytest.warns(xhat.RunWarning, match="each repeat counts"):
        both_engines(made, ["fast", "slow", "late", "drop"])
    sensed = diagram(
        "wave -> sensor -> drop -> filter",
        wave=b.Sine(),
        sensor=b.Sensor(period=0.1, std=0.1),
        drop=made["drop"],
        filter=made["filter"],
    )
    both_engines(sensed, ["drop", "filter.estimate"])


def test_the_engines_agree_on_jumps_and_on_bdsims_own_holds():
    made = diagram(
        "wave -> relay -> area -> first -> second",
        wave=b.Sine(),
        relay=b.Relay(),
        area=b.Integrator(),
        first=xhat.block_type("bdsim:ZOH")(period=0.25),
        second=xhat.block_type("bdsim:ZOH")(period=0.25),
    )
    both_engines(made, ["relay", "area", "second"])


def test_the_engines_agree_on_edges():
    made = diagram(
        "time -> hold.in; wave -> hold.trigger; wave -> tick -> area.reset; hold -> area.in;"
        "time -> gated.in1; wave -> gated.in2",
        time=b.Time(),
        wave=b.Sine(frequency=1.7, phase=-0.4),
        tick=b.ZeroOrderHold(period=0.13),
        hold=b.SampleAndHold(edge="either"),
        area=b.ResetIntegrator(x0=1),
        gated=xhat.block_type("bdsim:INTEGRATOR")(x0=1, enable=True),
    )
    both_engines(made, ["hold", "area", "gated"])


def test_the_command_line_runs_on_bdsim(capsys):
    columns = []
    for engine in ("xhat", "bdsim"):
        assert main(["run", "nile", "--engine", engine, "--until", "20", "--out", "-"]) == 0
        header, *rows = capsys.readouterr().out.splitlines()
        columns.append((header, np.array([row.split(",") for row in rows], dtype=float)))
    assert columns[0][0] == columns[1][0]
    close(columns[1][1], columns[0][1], rtol=1e-12)


def test_displays_stops_and_failures():
    blocks = {"time": b.Time(), "late": b.Expression(formula="u - 0.52"), "shown": b.Display()}
    result = simulate(diagram("time -> late -> end; time -> shown", end=b.Stop(), **blocks), 1, 0.1)
    assert result.stopped_by == "end"
    close(result.displays["shown"], 0.6, atol=1e-9)
    with pytest.raises(xhat.SimulationError, match=r'"end" at t = 0\.6: .*assertion failed'):
        simulate(
            diagram("time -> late -> end; time -> shown", end=b.Assert(upper=0), **blocks), 1, 0.1
        )


@pytest.mark.parametrize(
    ("block", "wires", "words"),
    [
        (b.Delay(delay=0.1), "u -> odd", "no delays"),
        (
            b.KalmanFilter(model=b.StateSpace(), period=0.1),
            "u -> odd.y; u -> odd.u",
            'set between = "hold"',
        ),
        (Late(period=0.1), "u -> odd", "just before an instant"),
        (b.Sum(signs="+-"), "u -> odd.in1; odd -> odd.in2", "no algebraic loops"),
        (b.ZeroOrderHold(period=1e-6), "u -> odd", "2 microseconds"),
    ],
)
def test_what_bdsim_cannot_express_is_refused_by_name(block, wires, words):
    made = diagram(wires, u=b.Sine(), odd=block)
    for attempt in (lambda: xhat.to_bdsim(made), lambda: simulate(made, 1)):
        with pytest.raises(xhat.DiagramError, match=f'block "odd": bdsim has.*{words}'):
            attempt()
