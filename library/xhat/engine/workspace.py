"""The kernel's memory for one program and one set of recorded signals."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from xhat.compiler import abi
from xhat.compiler.objects import Keeper
from xhat.compiler.program import Probe, Program, Tuning, Unit
from xhat.compiler.scratch import OVERRUN
from xhat.compiler.switches import Switch
from xhat.compiler.system import System
from xhat.engine.kernel.crossings import Watch
from xhat.engine.kernel.engine import Engine
from xhat.engine.kernel.events import EVENTS_PER_INSTANT
from xhat.engine.kernel.field import MOST_SLIDING
from xhat.engine.kernel.history import basis, terms_for
from xhat.engine.kernel.jumps import Jumps
from xhat.engine.kernel.methods import solvers
from xhat.engine.kernel.stepping import VOTES_TO_STIFF
from xhat.engine.native import kernel
from xhat.engine.sparsity import storage_for
from xhat.engine.terminals import terminals_of, without_mailboxes
from xhat.symbolic.operands import LANES

_PROCEDURE = ctypes.PYFUNCTYPE(None, ctypes.c_double, *[ctypes.c_int64] * 4)
_FIRST_PIECES = 1024
# The history is never trimmed below this many numbers, so that a delay has room to grow.
_LEAST_HISTORY = 200_000
_HISTORY = ("piece_times", "coefficients", "corner_times", "corner_pieces", "corner_orders")
_FACTORINGS = 20


def _aligned(count: int) -> np.ndarray:
    """Zeros that start on a line of the cache, as the large arrays within them then do."""
    spare = np.zeros(count + LANES)
    return spare[-spare.__array_interface__["data"][0] // 8 % LANES :]


def _set_up_watch(s: Watch, switches: Sequence[Switch], procedure: int, first_code: int) -> None:
    count = len(switches)
    s.procedure, s.count, s.first_code = procedure, count, first_code
    s.reserve(**dict.fromkeys(("left", "middle", "right", "trial"), 3 * count))
    s.reserve(old=count, last_flip=count, quick=count, noise=count, doubts=count)
    s.put("slots", [switch.mode.data for switch in switches])
    s.put("kinds", [switch.kind for switch in switches])


def _set_up_schedule(e: Engine, program: Program) -> None:
    clocks, tables = program.system.clocks.values(), program.timetables
    e.clocks.count, e.tables.count = len(clocks), len(tables)
    e.clocks.reserve(**dict.fromkeys(("period", "offset", "tick_time", "tick_index"), len(clocks)))
    e.clocks.put("due_slot", [clock.due.data for clock in clocks])
    e.clocks.put("count_slot", [clock.count.data for clock in clocks])
    e.tables.put("slot", [table.mode.data for table in tables])
    e.tables.put("start", [table.start for table in tables])
    e.tables.put("length", [table.length for table in tables])
    e.tables.reserve(passed=len(tables))
    e.stops.edge_count = program.edge_count
    e.stops.reserve(edge_times=program.edge_count)


def _set_up_jumps(jumps: Jumps, system: System) -> None:
    count = jumps.count = len(system.jumps)
    jumps.reserve(guards=count, last_time=count, quick=count)
    jumps.put("firing_slot", [jump.firing.data for jump in system.jumps])
    jumps.put("done_slot", [jump.done.data for jump in system.jumps])
    jumps.put("repeated", [jump.repeated for jump in system.jumps])
    jumps.put("block", [system.jump_counts[jump.block].data for jump in system.jumps])


def _set_up_recording(e: Engine, probe: Probe) -> None:
    e.recording.width, e.recording.final_width = probe.width, probe.final_width
    e.recording.reserve(finals=probe.final_width)
    row = 2 + 2 * probe.width
    e.events.room = 4 * EVENTS_PER_INSTANT + 50_000 // row
    e.events.reserve(rows=e.events.room * row, before=probe.width)


class Workspace:
    def __init__(self, program: Program, probe: Probe) -> None:
        self.program, self.probe, self.kernel = program, probe, kernel()
        system, e = program.system, Engine()
        self.e, self.address = e, e.address()
        self._preparations: list[ctypes._FuncPointer] = []
        self.memory = np.zeros(0)
        self._attach(program.main)
        self._attach(probe.unit)
        e.service = self.kernel.service
        e.flow = self.kernel.careful if program.switches else e.code.derivative

        n = e.n = len(system.states)
        e.reserve(x=n, y=n + 1)
        e.stepper.reserve(x1=n, x_last=n, end_slope=n)
        e.stepper.votes_to_stiff = VOTES_TO_STIFF
        e.dense.reserve(state=n)
        self.terminals = terminals_of(program, probe)
        e.arrivals.expected = bool(self.terminals)
        e.arrivals.put("rows", [np.inf])
        ranges = [part for part in without_mailboxes(system.discrete, self.terminals) if part]
        e.instant.ranges = len(ranges)
        e.instant.put("range_starts", [part.start for part in ranges])
        e.instant.put("range_ends", [part.stop for part in ranges])
        e.instant.starting_slot = system.starting.data
        taps = e.history.taps = len(system.pasts.taps)
        e.history.reserve(latest=taps, before=taps)
        e.active.active = True
        _set_up_watch(e.active, program.switches, e.code.margins, 0)
        _set_up_watch(e.passive, probe.switches, e.code.passive, len(program.switches))
        _set_up_schedule(e, program)
        _set_up_jumps(e.jumps, system)
        _set_up_recording(e, probe)
        self._always_eventful = bool(
            program.switches or system.jumps or taps or e.code.before or e.code.triggered
        ) or bool(self.terminals)
        self._tuning: Tuning | None = None
        self._audits = False
        self._solver, self._order = "", 0
        self.keepers: dict[str | None, Keeper] = {}
        self.stores: dict[str | None, dict[Any, Any]] = {}  # what `xhat.external` keeps

    def _attach(self, unit: Unit) -> None:
        size, room = self.program.memory_size, self.e.arrays.get("w", self.memory)
        if size + OVERRUN > len(room):  # with room for later units, which costs nothing until used
            room = self.e.put("w", _aligned(size + size // 4 + OVERRUN))
            room[: len(self.memory)] = self.memory
        self.memory = room[:size]
        for name, address in unit.addresses.items():
            if name == "prepare":
                self._preparations.append(_PROCEDURE(address))
            elif name != "audit":
                setattr(self.e.code, name, address)

    def empty_stores(self) -> None:
        for store in self.stores.values():  # an error's traceback may still hold one
            store.clear()

    def prepare(self) -> None:
        for procedure in self._preparations:
            procedure(0.0, 0, 0, self.e.w, self.address)

    def log_passive_events(self, wanted: bool) -> None:
        """Switches that reach no state are located only for their events, and for checks."""
        self.e.passive.count = len(self.probe.switches) if wanted or self.e.code.checks else 0
        if not self.e.passive.count:
            self.e.recording.crossing_found = 0
        self._choose_path()

    def _choose_path(self) -> None:
        e = self.e
        e.instant.eventful = (
            self._always_eventful or e.stops.listed_count > 0 or self.e.passive.count > 0
        )

    def touched_switch(self) -> str | None:
        """The block of a comparison whose sides all but agree, though it does not slide."""
        count = self.e.active.count
        seen = np.ctypeslib.as_array(
            (ctypes.c_double * (2 * count)).from_address(self.e.active.left)
        )
        for switch, gap in zip(self.program.switches, seen[count:], strict=True):
            if switch.kind == abi.COMPARISON and 0 < abs(gap) < 1e-7:
                return switch.block
        return None

    def run_checks(self) -> None:
        e = self.e
        if e.code.checks:
            _PROCEDURE(e.code.checks)(e.t, e.x, e.y, e.w, self.address)

    def audited(self) -> np.ndarray:
        """The numbers of the program's audits, at the last point that the solver has reached."""
        e, unit = self.e, self.program.audit()
        if not self._audits:
            self._audits = True
            self._attach(unit)
            self.prepare()
        numbers = np.zeros(sum(len(audit.nodes) for audit in self.program.audits))
        _PROCEDURE(unit.addresses["audit"])(e.t, e.x, numbers.ctypes.data, e.w, self.address)
        return numbers

    def choose_solver(self, choice: str) -> None:
        if choice == self._solver:
            return
        self._solver, stepper, n = choice, self.e.stepper, self.e.n
        names = {"explicit": "dopri5", "implicit": "stiff"}
        stepper.automatic, stepper.starts_stiff = choice == "auto", False
        if not stepper.automatic:
            implicit = solvers()[choice].implicit
            names["implicit" if implicit else "explicit"] = choice
            stepper.starts_stiff = implicit and n > 0
        stepper.stiff, stepper.votes = stepper.starts_stiff, 0
        for place, name in names.items():
            solver, method = solvers()[name], getattr(stepper, place)
            for role in ("attempt", "dense", "accept"):
                setattr(method, role, self.kernel.solvers[name].get(role, 0))
            method.stages, method.degree = solver.stages, solver.degree
            method.exponent = -0.5 / ((solver.error_order or solver.order) + 1)
        both = [solvers()[name] for name in names.values()]
        stepper.fixed = any(solver.error_order is None for solver in both)
        stepper.reserve(k=n * max(solver.stages for solver in both))
        self.e.dense.reserve(poly=n * max(solver.degree for solver in both))
        self._order = max(solver.order for solver in both)

    def load(self, tuning: Tuning, seed: int, running: bool = False) -> None:
        """Put in a run's numbers. In a running simulation only the parameters change."""
        e = self.e
        if running:
            places = self.program.parameter_places
            self.memory[places] = tuning.memory[places]
        else:
            self.memory[: len(tuning.memory)] = tuning.memory
            self.empty_stores()
        self.memory[self.program.system.seed.data] = seed
        for path, stepper in self.program.system.steppers.items():
            if not running:
                self.keepers[path] = Keeper()
            self.keepers[path].block = stepper.chosen(self.memory)
        if tuning is not self._tuning:
            self._tuning = tuning
            if tuning.clocks:
                arrays = e.clocks.arrays
                arrays["period"][:], arrays["offset"][:] = zip(*tuning.clocks, strict=True)
            if tuning.edges is not e.stops.arrays.get("listed"):
                e.stops.put("listed", tuning.edges)
            e.stops.listed_count, e.stops.listed_index = len(tuning.edges), 0
        self._choose_path()
        self.prepare()
        if e.history.taps and not running:
            self._empty_history()
        if e.history.taps:
            self.widen_history(terms_for(self._order))

    def add_rates(self) -> None:
        e, count = self.e, len(self.program.switches)
        self._attach(self.program.rates())
        most, row = (
            min(count, MOST_SLIDING),
            max(e.n, e.recording.width, e.recording.final_width, e.history.taps),
        )
        e.sliding.reserve(motion=2 * e.n, rate_values=count, rate_base=count, system=most * most)
        e.sliding.reserve(shares=most, gap=most, high=most, switch=most)
        e.sliding.reserve(base_row=row, blend_row=row)
        self.prepare()

    def add_jacobian(self) -> None:
        e, n = self.e, self.e.n
        self._attach(self.program.jacobian())
        storage = storage_for(self.program.pattern, n)
        for name in ("order", "positions", "row_starts", "diagonals", "columns"):
            e.factors.put(name, getattr(storage, name))
        e.factors.lower_band, e.factors.upper_band = storage.lower_band, storage.upper_band
        e.factors.entries, e.factors.scattered = len(storage.positions), len(storage.columns) > 0
        # Where factoring is dear, the explicit steps must first have cost as much as a few.
        step_work = 6 * (e.factors.entries + 10 * n)
        e.stepper.votes_to_stiff = VOTES_TO_STIFF + int(_FACTORINGS * storage.work / step_work)
        size = int(storage.row_starts[-1])
        e.factors.reserve(values=e.factors.entries + 1)
        e.radau.reserve(real_matrix=size, complex_matrix=size)
        e.radau.reserve(z=3 * n, guide=3 * n, real_vector=n, complex_vector=n)
        e.radau.reserve(real_pivots=n, complex_pivots=n)
        self.prepare()

    def _empty_history(self) -> None:
        past = self.e.history
        past.pieces = past.corners = 0
        fresh = (_FIRST_PIECES, _FIRST_PIECES, terms_for(self._order))
        if (past.piece_room, past.corner_room, past.terms) == fresh:
            for name in _HISTORY:
                past.arrays[name].fill(0)
        else:
            past.terms = 0
            self.resize_history(_FIRST_PIECES, _FIRST_PIECES)

    def widen_history(self, terms: int) -> None:
        """Give each piece at least this many terms. The pieces that exist keep their values."""
        past = self.e.history
        if terms <= past.terms:
            return
        wider = np.zeros((past.piece_room * past.taps, terms))
        wider[:, : past.terms] = past.arrays["coefficients"].reshape(len(wider), past.terms)
        past.terms = terms
        past.put("coefficients", wider.ravel())
        past.reserve(node_values=terms * past.taps)
        for name, values in zip(("nodes", "to_powers"), basis(terms), strict=True):
            past.put(name, values)

    def resize_history(self, pieces: int, corners: int, first: int = 0, corner: int = 0) -> None:
        """New room for the history, keeping what there is from one piece and one corner on."""
        past = self.e.history
        past.pieces, past.corners = past.pieces - first, past.corners - corner
        past.piece_room, past.corner_room = pieces, corners
        past.corners_dropped += corner
        for name, width, room, start, count in (
            ("piece_times", 2, pieces, first, past.pieces),
            ("coefficients", past.terms * past.taps, pieces, first, past.pieces),
            ("corner_times", 1, corners, corner, past.corners),
            ("corner_pieces", 1, corners, corner, past.corners),
            ("corner_orders", 1, corners, corner, past.corners),
        ):
            kept: Any = past.arrays[name][start * width : (start + count) * width] if count else []
            past.reserve(**{name: room * width})
            past.arrays[name][: len(kept)] = kept
        np.maximum(past.arrays["corner_pieces"] - first, 0, out=past.arrays["corner_pieces"])

    def make_history_room(self) -> None:
        """Drop what no delay can reach any more; grow if that frees too little."""
        past = self.e.history
        starts, first, corner = past.arrays["piece_times"][: 2 * past.pieces : 2], 0, 0
        spare = past.pieces - _LEAST_HISTORY // (past.terms * past.taps)
        if spare > 0:
            first = max(0, min(spare, int(np.searchsorted(starts, self.e.t - 2 * past.reach)) - 2))
            past.kept_from = starts[first]
            times = past.arrays["corner_times"][: past.corners]
            corner = max(0, int(np.searchsorted(times, past.kept_from, "right")) - 1)
        pieces = max(2 * (past.pieces - first), past.piece_room + (0 if first else past.piece_room))
        self.resize_history(
            pieces, max(past.corner_room, 2 * (past.corners - corner)), first, corner
        )
