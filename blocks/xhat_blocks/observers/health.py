"""How a filter notices that it is lost, and names the likely cause."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import xhat
from xhat import Signal
from xhat_blocks.observers.beliefs import variances
from xhat_blocks.observers.layout import Layout
from xhat_blocks.observers.records import only_if
from xhat_blocks.observers.transforms import Correction, Reading

# An innovation beyond _FAR deviations is far. A filter is lost once far ones lead near ones by
# _LOST, and have led for a share of the run: a real model is briefly wrong now and then.
_FAR, _LOST, _LOST_SHARE = 5.0, 30, 0.01
# A model is flat after this many readings without a slope, if that reaches a share of the estimate.
_LONG_FLAT, _FLAT_REACH = 30, 0.02
_FEWEST_FOR_A_MAP = 8
_TURNS = {"2*pi": 2 * math.pi, "360": 360.0}


class Health(NamedTuple):
    """All but the last two have an entry for each element of y."""

    far: Signal  # by how many the far innovations lead
    since: Signal  # and since when
    last: Signal  # the last reading
    heard: Signal  # whether there has been one
    streak: Signal  # the rejections in a row
    peak: Signal  # their largest innovation
    idle: Signal  # the rejections of any element since this one was last accepted
    flat: Signal  # for each element of z, the readings in a row that have not shown it
    log_likelihood: Signal  # of all readings so far


def healthy(readings: int, size: int) -> Health:
    return Health._make([*[np.zeros(readings)] * 7, np.zeros(size), 0.0])


def warn_where(flags: Signal, message: Callable[[int], str]) -> None:
    for i, flag in enumerate(flags):
        xhat.warn(message(i), when=flag)


def _turned(turn: float, last: Signal, heard: Signal, y: Signal, e: Signal, S: Signal) -> Signal:
    """Whether a reading has just jumped by a turn, and is a turn away from its prediction."""
    off, jump = np.abs(np.abs(e) - turn), np.abs(np.abs(y - last) - turn)
    away = (off * off < np.minimum(16 * S, (0.1 * turn) ** 2)) & (e * e > _FAR**2 * S)
    ends = (np.abs(y) < 1.05 * turn) & (np.abs(y) > 0.4 * turn)
    sudden = np.where(heard, jump < 0.1 * turn, ends & (turn < 7))
    return away & sudden & (np.abs(y) < 1.05 * turn)


def _judged(facts: Signal, t: Signal) -> Signal:
    """For one element of y, or for each: its new health, whether it is lost, and which turns."""
    was_far, since, last, heard, y, e, S, rejected = facts
    seen = ~np.isnan(e)
    step = np.where(seen & ~(rejected > 0), np.where(e * e > _FAR**2 * S, 1.0, -1.0), 0.0)
    far = np.clip(was_far + step, 0, _LOST)
    since = np.where((was_far == 0) & (far > 0), t, since)
    lost = (far >= _LOST) & (t - since >= _LOST_SHARE * t)
    turned = [_turned(turn, last, heard, y, e, S) for turn in _TURNS.values()]
    kept = [np.where(lost, 0.0, far), since, np.where(seen, y, last), np.where(seen, 1.0, heard)]
    return np.stack([*kept, lost, *turned])


def examined(
    health: Health, t: Signal, y: Signal, correction: Correction, layout: Layout
) -> Health:
    """The health after a reading."""
    reading = [y, correction.innovation, variances(correction.spread), correction.rejected]
    facts = np.stack([health.far, health.since, health.last, health.heard, *reading])
    judged = _judged(facts, t) if len(y) < _FEWEST_FOR_A_MAP else xhat.vmap(_judged, facts, t)
    far, since, last, heard, lost, *turned = judged
    for name, flags in zip(_TURNS, turned, strict=True):
        warn_where(
            flags,
            lambda i, name=name: (  # type: ignore[misc]
                f"{layout.reading(i)} is a whole turn away from its prediction, so the "
                f"filter may be lost. If it is an angle, give its period in wrap: {name}"
            ),
        )
    warn_where(
        lost,
        lambda i: (
            f"the filter is lost: the innovations of {layout.reading(i)} have long been over "
            f"{_FAR:g} deviations from 0. The likely causes are a faulty sensor, a wrong model, "
            "and an R, Q or P0 that is too small"
        ),
    )
    return health._replace(far=far, since=since, last=last, heard=heard)


def examined_slopes(
    health: Health,
    reading: Reading,
    z: Signal,
    watched: tuple[int, ...],
    read: Signal,
    layout: Layout,
) -> Health:
    """The health after a look at whether y still shows these elements of z, if it was `read`."""
    places = list(watched)
    counts = np.where(np.all(reading.slope[:, places] == 0, axis=0), health.flat[places] + 1, 0.0)
    counts = np.where(read, counts, health.flat[places])

    def judged(counts: Signal) -> Signal:
        # A measured curve has short level stretches, which do no harm.
        moves = np.diag(_FLAT_REACH * np.abs(z))[:, places]
        ahead, behind = (
            np.all(reading.at(z[:, None] + side * moves) == reading.value[:, None], axis=0)
            for side in (1, -1)
        )
        warn_where(
            (counts >= _LONG_FLAT) & (ahead | behind),
            lambda i: (
                "the filter may be lost: the model is flat at its estimate of "
                f"{layout.element(places[i])}, so y no longer corrects that. If it has left its "
                "true range, keep it there with lower and upper"
            ),
        )
        return np.where(counts >= _LONG_FLAT, 0.0, counts)

    flat = np.array(health.flat)
    flat[places] = only_if(np.any(counts >= _LONG_FLAT), judged, counts)
    return health._replace(flat=flat)
