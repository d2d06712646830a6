"""Stiff problems on xhat and on SciPy's Radau, BDF and LSODA, at equal error.

SciPy gets the exact Jacobian as plain Python, and its right-hand side gets Python floats, which is
its fastest form. Each method's time is that of its fastest tolerance that reaches the error.
"""

import sys
import timeit
from pathlib import Path

import casadi
import numpy as np
from scipy.integrate import solve_ivp

import xhat

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from stiff_problems import PROBLEMS

ERROR = 1e-6


def plain_jacobian(plant):
    symbols = [casadi.SX.sym(f"x{i}") for i in range(len(plant.initial()))]
    matrix = casadi.jacobian(
        casadi.vertcat(*plant.derivative(0, symbols)), casadi.vertcat(*symbols)
    )
    rows = [[str(matrix[i, j]) for j in range(len(symbols))] for i in range(len(symbols))]

    def python(entry):
        *shared, value = entry.replace("@", "_").replace("00", "0", entry == "00").split(", ")
        return f"({''.join(f'({part.replace(chr(61), chr(58) + chr(61))}), ' for part in shared)}{value},)[-1]"

    body = ", ".join(f"[{', '.join(map(python, row))}]" for row in rows)
    function = eval(f"lambda {', '.join(map(str, symbols))}: [{body}]", {"sq": lambda a: a * a})
    return lambda t, x: np.array(function(*x.tolist()))


def fastest(solve, exact):
    """The least time at any tolerance whose relative error at the end is within ERROR."""
    reaching = []
    for rtol in 10.0 ** -np.arange(3, 11, 0.5):
        if np.max(np.abs(solve(rtol) / exact - 1)) <= ERROR:
            reaching.append(min(timeit.repeat(lambda rtol=rtol: solve(rtol), number=1, repeat=5)))
            if len(reaching) == 2:
                break
    return min(reaching)


def compare(name, plant, until):
    jacobian, diagram = plain_jacobian(plant), xhat.Diagram(run={"until": until, "every": until})
    diagram.add("plant", plant)
    simulation = xhat.Simulation(diagram)

    def scipy(method, rtol):
        options = {"jac": jacobian, "rtol": rtol, "atol": 1e-4 * rtol}
        return solve_ivp(
            lambda t, x: plant.derivative(t, x.tolist()),
            (0, until),
            plant.initial(),
            method,
            **options,
        ).y[:, -1]

    exact = scipy("Radau", 1e-12)
    ours = fastest(
        lambda rtol: simulation.run(record="plant", rtol=rtol, atol=1e-4 * rtol)["plant"][-1], exact
    )
    times = {m: fastest(lambda rtol, m=m: scipy(m, rtol), exact) for m in ("Radau", "BDF", "LSODA")}
    best = min(times, key=times.get)
    print(
        f"{name:12} xhat {ours * 1e3:6.3f} ms, {best} {times[best] * 1e3:6.2f} ms: "
        f"{times[best] / ours:.1f} times faster"
    )


if __name__ == "__main__":
    for name, problem in PROBLEMS.items():
        compare(name, *problem)
