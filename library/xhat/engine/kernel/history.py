"""The past of delayed signals: polynomial pieces, and the corners that no piece spans.

The epoch of a time is the number of corners up to it, so epoch 0 is the time before the start.
"""

from __future__ import annotations

import math

import numpy as np

from xhat.compiler.abi import TIME_ROUNDING
from xhat.engine.kernel.dense import state_at
from xhat.engine.kernel.field import evaluate
from xhat.engine.kernel.support import (
    Engine,
    Pointer,
    at,
    copy,
    count_up_to,
    fail,
    native,
    nudge,
    slack,
)
from xhat.engine.layout import FORGOTTEN, TERMS

NODES = -np.cos(np.arange(TERMS) * np.pi / (TERMS - 1))
TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)


@native
def epoch_at(e: Engine, when: float) -> int:
    when += TIME_ROUNDING * abs(when)
    kept = count_up_to(e.corner_times, np.int64(1), np.int64(0), e.corners, when)
    return 0 if when < 0 else e.corners_dropped + kept  # type: ignore[no-any-return]


@native
def corner_time(e: Engine, number: int) -> float:
    index = number - e.corners_dropped
    return -math.inf if index < 0 else math.inf if index >= e.corners else e.corner_times[index]


@native
def _read(e: Engine, piece: int, tap: int, when: float) -> tuple[float, float]:
    start, end = e.piece_times[2 * piece], e.piece_times[2 * piece + 1]
    s = max(-3.0, min(3.0, (2 * when - start - end) / (end - start)))
    terms = at(e.coefficients, (piece * e.tap_count + tap) * TERMS)
    value, slope = 0.0, 0.0
    for k in range(TERMS - 1, -1, -1):
        value, slope = value * s + terms[k], slope * s + value
    return value, slope * 2 / (end - start)


@native
def _note_reach(e: Engine, earliest: float, latest: float) -> None:
    if e.t - earliest > e.reach:
        e.reach = e.t - earliest
    if latest > e.known_until + slack(latest):
        e.overlap = 1
    if e.kept_from > 0.0 and 0.0 <= earliest < e.kept_from:
        fail(e, FORGOTTEN, 0)


@native
def recall(e: Engine, buffer: Pointer) -> None:
    tap, when, epoch = int(buffer[0]), buffer[1], buffer[2]
    e.reach = max(e.reach, buffer[3] / 2)
    _note_reach(e, when, when)
    buffer[4], buffer[5] = (e.latest[tap] if when == when else math.nan), 0.0
    if epoch >= 1 and when == when:
        corner = max(0, min(int(epoch) - 1 - e.corners_dropped, e.corners - 1))
        first = e.corner_pieces[corner]
        last = e.corner_pieces[corner + 1] if corner + 1 < e.corners else e.pieces
        if first < e.pieces:
            piece = max(first, count_up_to(e.piece_times, np.int64(2), first, last, when) - 1)
            buffer[4], buffer[5] = _read(e, piece, tap, when)


@native
def integrate_window(e: Engine, buffer: Pointer, terms: int) -> None:
    tap, t, width, series = int(buffer[0]), buffer[1], buffer[2], at(buffer, 3)
    _note_reach(e, t - width, t)
    start, total = max(0.0, t - width), 0.0
    piece = max(0, count_up_to(e.piece_times, np.int64(2), np.int64(0), e.pieces, start) - 1)
    while start < t:
        boundary = e.piece_times[2 * piece + 2] if piece + 1 < e.pieces else t
        end = min(t, boundary, start + max(width / 4, slack(t)))
        for node in range(8):
            when = start + (end - start) * (1 + GAUSS_NODES[node]) / 2
            s, weight, earlier = 2 * (t - when) / width - 1, 0.0, 0.0
            for k in range(terms - 1, 0, -1):  # Clenshaw's recurrence
                weight, earlier = 2 * s * weight - earlier + series[k], weight
            value = _read(e, piece, tap, when)[0] if e.pieces else e.latest[tap]
            total += (
                GAUSS_WEIGHTS[node] * (end - start) / 2 * (s * weight - earlier + series[0]) * value
            )
        piece += end >= boundary
        start = end
    buffer[3 + terms] = total


