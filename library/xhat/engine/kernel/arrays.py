"""Routines on whole matrices, whose rows are padded to a multiple of the lanes.

`sizes` is a table of 32-bit integers in the diagram's code.
The matrices are given by their offsets in its memory.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from xhat.engine.kernel.lanes import as_table, load, over, root, spread, store, times, times_plus
from xhat.engine.kernel.support import Pointer, at, native
from xhat.symbolic.operands import LANES

_wide: Any = np.int64


@native
def move(runs: Pointer, count: int, source: Pointer, target: Pointer) -> None:
    """Each run is a target, a source, a length, and the source's step."""
    for run in range(count):
        into, out_of = at(target, _wide(runs[4 * run])), at(source, _wide(runs[4 * run + 1]))
        length, step = _wide(runs[4 * run + 2]), _wide(runs[4 * run + 3])
        if length >= LANES and 0 <= step <= 1:
            for start in range(0, length, LANES):
                i = min(start, length - LANES)
                store(into, i, load(out_of, i) if step else spread(out_of[0]))
            continue
        for i in range(0, length - 1, 2):
            into[i], into[i + 1] = out_of[i * step], out_of[(i + 1) * step]
        into[length - 1] = out_of[(length - 1) * step]


@native
def pick(pairs: Pointer, count: int, source: Pointer, target: Pointer) -> None:
    """`move` for scattered numbers: each pair is a target and a source."""
    for i in range(0, 2 * count - 2, 4):
        target[pairs[i]], target[pairs[i + 2]] = source[pairs[i + 1]], source[pairs[i + 3]]
    target[pairs[2 * count - 2]] = source[pairs[2 * count - 1]]


@native
def add(runs: Pointer, count: int, source: Pointer, target: Pointer) -> None:
    """`move` and, below, `pick`, but they add to what is there."""
    for run in range(count):
        into, out_of = at(target, _wide(runs[4 * run])), at(source, _wide(runs[4 * run + 1]))
        step = _wide(runs[4 * run + 3])
        for i in range(_wide(runs[4 * run + 2])):
            into[i] += out_of[i * step]


@native
def add_at(pairs: Pointer, count: int, source: Pointer, target: Pointer) -> None:
    for i in range(count):
        target[pairs[2 * i]] += source[pairs[2 * i + 1]]


