"""Compiled code gives Python's result, or falls back, or refuses. Python itself is the oracle."""

import bisect
import collections
import contextlib
import copy
import dataclasses
import enum
import functools
import itertools
import math
import re
import runpy
import statistics
import types
from typing import NamedTuple

import numpy as np
import pytest
import scipy.special
from scipy.integrate import quad, solve_ivp

import xhat
import xhat_blocks as b
from programs import mismatch
from support import SHARED, applying, close, diagram, needs_shared, run

CASES = sorted((SHARED / "cases" / "code").glob("*.py"))
TABLE = np.arange(20.0) ** 2


@needs_shared
@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_the_reported_cases(case):
    assert np.size(runpy.run_path(str(case), run_name="__main__")["got"])  # it asserts the rest


@pytest.mark.parametrize("first", range(0, 150, 50))
def test_random_programs_mean_what_they_mean_in_python(first):
    problems, reasons = zip(*map(mismatch, range(first, first + 50)), strict=True)
    assert not any(problems), "\n\n".join(filter(None, problems))
    assert reasons.count(None) >= 15


class Mode(enum.Enum):
    SLOW, FAST = 1, 2


class Pair(NamedTuple):
    low: float
    high: float = 1.0


@dataclasses.dataclass(frozen=True)
class Vector:
    x: float
    y: float

    def __add__(self, other):
        return Vector(self.x + other.x, self.y + other.y)

    def __rmul__(self, scale):
        return Vector(scale * self.x, scale * self.y)

    def __abs__(self):
        return math.hypot(self.x, self.y)

    def __iter__(self):
        yield self.x
        yield self.y


class Hull:
    drag = 0.3

    def force(self, speed):
        return -self.drag * speed * math.fabs(speed)


class Vessel(Hull):
    __slots__ = ("mass",)

    def __init__(self, mass):
        self.mass = mass

    @functools.cached_property
    def weight(self):
        return 9.81 * self.mass

    @staticmethod
    def wrapped(angle):
        return (angle + math.pi) % (2 * math.pi) - math.pi

    @classmethod
    def light(cls, mass):
        return cls(mass / 2)

    def force(self, speed):
        return super().force(speed) / self.mass


class Bunch(dict):
    def __getattr__(self, name):
        return self[name]


VESSEL, SETTINGS, GAINS = Vessel(4.0), Bunch(gain=3.0), types.SimpleNamespace(p=[1.0, 2.0])


def logged(function):
    @functools.wraps(function)
    def wrapper(*args, **options):
        return function(*args, **options)

    return wrapper


@logged
@functools.cache
def stiffness(length, *, modulus=2.0):
    return modulus / (1 + length**2)


def gears(u):
    gear, name = (1, "low") if u[0] < 0 else (2, "high")
    if u[1] > 0.5:
        gear += 1
    mode = Mode.FAST if u[2] > 0 else Mode.SLOW
    return [[0, 3.5, 2.0, 1.1][gear], {"low": 1, "high": 2}[name], mode.value, mode is Mode.FAST]


def appended(u):
    rates = []
    for value in u:
        if value > 0.5:
            rates.append(1)
            continue
        elif value > 0:
            rates += [value]
        else:
            rates.extend([-value])
    return rates


def first_above(u):
    for place, value in enumerate(u):  # noqa: B007
        if value > 0.3:
            break
    else:
        return -1
    return place


def aliased(u):
    a, c = np.zeros(2), np.ones(2)
    chosen = a if u[0] > 0 else c
    chosen[0] = u[1]
    return np.r_[a, c]


def through_views(u):
    M = np.zeros((3, 3))
    row, flat = M[1], M.reshape(-1)
    row += u
    if u[0] > 0:
        flat[::4] = 7
    np.multiply(M.T[2], 2, out=M.T[2])
    return M


def in_a_closure(u):
    total = 0

    def add(value):
        nonlocal total
        if value > 0:
            total += value

    for value in u:
        add(value)
    return total


def whole_array(u):
    counts = np.array([0, 0, 0])
    counts[:] = 5 * u
    return counts // 2


def quietly(u):
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(u)


def halving(u):
    value, passes = abs(u[0]) + 0.01, 0
    while value < 1 and passes < 8:
        value, passes = 2 * value, passes + 1
    return [value, passes]


def guarded_in_vain(u):
    try:
        return np.sin(u)
    except ValueError:
        return 0 * u


def matching(u):
    match int(u[0] > 0) + int(u[1] > 0):
        case 0:
            return -1.0
        case 1 | 3:
            return u[2]
    return 5.0


def maybe(u):
    found = None
    if u[0] > 0:
        found = u[1]
    return 2.0 if found is None else found


