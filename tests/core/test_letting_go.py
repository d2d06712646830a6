"""Nothing of a compiled diagram outlives it. benchmarks/memory.py has the figure for a long day."""

import contextlib
import gc
import signal
import subprocess
import sys
import threading
import weakref

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import Pendulum, diagram
from xhat.bulk import without_collection
from xhat.compiler import machine
from xhat.symbolic.graph import Graph


class Guarded(xhat.Block):
    """It raises on some paths, warns, and fails on the first guess at its input's shape."""

    limit: float = 5.0
    inputs = ("u",)

    def initial(self):
        return [0.0, 0.0]

    def derivative(self, t, x, u):
        return np.array([u[1], u[0]]) - x

    def output(self, t, x, u):
        if u[1] > self.limit:
            raise ValueError(f"{u[1]} is too high")
        xhat.warn("low", when=u[0] < -5)
        return x / float(u[0] + 9)


def guarded(limit=5.0):
    return diagram("u -> g", u=b.Sine(frequency=[1, 2]), g=Guarded(limit=limit))


def filtered():
    ekf = b.ExtendedKalmanFilter(model=Pendulum(), measured=["angle"], period=0.1, Q=1, R=1, P0=1)
    return diagram("u -> arm; arm.angle -> ekf.y; u -> ekf.u", u=b.Sine(), arm=Pendulum(), ekf=ekf)


def misshapen():
    return diagram("u -> g", u=b.Sine(), g=Guarded())


def edited(made):
    simulation = xhat.Simulation(made)
    simulation.advance(0.1)
    made.add("extra", b.Step())
    simulation.replace(made)
    simulation.advance(0.2)


@pytest.fixture
def graphs(monkeypatch):
    """The graphs that are made from now on and still live."""
    made, begin = weakref.WeakSet(), Graph.__init__
    monkeypatch.setattr(Graph, "__init__", lambda graph: (made.add(graph), begin(graph))[1])

    def living():
        for _ in range(3):  # emptying a graph makes more garbage
            gc.collect()
        return len(made)

    return living


@pytest.fixture(scope="module", autouse=True)
def _quick_collections():
    gc.collect()
    gc.freeze()


@pytest.mark.parametrize("use", [xhat.check, lambda made: xhat.simulate(made, 1), edited])
@pytest.mark.parametrize(
    "make", [lambda: xhat.load("nile"), guarded, lambda: guarded(0.5), misshapen, filtered]
)
def test_a_graph_and_the_callers_variables_go_with_the_call(graphs, make, use):
    def caller():
        large = np.zeros(10)
        with contextlib.suppress(xhat.XhatError):
            use(make())
        return weakref.ref(large)

    large = caller()
    assert graphs() == 0
    assert large() is None


def test_a_simulation_that_is_kept_does_not_keep_its_callers_variables(graphs):
    def caller():
        large = np.zeros(10)
        return xhat.Simulation(guarded()), weakref.ref(large)

    simulation, large = caller()
    assert graphs() == 1
    assert large() is None
    with pytest.raises(xhat.SimulationError, match="is too high") as caught:
        simulation.run(1, set={"g.limit": 0.5})
    assert caught.value.__cause__.__traceback__ is not None


def test_a_jacobian_in_plain_python_leaves_no_graph(graphs):
    slope = xhat.jacobian(lambda x: xhat.loop(lambda v: v < 10, lambda v: v * x, x), 2.0)
    assert slope == pytest.approx(32)
    assert graphs() == 0


def test_threads_that_build_at_once_leave_the_collector_as_it_was():
    inside, leave = threading.Event(), threading.Event()

    def other():
        with without_collection():
            inside.set()
            leave.wait(60)

    thread = threading.Thread(target=other)
    with without_collection():
        thread.start()
        assert inside.wait(60)
    assert not gc.isenabled()
    leave.set()
    thread.join()
    assert gc.isenabled()


def test_the_garbage_of_many_large_builds_does_not_pile_up():
    program = """
import gc
from xhat.bulk import without_collection
counts = []
for _ in range(12):
    with without_collection():
        for _ in range(60_000):
            cycle = []
            cycle.append(cycle)
    counts.append(len(gc.get_objects()))
print(max(counts) - counts[0], gc.get_freeze_count())
"""
    grown, frozen = map(int, subprocess.check_output([sys.executable, "-c", program]).split())
    assert grown < 2 * 60_000
    assert not frozen


def test_ctrl_c_waits_until_llvm_is_done(monkeypatch):
    real, made = machine.llvm.parse_assembly, []

    def interrupted(*args):
        signal.raise_signal(signal.SIGINT)
        made.append(real(*args))
        return made[-1]

    monkeypatch.setattr(machine.llvm, "parse_assembly", interrupted)
    with pytest.raises(KeyboardInterrupt):
        machine.assemble("define void @f() { ret void }", 0)
    assert made[0].closed
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_an_error_in_llvms_work_leaves_nothing_for_a_later_collection():
    script = """
import gc
from xhat.compiler import machine

def fail(*args):
    raise KeyboardInterrupt

machine.llvm.TargetMachine.emit_object = fail
for _ in range(20):
    try:
        machine.assemble("define void @f() { ret void }", 0)
    except KeyboardInterrupt as error:
        error.cycle = error
    gc.collect()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