@native
def multiply(sizes: Pointer, a: Pointer, b: Pointer, out: Pointer) -> None:
    """Four rows at a time; past the last, that one is worked out again.

    The sizes are followed by the stretch of the inner index outside which there are only zeros: for
    each four rows of a, and then for each block of lanes of b.
    """
    rows, columns, down = _wide(sizes[0]), _wide(sizes[1]), _wide(sizes[2])
    across, b_stride, stride = _wide(sizes[3]), _wide(sizes[4]), _wide(sizes[5])
    for j in range(0, columns, LANES):
        of_b = 6 + (rows + 3) // 4 * 2 + j // LANES * 2
        for i0 in range(0, rows, 4):
            first = _wide(max(sizes[6 + i0 // 2], sizes[of_b]))
            end = _wide(min(sizes[7 + i0 // 2], sizes[of_b + 1]))
            i1, i2, i3 = min(i0 + 1, rows - 1), min(i0 + 2, rows - 1), min(i0 + 3, rows - 1)
            s0 = s1 = s2 = s3 = spread(0.0)
            for k in range(first, end):
                row, column = load(b, k * b_stride + j), at(a, k * across)
                s0 = times_plus(spread(column[i0 * down]), row, s0)
                s1 = times_plus(spread(column[i1 * down]), row, s1)
                s2 = times_plus(spread(column[i2 * down]), row, s2)
                s3 = times_plus(spread(column[i3 * down]), row, s3)
            store(out, i0 * stride + j, s0)
            store(out, i1 * stride + j, s1)
            store(out, i2 * stride + j, s2)
            store(out, i3 * stride + j, s3)


@native
def row_sums(sizes: Pointer, a: Pointer, vector: Pointer, out: Pointer) -> None:
    """A matrix times a vector. Each result starts a row of its own."""
    inner, whole = _wide(sizes[1]), _wide(sizes[1]) // LANES * LANES
    for i in range(_wide(sizes[0])):
        row, sums, result = at(a, i * _wide(sizes[2])), spread(0.0), at(out, i * LANES)
        for k in range(0, whole, LANES):
            sums = times_plus(load(row, k), load(vector, k), sums)
        store(result, 0, sums)
        total = 0.0
        for k in range(LANES):
            total += result[k]
        for k in range(whole, inner):
            total += row[k] * vector[k]
        result[0] = total


@native
def triangle(sizes: Pointer, columns: Pointer, work: Pointer) -> None:
    """Rotate a matrix, stored column by column, until it is lower triangular.

    A row's rotations are all worked out first, so that no square root waits for another.
    """
    rows, count, stride = _wide(sizes[0]), _wide(sizes[1]), _wide(sizes[2])
    room = (count + LANES) // LANES * LANES
    places, sines, cosines = work, at(work, room), at(work, 2 * room)
    squares, lengths = at(work, 3 * room), at(work, 4 * room)
    for i in range(rows):
        pivot = at(columns, i * stride)
        square, turns = pivot[i] * pivot[i], 0
        for j in range(count - 1, i, -1):
            value = columns[j * stride + i]
            square += value * value
            places[turns], sines[turns], squares[turns] = j * stride, value, square
            turns += value != 0.0 and square != 0.0
        if turns == 0:
            for k in range(rows - 1, i - 1, -1):
                pivot[k] *= -1.0 if pivot[i] < 0.0 else 1.0
            continue
        lengths[0] = pivot[i]
        for k in range(0, turns, LANES):
            store(lengths, k + 1, root(load(squares, k)))
        for k in range(0, turns, LANES):
            inverse = over(spread(1.0), load(lengths, k + 1))
            store(cosines, k, times(load(lengths, k), inverse))
            store(sines, k, times(load(sines, k), inverse))
        # Two blocks of rows at a time. Where they reach above row i, nothing is read again.
        for end in range(stride, i + 1, -2 * LANES):
            first, second = end - LANES, max(end - 2 * LANES, 0)
            a, other = load(pivot, first), load(pivot, second)
            for k in range(turns):
                c, s, minus = spread(cosines[k]), spread(sines[k]), spread(-sines[k])
                column = at(columns, int(places[k]))
                b, next_b = load(column, first), load(column, second)
                store(column, first, times_plus(minus, a, times(c, b)))
                store(column, second, times_plus(minus, other, times(c, next_b)))
                a, other = times_plus(c, a, times(s, b)), times_plus(c, other, times(s, next_b))
            store(pivot, first, a)
            store(pivot, second, other)
        pivot[i] = lengths[turns]


@native
def resample(sizes: Pointer, points: Pointer, weights: Pointer, out: Pointer) -> None:
    """The row after the results is room to work in, and starts with the offset.

    Each column notes its number at its first copy, and a running maximum spreads that to the other
    copies. So no branch depends on a weight.
    """
    rows, count, down, stride = _wide(sizes[0]), _wide(sizes[1]), _wide(sizes[2]), _wide(sizes[3])
    work = at(out, rows * stride)
    offset, total, chosen = work[0], 0.0, as_table(work)
    for i in range(count):
        total += weights[i]
        chosen[i] = 0
    scale, reached = count / total, 0.0
    for i in range(count - 1):
        reached += weights[i]
        mark = reached * scale + offset
        chosen[int(mark) if 0.0 <= mark < count else count] = i + 1
    for row in range(rows):
        source, target, j = at(points, row * down), at(out, row * stride), _wide(0)
        for i in range(count):
            j = max(j, _wide(chosen[i]))
            target[i] = source[j]
