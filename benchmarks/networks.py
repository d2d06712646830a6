"""How a FlowNetwork's time and memory grow: SIR nodes on a sparse random graph, for 100 days.

Each size runs in a fresh process, on a graph that no cache has seen.
"""

import multiprocessing
import resource
import sys
import time

import numpy as np

import xhat
from xhat_blocks import SIR, FlowNetwork

SIZES = (200, 2000)


def epidemic(size: int) -> xhat.Diagram:
    """A ring with one long link from each node, and ten nodes closed from day 10 to day 40."""
    random = np.random.default_rng()
    nodes = np.arange(size)
    targets = np.concatenate([nodes + 1, nodes + random.integers(2, size // 2, size)]) % size
    people = random.uniform(1e4, 1e6, size)
    network = FlowNetwork(
        node=SIR(),
        per_node={"S0": people, "beta": 0.3 / people, "I0": np.where(nodes == 0, 100, 0)},
        links=np.column_stack([np.tile(nodes, 2), targets]) + 1,
        weight=0.01,
        cut_nodes=range(1, 11),
        start=10,
        end=40,
    )
    diagram = xhat.Diagram()
    diagram.add("towns", network)
    return diagram


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def measure(size: int) -> tuple[float, float, float, float]:
    """Seconds to the first result and for one more run, memory added, and the people lost."""
    options = {"until": 100, "every": 1, "record": ["towns.S", "towns.I", "towns.R"]}
    xhat.simulate(epidemic(12), **options)  # loads the solver
    memory, began = peak_megabytes(), time.process_time()
    simulation = xhat.Simulation(epidemic(size))
    result = simulation.run(**options)
    first = time.process_time()
    simulation.run(**options)
    again = time.process_time()
    people = sum(result.values()).sum(axis=1)
    return first - began, again - first, peak_megabytes() - memory, np.ptp(people) / people[0]


def main() -> None:
    print("nodes  links  compile and run (s)  run again (s)  memory (MB)  drift in people")
    rows = []
    for size in SIZES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            first, again, memory, drift = pool.apply(measure, (size,))
        rows.append([first, again, memory])
        print(
            f"{size:5}  {2 * size:5}  {first:19.2f}  {again:13.4f}  {memory:11.0f}  {drift:15.1e}"
        )
    first, again, memory = np.divide(rows[1], rows[0])
    print(f"ratio         {first:19.1f}  {again:13.1f}  {memory:11.1f}")


if __name__ == "__main__":
    main()
