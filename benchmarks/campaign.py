"""Times `xhat campaign estimator-shootout`, from the start of the process to the written report."""

import subprocess
import sys
import tempfile
import time

COMMAND = "import sys; from xhat.cli.main import main; sys.exit(main())"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", COMMAND, "campaign", "estimator-shootout"],
            cwd=folder,
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        )
        seconds = time.perf_counter() - start
    print(f"{done.stdout.splitlines()[0]}, in {seconds:.1f} s of wall time (target: under 60 s)")


if __name__ == "__main__":
    main()
