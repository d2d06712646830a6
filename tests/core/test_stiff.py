import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import xhat
import xhat_blocks as b
from stiff_problems import PROBLEMS
from support import close, diagram, final
from xhat.engine.sparsity import storage_for


def test_auto_finds_the_stiffness_of_robertsons_kinetics():
    simulation = xhat.Simulation(diagram(p=PROBLEMS["Robertson"][0]))
    result = simulation.run(40, record="p", rtol=1e-10, atol=1e-14)
    close(result["p"][-1], [0.7158270687, 9.185534764e-6, 0.2841637457], rtol=1e-9)
    close(simulation.run(1e9, record="p")["p"][-1].sum(), 1, atol=1e-9)


@pytest.mark.parametrize("solver", ["auto", "stiff"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_error_falls_with_rtol(name, solver):
    plant, until = PROBLEMS[name]
    ends, start = until * np.array([0.25, 0.5, 0.75, 1]), plant.initial()
    exact = solve_ivp(
        plant.derivative, (0, until), start, "Radau", ends, rtol=1e-11, atol=1e-14
    ).y.T
    simulation = xhat.Simulation(diagram(p=plant))
    errors = []
    for rtol in (1e-3, 1e-5, 1e-7):
        options = {"record": "p", "solver": solver, "rtol": rtol, "atol": 1e-4 * rtol}
        found = np.array([simulation.run(end, **options)["p"][-1] for end in ends])
        errors.append(np.max(np.abs(found / exact - 1)))
        assert errors[-1] < 30 * rtol
    assert errors[0] > errors[1] > errors[2]


def test_a_large_sparse_system_in_any_order():
    n, rng = 300, np.random.default_rng(0)
    order = rng.permutation(n)
    A = (1e4 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)))[np.ix_(order, order)]
    x0 = rng.uniform(size=n)
    d = diagram("x -> A -> x", x=b.Integrator(x0=x0), A=b.Gain(gain=A))
    close(final(d, "x", 2), expm(2 * A) @ x0, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("solver", ["auto", "stiff"])
def test_a_stiff_graph_with_hubs(seed, solver):
    n, rng = 150, np.random.default_rng(seed)
    A = np.zeros((n, n))
    for node in range(1, n):
        parent = rng.integers(min(node, 3))
        A[node, parent], A[parent, rng.choice([node, rng.integers(3, n)])] = rng.uniform(
            1e3, 1e5, 2
        )
    A -= np.diag(A.sum(axis=0) + rng.uniform(size=n))
    assert len(storage_for(np.argwhere(A), n).columns) > 0
    x0 = rng.uniform(size=n)
    simulation = xhat.Simulation(diagram("x -> A -> x", x=b.Integrator(x0=x0), A=b.Gain(gain=A)))
    first, second = (simulation.run(2, record="x", solver=solver)["x"] for _ in range(2))
    close(first[-1], expm(2 * A) @ x0, atol=1e-8)
    close(second, first)