def doubled_in_a_dict(u):
    levels = {"gone": 0, "a": u[0], "b": u[1], "c": u[2]}
    del levels["gone"]
    for name in levels:
        if levels[name] > 0:
            levels[name] *= 2
    return list(levels.values())


def reordered(u):
    recent = collections.OrderedDict(a=1.0, b=2.0)
    totals = collections.defaultdict(float)
    if u[0] > 0:
        recent.move_to_end("a")
    for place, value in enumerate(u):
        totals[place % 2] += value
    return [*recent.values(), *totals.values()]


def skipping(u):
    source = types.SimpleNamespace(items=iter(u))
    if u[0] > 0:
        next(source.items)
    return next(source.items)


def changed_under_a_loop(u):
    items, seen = [0.0, 1.0], []
    chosen = items if u[0] > 0 else [1.0, 2.0]
    for item in items:
        items, chosen[1] = None, 7
        seen.append(item)
    return seen


def changed_under_a_partial(u):
    items = [0.0]
    total, chosen = functools.partial(sum, items), items if u[0] > 0 else [1.0]
    del items
    chosen[0] = 5
    return total()


def delegating(u):
    def inner():
        yield from u
        return 4.0

    def outer():
        yield (yield from inner())

    return list(outer())


def flatly(u):
    M = np.zeros((3, 3))
    M.flat[::4], M.flat[1] = u, 2
    items = M.flat
    return [next(items), next(items), sum(items), sum(items), *M.flat[3:5]]


def weighed_once(u):
    vessel = Vessel(u[0])
    first, vessel.mass = vessel.weight, u[1]
    return [first, vessel.weight]


def size_of(value):
    try:
        return len(value)
    except TypeError:
        return 1


def forgiving(u):
    found = [size_of(u), size_of(u[0])]
    for value in u:
        try:
            gain = {True: 2.0}[bool(value > 0)]
        except (IndexError, KeyError) as error:
            gain = len(error.args)
        else:
            gain += value
        finally:
            found.append(value)
        found.append(gain)
    try:
        return dict(**{"a": 1}, **{"a": 2})  # noqa: PIE804
    except TypeError:
        return found


def by_identity(u):
    old, new = Hull(), Hull()
    hull = old if u[0] > 0 else new
    return [hull == old, hull in [old], hull in {old}, {old: 1, new: 2}[hull]]


def in_a_sets_order(u):
    total = 0
    for step in {1, 2, 3, 40, 17}:
        try:
            if u[0] > step / 50:
                raise ValueError
            total = 2 * total + step
        except ValueError:
            total += 1
    return total


def secant(u):
    cosine = math.cos(u[0])
    try:
        return 1 / cosine
    except ZeroDivisionError:
        return 0.0


def among(u):
    root = np.sqrt(u[0])
    return root in [root]


POLYNOMIAL, RECTIFIED = np.poly1d([1, 2, 3]), np.vectorize(lambda v: v if v > 0 else 0.0)

