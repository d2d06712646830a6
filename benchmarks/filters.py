"""Kalman filters of growing size beside dynamax, on the workload in the shared folder.

    python benchmarks/filters.py PYTHON_WITH_DYNAMAX

Each figure comes from a fresh process, and xhat's from an empty cache of diagrams.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

WORKLOAD = Path(__file__).parent.parent.parent / "shared" / "bench" / "filters.py"
ROUNDS = 2


def measured(python, peer, kind, states, cache):
    shutil.rmtree(Path(cache, "diagrams"), ignore_errors=True)
    command = [python, WORKLOAD, peer, kind, str(states)]
    line = subprocess.check_output(command, env=os.environ | {"XHAT_CACHE": cache}, text=True)
    return [float(number) for number in re.findall(r"\d+\.\d+", line)]


with tempfile.TemporaryDirectory() as cache:
    measured(sys.executable, "xhat", "ekf", 4, cache)  # prepares the solver
    print("filter  first result (s)       tick (µs)")
    for kind in ("ekf", "ukf"):
        for states in (10, 40, 100):
            sides = ((sys.executable, "xhat"), (sys.argv[1], "dynamax"))
            rounds = [
                [measured(*side, kind, states, cache) for side in sides] for _ in range(ROUNDS)
            ]
            ours, theirs = ([*map(min, *side)] for side in zip(*rounds, strict=True))
            assert ours[2] == theirs[2], "the checksums differ"
            print(
                f"{kind} {states:3} {ours[0]:5.2f} / {theirs[0]:5.2f} = {ours[0] / theirs[0]:.2f}   "
                f"{ours[1]:6.1f} / {theirs[1]:6.1f} = {ours[1] / theirs[1]:.2f}",
                flush=True,
            )
