"""commonroad-vehicle-models, unchanged, in xhat and under solve_ivp at the same tolerances."""

import runpy
import time
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import xhat

vehicles = runpy.run_path(str(Path(__file__).parent.parent / "tests" / "vehicles.py"))
UNTIL, TOLERANCES = 20.0, {"rtol": 1e-8, "atol": 1e-10}
TIMES = np.linspace(0, UNTIL, 201)


def timed(function, *args, **options):
    start = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - start, result


for name in vehicles["MODELS"]:
    compiling, simulation = timed(xhat.Simulation, vehicles["driven"](name))
    runs = [timed(simulation.run, UNTIL, every=0.1, record="car", **TOLERANCES) for _ in range(9)]
    f, x0 = vehicles["for_scipy"](name)
    peers = {
        method: timed(solve_ivp, f, (0, UNTIL), x0, method, TIMES, **TOLERANCES)
        for method in ("RK45", "DOP853", "LSODA")
    }
    best = min(peers, key=lambda method: peers[method][0])
    checked, warm = (
        runs[8][0],
        min(seconds for seconds, _ in runs[1:8]),
    )  # the net sees runs 0 and 8
    gap = np.max(np.abs(runs[0][1]["car"] - peers["DOP853"][1].y.T))
    print(
        f"{name:4} compiles in {compiling:.2f} s, runs in {1e3 * warm:.2f} ms, or {1e3 * checked:.2f} ms "
        f"under the net: {peers['RK45'][0] / warm:.0f} times RK45, {peers[best][0] / warm:.0f} times "
        f"the best method ({best}); largest difference {gap:.0e}"
    )