COMPILED = [
    doubled_in_a_dict,
    reordered,
    skipping,
    changed_under_a_loop,
    changed_under_a_partial,
    delegating,
    flatly,
    weighed_once,
    forgiving,
    by_identity,
    in_a_sets_order,
    secant,
    among,
    lambda u: [*itertools.accumulate(u), bisect.bisect([-0.5, 0, 0.3, 0.6], u[0])],
    lambda u: np.r_[RECTIFIED(3 * u), POLYNOMIAL(u), np.resize(u, 4), u.take(np.array([2, 0]))],
    lambda u: np.r_[np.vectorize(max, [float])(u, 0), np.vectorize(max, [int])(3 * u, 0)],
    lambda u: np.piecewise(u, [u < 0], [lambda v: -v, lambda v: v - v.mean()]),
    lambda u: np.r_[np.gradient(u), np.unwrap(9 * u), np.digitize(u, [0, 0.5]), np.vander(u)[1]],
    lambda u: np.argsort(np.sqrt(np.round(2 * u)), kind="stable"),
    gears,
    appended,
    first_above,
    aliased,
    through_views,
    in_a_closure,
    whole_array,
    quietly,
    halving,
    guarded_in_vain,
    matching,
    maybe,
    lambda u: [VESSEL.force(u[0]), VESSEL.weight, VESSEL.wrapped(9 * u[1]), SETTINGS.gain * u[2]],
    lambda u: Vessel.light(2 + u[0]).force(u[1]) * GAINS.p[1] + stiffness(u[2], modulus=3.0),
    lambda u: [*Vector(*u[:2]) + 2.0 * Vector(1.0, u[2]), abs(Vector(u[0], u[1]))],
    lambda u: list(dataclasses.replace(Vector(u[0], u[1]), y=u[2])),
    lambda u: list(Pair(u[0])._replace(high=u[1]) if u[2] > 0 else Pair(*u[1:])),
    lambda u: [max(u, key=abs), min(0, u[1]), sum(v * v for v in u), any(v > 0.5 for v in u)],
    lambda u: [
        functools.reduce(max, map(functools.partial(pow, 2.0), u)),
        math.prod(u),
        *sorted(u),
    ],
    lambda u: [a * c for a, c in itertools.pairwise(copy.deepcopy({"u": list(u)})["u"])],
    lambda u: [
        TABLE[int(9 * u[0])],
        *TABLE[(9 * u).astype(int)],
        TABLE.reshape(4, 5)[1, round(u[1])],
    ],
    lambda u: np.r_[
        np.round(u, 1) % 0.1, np.round(u, 1) // 0.1, np.fmod(u, -0.3), divmod(u[0], 0.2)
    ],
    lambda u: [(u[0] > 0) + (u[1] > 0), (float(u[0]) > 0) + (float(u[1]) > 0), ~(u[2] > 0)],
    lambda u: [math.isnan(u[0]) is False, (u[0] > 0) is True, type(u[0]) is np.float64],
    lambda u: np.r_[0 * np.sqrt(u), np.eye(3) @ np.sqrt(u), np.sum(np.diff(u > 0))],
    lambda u: np.r_[np.average(np.outer(u, [1, 2]), 1), np.sort(np.outer(u, u), 0)[0], u.argmin(0)],
    lambda u: (
        u * quad(lambda s: s * VESSEL.drag, 0, 1)[0] * np.random.default_rng(1).normal(size=3)
    ),
    lambda u: [math.isclose(u[0], 0.5, abs_tol=0.3), math.dist(u[:2], (1, 2)), 0.5 in u.round(1)],
]


@pytest.mark.parametrize("function", COMPILED)
def test_everyday_code_compiles(function):
    d = applying(function)
    assert xhat.check(d).callbacks == {}
    result = xhat.simulate(d, 5, every=0.1, record=["u", "f"])
    with np.errstate(all="ignore"):
        close(result["f"], np.array([function(u) for u in result["u"]], float), atol=1e-12)


def suppressed(u):
    with contextlib.suppress(ValueError):
        return math.sqrt(u[0])
    return -1.0


def caught(u):
    try:
        return 1 / math.floor(2 * u[0])
    except ZeroDivisionError:
        return 7.0


def picked_row(u):
    table = np.zeros((3, 2))
    table[np.argmax(u)][0] = 1.0
    return table


SCRATCH = np.zeros(3)


def scratch(u):
    SCRATCH[:] = 2 * u
    return SCRATCH


def shifted(u):
    u = u.copy()
    u.flat[1:] = u
    return u


def cleaning_up(u):
    state = [0.0]

    def items():
        try:
            yield 1
        finally:
            state[0] = 5.0

    for _ in items():
        break
    return state[0] + u


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda u: {"1": 2}.get(f"{int(u[0] > 0)}", 0), "text"),
        (lambda u: list(u).index(max(u)), "searches a list.*argmax"),
        (lambda u: np.vectorize(max)(u, 0), "first result.*otypes"),
        (shifted, "into itself"),
        (cleaning_up, "yields within a `try`"),
        (lambda u: np.argsort(u), "ties.*stable"),
        (lambda u: np.percentile(u, 30), "calls percentile on a signal"),
        (suppressed, "`with` statement"),
        (caught, "`try` statement.*`if` would compile"),
        (picked_row, r"a\[i, j\]"),
        (scratch, "changes an array.*local variable"),
        (lambda u: np.abs(np.sqrt(u.astype(complex))), "complex128.*float64"),
        (lambda u: (3e4 * u).astype(int).astype(np.int8), "int8"),
        (lambda u: u.astype(np.float32) / 3, "float32"),
        (lambda u: (9 * u).astype(int) & 1, "bits"),
        (lambda u: int(1e9 * u[0]) * 1103515245 % 7, "large whole numbers"),
        (lambda u: scipy.special.j0(u), "j0.*writing-blocks"),
        (lambda u: len(f"{u[0]:.3g}"), "text"),
        (lambda u: round(float(u[0]), 2), "number behind a signal"),
        (lambda u: statistics.mean(u), ""),
        (lambda u: np.interp(0.3, u, [1, 2, 3]), "searches"),
        (lambda u: collections.Counter(u > 0)[True], ""),
    ],
)
def test_other_code_is_a_callback_with_its_place_and_a_way_out(function, words):
    d = applying(function)
    reason = xhat.check(d).callbacks["f"]
    assert re.search(words, reason)
    assert re.search(r"test_users_python\.py, line \d+\)\. \S", reason)
    result = xhat.simulate(d, 3, every=0.1, record=["u", "f"])
    close(result["f"], [np.array(function(u), float) for u in result["u"]], atol=1e-12)


