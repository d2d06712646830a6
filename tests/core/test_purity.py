"""Tracing leaves no mark, hidden state is refused, nothing is stale, and the net holds."""

import dataclasses
import functools
import gc
import itertools
import logging
import pickle
import random
import sys
import types
import weakref

import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.signal
import scipy.special
import scipy.stats

import xhat
import xhat_blocks as b
from support import Pendulum, close, diagram, final, run


def ticking(function, untraced=False):
    class Apply(xhat.SampledBlock):
        inputs = ("u",)

        def output(self, t, x, u):
            return function(u)

    if untraced:
        xhat.untraced(Apply.output)
    return diagram("u -> f", u=b.Ramp(), f=Apply(period=1))


def opaque(u):
    return scipy.special.xlogy(u, np.e)


class Keeper:
    def __init__(self):
        self.total, self.seen, self.array, self.tripped = 0.0, [], np.zeros(1), False

    def add(self, u):
        self.total += u
        return self.total

    def average(self, u):
        self.seen.append(u)
        return sum(self.seen) / len(self.seen)

    def in_place(self, u):
        self.array += u
        return self.array[0]

    def difference(self, u):
        change, self.total = u - self.total, u
        return change

    def latch(self, u):
        if u > 2.5:
            self.tripped = True
        return 0.0 if self.tripped else u + 1

    def count(self, u):
        self.total += 1
        return u if self.total < 1000 else 0.0


def counter():
    count = 0

    def tick(u):
        nonlocal count
        count += 1
        return count

    return tick


def with_a_default(u, seen=[]):  # noqa: B006
    seen.append(u)
    return len(seen)


CALLS = 0


def with_a_global(u):
    global CALLS
    CALLS += 1
    return u


def stepping():
    solver = scipy.integrate.ode(lambda t, x: -x).set_initial_value(1.0)
    return lambda u: solver.integrate(solver.t + 0.1)[0]


def stateful():
    numbers = itertools.count()
    methods = [getattr(Keeper(), name) for name in vars(Keeper) if name[0] != "_"]
    return [*methods, counter(), with_a_default, with_a_global, lambda u: next(numbers), stepping()]


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("number", range(len(stateful())))
def test_a_hidden_state_is_refused_with_the_way_out(number, hidden):
    function = stateful()[number]
    with pytest.raises(xhat.DiagramError, match=r"not pure.*xhat\.ObjectBlock"):
        run(ticking((lambda u: function(opaque(u))) if hidden else function), "f", 5)
    assert CALLS == 0


class Gyro:
    generator, legacy = np.random.default_rng(0), random.Random(0)


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize(
    "draw",
    [
        lambda u: np.random.normal(0, 1e-12),
        lambda u: Gyro.generator.normal(),
        lambda u: Gyro.legacy.gauss(0, 1),
        lambda u: random.random() < 1e-6,
        lambda u: scipy.stats.norm.rvs(),
        lambda u: np.random.default_rng().normal(),
        lambda u: np.random.rand() if u > 0.7 else 0.0,
    ],
)
def test_chance_is_refused_wherever_it_hides(draw, hidden):
    before = (np.random.get_state()[2], random.getstate())
    with pytest.raises(xhat.DiagramError, match=r"not pure.*xhat\.normal"):
        run(ticking(lambda u: u + draw(opaque(u) if hidden else u)), "f", 5)
    assert (np.random.get_state()[2], random.getstate()) == before


def test_an_untraced_method_may_keep_a_log():
    log = []
    close(run(ticking(lambda u: log.append(u) or u, untraced=True), "f", 3)[1], [0, 1, 2, 3])
    assert log == [0, 1, 2, 3]


@pytest.mark.parametrize("hidden", [False, True])
def test_a_branch_that_is_not_taken_leaves_no_mark(hidden, capsys):
    alarm, cache = types.SimpleNamespace(on=False), functools.cache(lambda u: 2 * u)

    def guarded(u):
        u = opaque(u) if hidden else u
        if 0.4 < u < 0.6:
            alarm.on = True
            print("alarm")
            sys.exit("out of range")
        return cache(u)

    close(run(ticking(guarded), "f", 3)[1], [0, 2, 4, 6])
    assert not alarm.on
    assert not capsys.readouterr().out
    assert hidden or cache.cache_info().currsize <= 4
    assert cache(3.0) == 6


