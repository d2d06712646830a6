"""The log of switches and jumps, with the recorded signals on both sides of each."""

from __future__ import annotations

from xhat.engine.kernel.field import evaluate
from xhat.engine.kernel.records import Flag, Reals, Record, record
from xhat.engine.kernel.support import Engine, Pointer, at, copy, native, nudge

EVENTS_PER_INSTANT = 16


@record
class Events(Record):
    # A row has the time, a code, the signals before and the signals after. The code is the number
    # of a switch, the active ones first, or -1 - j for jump j.
    rows: Reals
    count: int
    room: int
    unread: Flag  # nobody will read the rows, so they need no signals
    before: Reals  # the recorded signals just before this instant
    flips: int  # how many events have reached a state, by which Python sees chatter
    last_flip: int  # the code of the last of those


@native
def clear(e: Engine) -> None:
    e.events.count = e.events.flips = e.events.unread = 0


@native
def lack_room(e: Engine) -> bool:
    return e.events.count + EVENTS_PER_INSTANT > e.events.room


@native
def note_signals(e: Engine, t: float, x: Pointer) -> None:
    if not e.events.unread:
        evaluate(e, e.code.record, t, x, e.events.before, e.recording.width)


@native
def log_event(e: Engine, t: float, code: int) -> None:
    """Start a row. `finish_events` adds the signals after the event."""
    events, width = e.events, e.recording.width
    if events.count < events.room:
        row = at(events.rows, events.count * (2 + 2 * width))
        row[0], row[1] = t, code
        copy(at(row, 2), events.before, width)
        events.count += 1


@native
def count_flip(e: Engine, code: int) -> None:
    e.events.flips, e.events.last_flip = e.events.flips + 1, code


@native
def finish_events(e: Engine, first: int, t: float, x: Pointer) -> None:
    width = e.recording.width
    for event in range(first, e.events.count):
        after = at(e.events.rows, event * (2 + 2 * width) + 2 + width)
        evaluate(e, e.code.record, t + nudge(t), x, after, width)
