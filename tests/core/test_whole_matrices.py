"""Random programs on dense matrices, whose arrays share room, give NumPy's numbers."""

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from exporting.built import built, needs_compiler
from support import close, diagram

SHAPES = [(1, 260), (260, 1), (70, 3), (9, 8), (15, 15), (21, 34), (40, 40)]
STEPS = [
    lambda A, B, C, s: A + s * B,
    lambda A, B, C, s: np.tanh(A * B - C),
    lambda A, B, C, s: np.where(A > B, C, np.sin(A)),
    lambda A, B, C, s: A - B[:1] * C[:, :1],
    lambda A, B, C, s: A[::-1] + B[:, ::-1],
    lambda A, B, C, s: np.tril(A) * B + np.triu(C, 2),
    lambda A, B, C, s: np.tril(A) @ np.triu(B.T @ C) / A.size,
    lambda A, B, C, s: np.triu(A @ B.T, 5) @ np.tril(C, -3) / A.size,
    lambda A, B, C, s: xhat.vmap(lambda column, s: np.cos(column[::-1] * s), A, s),
    lambda A, B, C, s: A * B[-1, -1] + C[0, 0],
    lambda A, B, C, s: xhat.loop(lambda v: v[0] < 3, lambda v: (v[0] + 1, v[1] * B + C), (0.0, A))[1] / 9,
]  # fmt: skip


def program(seed, shape):
    """Each step reads any three of the earlier matrices, so their lives overlap in any way."""
    random = np.random.default_rng(seed)
    first = random.normal(size=(3, *shape))
    square = max(shape) < 100
    kinds = [k for k in random.permutation(len(STEPS)) if square or k not in (6, 7)]
    plan = [(STEPS[k], random.integers(n + 3, size=3).tolist()) for n, k in enumerate(kinds)]
    weights = random.normal(size=shape[1])

    def function(u):
        made = [xhat.dense(matrix) * u for matrix in first]
        for step, reads in plan:
            made.append(step(*(made[i] for i in reads), u))
        return np.concatenate([np.ravel(made[-1]), *(matrix[-1] * weights for matrix in made[::2])])

    return function


def holding(function):
    """A block that counts as built in, since users' code gets a node for each element."""

    class Held(xhat.SampledBlock):
        inputs = ("u",)

        def initial(self):
            return 0.0

        def update(self, t, x, u):
            return x + u

        def output(self, t, x, u):
            return function(u)

    made = diagram("u -> f", u=b.Sine(frequency=0.13, phase=1), f=Held(period=1))
    made.run = {"until": 3.0, "every": 1.0}
    return made


@pytest.fixture(autouse=True)
def as_built_in(monkeypatch):
    monkeypatch.setitem(globals(), "__name__", "xhat_blocks.trial")


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(2))
def test_compiled(seed, shape):
    function = program(seed, shape)
    made = holding(function)
    result = xhat.simulate(made, record=["u", "f"])
    close(result["f"], [function(u) for u in result["u"]], atol=1e-11)
    assert not xhat.check(made).callbacks


@pytest.mark.parametrize("shape", [(70, 3), (9, 8)])
def test_slopes(shape):
    function = program(2, shape)
    made = holding(lambda u: xhat.jacobian(function, u))
    result = xhat.simulate(made, record=["u", "f"])
    expected = [(function(u + 1e-6) - function(u - 1e-6)) / 2e-6 for u in result["u"]]
    close(result["f"], expected, atol=1e-6, rtol=1e-6)


@needs_compiler
@pytest.mark.parametrize("shape", [(70, 3), (15, 15)])
def test_exported(shape, tmp_path):
    done = xhat.export(holding(program(3, shape)), "f", out=tmp_path, verify=True)
    built(tmp_path)
    assert max(found.size for found in done.differences.values()) < 1e-11


def test_a_long_chain_needs_no_more_room_than_a_short_one():
    def memory(steps):
        def function(u):
            A = xhat.dense(np.ones((60, 60))) * u
            for _ in range(steps):
                A = np.sin(A) + A
            return A[0]

        return xhat.Simulation(holding(function))._programs.compiled[0].program.memory_size

    assert memory(40) - memory(4) < 60 * 60
