"""Takes a run from t = 0 to its end in one go, and makes a Result of what a run has recorded."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from xhat import limits
from xhat.engine.pacing import Pacer
from xhat.engine.result import Result
from xhat.engine.run import Run
from xhat.engine.selection import Selection
from xhat.errors import DiagramError, Interrupted, SimulationError
from xhat.feedback import progress, tell


def result_of(title: str, run: Run, selection: Selection, pacer: Pacer | None) -> Result:
    """The samples that have not been taken yet."""
    run.flush()
    chunks, warnings = run.chunks or [np.empty((0, 1 + run.probe.width))], run.callbacks.warnings
    result = Result(
        title,
        selection,
        chunks[0] if len(chunks) == 1 else np.concatenate(chunks),
        run.finals(),
        run.events,
        run.event_block,
        list(dict.fromkeys(warnings.values())) if warnings else [],
        run.callbacks.stopping,
    )
    run.chunks, run.events = [], []
    if pacer:
        pacer.describe(result, over=not pacer.board.is_open)
    elif run.terminals:
        result.links = run.replayed()
    return result


def sample_times(times: Any) -> np.ndarray:
    times = np.asarray(times, float)
    if (
        times.ndim != 1
        or not len(times)
        or not 0 <= times[0] <= times[-1] < math.inf
        or not np.all(np.diff(times) > 0)
    ):
        raise DiagramError("times must be a list that rises from 0 or later")
    return times  # type: ignore[no-any-return]


class WholeRun:
    """`run` has just been started. If it ends well, it joins the `idle` ones."""

    def __init__(
        self,
        title: str,
        run: Run,
        selection: Selection,
        idle: list[Run],
        pacer: Pacer | None,
        stream: Callable[[Result], None] | None,
    ) -> None:
        self.run, self._title, self._selection, self._idle = run, title, selection, idle
        self._pacer, self._stream, self._end = pacer, stream, run.e.until
        if not stream and self._end < math.inf:
            self._check_size(self._end / run.e.recording.every)
        run.on_chunk = self._on_chunk

    def _check_size(self, rows: float) -> None:
        if rows * (1 + self.run.probe.width) > limits.RECORDED_VALUES:
            raise DiagramError(
                f"the run would record over {limits.RECORDED_VALUES:.0e} values: raise `every`, "
                "record fewer signals, or write them to a file as they come, with --out"
            )

    def _take(self) -> Result:
        return result_of(self._title, self.run, self._selection, self._pacer)

    def _on_chunk(self) -> None:
        if self._stream:
            self._stream(self._take())
        else:
            self._check_size(sum(map(len, self.run.chunks)))

    def _breathe(self, t: float) -> None:
        ends = self._end < math.inf
        task, share = ("Running", t / self._end) if ends else ("Running until stopped", None)
        progress(f"{task}: {self._pacer.summary()}" if self._pacer else task, share)
        if self._pacer and self._stream:
            self._stream(self._take())

    def finish(self) -> Result:
        run, pacer, stream = self.run, self._pacer, self._stream
        try:
            if pacer:
                pacer.follow(run, run.tuning, 0.0, {})
                pacer.advance(run, self._end, self._breathe)
            else:
                run.advance(self._end, self._breathe)
        except (SimulationError, KeyboardInterrupt) as error:
            failure: Any = error if isinstance(error, SimulationError) else Interrupted()
            failure.result = self._take()
            run.workspace.empty_stores()
            if stream:
                stream(failure.result)
            for message in failure.result.warnings if pacer else ():
                tell(message)  # Ctrl-C is a usual end for a live run
            raise failure from error.__cause__
        result = self._take()
        run.on_chunk = None
        run.workspace.empty_stores()
        self._idle.append(run)
        if stream:
            stream(result)
        for message in result.warnings:
            tell(message)
        return result
