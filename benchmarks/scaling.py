"""How time grows with the number of blocks, and time and memory with the length of a run."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xhat


def chain(blocks):
    """A sine through saturating lags, two blocks each."""
    names = [
        "wave",
        *(f"{kind}{n}" for n in range(blocks // 2) for kind in ("bend", "lag")),
        "scope",
    ]
    tables = {
        "wave": 'type = "Sine"\nfrequency = 0.2',
        "bend": 'type = "Expression"\nformula = "tanh(u + 0.1)"',
        "lag": 'type = "TransferFunction"\nnum = [10]\nden = [1, 10]',
        "scope": 'type = "Scope"',
    }
    wires = ",\n".join(f'"{a} -> {b}"' for a, b in itertools.pairwise(names))
    blocks = "".join(f"[blocks.{name}]\n{tables[name.rstrip('0123456789')]}\n" for name in names)
    return f"wires = [{wires}]\nrun = {{until = 20, every = 0.1}}\n{blocks}"


def timed(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def peak(*words):
    """The CPU seconds and the most memory, in MB, of an xhat command."""
    child = subprocess.Popen(
        [sys.executable, "-m", "xhat", *words], stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(folder):
    (folder / "long.toml").write_text(chain(20))
    for until in (2e2, 2e4, 2e5):
        seconds, memory = peak(
            "run", folder / "long.toml", "--until", str(until), "--out", folder / "y.csv"
        )
        print(f"until {until:9,.0f} to CSV: {seconds:6.2f} s, {memory:.0f} MB")
    xhat.simulate(xhat.loads(chain(2)))
    os.environ["XHAT_CACHE"] = str(folder)
    last = None
    for blocks in (200, 2000, 20000):
        (folder / "chain.toml").write_text(chain(blocks))
        loads = (timed(lambda: xhat.load(folder / "chain.toml")) for _ in range(4))
        loading, diagram = min(loads, key=lambda pair: pair[0])
        compiling, simulation = timed(lambda diagram=diagram: xhat.Simulation(diagram))
        running = min(timed(simulation.run)[0] for _ in range(4))
        now = (loading, compiling, running)
        growth = " ".join(f"{a / b:.1f}" for a, b in zip(now, last, strict=True)) if last else "-"
        print(
            f"{blocks:6} blocks: load {loading:.3f} s, compile {compiling:.2f} s, run {running:.4f} s; growth {growth}"
        )
        last = now


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
