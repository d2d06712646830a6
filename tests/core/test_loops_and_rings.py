"""The loop, the ring and the triangular root: compiled, each gives what its Python gives."""

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram, run


def applied(function, source):
    class Apply(xhat.Block):
        inputs = ("u",)

        def output(self, t, x, u):
            return function(u)

    made = diagram("u -> f", u=source, f=Apply())
    assert not xhat.check(made).callbacks
    return xhat.simulate(made, 3, every=0.25, record=["u", "f"])


def root(u):
    return xhat.loop(lambda y: abs(y * y - u) > 1e-13, lambda y: (y + u / y) / 2, 1.0)


def collatz(u):
    def step(value):
        n, count = value
        return (n / 2 if n % 2 == 0 else 3 * n + 1), count + 1

    return xhat.loop(lambda value: value[0] > 1, step, (np.floor(u), 0.0))[1]


def test_a_loop_runs_for_as_long_as_a_signal_says():
    result = applied(lambda u: [root(u), xhat.jacobian(root, u), collatz(u)], b.Ramp(slope=8))
    u, f = result["u"][1:], result["f"][1:]
    close(f[:, :2], np.column_stack([np.sqrt(u), 0.5 / np.sqrt(u)]), rtol=1e-9)
    assert f[:, 2].tolist() == [1, 2, 8, 3, 6, 9, 17, 4, 20, 7, 15, 10]


def test_a_loop_on_a_branch_that_is_not_taken_does_not_run():
    result = applied(lambda u: root(u) if u > 0 else -1.0, b.Sine(phase=0.1))
    close(result["f"], np.where(result["u"] > 0, np.sqrt(np.abs(result["u"])), -1), rtol=1e-9)


def test_an_error_leaves_a_loop_with_its_numbers():
    def step(k):
        if k > 4:
            raise ValueError(f"too far: {k:g}")
        return k + 1

    with pytest.raises(xhat.SimulationError, match="too far: 5"):
        applied(lambda u: xhat.loop(lambda k: k < u, step, 0.0), b.Ramp(slope=4))


def test_an_endless_loop_is_an_error():
    with pytest.raises(xhat.SimulationError, match="has not ended"):
        applied(lambda u: xhat.loop(lambda k: k > 0, lambda k: k + u, 1.0), b.Constant())


class Echo(xhat.SampledBlock):
    inputs = ("u",)

    def initial(self):
        return xhat.Ring(50, 1), 0.0

    def output(self, t, x, u):
        return x[0].put(x[1], [u])[x[1] - np.floor(u / 3) % 50][0]

    def update(self, t, x, u):
        return x[0].put(x[1], [u]), x[1] + 1


class EchoInPython(Echo):
    output = xhat.untraced(lambda *args: Echo.output(*args))


@pytest.mark.parametrize("kind", [Echo, EchoInPython])
def test_a_ring_keeps_its_last_rows(kind):
    t, found = run(diagram("u -> echo", u=b.Time(), echo=kind(period=1)), "echo", 200)
    close(found, t - t // 3 % 50)


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (3, 7), (9, 20), (15, 31)])
def test_the_triangular_root(shape):
    matrix = np.random.default_rng(0).normal(size=shape)
    result = applied(lambda u: xhat.triangular(u * matrix), b.Ramp(slope=-1))
    for u, L in zip(result["u"], result["f"], strict=True):
        close(L @ L.T, u * u * matrix @ matrix.T, atol=1e-11)
        close(L, xhat.triangular(u * matrix), atol=1e-11)
        assert np.all(np.triu(L, 1) == 0) and np.all(np.diag(L) >= 0)
