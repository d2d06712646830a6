"""A cell model fitted to a drive cycle, beside the same fit written by hand in Numba.

The log and the hand-written fit are read from `shared/data/battery` beside the checkout. Times are
CPU times. xhat's includes reading the log and compiling the diagram; the other's includes neither.
The threads of BLAS idle busily during the fit by hand, so try it with OPENBLAS_NUM_THREADS=1 too.
"""

import contextlib
import runpy
import time
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import xhat
from xhat_blocks import DataFile, Equations, Lookup1D, Sum

DATA = Path(__file__).parents[2] / "shared" / "data" / "battery"
GUESS = {"R0": 0.02, "R1": 0.01, "tau1": 10.0, "R2": 0.02, "tau2": 200.0}
BOUNDS = {"R0": (0, 1), "R1": (0, 1), "tau1": (0.1, 100), "R2": (0, 1), "tau2": (20, 5000)}
# Limits are switches, which the solver must watch at each row.
MODELS = {"plain": {}, "with limits on the charge": {"lower": {"soc": 0}, "upper": {"soc": 1}}}
ROUNDS = 15  # the time of the fit by hand varies threefold


def cell(reference, limits):
    d = xhat.Diagram("A cell with two RC pairs", parameters={"CAP": reference["CAP"], **GUESS})
    d.add("log", DataFile(path=DATA / "US06.mat", time="Time", columns=["Current"]))
    d.add(
        "cell",
        Equations(
            inputs=["i"],
            states={"soc": 1, "a": 0, "b": 0},
            derivatives={
                "soc": "i / (3600 * CAP)",
                "a": "(R1 * i - a) / tau1",
                "b": "(R2 * i - b) / tau2",
            },
            **limits,
            outputs={"charge": "soc", "drop": "R0 * i + a + b"},
        ),
    )
    d.add("ocv", Lookup1D(x=reference["S"], y=reference["OCV"]))
    d.add("v", Sum())
    d.connect("log", "cell")
    d.connect("cell.charge", "ocv")
    d.connect("ocv", "v.in1")
    d.connect("cell.drop", "v.in2")
    return d


def timed(work, *args):
    start = time.process_time()
    values = work(*args)
    return time.process_time() - start, np.array(values)


def main():
    with contextlib.chdir(DATA):
        reference = runpy.run_path("reference.py")
    t, current, voltage = (reference["us"][name] for name in ("Time", "Current", "Voltage"))
    guess, bounds = np.array([*GUESS.values()]), np.transpose([*BOUNDS.values()])

    def misfit(values):
        return reference["sim"](values, t, current) - voltage

    def by_hand():
        return least_squares(misfit, guess, bounds=bounds, x_scale="jac").x

    def with_xhat(limits):
        diagram = cell(reference, limits)
        fit = xhat.fit(diagram, DATA / "US06.mat", {"v": "Voltage"}, BOUNDS, time="Time")
        return [*fit.values.values()]

    misfit(guess)  # Numba compiles it
    xhat.simulate(xhat.load("bouncing-ball"))  # imports, and the solver
    for model, limits in MODELS.items():
        print(model)
        times = []
        for _ in range(ROUNDS):
            (theirs, expected), (ours, found) = timed(by_hand), timed(with_xhat, limits)
            times.append([ours, theirs, ours / theirs])
        (ours, theirs, ratio), ratios = np.median(times, axis=0), np.transpose(times)[2]
        print(
            f"  xhat {ours:.2f} s, by hand {theirs:.2f} s: {ratio:.1f} times as long "
            f"(rounds from {ratios.min():.1f} to {ratios.max():.1f})"
        )
        for name, value, other in zip(GUESS, found, expected, strict=True):
            print(f"  {name:5}{value:12.6g}, by hand {other:.6g}")
        np.testing.assert_allclose(found, expected, rtol=1e-3)


if __name__ == "__main__":
    main()
