"""Random programs in NumPy and `math`, each compared with itself when compiled.

Run this file for a long search: `python tests/programs.py FIRST_SEED COUNT`.
"""

# ruff: noqa: SIM905
import collections
import functools
import math
import random
import sys
import warnings

import numpy as np

import xhat
from xhat_blocks import Constant, Expression

ELEMENTWISE = """sin cos tan arcsin arccos arctan sinh tanh arcsinh arccosh arctanh exp expm1 exp2
log log1p log2 log10 sqrt cbrt square abs fabs sign floor ceil rint trunc fix negative positive
reciprocal isnan isinf isfinite logical_not invert signbit deg2rad rad2deg sinc nan_to_num real
conj""".split()
BINARY = """add subtract multiply divide power float_power mod fmod floor_divide maximum minimum
fmax fmin arctan2 hypot copysign heaviside logaddexp less greater_equal equal not_equal
logical_and logical_or logical_xor bitwise_and bitwise_or bitwise_xor matmul""".split()
OF_ONE = """sum prod mean std var min max nanmin nanmax nansum nanmean median average ptp any all
count_nonzero argmax argmin cumsum cumprod diff ediff1d sort argsort flip roll ravel transpose
squeeze diag diagonal trace tril triu repeat tile copy array asarray atleast_1d atleast_2d
expand_dims zeros_like ones_like full_like round clip trapezoid gradient pad delete take reshape
linalg.norm linalg.det linalg.inv linalg.matrix_power float64 int64 bool_ size ndim unwrap
add.reduce maximum.reduce add.accumulate logical_or.reduce vander cov nanstd imag isreal
rollaxis linalg.vector_norm real_if_close""".split()
OF_TWO = """dot vdot inner outer cross kron append convolve isclose allclose array_equal polyval
searchsorted tensordot average clip full_like linalg.solve add.outer insert
correlate digitize resize linalg.cross polyadd polynomial.polynomial.polyval""".split()
OF_THREE = ["where", "clip", "interp", "linspace"]
JOINING = """array concatenate stack hstack vstack column_stack sum max mean""".split()
METHODS = """sum prod mean std var min max any all argmax argmin cumsum ravel flatten copy round
clip transpose squeeze trace diagonal repeat item tolist conj""".split()
MATH = """sin cos tan asin acos atan sinh tanh acosh atanh exp expm1 log log1p log2 log10 sqrt
fabs floor ceil trunc isnan isinf isfinite degrees erf""".split()
MATH_OF_TWO = ["atan2", "pow", "hypot", "fmod", "copysign", "log", "isclose"]
OPERATORS = """+ + - - * * / // % ** @ < >= == != & | ^""".split()
TYPES = """float int bool np.int64 np.float32 np.int16 np.uint8 complex""".split()
CONSTANTS = """0 1 2 3 -1 0.0 0.5 0.1 -2.5 1.0 True False self.k self.k TABLE [1,2,3]
np.eye(3)""".split()
EXTRAS = """0 1 -1 2 None axis=0 axis=1 axis=-1 keepdims=True ddof=1 dtype=float dtype=int
k=1""".split()
INDICES = """0 1 -1 2 1: :2 ::-1 ::2 0,1 :,0 1,: ... None [0,2] [1,1]""".split()

HEADER = """
import copy, math
import numpy as np
import xhat
TABLE = np.array([0.5, -1.0, 4.0])
class Box:
    def __init__(self, value):
        self.value = value
    def push(self, other, gain=2):
        if np.any(other > 0):
            self.value = self.value + gain * other
        return self.value
    @property
    def half(self):
        return self.value / 2
class Limiter:
    top = 1.5
    def __call__(self, value):
        if value > self.top:
            return self.top
        return value if value >= 0 else 0
    def safe_root(self, value):
        try:
            return math.sqrt(value)
        except ValueError:
            return -1.0
    def clear(self, array, place):
        array[place] = 0
LIMITER = Limiter()
def flat(*values):
    return np.concatenate([np.ravel(np.array(value, dtype=float)) for value in values])
class Program(xhat.SampledBlock):
    k: float = 0.75
    inputs = ("u",)
    def output(self, t, x, u):
        s, r, v, m = u[0], float(u[1]), u[2:5], u[5:].reshape(3, 3)
"""