class Lazy:
    def __init__(self):
        self.mass, self._stiffness, self.mode = 2.0, None, None

    @functools.cached_property
    def weights(self):
        return self.mass * np.ones(2)

    def stiffness(self):
        if self._stiffness is None:
            self._stiffness = 3 * self.mass
        return self._stiffness

    def latch(self, u):
        if u > 2.5 and self.mode is None:
            self.mode = "tripped"
        return 0.0 if self.mode else u


def test_a_cached_property_is_no_state_and_is_not_stale():
    helper = Lazy()
    simulation = xhat.Simulation(ticking(lambda u: u * helper.weights[0]))
    close(simulation.run(2, record="f")["f"], [0, 2, 4])
    helper.weights[0] = 5
    close(simulation.run(2, record="f")["f"], [0, 5, 10])


def test_a_cache_that_is_filled_on_a_branch_is_no_state_but_a_latch_is():
    helper = Lazy()
    close(run(ticking(lambda u: helper.stiffness() if u > 1.5 else 0.0), "f", 3)[1], [0, 0, 6, 6])
    with pytest.raises(xhat.DiagramError, match='changes "mode" of Lazy'):
        run(ticking(helper.latch), "f", 3)


def test_logging_compiles_while_it_is_off_and_shows_no_trial_calls(caplog):
    log = logging.getLogger("plant")
    d = ticking(lambda u: log.info("u = %s", u) or u)
    assert xhat.check(d).callbacks == {}
    simulation = xhat.Simulation(d)
    simulation.run(2, record="f")
    with caplog.at_level(logging.INFO, "plant"):
        simulation.run(2, record="f")
    assert caplog.messages == ["u = 0.0", "u = 1.0", "u = 2.0"]


def test_a_change_to_a_librarys_object_reaches_the_next_run():
    row, table = pd.Series({"mass": 1.0}), pd.DataFrame({"k": [1.0], "name": ["a"]})
    system = scipy.signal.StateSpace(-1.0, 1.0, 1.0, 0.0)
    simulation = xhat.Simulation(ticking(lambda u: row.mass * table["k"].max() * system.B[0, 0]))

    def found():
        return simulation.run(1, record="f")["f"][-1]

    assert found() == found() == 1
    system.B = [[2.0]]
    assert found() == found() == 2
    row["mass"] = 2.0
    assert found() == found() == 4
    table.loc[0, "k"] = 2.0
    assert found() == 8


def test_an_exit_that_the_run_reaches_happens():
    with pytest.raises(SystemExit, match="too far"):
        run(ticking(lambda u: sys.exit("too far") if u > 2 else u), "f", 5)


def test_a_traced_raise_keeps_no_callers_variables_alive():
    def simulated():
        large = np.zeros(10)
        xhat.simulate(ticking(lambda u: 1 / float(u + 1)), 1, record="f")
        return weakref.ref(large)

    reference = simulated()
    gc.collect()
    assert reference() is None


def test_each_change_to_what_the_code_reads_reaches_the_next_run():
    module = types.ModuleType("physics")
    exec("G = 1.0\ndef law(u, power=1): return G * u**power", vars(module))
    scale, table, helper = 1.0, np.ones(2), types.SimpleNamespace(gains={"p": 1.0})

    class Fall(xhat.Block):
        K = 1.0

        def output(self, t, x):
            return self.K * scale * table[1] * helper.gains["p"] * module.law(t) * self.extra

    Fall.extra = 1.0
    block = Fall()
    simulation = xhat.Simulation(diagram(f=block))

    def expect(value):
        assert simulation.run(2, record="f")["f"][-1] == block.output(2.0, None) == value

    expect(2)
    for change, value in [
        (lambda: setattr(Fall, "K", 2.0), 4),
        (lambda: setattr(module, "G", 2.0), 8),
        (lambda: table.fill(2), 16),
        (lambda: helper.gains.update(p=2.0), 32),
        (lambda: setattr(module.law, "__defaults__", (2,)), 64),
        (lambda: setattr(module.law, "__code__", (lambda u, power: 1 * u).__code__), 16),
        (lambda: setattr(block, "extra", 2.0), 32),
        (lambda: setattr(Fall, "output", lambda self, t, x: scale), 1),
    ]:
        change()
        expect(value)
    scale = 5.0
    expect(5)


def test_a_live_run_follows_a_change_between_its_slices():
    demand = [1.0]
    simulation = xhat.Simulation(diagram(p=xhat.from_function(lambda t, x: demand[0], 0.0)))
    simulation.start(2, record="p")
    simulation.advance(1)
    demand[0] = 3.0
    close(simulation.advance(2)["p"][-1], 4, atol=1e-9)


