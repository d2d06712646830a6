"""The kernel's memory for one program and one set of recorded signals."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence

import numpy as np

from xhat.compiler import abi
from xhat.compiler.objects import Keeper
from xhat.compiler.program import Probe, Program, Tuning, Unit
from xhat.compiler.switches import Switch
from xhat.engine import layout
from xhat.engine.layout import TERMS, EngineState, WatchState
from xhat.engine.native import kernel
from xhat.engine.sparsity import storage_for

_PROCEDURE = ctypes.PYFUNCTYPE(None, ctypes.c_double, *[ctypes.c_int64] * 4)
_FIRST_PIECES = 1024
# The history is never trimmed below this many numbers, so that a delay has room to grow.
_LEAST_HISTORY = 200_000
_FACTORINGS = 20


def _watch(switches: Sequence[Switch], procedure: int, first_code: int, active: bool) -> WatchState:  # type: ignore[valid-type]
    s, count = WatchState(), len(switches)
    s.procedure, s.count, s.active, s.first_code = procedure, count, active, first_code
    s.reserve(**dict.fromkeys(("left", "middle", "right", "trial"), 3 * count))
    s.reserve(old=count, last_flip=count, quick=count, noise=count, doubts=count)
    s.put("slots", [switch.mode.data for switch in switches])
    s.put("kinds", [switch.kind for switch in switches])
    return s  # type: ignore[no-any-return]


class Workspace:
    def __init__(self, program: Program, probe: Probe) -> None:
        self.program, self.probe, self.kernel = program, probe, kernel()
        system, e = program.system, EngineState()
        self.e, self.address = e, ctypes.addressof(e)
        self._preparations: list[ctypes._FuncPointer] = []
        self.memory = np.zeros(0)
        self._attach(program.main)
        self._attach(probe.unit)
        self.active = _watch(program.switches, e.margins, 0, True)
        self.passive = _watch(probe.switches, e.passive, len(program.switches), False)
        e.active_watch, e.passive_watch = map(ctypes.addressof, (self.active, self.passive))
        e.service = self.kernel.service
        e.flow = self.kernel.careful if program.switches else e.derivative

        n = e.n = len(system.states)
        clocks, jumps, taps = list(system.clocks.values()), system.jumps, len(system.taps)
        e.clock_count, e.jump_count, e.tap_count = len(clocks), len(jumps), taps
        e.edge_count, e.width, e.final_width = program.edge_count, probe.width, probe.final_width
        e.discrete_start, e.discrete_end = system.discrete.start, system.discrete.stop
        e.starting_slot, e.votes_to_stiff = system.starting.data, layout.VOTES_TO_STIFF
        e.reserve(**dict.fromkeys(("x", "x1", "xs", "y", "x_last"), n), k=7 * n, poly=4 * n)
        e.reserve(**dict.fromkeys(("period", "offset", "tick_time", "tick_index"), len(clocks)))
        e.reserve(guard_values=len(jumps) + 1, last_jump=len(jumps), quick_jumps=len(jumps))
        e.reserve(latest=taps, tap_before=taps, node_values=TERMS * taps)
        e.reserve(edge_times=e.edge_count, before_row=e.width, finals=e.final_width)
        e.put("due_slot", [clock.due.data for clock in clocks])
        e.put("count_slot", [clock.count.data for clock in clocks])
        e.put("firing_slot", [jump.firing.data for jump in jumps])
        e.put("done_slot", [jump.done.data for jump in jumps])
        e.put("repeated", [jump.repeated for jump in jumps])
        e.put("jump_block", [system.jump_counts[jump.block].data for jump in jumps])
        tables = program.timetables
        e.table_count = len(tables)
        e.put("table_slot", [table.mode.data for table in tables])
        e.put("table_start", [table.start for table in tables])
        e.put("table_length", [table.length for table in tables])
        e.reserve(table_passed=len(tables))
        e.event_room = 4 * layout.EVENTS_PER_INSTANT + 50_000 // (2 + 2 * e.width)
        e.reserve(events=e.event_room * (2 + 2 * e.width))
        self._always_watched = bool(program.switches or jumps or taps or e.before or e.triggered)
        self._tuning: Tuning | None = None
        self._audits = False
        self.keepers: dict[str | None, Keeper] = {}

    def _attach(self, unit: Unit) -> None:
        self.memory = self.e.put(
            "w",
            np.concatenate([self.memory, np.zeros(self.program.memory_size - len(self.memory))]),
        )
        for name, address in unit.addresses.items():
            if name == "prepare":
                self._preparations.append(_PROCEDURE(address))
            elif name != "audit":
                setattr(self.e, name, address)

    def prepare(self) -> None:
        for procedure in self._preparations:
            procedure(0.0, 0, 0, self.e.w, self.address)

    def log_passive_events(self, wanted: bool) -> None:
        """Switches that reach no state are located only for their events, and for checks."""
        self.passive.count = len(self.probe.switches) if wanted or self.e.checks else 0
        if not self.passive.count:
            self.passive.found = 0
        self._choose_path()

    def _choose_path(self) -> None:
        e = self.e
        e.watched = self._always_watched or e.listed_count > 0 or self.passive.count > 0

    def touched_switch(self) -> str | None:
        """The block of a comparison whose sides all but agree, though it does not slide."""
        count = self.active.count
        seen = np.ctypeslib.as_array((ctypes.c_double * (2 * count)).from_address(self.active.left))
        for switch, gap in zip(self.program.switches, seen[count:], strict=True):
            if switch.kind == abi.COMPARISON and 0 < abs(gap) < 1e-7:
                return switch.block
        return None

    def run_checks(self) -> None:
        e = self.e
        if e.checks:
            _PROCEDURE(e.checks)(e.t, e.x, e.y, e.w, self.address)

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

    def load(self, tuning: Tuning, seed: int, running: bool = False) -> None:
        """Put in a run's numbers. In a running simulation only the parameters change."""
        e = self.e
        if running:
            places = self.program.parameter_places
            self.memory[places] = tuning.memory[places]
        else:
            self.memory[: len(tuning.memory)] = tuning.memory
        self.memory[self.program.system.seed.data] = seed
        for path, stepper in self.program.system.steppers.items():
            if not running:
                self.keepers[path] = Keeper()
            self.keepers[path].block = stepper.chosen(self.memory)
        if tuning is not self._tuning:
            self._tuning = tuning
            if tuning.clocks:
                e.arrays["period"][:], e.arrays["offset"][:] = zip(*tuning.clocks, strict=True)
            if tuning.edges is not e.arrays.get("listed"):
                e.put("listed", tuning.edges)
            e.listed_count, e.listed_index = len(tuning.edges), 0
        self._choose_path()
        self.prepare()
        if e.tap_count and not running:
            e.pieces = e.corners = 0
            self.resize_history(_FIRST_PIECES, _FIRST_PIECES)

    def add_rates(self) -> None:
        e, count = self.e, len(self.program.switches)
        self._attach(self.program.rates())
        most, row = min(count, layout.MOST_SLIDING), max(e.n, e.width, e.final_width, e.tap_count)
        e.reserve(motion=2 * e.n, rate_values=count, rate_base=count, system=most * most)
        e.reserve(shares=most, slide_gap=most, slide_high=most, slide_switch=most)
        e.reserve(fields=row, blend_row=row)
        self.prepare()

    def add_jacobian(self) -> None:
        e, n = self.e, self.e.n
        self._attach(self.program.jacobian())
        storage = storage_for(self.program.pattern, n)
        for name in ("order", "positions", "row_starts", "diagonals", "columns"):
            e.put(name, getattr(storage, name))
        e.lower_band, e.upper_band = storage.lower_band, storage.upper_band
        e.entries, e.scattered = len(storage.positions), len(storage.columns) > 0
        # Where factoring is dear, the explicit steps must first have cost as much as a few.
        step_work = 6 * (e.entries + 10 * n)
        e.votes_to_stiff = layout.VOTES_TO_STIFF + int(_FACTORINGS * storage.work / step_work)
        size = int(storage.row_starts[-1])
        e.reserve(jacobian_values=e.entries + 1, real_matrix=size, complex_matrix=size)
        e.reserve(z=3 * n, guide=4 * n, real_vector=n, complex_vector=n)
        e.reserve(real_pivots=n, complex_pivots=n)
        self.prepare()

    def resize_history(self, pieces: int, corners: int, first: int = 0, corner: int = 0) -> None:
        """New room for the history, keeping what there is from one piece and one corner on."""
        e = self.e
        e.pieces, e.corners = e.pieces - first, e.corners - corner
        e.piece_room, e.corner_room = pieces, corners
        e.corners_dropped += corner
        for name, width, room, start, count in (
            ("piece_times", 2, pieces, first, e.pieces),
            ("coefficients", TERMS * e.tap_count, pieces, first, e.pieces),
            ("corner_times", 1, corners, corner, e.corners),
            ("corner_pieces", 1, corners, corner, e.corners),
            ("corner_orders", 1, corners, corner, e.corners),
        ):
            kept = e.arrays[name][start * width : (start + count) * width] if count else []
            e.reserve(**{name: room * width})
            e.arrays[name][: len(kept)] = kept
        np.maximum(e.arrays["corner_pieces"] - first, 0, out=e.arrays["corner_pieces"])

    def make_history_room(self) -> None:
        """Drop what no delay can reach any more; grow if that frees too little."""
        e = self.e
        starts, first, corner = e.arrays["piece_times"][: 2 * e.pieces : 2], 0, 0
        spare = e.pieces - _LEAST_HISTORY // (TERMS * e.tap_count)
        if spare > 0:
            first = max(0, min(spare, int(np.searchsorted(starts, e.t - 2 * e.reach)) - 2))
            e.kept_from = starts[first]
            times = e.arrays["corner_times"][: e.corners]
            corner = max(0, int(np.searchsorted(times, e.kept_from, "right")) - 1)
        pieces = max(2 * (e.pieces - first), e.piece_room + (0 if first else e.piece_room))
        self.resize_history(pieces, max(e.corner_room, 2 * (e.corners - corner)), first, corner)
