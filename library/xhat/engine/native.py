"""Builds the kernel once per installation, and afterwards loads it without importing Numba."""

from __future__ import annotations

import ctypes
import functools
import os
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from xhat import cache, limits
from xhat.compiler import abi, machine
from xhat.engine import layout
from xhat.engine.kernel.methods import entry_points, solvers
from xhat.errors import XhatError
from xhat.feedback import progress
from xhat.symbolic.operands import LANES

_lock = threading.Lock()


class Kernel(NamedTuple):
    code: list[machine.Code]
    run: Any
    run_briefly: Any  # keeps the GIL: handing it over costs more than a short command
    service: int
    careful: int
    solvers: dict[str, dict[str, int]]  # the address of each function of each solver


def _build(names: tuple[str, ...]) -> bytes:
    # Numba would optimise each function again inside each of its callers. Doing it once, at the
    # end, is far quicker; a process of its own keeps that setting from the user's Numba.
    settings = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    settings |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command = [sys.executable, "-P", "-m", "xhat.engine.kernel.build", *names]
    built = subprocess.run(command, env=settings, capture_output=True, check=False)
    if built.returncode:
        raise XhatError(f"the solver could not be prepared:\n{built.stderr.decode()[-3000:]}")
    # Only Numba's paths for reporting exceptions call these, and the kernel raises none.
    text = re.sub(
        r"^declare ([^@\n]*@(?:numba_|NRT_|_?Py)\w+\([^\n]*\))[^\n]*",
        r"define internal \1 { unreachable }",
        built.stdout.decode(),
        flags=re.MULTILINE,
    )
    return machine.assemble(text, 2, optimise=True)


@functools.cache
def _load() -> Kernel:
    symbols = {name: entry_points(name) for name in solvers()}
    of_solvers = [symbol for roles in symbols.values() for symbol in roles.values()]
    # These are built side by side.
    parts = (("xhat_run",), ("xhat_service", "xhat_careful", *of_solvers))
    folder = Path(__file__).parent / "kernel"
    source = cache.digest(
        *map(cache.source_digest, (folder, folder / "solvers")),
        *(Path(str(module.__file__)).read_bytes() for module in (abi, layout, limits)),
        str(LANES),
        machine.fingerprint(),
    )
    keys = [cache.digest(source, *names) for names in parts]
    contents = [cache.read("kernel", key) or b"" for key in keys]
    if not all(contents):
        message = "Preparing the solver. This happens once, and takes about 20 s"
        print(f"xhat: {message}.", file=sys.stderr, flush=True)
        progress("Preparing the solver")
        with ThreadPoolExecutor() as pool:
            contents = list(pool.map(_build, parts))
        for key, content in zip(keys, contents, strict=True):
            cache.write("kernel", key, content)
    code = main, rest = list(map(machine.Code, contents))
    run = main.address("xhat_run")
    service, careful = map(rest.address, ("xhat_service", "xhat_careful"))
    addresses = {
        name: {role: rest.address(symbol) for role, symbol in roles.items()}
        for name, roles in symbols.items()
    }
    free, holding = (kind(*[ctypes.c_int64] * 3) for kind in (ctypes.CFUNCTYPE, ctypes.PYFUNCTYPE))
    return Kernel(code, free(run), holding(run), service, careful, addresses)


def kernel() -> Kernel:
    with _lock:
        return _load()
