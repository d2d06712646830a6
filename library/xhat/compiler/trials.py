"""Trial calls of an untraceable method: to learn its shapes, and to find a state that it hides.

Whatever they change is put back, since the run may never meet their made-up numbers.
"""

from __future__ import annotations

import contextlib
import io
import threading
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.compiler.plain_calls import PlainCall, Replay
from xhat.compiler.values import Nest, Shape, shape_of
from xhat.errors import DesignError
from xhat.feedback import unheard
from xhat.symbolic.context import Context, current, inside
from xhat.symbolic.foreign.refusals import DRAWS, KEEPS_LOG, KEEPS_STATE
from xhat.symbolic.foreign.snapshots import GENERATOR, Snapshot

_NUMBERS = (1.0, 0.5, 0.0, 20.0, 300.0, 1e5, 1e-3, -1.0)
# A solver that starts from its last answer gives the next one only to its own accuracy.
_WARM_START, _ROUNDING = 1e-3, 1e-9
UNREPEATABLE = (
    "gives another result when it is called again on the same numbers, so it keeps a state or "
    f"draws random numbers of its own. {KEEPS_STATE}; or use xhat.normal()"
)


@dataclass
class Findings:
    """`tolerance` is how closely a call repeats itself; None if it must not be made in vain."""

    replay: Replay
    results: list[Any]
    tolerance: float | None = None


def repeats(before: Any, after: Any, tolerance: float) -> bool:
    before, after = np.asarray(before, float), np.asarray(after, float)
    size = np.max(np.abs(before), where=np.isfinite(before), initial=0.0)
    margin = tolerance * (size + (tolerance > _ROUNDING))
    return before.shape == after.shape and np.allclose(before, after, 0, margin, equal_nan=True)


def _made_up(shape: Shape, number: float) -> Any:
    value = np.full(shape, number)[()]
    is_square = len(shape) == 2 and shape[0] == shape[1]
    return np.eye(shape[0]) * (number or 1) if is_square else value  # so that it can be inverted


def _arguments(call: PlainCall, start: list[Any], number: float) -> list[Any]:
    given, first = call.given, call.first_arg
    values = [_made_up(shape_of(value), number) for value in given]
    values[:4] = np.zeros(4)
    values[4:first] = [_made_up(shape_of(value), 1.0) for value in given[4:first]]
    for position, leaf in enumerate(start if number != 0.5 else (), first):
        values[position] = np.broadcast_to(leaf, shape_of(given[position])).copy()[()]
    return values


def _check_purity(
    call: PlainCall, found: list[Any], block: Any, label: str, tolerance: float, strict: bool
) -> None:
    """Scratch space and caches are as before after the same calls; a state or a log is not."""
    (values, _, results), other = found[0], found[-1][0]
    settled, outcomes = None, []
    try:
        outcomes.append(call.run(values, None)[1])
        settled = Snapshot().reach(block)
        call.run(other, None)
        outcomes.append(call.run(values, None)[1])
    except (Exception, SystemExit):
        outcomes.append([np.inf] * len(results))
    changed = settled and settled.changed(roughly=True)
    if changed == GENERATOR:
        raise DesignError(f"it is not pure: {DRAWS.format(place=f' in {label}')}")
    if changed and strict:
        raise DesignError(f"it is not pure: {label} changes {changed}. {KEEPS_STATE}. {KEEPS_LOG}")
    for again in outcomes:
        if not all(repeats(*pair, tolerance) for pair in zip(results, again or (), strict=False)):
            raise DesignError(f"it is not pure: {label} {UNREPEATABLE}")


def try_out(call: PlainCall, block: Any, label: str, likely: list[Any], untraced: bool) -> Findings:
    """The results have the largest shapes that any call gives, or are `likely` if none succeeds."""
    outside = Snapshot().reach(block)
    tolerance = _WARM_START if outside.has_solvers else _ROUNDING
    failures: list[BaseException] = []
    found: list[Any] = []
    with contextlib.ExitStack() as stack:
        stack.callback(outside.restore)
        for quiet in (
            warnings.catch_warnings(action="ignore"),
            unheard(),
            np.errstate(all="ignore"),
        ):
            stack.enter_context(quiet)
        if outside.prints:
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        thread = threading.get_ident()
        for logger in outside.loggers:
            logger.addFilter(muted := lambda record: threading.get_ident() != thread)
            stack.callback(logger.removeFilter, muted)
        start: list[Any] = []
        if len(call.given) > call.first_arg:
            with contextlib.suppress(Exception), inside(Context(wiring=current().wiring)):
                state = block.initial()
                start = Nest.of(state).leaves(state, "the state") if state is not None else []
        for number in _NUMBERS:
            values = _arguments(call, start, number)
            try:
                found.append((values, *call.run(values, None)))
            except (Exception, SystemExit) as error:
                failures.append(error)
            if len(found) + len(failures) > 1 and found:
                break
        if found:
            _check_purity(call, found, block, label, tolerance, not untraced)
    if not found:
        # Different messages show that it is the numbers that it objects to.
        if len(set(map(str, failures))) == 1 and isinstance(failures[0], Exception):
            raise failures[0]
        return Findings(Replay(), likely, tolerance)
    results = [max(alike, key=np.ndim) for alike in zip(*(r for *_, r in found), strict=False)]
    is_heard = untraced or outside.prints or outside.loggers
    return Findings(found[0][1], results, None if is_heard else tolerance)