def test_a_value_that_changes_while_a_later_run_streams_is_noticed():
    demand = [1.0]
    simulation = xhat.Simulation(diagram(p=xhat.from_function(lambda t, x: demand[0], 0.0)))
    simulation.run(1, record="p")
    with pytest.raises(xhat.SimulationError, match="has changed during the run"):
        simulation.run(1, record="p", every=2e-6, stream=lambda part: demand.__setitem__(0, 3.0))


def test_a_value_that_another_block_changes_is_not_frozen_in_silence():
    shared = types.SimpleNamespace(level=0.0)
    d = ticking(lambda u: setattr(shared, "level", u) or u)
    d.add("reader", xhat.from_function(lambda t, x: shared.level, 0.0))
    with pytest.raises(xhat.SimulationError, match='"level" has changed during the run'):
        xhat.simulate(d, 3, record=["f", "reader"])


class Plain:
    def __init__(self, mass):
        self.inverse = 1 / mass


@dataclasses.dataclass
class Record:
    mass: float

    def __post_init__(self):
        self.inverse = 1 / self.mass


@pytest.mark.parametrize("kind", [Plain, Record])
def test_derived_objects_follow_their_parameters(kind):
    class Cart(xhat.Block):
        mass: float = 1.0

        @xhat.derived
        def body(self):
            return kind(self.mass)

        def output(self, t, x):
            return self.body.inverse * t

    simulation = xhat.Simulation(diagram(p=Cart()))
    found = [simulation.run(1, record="p", set={"p.mass": m})["p"][-1] for m in (1, 2, 4, 1)]
    assert found == [1, 0.5, 0.25, 1]


@pytest.fixture
def wrong_cosine(monkeypatch):
    """A fault in the compiler that shows only late in a run."""
    from xhat.symbolic.arrays import RULES

    right = RULES[np.cos]
    monkeypatch.setitem(RULES, np.cos, lambda a: right(a) + 1e-6 * (a > 2))


@pytest.mark.parametrize("role", ["block", "formula", "model"])
def test_the_net_catches_a_fault_in_the_compiler(wrong_cosine, role):
    plant = xhat.from_function(lambda t, x, u: np.cos(u) - x, 0.0)
    blocks = {
        "block": ("u -> f", plant),
        "formula": ("u -> f", b.Expression(formula=lambda t, u: np.cos(u))),
        "model": (
            "u -> f.u; u -> f.y",
            b.ExtendedKalmanFilter(model=plant, period=0.1, warn_if_lost=False),
        ),
    }
    wires, block = blocks[role]
    d = diagram(wires, u=b.Ramp(), f=block)
    xhat.simulate(d, 1.9, record="u")
    with pytest.raises(
        xhat.SimulationError, match=r'block "f" at t = 2\.7.* in Python, but .*untraced'
    ):
        xhat.simulate(d, 4, record="u")


def test_the_net_allows_for_rounding_and_changes_no_result(monkeypatch):
    def cancelling(t, x):
        return np.floor(x[0] ** 3 / x[0] ** 2 / x[0]) + ((1e6 + x) ** 3 - 1e18) / 3e12 - 2 * x

    d = diagram(p=xhat.from_function(cancelling, [0.3, 0.7], period=0.1), q=Pendulum(), u=b.Sine())
    d.connect("u", "q")
    watched = xhat.simulate(d, 2, record=["p", "q.angle"])
    monkeypatch.setattr("xhat.engine.net.times", lambda until, runs: iter(()))
    for name, values in xhat.simulate(d, 2, record=["p", "q.angle"]).items():
        assert np.array_equal(values, watched[name])


def test_a_simulation_can_be_pickled_also_amid_a_live_run():
    d = diagram("u -> p", u=b.Noise(std=1, period=0.1), p=Pendulum())
    simulation = xhat.Simulation(d)
    again = pickle.loads(pickle.dumps(simulation))
    assert again.run(2, every=2, record="p.angle")["p.angle"][-1] == final(d, "p.angle", 2)
    simulation.start(5, record="p.angle")
    simulation.advance(1)
    simulation.set({"p.length": 2})
    simulation.advance(2.05)
    again = pickle.loads(pickle.dumps(simulation))
    assert again.t == 2.05
    assert np.array_equal(again.advance(5)["p.angle"], simulation.advance(5)["p.angle"])
