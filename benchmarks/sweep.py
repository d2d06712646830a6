"""A sweep of 10,000 runs, against two independent processes that each make 5,000 warm runs."""

import multiprocessing
import statistics
import tempfile
import time

from peers import BENCH
from scaling import peak

import xhat

RUNS, ROUNDS, FILE = 10_000, 9, BENCH / "oscillator.toml"


def warm_runs(barrier):
    simulation = xhat.Simulation(xhat.load(FILE))
    simulation.run()
    for _ in range(ROUNDS):
        barrier.wait()
        for _ in range(RUNS // 2):
            simulation.run()
        barrier.wait()


def main():
    with tempfile.TemporaryDirectory() as folder:
        few, many = (
            peak(
                "sweep",
                FILE,
                "--vary",
                f"y.x0=1:3:{runs}",
                "--envelope",
                "y",
                "--record",
                "y",
                "--out",
                f"{folder}/a.csv",
            )[1]
            for runs in (RUNS // 10, RUNS)
        )
    print(f"peak memory: {many:.0f} MB; {many / few:.2f} times that of a tenth of the runs")
    barrier = multiprocessing.Barrier(3)
    for _ in range(2):
        multiprocessing.Process(target=warm_runs, args=(barrier,)).start()
    diagram = xhat.load(FILE)
    xhat.sweep(diagram, {"y.x0": [1]}, record=["y"])
    ratios = []
    for _ in range(ROUNDS):  # in turns, since a machine's speed drifts
        barrier.wait()
        start = time.perf_counter()
        barrier.wait()
        middle = time.perf_counter()
        xhat.sweep(diagram, {"y.x0": f"1:3:{RUNS}"}, record=["y"], workers=2)
        ratios.append((time.perf_counter() - middle) / (middle - start))
    spread = f"from {min(ratios):.2f} to {max(ratios):.2f}"
    print(f"sweep / two processes: {statistics.median(ratios):.2f} times; {spread}")


if __name__ == "__main__":
    main()