@native
def _fit_piece(e: Engine, piece: int, start: float, end: float) -> tuple[float, float]:
    """Returns the piece's error, and how far its values moved, as shares of the tolerance."""
    count, error, moved = e.tap_count, 0.0, 0.0
    for j in range(TERMS):
        when = start + (end - start) * (1 + NODES[j]) / 2
        if e.listed_count:
            when = max(min(when, e.t1 - nudge(e.t1)), e.t + nudge(e.t))
        evaluate(e, e.taps, when, state_at(e, when), at(e.node_values, j * count), count)
    e.piece_times[2 * piece], e.piece_times[2 * piece + 1] = start, end
    for tap in range(count):
        terms, first = at(e.coefficients, (piece * count + tap) * TERMS), e.node_values[tap]
        scale = e.atol + e.rtol * max(abs(first), abs(e.node_values[(TERMS - 1) * count + tap]))
        for k in range(TERMS):
            term = first if k == 0 else 0.0
            for j in range(1, TERMS):  # differences, so that a constant comes back exactly
                term += TO_POWERS[k, j] * (e.node_values[j * count + tap] - first)
            if abs(term - terms[k]) > moved * scale:
                moved = abs(term - terms[k]) / scale
            terms[k] = term
        if abs(terms[TERMS - 1]) / 16 > error * scale:  # the top Chebyshev coefficient
            error = abs(terms[TERMS - 1]) / 16 / scale
    return error, moved


@native
def extend(e: Engine) -> bool:
    """Add pieces that cover the present step; False if there is no room for them."""
    start = e.t
    while start < e.t1:
        piece, length = e.pieces, e.piece_h
        if piece >= e.piece_room:
            return False
        end = e.t1 if start + 1.01 * length >= e.t1 else start + length
        error = 0.0
        for attempt in range(6):  # a delay inside a delayed signal may read this very piece
            e.overlap, e.known_until = 0, start
            error, moved = _fit_piece(e, piece, start, end)
            e.pieces = piece + 1
            if not e.overlap or (attempt and moved < 1.0):
                break
            error = math.inf
        if error > 1.0 and end - start > 1e4 * nudge(e.t1):
            e.pieces, e.piece_h = piece, (end - start) / 2
            continue
        if error < 1 / 32:
            e.piece_h = max(length, 2 * (end - start))
        start = end
    e.known_until = e.t1
    return True


@native
def forget_from(e: Engine, t: float) -> None:
    while e.pieces and e.piece_times[2 * (e.pieces - 1)] >= t:
        e.pieces -= 1
    e.known_until = t


@native
def mark_corner(e: Engine) -> None:
    """After an instant. A corner gets smoother each time a delay passes it on, and then ends."""
    evaluate(e, e.taps, e.t + nudge(e.t), e.x, e.node_values, e.tap_count)
    copy(e.latest, e.node_values, e.tap_count)
    for tap in range(e.tap_count):
        old, new = e.tap_before[tap], e.latest[tap]
        if abs(new - old) > e.atol + e.rtol * abs(new) or (new == new) != (old == old):
            e.cause = 0
    since = e.t - e.corner_times[e.corners - 1]
    if e.cause and since < 1e-6 * e.reach:
        # A burst of kinks counts as one, or a loop would multiply them on each way round.
        e.pieces = e.corner_pieces[e.corners - 1]
    elif e.cause <= 4 and since > slack(e.t):
        e.corner_times[e.corners], e.corner_orders[e.corners] = e.t, e.cause
        e.corner_pieces[e.corners] = e.pieces
        e.corners += 1
