"""A filter's record of what arrived when: readings, ticks and changes of the input.

A state cannot hold NaN, so an input that is missing is kept as inf, as is the time of a reading
that an entry does not have.
"""

import math
from typing import NamedTuple

import numpy as np

import xhat
from xhat import Signal
from xhat_blocks.observers.records import unpacked


class Entry(NamedTuple):
    """`times` says when each element of y was taken, and then when the filter ticks.

    `drive` is u since the entry before, and `context` u at this one. `noise` is a root of R.
    """

    arrival: Signal
    times: Signal
    counts: Signal
    y: Signal
    drive: Signal
    context: Signal
    noise: Signal


class Journal(NamedTuple):
    """The entries before number `head`, as far back as the ring reaches."""

    ring: xhat.Ring
    head: Signal
    blank: Entry

    def entry(self, number: Signal) -> Entry:
        return unpacked(self.blank, self.ring[number])


def first_after(journal: Journal, number: Signal, time: Signal) -> Signal:
    """The first entry from this number on that arrived after a time; or else the last one."""
    return xhat.loop(
        lambda j: (j < journal.head - 1) & (journal.entry(j).arrival <= time),
        lambda j: j + 1,
        number,
    )


def next_stop(
    journal: Journal, start: Signal, after: tuple[Signal, Signal], late: bool
) -> tuple[Signal, Signal]:
    """The time and the entry that follow these, in the order of time and then of arrival.

    The time is inf if there is none. Unless readings can be `late`, the first found is it.
    """

    def looked(found: tuple[Signal, Signal, Signal]) -> tuple[Signal, Signal, Signal]:
        j, time, number = found
        times = journal.entry(j).times
        later = (times > after[0]) | ((times == after[0]) & (j > after[1]))
        first = np.min(np.where(later, times, math.inf))
        return j + 1, np.where(first < time, first, time), np.where(first < time, j, number)

    def goes_on(found: tuple[Signal, Signal, Signal]) -> Signal:
        return (found[0] < journal.head) & (late or found[1] == math.inf)

    return xhat.loop(goes_on, looked, (start, math.inf, 0.0))[1:]


def known(journal: Journal, doubtful: Signal, counts: Signal, times: Signal) -> Signal:
    """Which of the `doubtful` readings have arrived before, as they do if a delay grows."""
    oldest = np.maximum(journal.head - len(journal.ring), 0)
    since = np.min(np.where(doubtful, times, math.inf))

    def looked(found: tuple[Signal, Signal]) -> tuple[Signal, Signal]:
        entry = journal.entry(found[0])
        same = doubtful & (entry.counts == counts) & (entry.times[:-1] < math.inf)
        return np.where(entry.arrival < since, -1.0, found[0] - 1), np.where(same, 1.0, found[1])

    first = (np.where(since < math.inf, journal.head - 1, -1.0), np.zeros(len(counts)))
    return xhat.loop(lambda found: found[0] >= oldest, looked, first)[1] > 0
