"""bdsim's versions of the speed workloads, run on bdsim and through `xhat.from_bdsim`.

The scripts are read from the `shared/bench` folder beside the checkout. Times are CPU times.
"""

import inspect
import time

from peers import load_peers

import xhat
from xhat.bdsim_bridge.naming import identifier


def main():
    peers = load_peers()
    xhat.simulate(xhat.load("bouncing-ball"))  # imports, and the solver
    for work, until in peers.UNTIL.items():
        script = peers.bdsim_(work)
        built = inspect.getclosurevars(script).nonlocals
        signal = identifier(built["out"].name)

        start = time.process_time()
        simulation = xhat.Simulation(xhat.from_bdsim(built["bd"]))

        def run(simulation=simulation, until=until, signal=signal):
            return simulation.run(until, record=signal, rtol=peers.TOL, atol=peers.TOL)[signal][-1]

        run()
        first = time.process_time() - start
        ours, value = peers.timed(run, 20)
        theirs, expected = peers.timed(script)
        print(
            f"{work:13} bdsim {theirs * 1e3:8.0f} ms; xhat {ours * 1e3:7.2f} ms, "
            f"{theirs / ours:5.0f} times faster ({first * 1e3:.0f} ms with compiling); "
            f"the end values differ by {abs(value - expected):.1e}",
            flush=True,
        )


if __name__ == "__main__":
    main()