def unset(u):
    if u < 2:
        value = 1.0
    return value


@pytest.mark.parametrize(
    ("function", "error", "when"),
    [
        (lambda u: TABLE[:3][math.floor(u)], IndexError, 3),
        (lambda u: TABLE[int(-7 * u)], IndexError, 3),
        (lambda u: math.sqrt(2.5 - u), ValueError, 3),
        (lambda u: math.log(2 - u), ValueError, 2),
        (lambda u: math.exp(300 * u), OverflowError, 3),
        (lambda u: 1 / (float(u) - 2), ZeroDivisionError, 2),
        (lambda u: 1 / max(0, 2 - u), ZeroDivisionError, 2),
        (lambda u: int(np.sqrt(1 - u)), ValueError, 2),
        (lambda u: {0: 1.0}[0 if u < 2 else 1], KeyError, 2),
        (lambda u: np.linalg.inv([[1, 1], [1, u]]), np.linalg.LinAlgError, 1),
        (unset, UnboundLocalError, 2),
    ],
)
def test_compiled_code_raises_what_python_raises(function, error, when):
    class Apply(xhat.SampledBlock):
        inputs = ("u",)

        def output(self, t, x, u):
            return function(u)

    d = diagram("u -> f", u=b.Ramp(), f=Apply(period=1))
    assert xhat.check(d).callbacks == {}
    with pytest.raises(error):
        function(np.float64(when))
    with pytest.raises(xhat.SimulationError, match=f'block "f" at t = {when}: {error.__name__}'):
        run(d, "f", 5)


def test_a_whole_number_that_numpy_lets_grow_too_large_ends_the_run():
    d = applying(lambda u: np.prod((1e9 * u).astype(int)))
    with pytest.raises(xhat.SimulationError, match="beyond 2"):
        run(d, "f", 1, 0.1)


def test_a_root_behind_an_if_does_not_fail_where_the_solver_steps_across():
    tank = xhat.from_function(lambda t, h: -math.sqrt(h) if h > 0 else 0.0, 1.0)
    t, level = run(diagram(tank=tank), "tank", 3, 0.1)
    close(level, np.maximum(1 - t / 2, 0) ** 2, atol=1e-6)


def test_a_product_with_zero_closes_no_loop():
    class Lag(xhat.Block):
        inputs = ("u",)

        def initial(self):
            return [1.0]

        def derivative(self, t, x, u):
            return -u

        def output(self, t, x, u):
            return x + np.zeros((1, 1)) @ u

    d = diagram("p -> p", p=Lag())
    assert xhat.check(d).loops == []
    close(run(d, "p", 1, 1)[1][-1], math.exp(-1), atol=1e-8)


def chained(t, x, u):
    rates, inflow = np.zeros(len(x)), u
    for i, level in enumerate(x):
        outflow = math.sqrt(level - 0.25) if level > 0.5 and inflow > 0 else level
        rates[i], inflow = inflow - outflow, outflow
    return rates


def test_thirty_ifs_compile():
    x0 = np.linspace(0.1, 1, 30)
    d = diagram("u -> p", u=b.Constant(value=0.7), p=xhat.from_function(chained, x0))
    assert xhat.check(d).callbacks == {}
    t, found = run(d, "p", 3, 0.5)
    close(
        found,
        solve_ivp(chained, (0, 3), x0, t_eval=t, args=(0.7,), rtol=1e-11, atol=1e-12).y.T,
        1e-6,
    )


def test_thirty_ifs_compile_in_an_observers_model():
    def stairs(t, x, u):
        drag = 0
        for step in range(30):
            if x > step / 10:
                drag += 0.02 * (x - step / 10)
        return u - x - drag

    plant, observer = (
        xhat.from_function(stairs, 0.0),
        b.ExtendedKalmanFilter(model="@p", period=0.1, x0=2, R=1e-4),
    )
    d = diagram("u -> p -> o.y; u -> o.u", u=b.Constant(value=3), p=plant, o=observer)
    assert xhat.check(d).callbacks == {}
    result = xhat.simulate(d, 3, every=0.1, record=["p", "o.estimate"])
    close(np.ravel(result["o.estimate"])[10:], result["p"][10:], atol=1e-4)
