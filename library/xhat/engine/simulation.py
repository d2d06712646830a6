"""Compiles a diagram once, and runs it whole or in slices."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from xhat.compiler.flatten import Tree
from xhat.compiler.program import Tuning
from xhat.engine import carry
from xhat.engine.pacing import Pacer
from xhat.engine.programs import Programs
from xhat.engine.result import Result
from xhat.engine.run import Run
from xhat.engine.selection import Selection
from xhat.engine.terminals import refusal_of_live
from xhat.engine.whole_run import WholeRun, result_of, sample_times
from xhat.engine.window import Window
from xhat.errors import DiagramError, SimulationError, XhatError
from xhat.feedback import progress
from xhat.model.diagram import Diagram
from xhat.model.scope import STAMPS
from xhat.model.settings import RunSettings

Record = Sequence[str] | str | None
_EDITS_KEPT = 1000


def _names(record: Record) -> tuple[str, ...] | None:
    if record is None or isinstance(record, str):
        return None if record is None else (record,)
    names = tuple(record) if isinstance(record, Iterable) else (record,)
    if not all(isinstance(name, str) for name in names):
        raise DiagramError(f'record takes names such as "plant.out", not {record!r}')
    return names


class Simulation:
    """A compiled diagram. `run` may be called from several threads at once.

    For live use: `start`, then `advance` again and again, with `set` or `replace` in between.
    Later changes to the Diagram object do not reach the Simulation. A pickled one compiles again
    when it is loaded, and repeats its live run up to the present time.
    """

    def __init__(self, diagram: Diagram) -> None:
        if not isinstance(diagram, Diagram):
            raise DiagramError(f"expected a Diagram, such as xhat.load gives, not {diagram!r}")
        self._set_up(diagram, Programs())

    def _set_up(self, diagram: Diagram, programs: Programs) -> None:
        self._programs = programs
        self._live: Run | None = None
        self._pacer: Pacer | None = None
        self._history: list[tuple[Any, ...]] = []
        self._selection: Selection
        self._window: Window
        self._diagram = diagram.copy()
        self._stamps: dict[Any, Any] = {}
        self._tree = self._resolve(self._diagram)
        self._programs.fit(self._tree)

    def __getstate__(self) -> tuple[Any, ...]:
        if self._pacer:
            raise XhatError("a run with links cannot be pickled, since it cannot be repeated")
        if self._live is not None and len(self._history) > _EDITS_KEPT:
            raise XhatError(
                f"a live run with over {_EDITS_KEPT:,} edits cannot be pickled. Start it again"
            )
        live = (
            (self._window.size, self._given, self._record, self._history, self.t)
            if self._live
            else ()
        )
        return self._diagram, live

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        diagram, live = state
        Simulation.__init__(self, diagram)
        if live:
            size, self._given, self._record, history, now = live
            self._window = Window(size)
            for begun, t, later, probes, renamed in history:
                if begun:
                    self.advance(t)
                self.replace(later, probes=probes, renamed=renamed)
            with contextlib.suppress(SimulationError):  # it has been reported, and ends it again
                self.advance(now) if now else None

    def _resolve(self, diagram: Diagram) -> Tree:
        """Its blocks, from the files as they were when this was compiled."""
        token = STAMPS.set(self._stamps)
        try:
            return Tree(diagram)
        finally:
            STAMPS.reset(token)

    def run(
        self,
        until: float | None = None,
        *,
        record: Record = None,
        set: Mapping[str, Any] | None = None,
        times: Any = None,
        stream: Callable[[Result], None] | None = None,
        **settings: Any,
    ) -> Result:
        """One whole run from t = 0. `set` and the settings, keys of `[run]`, last for this run.

        `record` defaults to what the scopes show. With `stream`, the samples go to that function
        piece by piece. With `times`, the samples are at those times, and the run ends at the last.
        """
        return self._begin(until, record, set, times, stream, settings, may_link=True).finish()

    def _begin(
        self,
        until: float | None,
        record: Record,
        set: Mapping[str, Any] | None,
        times: Any,
        stream: Callable[[Result], None] | None,
        settings: dict[str, Any],
        may_link: bool = False,
    ) -> WholeRun:
        diagram = self._diagram.changed(set) if set else self._diagram
        tree = self._resolve(diagram) if set else self._tree
        compiled, tuning = self._programs.fit(tree)
        if times is not None:
            times = sample_times(times)
            until, settings = float(times[-1]), settings | {"every": 1e300}
        chosen = self._programs.settings(diagram, settings | {"until": until})
        selection, idle = compiled.select(tree, _names(record), ())
        try:
            run = idle.pop()
        except IndexError:
            run = compiled.new_run(selection)
        run.callbacks.remembers = True  # between a live run's slices, a script may change things
        run.start(chosen, tuning)
        if times is not None:
            run.sample_at(times)
        pacer = Pacer.of(run, chosen)
        if pacer and not may_link:
            raise refusal_of_live(diagram, tree.blocks)
        return WholeRun(diagram.title, run, selection, idle, pacer, stream)

    def start(
        self,
        until: float | None = None,
        *,
        record: Record = None,
        probes: Sequence[str] = (),
        set: Mapping[str, Any] | None = None,
        window: int = 1_000_000,
        diagram: Diagram | None = None,
        **settings: Any,
    ) -> None:
        """Begin a live run at t = 0; `until` may be inf. `probes` are recorded as well.

        `result` keeps the last `window` samples. An edited `diagram` reuses what code it can.
        """
        self.close()
        if self._live:
            self._live.workspace.empty_stores()
        self._live, self._pacer, self._history = None, None, []
        self._window, self._given = Window(window), settings | {"until": until}
        self._record, self._probes = _names(record), tuple(probes)
        self.replace((diagram or self._diagram).changed(set or {}))

    def _running(self) -> Run:
        if self._live is None:
            self.start()
        assert self._live
        return self._live

    @property
    def t(self) -> float:
        """The time that the live run has reached."""
        return self._live.e.now if self._live else 0.0

    @property
    def finished(self) -> bool:
        """Whether the live run has reached its end, was stopped by a block, or has failed."""
        return bool(self._live and self._live.over)

    @property
    def paced(self) -> bool:
        """Whether the live run has links, so that `advance` keeps in step with the clock."""
        return self._pacer is not None

    def close(self) -> None:
        """Have the live run's links send their safe values, and close their ports.

        Call it to stop or to pause. A later `advance` opens them again. A run that ends or fails
        does this by itself, and so does a Simulation that is dropped or ends a `with` block.
        """
        if self._pacer:
            self._pacer.board.close()

    def __enter__(self) -> Simulation:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def advance(self, until: float) -> Result:
        """Go on to a time, without the GIL, and return the new samples.

        Of a slice with more than `window` samples, the earliest may be dropped.
        """
        if self._running().program.outdated() and not self.finished:
            self.replace(self._live_diagram)
        run = self._running()
        advance = functools.partial(self._pacer.advance, run) if self._pacer else run.advance
        try:
            advance(until, lambda t: progress("Running", None))
        except SimulationError as error:
            error.result = self._slice(run)
            raise
        return self._slice(run)

    def _slice(self, run: Run) -> Result:
        self._window.add(run)
        return result_of(self._live_diagram.title, run, self._selection, self._pacer)

    @property
    def result(self) -> Result:
        """The live run's last samples. An edit that needs other code starts them afresh."""
        run = self._running()
        self._slice(run)
        run.chunks, run.events = self._window.whole()
        return result_of(self._live_diagram.title, run, self._selection, self._pacer)

    def set(self, values: Mapping[str, Any]) -> None:
        """Change parameters of the live run from now on."""
        self._running()
        self.replace(self._live_diagram.changed(values))

    def replace(
        self,
        diagram: Diagram,
        *,
        probes: Sequence[str] | None = None,
        renamed: Mapping[str, str] | None = None,
    ) -> None:
        """Go on from the present time with an edited diagram.

        A block keeps its state if its path, type and shapes are the same; `renamed` maps a new
        path to the old one. If the diagram is wrong, this raises and the run stays as it was.
        """
        diagram, old = diagram.changed({}), self._live
        tree = Tree(diagram)
        begun = old is not None and (old.e.t > 0 or not old.e.instant.starting)
        compiled, tuning = self._programs.fit(tree, hasty=begun)
        settings = self._programs.settings(diagram, self._given)
        probes = self._probes if probes is None else tuple(probes)
        selection, _ = compiled.select(tree, self._record, probes)
        probe = selection.probe(compiled.program)
        if old and begun and old.terminals and old.settings.replay != settings.replay:
            raise DiagramError("[run]: replay cannot change during a run. Start the run again")
        if old and begun and old.probe is probe:
            self._relink(old, settings, tuning, renamed or {})
            carry.retune(old, settings, tuning)
        else:
            run, window = compiled.new_run(selection), self._window
            run.start(settings, tuning)
            run.on_chunk = lambda: window.trim(run.chunks)
            self._relink(run, settings, tuning, renamed or {})
            if old and begun:
                carry.transplant(old, run, renamed or {})
            same_signals = old is not None and self._selection.signals == selection.signals
            window.samples, window.events = window.samples if same_signals else [], []
            self._live = run
        self._live_diagram, self._selection, self._probes = diagram, selection, probes
        if len(self._history) <= _EDITS_KEPT:
            self._history.append((begun, self.t, diagram, probes, renamed))

    def _relink(
        self, run: Run, settings: RunSettings, tuning: Tuning, renamed: Mapping[str, str]
    ) -> None:
        """Give the live run the links that an edit asks for, or raise and change nothing."""
        pacer = Pacer.of(run, settings, self._pacer)
        if pacer:
            pacer.follow(run, tuning, self.t, renamed)
        if pacer is not self._pacer:
            self.close()
            if pacer:
                pacer.board.open()
                pacer.board.end_with(self)
        self._pacer = pacer


