"""The net under compiled Python: at a few times in a run, users' code is called as it is.

A compiled method must give what Python gives, and a callback must repeat its first result.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator

import numpy as np

from xhat.compiler.program import Tuning
from xhat.compiler.trials import UNREPEATABLE, repeats
from xhat.engine.callbacks import Callbacks
from xhat.engine.workspace import Workspace
from xhat.feedback import unheard
from xhat.symbolic.foreign.refusals import KEEPS_STATE

# Shares of the run's length, chosen not to fall on round times.
_SHARES = (0.0, 0.0137, 0.113, 0.371, 0.683, 1.0)
_WATCHED_RUNS = frozenset({0, *(8**power for power in range(1, 9))})
_ADVICE = "That is a fault of xhat's. Mark the method @xhat.untraced to run it as plain Python"


def times(until: float, runs_before: int) -> Iterator[float]:
    """When to look. Of the many runs of a sweep, ever fewer are looked at."""
    if runs_before not in _WATCHED_RUNS:
        return iter(())
    if until == math.inf:
        return itertools.chain([0.0], (0.137 * 4.0**power for power in itertools.count()))
    return (share * until for share in _SHARES)


def changed_outside(workspace: Workspace) -> str | None:
    if changed := workspace.program.outdated():
        return (
            f"{changed} has changed during the run, but compiled code holds its first value. Make "
            f"it a parameter or an input. {KEEPS_STATE}"
        )
    return None


def caught(workspace: Workspace, callbacks: Callbacks, tuning: Tuning) -> tuple[str, str] | None:
    """A block whose code does not do what the run takes it to, and how."""
    for routine, (args, memory, results) in callbacks.first_calls.items():
        again = None
        with contextlib.suppress(Exception), unheard(), np.errstate(all="ignore"):
            again = routine.function(args.copy(), memory)
        if again is None or not repeats(results, again, routine.tolerance or 0.0):
            method = routine.reason.partition(":")[0]
            return str(routine.block), f"it is not pure: {method} {UNREPEATABLE}"
    audits = workspace.program.audits
    numbers = workspace.audited() if audits else np.zeros(0)
    for audit in audits:
        own, numbers = numbers[: len(audit.nodes)], numbers[len(audit.nodes) :]
        if found := audit.difference(own, workspace.memory, tuning.blocks.get(audit.owner)):
            return (
                audit.owner,
                f"{audit.label} has not compiled to what it means: {found}. {_ADVICE}",
            )
    return None
