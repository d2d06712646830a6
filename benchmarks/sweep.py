"""A sweep of 10,000 runs, against two independent processes that each make 5,000 warm runs."""

import multiprocessing
import tempfile
import time

from peers import BENCH
from scaling import peak

import xhat

RUNS, FILE = 10_000, BENCH / "oscillator.toml"


def warm_runs(barrier):
    simulation = xhat.Simulation(xhat.load(FILE))
    simulation.run()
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
    barrier.wait()
    start = time.perf_counter()
    barrier.wait()
    ideal = time.perf_counter() - start
    diagram = xhat.load(FILE)
    xhat.sweep(diagram, {"y.x0": [1]}, record=["y"])
    start = time.perf_counter()
    xhat.sweep(diagram, {"y.x0": f"1:3:{RUNS}"}, record=["y"], workers=2)
    seconds = time.perf_counter() - start
    print(f"sweep {seconds:.2f} s, two processes {ideal:.2f} s: {seconds / ideal:.2f} times")


if __name__ == "__main__":
    main()