def edited(simulation: Simulation, diagram: Diagram) -> Simulation:
    """A Simulation of another diagram. It compiles only what differs from this one's."""
    other = object.__new__(Simulation)
    other._set_up(diagram, simulation._programs.branch())
    return other


def run_together(
    simulation: Simulation, cases: Iterable[tuple[Record, Mapping[str, Any], dict[str, Any]]]
) -> list[Result | XhatError]:
    """Runs given as (record, set, settings), so short that threads would queue for the GIL."""
    begun: list[Any] = []
    for record, values, settings in cases:
        try:
            begun.append(simulation._begin(None, record, values, None, None, settings))
        except XhatError as error:
            begun.append(error)
    Run.give_a_start([whole.run for whole in begun if isinstance(whole, WholeRun)])
    for position, whole in enumerate(begun):
        try:
            begun[position] = whole.finish() if isinstance(whole, WholeRun) else whole
        except XhatError as error:
            begun[position] = error
    return begun


def samples_of(
    simulation: Simulation, record: Record, values: Mapping[str, Any], times: np.ndarray
) -> Result:
    """A run whose events nobody reads, so that it need not look for those that reach no state."""
    whole = simulation._begin(None, record, values, times, None, {})
    whole.run.workspace.log_passive_events(False)
    whole.run.e.events.unread = True
    return whole.finish()


def simulate(
    diagram: Diagram,
    until: float | None = None,
    *,
    record: Record = None,
    set: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Result:
    """Compile a diagram and run it once. See `Simulation.run`."""
    if set and isinstance(diagram, Diagram):
        diagram = diagram.changed(set)
    return Simulation(diagram).run(until, record=record, **settings)
