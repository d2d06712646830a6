"""Drives the kernel through one run, and turns its statuses into room, code or errors."""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from xhat import limits
from xhat.compiler.program import Probe, Program, Tuning
from xhat.engine import layout, net
from xhat.engine.callbacks import Callbacks
from xhat.engine.kernel.field import MOST_SLIDING
from xhat.engine.kernel.stepping import FAINT
from xhat.engine.logbook import replay_of
from xhat.engine.workspace import Workspace
from xhat.errors import DesignError, DiagramError, Problem, Refusal, SimulationError, XhatError
from xhat.model.block import rebuild
from xhat.model.links import LinkStatus
from xhat.model.settings import RunSettings
from xhat.symbolic.routines import Callback

# The kernel returns about this often, in seconds, so that Ctrl-C and progress get their turn.
_BREATH = 0.04
_CHUNK = 250_000
_OF_THE_RUN = -1  # the key of a warning that no block gave
_CHATTER = (
    "it switches back and forth without end, as a sliding mode of the second order does. "
    'Smooth the switch, give it hysteresis, make the block sampled, or set solver = "rk4"'
)
_CROWDED = f'over {MOST_SLIDING} switches slide at once. Smooth them, or set solver = "rk4"'
_UNLOCATED = (
    "It may be chattering on a jump that cannot be located, as in x / norm(x) or in untraceable "
    'code: smooth that, or set solver = "rk4". Or the system may need solver = "stiff"'
)


def _round_down(span: float) -> float:
    power = 10.0 ** math.floor(math.log10(span) + 1e-9)
    return float(f"{max(m for m in (1, 2, 5) if m * power <= span * (1 + 1e-9)) * power:.1g}")


def sample_interval(settings: RunSettings, tuning: Tuning, continuous: bool) -> float:
    """`every`, or else the ticks of a purely sampled diagram, or about a thousandth of the run."""
    if settings.every is not None:
        return settings.every
    span = settings.until if 1e-290 < settings.until < math.inf else 10.0
    shortest = min((period for period, _ in tuning.clocks), default=0.0)
    return shortest if shortest * 1e6 >= span and not continuous else _round_down(span / 1000)