class Writer:
    def __init__(self, seed):
        self.random, self.names = random.Random(seed), ["s", "r", "v", "m"]

    def pick(self, *options):
        return self.random.choice(options[0] if len(options) == 1 else options)

    def name(self):
        return self.pick(self.names + self.names[4:] * 2)

    def value(self, depth):
        if depth and self.random.random() < 0.5:
            return self.expression(depth - 1)
        return self.name() if self.random.random() < 0.75 else self.pick(CONSTANTS)

    def index(self):
        moving = [f"np.argmax({self.name()})", f"int({self.name()})", f"{self.name()} > 0"]
        return self.pick(INDICES + moving * 2)

    def test(self):
        a, b = self.value(0), self.value(0)
        return self.pick(
            f"{a} > {b}", f"{a} <= 0.5", f"np.any({a} < 0)", f"{a} > 0 and not {b} > 1", a
        )

    def expression(self, depth=1):
        a, b, c = (self.value(depth) for _ in range(3))
        extra = "".join(f", {self.pick(EXTRAS)}" for _ in range(self.pick(0, 0, 1, 1, 2)))
        return self.pick(
            f"np.{self.pick(ELEMENTWISE)}({a})",
            f"np.{self.pick(BINARY)}({a}, {b})",
            f"np.{self.pick(OF_ONE)}({a}{extra})",
            f"np.{self.pick(OF_ONE)}({a}{extra})",
            f"np.{self.pick(OF_TWO)}({a}, {b}{extra})",
            f"np.{self.pick(OF_THREE)}({a}, {b}, {c})",
            f"np.{self.pick(JOINING)}([{a}, {b}]{extra})",
            f"({a}).{self.pick(METHODS)}({extra[2:]})",
            f"({a}).astype({self.pick(TYPES)})",
            f"math.{self.pick(MATH)}({a})",
            f"math.{self.pick(MATH_OF_TWO)}({a}, {b})",
            f"({a} {self.pick(OPERATORS)} {b})",
            f"({a} {self.pick(OPERATORS)} {b})",
            f"({self.pick('-', '~', 'not ', '+')}{a})",
            f"{self.pick('abs', 'int', 'float', 'bool', 'round', 'sum', 'max', 'len', 'any', 'list')}({a})",
            f"{self.pick('min', 'max', 'round', 'pow', 'divmod')}({a}, {b})",
            f"({a})[{self.index()}]",
            f"({a})[{self.index()}]",
            self.pick(
                a,
                f"({a}).T",
                f"copy.copy({a})",
                f"np.zeros(3, {self.pick(TYPES[:3])})",
                f"[{a}, {b}]",
            ),
            f"({a} if {self.test()} else {b})",
            self.pick(
                f"({a} or {b})", f"({a} and {b})", f"({a} is {self.pick('True', 'False', b)})"
            ),
            self.pick(
                f"LIMITER({a})", f"Box({a}).push({b})", f"Box({a}).half", f"LIMITER.safe_root({a})"
            ),
            self.pick(
                f"[w * {b} for w in {a}]",
                f"sum(w for w in {a} if w > 0)",
                f"isinstance({a}, float)",
                f"next((w for w in {a} if w > 0), {b})",
                f"np.vectorize(LIMITER, {self.pick('None', '[float]', '[int]')})({a})",
                f"np.argsort({a}, kind='stable')",
                f"({a}).flat[{self.index()}]",
            ),
        )

    def change(self, depth=1):
        name, value = self.name(), self.value(1)
        inner = self.change if depth else lambda depth: [f"{name} = {value}"]
        indented = lambda: ["    " + line for line in inner(depth - 1)]  # noqa: E731
        return self.pick(
            lambda: [f"{name} = {self.expression()}"],
            lambda: [f"{name} {self.pick('+', '-', '*', '/', '//', '|')}= {value}"],
            lambda: [f"{name}[{self.index()}] {self.pick('=', '=', '+=', '*=')} {value}"],
            lambda: [f"{name}[{self.index()}][{self.index()}] = {value}"],
            lambda: [
                f"np.{self.pick(BINARY)}({value}, {self.value(0)}, {self.pick('out=', '')}{name})"
            ],
            lambda: [
                self.pick(
                    f"np.put({name}, [0, 2], {value})",
                    f"np.fill_diagonal({name}, {value})",
                    f"np.copyto({name}, {value})",
                    f"np.add.at({name}, [0, 0], {value})",
                    f"np.clip({value}, 0, 1, out={name})",
                    f"np.negative({value}, out={name}, where={self.name()} > 0)",
                    f"np.copyto({name}, {value}, where={self.name()} > 0)",
                    f"{name}.flat[{self.index()}] = {value}",
                    f"{name}.fill({value})",
                    f"{name}.sort()",
                    f"{name}.append({value})",
                    f"LIMITER.clear({name}, {self.pick('0', '1', 'int(s)')})",
                )
            ],
            lambda: [f"if {self.test()}:", *indented()],
            lambda: [
                "try:",
                *indented(),
                f"    if {self.test()}:",
                f"        {self.pick('raise KeyError(1)', f'len({name})', '1 / 0')}",
                f"except {self.pick('KeyError', 'TypeError', 'Exception')}:",
                *indented(),
            ],
            lambda: [f"if {self.test()}:", *indented(), "else:", *indented()],
            lambda: [
                f"if {self.test()}:",
                *indented(),
                f"elif {self.test()}:",
                "    raise KeyError(1)",
            ],
            lambda: [
                "for w in v.copy():",
                *indented(),
                "    if w > 1:",
                f"        {self.pick('break', 'continue')}",
                *indented(),
            ],
        )()


