"""The structures that Python and the kernel share. Each is a list of eight-byte fields."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np

# What Python asks of the kernel.
START, RESUME, ADVANCE, CUT, SAMPLE, FINALS = range(6)
# What the kernel answers. From RAISED on, the run is over.
(
    DONE, BUSY, NEED_SAMPLES, NEED_EVENTS, NEED_HISTORY, NEED_JACOBIAN, NEED_RATES,
    RAISED, NOT_FINITE, STEP_TOO_SMALL, BAD_SLOT, ZENO, FORGOTTEN,
) = range(13)  # fmt: skip
SOLVERS = AUTO, DOPRI5, RK4, STIFF = range(4)

# Steps in a row that speak for the other solver. A brief fast phase is not worth two changes.
VOTES_TO_STIFF, VOTES_FROM_STIFF = 15, 500
# States below this many times atol have few sure digits.
FAINT = 1e4
MOST_SLIDING = 64
EVENTS_PER_INSTANT = 16
# A signal's history is a polynomial with this many terms on each piece of time.
TERMS = 6

PROCEDURES = (
    "start derivative margins edges guards triggered jump before tick taps guesses checks "
    "record final passive jacobian rates"
)

ENGINE = {
    # `service` comes first: compiled diagrams read it there.
    "integer": f"""service callback behind status active_watch passive_watch {PROCEDURES}
        n solver stiff stiff_votes stale pending at_instant ends_at_instant located rejected
        has_poly failed culprit budget attempts flips starting_slot starting
        watched stopping resumed flow slow last_switch
        discrete_start discrete_end clock_count edge_count listed_count listed_index
        jump_count chatter sliding remembered carried
        sample sample_rows sample_room width final_width event_rows event_room
        tap_count pieces piece_room corners corner_room corners_dropped overlap cause
        entries lower_band upper_band scattered votes_to_stiff jacobian_age has_guide
        table_count sample_times_given""",
    "real": """t t1 now h span target until every step max_step rtol atol next_stop next_tick
        piece_h known_until kept_from reach factored_h guide_t guide_span contraction norm
        last_sample longest peak next_row""",
    "reals": """w x x1 xs y x_last k poly listed edge_times period offset tick_time guard_values
        sample_times last_jump samples events before_row finals blend_row
        motion fields rate_values rate_base system shares slide_gap slide_high
        piece_times coefficients corner_times latest tap_before node_values
        carried_values jacobian_values real_matrix z guide real_vector""",
    "integers": """due_slot count_slot tick_index firing_slot done_slot jump_block quick_jumps
        repeated table_slot table_start table_length table_passed
        slide_switch corner_pieces corner_orders positions order real_pivots complex_pivots
        carried_slots row_starts diagonals columns""",
    "complexes": "complex_matrix complex_vector",
}

# A set of switches under watch. The active ones reach a state, so their crossings end steps.
WATCH = {
    "integer": "procedure count active found first_code",
    "real": "t h before after",
    "reals": "left middle right trial old last_flip noise",
    "integers": "slots kinds quick doubts",
}

_CTYPES = {"integer": ctypes.c_int64, "real": ctypes.c_double}
_DTYPES = {"reals": np.float64, "integers": np.int64, "complexes": np.complex128}


def fields(layout: dict[str, str]) -> dict[str, str]:
    return {name: kind for kind, names in layout.items() for name in names.split()}


class _Shared(ctypes.Structure):
    _kind_of: dict[str, str]

    def __init__(self) -> None:
        super().__init__()
        self.arrays: dict[str, np.ndarray] = {}

    def put(self, name: str, values: Any) -> np.ndarray:
        """Point a field at an array, which this structure then keeps alive."""
        array = self.arrays[name] = np.ascontiguousarray(values, _DTYPES[self._kind_of[name]])
        setattr(self, name, array.__array_interface__["data"][0])
        return array

    def reserve(self, **sizes: int) -> None:
        for name, size in sizes.items():
            self.put(name, np.zeros(size, _DTYPES[self._kind_of[name]]))


def _structure(name: str, layout: dict[str, str]) -> Any:
    kinds = fields(layout)
    members = [(field, _CTYPES.get(kind, ctypes.c_int64)) for field, kind in kinds.items()]
    return type(name, (_Shared,), {"_fields_": members, "_kind_of": kinds})


EngineState, WatchState = _structure("EngineState", ENGINE), _structure("WatchState", WATCH)