class Run:
    """One run after another on one workspace. Samples pile up in `chunks` until they are taken."""

    def __init__(self, program: Program, probe: Probe) -> None:
        self.program, self.probe = program, probe
        self.workspace = Workspace(program, probe)
        self.e, self.terminals = self.workspace.e, self.workspace.terminals
        self.callbacks = Callbacks(self.workspace)
        self.calls_python = any(isinstance(routine, Callback) for routine in program.callbacks)
        self.e.recording.slow = self.calls_python
        self._budget = 10 if self.calls_python else 1 + 10**7 // (100 + program.main.operations)
        self._kernel, self._address = self.workspace.kernel, self.workspace.address
        self._samples = np.empty((0, 1 + probe.width))
        self.chunks: list[np.ndarray] = []
        self.events: list[np.ndarray] = []
        self.on_chunk: Callable[[], None] | None = None
        self.over = self._arrived = self._configured = False
        self.settings: RunSettings
        self.tuning: Tuning

    def command(self, command: int) -> int:
        run = self._kernel.run if command == layout.ADVANCE else self._kernel.run_briefly
        return run(self._address, command)  # type: ignore[no-any-return]

    def configure(self, settings: RunSettings, tuning: Tuning) -> None:
        if self._configured and settings is self.settings and tuning is self.tuning:
            return
        e, until, self._configured = self.e, settings.until, False
        if self.terminals:
            settings, until = self._configure_links(settings)
        self.workspace.choose_solver(settings.solver)
        # Without a bound, the solver could stride over a brief smooth input after a calm stretch.
        usual = until / 50 if until > 1e-290 else math.inf
        e.until, e.stepper.max_step = until, settings.max_step or usual
        e.rtol, e.atol = settings.rtol, settings.atol
        e.recording.every = sample_interval(settings, tuning, e.n > 0)
        span = until if 1e-290 < until < math.inf else 10.0
        if e.stepper.fixed:
            e.stepper.step = min(
                settings.step or _round_down(span / 1000), settings.max_step or math.inf
            )
        shortest = e.stepper.step if e.stepper.fixed else e.stepper.max_step
        for name, interval in (("every", e.recording.every), ("the step", shortest)):
            if span > interval * limits.SAMPLES:
                raise DiagramError(
                    f"[run]: {name} = {interval:g} is under 1e-10 of the run's length"
                )
        for (period, _), clock in zip(
            tuning.clocks, self.program.system.clocks.values(), strict=True
        ):
            if span > period * limits.TICKS:
                message = f"a period of {period:g} s gives over {limits.TICKS:.0e} ticks in the run"
                raise DiagramError(Problem(message, clock.members[0]))
        self.settings, self.tuning, self._configured = settings, tuning, not self.terminals

    def _configure_links(self, settings: RunSettings) -> tuple[RunSettings, float]:
        """The settings and the end of a live run, or of its replay.

        The two may be given different ends, so the usual steps and samples are those of 10 s.
        """
        until, arrivals = settings.until, self.e.arrivals
        if settings.replay:
            rows, end, self._doubt = replay_of(settings.replay, self.terminals)
            arrivals.put("rows", rows)
            arrivals.stride, arrivals.taken, until = rows.shape[1], 0, min(until, end)
        steps = {"max_step": settings.max_step or 0.2, "step": settings.step or 0.01}
        return rebuild(settings, {"until": 10.0, **steps}), until

    def replayed(self) -> dict[str, LinkStatus]:
        """Each link's status, if this is a replay."""
        memory = self.workspace.memory
        return {
            end.path: LinkStatus("replayed", int(memory[end.slot]) if end.received else 0)
            for end in (self.terminals if self.settings.replay else ())
        }

    def reset(self, settings: RunSettings, tuning: Tuning) -> None:
        self.configure(settings, tuning)
        self.workspace.load(tuning, settings.seed)
        self.chunks, self.events, self.over = [], [], False
        self.callbacks.error, self.callbacks.stopping, self.callbacks.warnings = None, None, {}
        if settings.replay and self.terminals and self._doubt:
            self.callbacks.warnings["replay"] = self._doubt
        self.event_count = self.e.recording.times_given = 0
        self.workspace.log_passive_events(True)
        self._checkpoint = (0.0, 0, 0)
        self.callbacks.first_calls = {}
        watched = self.program.audits or self.calls_python
        self._looks = net.times(self.e.until, next(self.program.runs)) if watched else iter(())
        self._next_look = next(self._looks, math.inf)
        self._new_chunk(self.e.until / self.e.recording.every + 2)

    def start(self, settings: RunSettings, tuning: Tuning) -> None:
        self.reset(settings, tuning)
        self.command(layout.START)

    def _new_chunk(self, rows: float) -> None:
        recording = self.e.recording
        room = int(min(rows, 2 + _CHUNK // (1 + recording.width)))
        recording.count, recording.room = 0, room
        if room > len(self._samples):
            self._samples = recording.put("rows", np.empty((room, 1 + recording.width)))

    def flush(self) -> None:
        """Move the kernel's samples and events into `chunks` and `events`."""
        e = self.e
        if e.recording.count:
            self.chunks.append(self._samples[: e.recording.count].copy())
            e.recording.count = 0
        if e.events.count:
            rows = e.events.arrays["rows"].reshape(e.events.room, -1)[: e.events.count]
            if self.event_count < min(limits.EVENTS, 10**7 // rows.shape[1]):
                self.events.append(rows.copy())
            else:
                self.workspace.log_passive_events(False)
            self.event_count += e.events.count
            e.events.count = 0

    def advance(self, target: float, breathe: Callable[[float], None] | None = None) -> None:
        """Run to a time. `breathe(t)` is called now and then, and may raise to pause the run."""
        while (
            self._next_look <= min(target, self.e.until)
            and self._next_look < math.inf
            and not self.over
        ):
            self._advance(self._next_look, breathe)
            self._look()
        self._advance(target, breathe)

    def _look(self) -> None:
        while self._next_look <= self.e.now * (1 + 1e-14):
            self._next_look = next(self._looks, math.inf)
        self._check_outside()
        if found := net.caught(self.workspace, self.callbacks, self.tuning):
            raise self._error(found[1], found[0], kind=Refusal)

    def _check_outside(self) -> None:
        if message := net.changed_outside(self.workspace):
            raise self._error(message, None, kind=Refusal)

    def _advance(self, target: float, breathe: Callable[[float], None] | None) -> None:
        if self.over:
            return
        e = self.e
        e.target = max(e.now, min(target, e.until))
        unbroken = not self.calls_python and (self._arrived or not e.now)  # no Python since t = 0
        guard = (
            self.callbacks.catching_interrupts() if self.calls_python else contextlib.nullcontext()
        )
        with guard:
            while not self._arrived:
                e.budget, began = self._budget, time.perf_counter()
                status = self.command(layout.ADVANCE)
                if status == layout.DONE or status >= layout.RAISED:
                    break
                if status == layout.BUSY:
                    ratio = _BREATH / max(time.perf_counter() - began, 1e-4)
                    self._budget = max(1, int(self._budget * min(ratio, 10)))
                unbroken = False
                self._supply(status)
                self._check_progress()
                if breathe:
                    breathe(e.now)
        self._arrived = False
        if e.failed:
            self._fail()
        if e.stopping or e.now >= e.until * (1 - 1e-14):
            if not unbroken:
                self._check_outside()
            self._finish()

    @staticmethod
    def give_a_start(runs: list[Run]) -> None:
        """Take several runs as far as one breath goes, with one release of the GIL for them all."""
        runs = [run for run in runs if not run.calls_python and run._next_look == math.inf]
        for run, following in itertools.zip_longest(runs, runs[1:]):
            run.e.target, run.e.budget = run.e.until, run._budget
            run.e.behind = following._address if following else 0
        if runs:
            runs[0].command(layout.ADVANCE)
        for run in runs:
            run._arrived = run.e.status == layout.DONE

    def sample_at(self, times: np.ndarray) -> None:
        """Have the run that has just been started record at these times, and not the usual ones."""
        self._new_chunk(len(times) + 2)
        if times[-1] > self.e.until * (1 + 1e-14):
            raise DiagramError(
                f"the replayed log ends at t = {self.e.until:.9g}, before t = {times[-1]:.9g}"
            )
        self.e.recording.put("times", np.append(times, math.inf))
        self.e.recording.times_given = 1

    def _sample_now(self) -> None:
        if self.e.recording.count == self.e.recording.room:
            self.flush()
        self.command(layout.SAMPLE)

    def _supply(self, status: int) -> None:
        if status in (layout.NEED_SAMPLES, layout.NEED_EVENTS):
            self.flush()
            if self.on_chunk:
                self.on_chunk()
        elif status == layout.NEED_HISTORY:
            self.workspace.make_history_room()
        elif status == layout.NEED_JACOBIAN:
            self.workspace.add_jacobian()
        elif status == layout.NEED_RATES:
            self.workspace.add_rates()

    def _finish(self) -> None:
        e = self.e
        self.over = True
        if 0 < e.stepper.peak < FAINT * e.atol and not e.stepper.fixed:
            self.callbacks.warnings[_OF_THE_RUN] = (
                f"no state grew beyond {e.stepper.peak:.2g}, so atol = {e.atol:g} may have hidden "
                "its errors. Lower atol, or choose smaller units"
            )
        if e.recording.last_time < e.now * (1 - 1e-14):
            self._sample_now()

    def finals(self) -> np.ndarray:
        if self.e.recording.final_width and not self.e.instant.starting:
            failed, self.e.failed = self.e.failed, 0
            self.command(layout.FINALS)
            self.e.failed = failed
        return self.e.recording.arrays["finals"].copy()  # type: ignore[no-any-return]

    def event_block(self, code: int) -> str:
        if code < 0:
            return self.program.system.jumps[-1 - code].block
        active = self.program.switches
        return (
            active[code] if code < len(active) else self.probe.switches[code - len(active)]
        ).block

    def _check_progress(self) -> None:
        """Give up on a run that, at its present pace, would go on for hours."""
        e, (then, attempts, flips) = self.e, self._checkpoint
        window, most = (10_000, 1e8) if self.calls_python else (100_000, 3e10)
        steps, events = e.stepper.attempts - attempts, e.events.flips - flips
        if e.stepper.fixed:
            steps = 0
        crowded = e.sliding.count == MOST_SLIDING and not e.stepper.fixed
        if crowded and events > 1000 and e.t - then < 1e-6 * e.t:
            raise self._error(_CROWDED, self.event_block(e.events.last_flip))
        if max(steps, events) < (1000 if crowded else window):
            return
        self._checkpoint = (e.t, e.stepper.attempts, e.events.flips)
        left = e.until - e.t if e.until < math.inf else e.t
        pace = (e.t - then) / max(steps, events)
        collapsed = pace < 1e-4 * e.stepper.longest and left > 1e7 * pace
        if collapsed and (block := self.workspace.touched_switch()):
            raise self._error(_CHATTER, block)
        if events * left > most / 100 * (e.t - then) and events > steps / 10:
            raise self._error(_CHATTER, self.event_block(e.events.last_flip))
        # In a step, a chattering state moves by a few tolerances; a fast smooth one by thousands.
        speeds = np.abs(e.stepper.arrays["k"][: e.n]) / (
            e.atol + e.rtol * np.abs(e.arrays["x"][: e.n])
        )
        paced = any(pace > period / 10 for period, _ in self.tuning.clocks) or events > steps / 10
        dithering = collapsed and not paced and left > 1e8 * pace and np.all(speeds * pace < 100)
        if dithering or steps * left > most * (e.t - then):
            raise self._error(
                f"the step has fallen to {e.stepper.h:.2g} s and stays there. {_UNLOCATED}",
                self._state_block(int(np.argmax(speeds))) if e.n else None,
            )

    def _state_block(self, index: int, op: str = "state") -> str | None:
        for path, places in self.program.system.places.items():
            if any(place.op == op and place.data == index for place in places):
                return path
        return None

    def _error(
        self, message: str, block: str | None, t: float | None = None, kind: Any = SimulationError
    ) -> Exception:
        self.over = True
        t = self.e.now if t is None else float(t)
        place = f'block "{block}" at' if block else "at"
        return kind(f"{place} t = {t:.9g}: {message}", block, t)  # type: ignore[no-any-return]

    def _fail(self) -> None:
        e, status, culprit = self.e, self.e.failed, self.e.culprit
        if status in (layout.NOT_FINITE, layout.STEP_TOO_SMALL):
            e.failed = 0  # a block's own complaint explains more than the NaN that follows from it
            self.workspace.run_checks()
            status = e.failed or status
        if status == layout.RAISED:
            assert self.callbacks.error
            error, block, t = self.callbacks.error
            self.over = True
            if not isinstance(error, Exception):
                raise error
            plain = isinstance(error, (XhatError, AssertionError)) and str(error)
            text = str(error) if plain else f"{type(error).__name__}: {error}".rstrip(": ")
            kind = Refusal if isinstance(error, DesignError) else SimulationError
            raise self._error(text, block, t, kind) from error
        if status == layout.ZENO:
            message = "its jumps come ever faster (Zeno behaviour). Let it rest once they are small"
            raise self._error(message, self.program.system.jumps[culprit].block)
        if status == layout.FORGOTTEN:
            message = "a delay has grown past the history that is kept: give its `longest` value"
            raise self._error(message, self.program.system.pasts.tap_owners[0])
        block = self._state_block(culprit, "slot" if status == layout.BAD_SLOT else "state")
        if status == layout.STEP_TOO_SMALL and (touched := self.workspace.touched_switch()):
            raise self._error(_CHATTER, touched)
        if status == layout.STEP_TOO_SMALL:
            value = e.arrays["x"][culprit]
            message = (
                f"the solver cannot follow its state (now {value:.3g}), which may be blowing up"
            )
            raise self._error(message, block)
        message = "NaN has reached its state" if status == layout.BAD_SLOT else ""
        coarse = e.stepper.fixed and status != layout.BAD_SLOT
        advice = (
            f', as it does if the step of {e.stepper.step:g} is too long: try solver = "auto"'
            * coarse
        )
        raise self._error(
            f"{message or 'its state or derivative is NaN or infinite'}. The cause is a missing "
            f"sample, a value out of a function's range, or a state that blows up{advice}",
            block,
        )