def block_of(lines, names):
    body = [*lines, f"return flat({', '.join(names)})"]
    source = HEADER + "".join(f"        {line}\n" for line in body)
    space = {"__name__": "program"}
    exec(compile(source, "program.py", "exec"), space)
    return space["Program"](period=1.0)


def plainly(block, u):
    try:
        return block.output(0.0, None, u.copy())
    except Exception as error:
        return error


def inputs(seed):
    random = np.random.default_rng(seed)
    rows = [random.uniform(0.1, 0.9, 14), *random.normal(0, 2, (3, 14))]
    rows += [*random.integers(-4, 7, (3, 14)) / 2, random.normal(0, 2, 14)]
    rows[-1][random.permutation(14)[:4]] = np.nan
    return rows


def program(seed):
    """Statements are kept if Python can run them on the first input."""
    writer, lines, first = Writer(seed), [], inputs(seed)[0]
    for _ in range(writer.pick(2, 3, 4, 6)):
        changes = writer.random.random() < 0.45
        for _ in range(40):
            new = [] if changes else [f"a{len(lines)}"]
            more = writer.change() if changes else [f"{new[0]} = {writer.expression()}"]
            try:
                block = block_of(lines + more, writer.names + new)
            except SyntaxError:
                continue
            result = plainly(block, first)
            untouched = block.output.__globals__["TABLE"].tolist() == [0.5, -1.0, 4.0]
            if isinstance(result, np.ndarray) and len(result) < 150 and untouched:
                lines, writer.names = lines + more, writer.names + new
                break
    return lines, writer.names


def mismatch(seed):
    """How the compiled program differs from Python, if it does; and why it is a callback."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        lines, names = program(seed)
        rows = inputs(seed)
        expected = [plainly(block_of(lines, names), u) for u in rows]
        d = xhat.Diagram()
        d.add("u", Constant(value=rows[0]))
        d.add("b", block_of(lines, names))
        d.connect("u", d.add("missing", Expression(formula="where(u == 99, nan, u)")))
        d.connect("missing", "b")
        report = xhat.check(d)
        if report.problems:  # which has its reason, such as a shape that differs between paths
            return None, f"refused: {report.problems[0].message}"
        simulation, reason = xhat.Simulation(d), report.callbacks.get("b")
        for u, right in zip(rows, expected, strict=True):
            try:
                found = simulation.run(0, record="b", set={"u.value": np.nan_to_num(u, nan=99)})[
                    "b"
                ][0]
            except xhat.SimulationError as error:
                found = error
            if problem := _compared(found, right, functools.partial(_nudged, lines, names, u)):
                return "\n".join([f"seed {seed}, u = {u.tolist()}", *lines, problem]), reason
    return None, reason


def _nudged(lines, names, u):
    """Python's results for inputs that differ in the last digits: it may jump there itself."""
    block, random = block_of(lines, names), np.random.default_rng(0)
    return [plainly(block, u * (1 + 1e-15 * random.integers(-2, 3, len(u)))) for _ in range(20)]


def _compared(found, right, nudged):
    if isinstance(found, Exception):
        refused = any(word in str(found) for word in ("and now", "cannot hold", "it changes"))
        agrees = refused or type(found.__cause__) is type(right)
        return None if agrees else f"it raises {found}, but Python gives {right!r}"
    if isinstance(right, Exception) or found.shape != right.shape:
        return f"it gives {found.shape} numbers, but Python gives {right!r}"
    wrong = ~np.isclose(found, right, rtol=1e-9, atol=1e-9, equal_nan=True)
    for other in nudged() if wrong.any() else ():
        if np.shape(other) == found.shape:
            wrong &= ~np.isclose(found, other, rtol=1e-9, atol=1e-9, equal_nan=True)
    return (
        f"{found[wrong]} is not {right[wrong]} at {np.flatnonzero(wrong)}" if wrong.any() else None
    )


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    reasons, failures = collections.Counter(), 0
    for seed in range(first, first + count):
        problem, reason = mismatch(seed)
        reasons[reason and reason.split(" (")[0][:110]] += 1
        if problem:
            failures += 1
            print(problem, "(a callback)" if reason else "", end="\n\n", flush=True)
    print(f"{count} programs: {reasons.pop(None, 0)} compiled, {failures} differ")
    for reason, number in reasons.most_common(int(math.log(count) * 5)):
        print(f"{number:6} {reason}")
    sys.exit(failures > 0)
