"""How an error in the observer's delay slows the estimate of insulin: 8,040 runs and a plot.

python benchmarks/delay_observers.py [PLOT]
"""

import argparse
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from matplotlib.figure import Figure

import xhat
import xhat_blocks as b

ERRORS = np.arange(-100, 101)  # %
STARTS = (1, 1000)  # times the resting insulin
BANDS = (0.15, 0.05)
SUBJECTS, SPREAD = 20, 0.2
VARIED = ("tau_g", "Kxgi", "Kxi", "gamma", "VG", "I_delta", "Gb", "Ib")
UNTIL, GOOD = 180, 30  # min


def study() -> xhat.Diagram:
    d = xhat.Diagram("Delay mismatch")
    d.add("patient", b.GlucoseInsulin())
    d.add(
        "observer", b.NonlinearObserver(model="@patient", measured=["glucose"], poles=[-0.2, -0.3])
    )
    d.add("insulin", b.Select(index=1))
    d.add("t_min", b.ConvergenceTime(relative=BANDS))
    d.connect("patient.glucose", "observer.y")
    d.connect("observer.estimate", "insulin")
    d.connect("patient.insulin", "t_min.truth")
    d.connect("insulin", "t_min.estimate")
    return d


def drawn_subjects() -> list[dict[str, float]]:
    """Made-up subjects: each parameter is log-normal around its illustrative default."""
    typical = np.array([getattr(b.GlucoseInsulin(), name) for name in VARIED])
    values = typical * np.random.default_rng(0).lognormal(0, SPREAD, (SUBJECTS, len(VARIED)))
    return [dict(zip(VARIED, row, strict=True)) for row in values.tolist()]


def sweep(simulation: xhat.Simulation, subject: dict[str, float]) -> np.ndarray:
    """t_min by start, error and band."""
    glucose = b.GlucoseInsulin(**subject).initial()[0]
    patient = {f"patient.{name}": value for name, value in subject.items()}

    def t_min(start: float, error: float) -> np.ndarray:
        observer = {
            "observer.x0": [glucose, start * subject["Ib"]],
            "observer.model.tau_g": subject["tau_g"] * (1 + error / 100),
        }
        return simulation.run(UNTIL, every=UNTIL, set=patient | observer).displays["t_min"]

    return np.array([[t_min(start, error) for error in ERRORS] for start in STARTS])


def draw(times: np.ndarray, path: str) -> None:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for band, runs in zip(BANDS, times.T, strict=True):
        [line] = axes.plot(ERRORS, runs.mean(axis=1), label=f"within {100 * band:g} %")
        quartiles = np.percentile(runs, [25, 75], axis=1)
        axes.fill_between(ERRORS, *quartiles, color=line.get_color(), alpha=0.15, linewidth=0)
    axes.axhline(GOOD, color="grey", linestyle=":")
    axes.set(
        title=f"Time to find insulin: mean and quartiles of {SUBJECTS} drawn subjects, two starts",
        xlabel="Error in the observer's delay (%)",
        ylabel="t_min (min)",
        xlim=(ERRORS[0], ERRORS[-1]),
        ylim=(0, None),
    )
    axes.legend()
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plot", nargs="?", default="delay-mismatch.png")
    path = parser.parse_args().plot

    cpu, wall = time.process_time(), time.perf_counter()
    simulation = xhat.Simulation(study())
    with ThreadPoolExecutor(min(2, os.cpu_count() or 1)) as pool:
        times = np.concatenate(list(pool.map(lambda s: sweep(simulation, s), drawn_subjects())))
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    print(f"{times[..., 0].size:,} runs: {cpu:.1f} s of CPU, {wall:.1f} s in all, with compiling")

    never = np.isinf(times).sum(axis=(0, 1))
    times = np.minimum(times, UNTIL)
    for band, mean, missed in zip(BANDS, times.mean(axis=0).T, never, strict=True):
        good = ERRORS[mean <= GOOD]
        span = f"from {good[0]:+d} % to {good[-1]:+d} %" if len(good) else "nowhere"
        print(
            f"within {100 * band:g} %: mean t_min {mean[ERRORS == 0][0]:.1f} min with the right "
            f"delay, under {GOOD} min {span}; {missed} runs never settle and count as {UNTIL} min"
        )
    draw(times, path)
    print(f"plot: {path}")


if __name__ == "__main__":
    main()
