"""What compiled diagrams call the kernel for."""

from __future__ import annotations

import math

import numpy as np

from xhat import limits
from xhat.compiler import abi
from xhat.engine.kernel import arrays, history
from xhat.engine.kernel.lanes import as_table
from xhat.engine.kernel.matrices import eliminate, multiply
from xhat.engine.kernel.newton import solve_loop
from xhat.engine.kernel.support import Engine, Pointer, at, call, call_address, copy, native

_WORD = np.uint64
_GOLDEN, _FIRST, _SECOND = map(_WORD, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@native
def _mix(word: np.uint64) -> np.uint64:
    word += _GOLDEN
    word = (word ^ word >> _WORD(30)) * _FIRST
    word = (word ^ word >> _WORD(27)) * _SECOND
    return word ^ word >> _WORD(31)


@native
def _draw(buffer: Pointer, gaussian: int) -> float:
    """The same numbers as `routines.Draw` gives in Python."""
    bits = _WORD(0)
    for i in range(3):
        bits = _mix(bits ^ _WORD(int(buffer[i])))
    first = (float(bits >> _WORD(12)) + 0.5) * 2.0**-52
    if not gaussian:
        return first
    second = (float(_mix(bits) >> _WORD(12)) + 0.5) * 2.0**-52
    return math.sqrt(-2 * math.log(first)) * math.cos(2 * math.pi * second)


@native
def _repeat(e: Engine, buffer: Pointer, given: int, carried: int, body: int) -> None:
    results = at(buffer, given)
    copy(results, buffer, carried)
    for _ in range(limits.PASSES):
        if not results[0] or e.failed:
            break
        call(e, body, e.t, buffer, results)
        copy(buffer, results, carried)


@native
def _ring_row(e: Engine, place: float, start: int, rows: int, width: int) -> Pointer:
    return at(e.w, start + width * (int(place) if 0.0 <= place < rows else 0))


@native
def serve(e: Engine, what: int, buffer: Pointer, a: int, b: int, c: int) -> None:
    if what == abi.REPORT or what == abi.CALLBACK:
        for i in range(c):
            buffer[b + i] = math.nan
        if (what == abi.CALLBACK or buffer[0]) and not e.failed:
            call_address(e.callback, (a, buffer, b))
    elif what == abi.PRODUCT:
        multiply(buffer, at(buffer, a * b), at(buffer, a * b + b * c), a, b, c)
    elif what == abi.SOLVE:
        solution = at(buffer, a * a + a * b)
        copy(solution, at(buffer, a * a), a * b)
        solution[a * b] = eliminate(buffer, solution, a, b)
        solution[a * b + 1] = solution[a * b] == 0.0
    elif what == abi.MOVE:
        arrays.move(as_table(buffer), a, at(e.w, b), at(e.w, c))
    elif what == abi.PICK:
        arrays.pick(as_table(buffer), a, at(e.w, b), at(e.w, c))
    elif what == abi.ADD:
        arrays.add(as_table(buffer), a, at(e.w, b), at(e.w, c))
    elif what == abi.ADD_AT:
        arrays.add_at(as_table(buffer), a, at(e.w, b), at(e.w, c))
    elif what == abi.MULTIPLY:
        arrays.multiply(as_table(buffer), at(e.w, a), at(e.w, b), at(e.w, c))
    elif what == abi.ROW_SUMS:
        arrays.row_sums(as_table(buffer), at(e.w, a), at(e.w, b), at(e.w, c))
    elif what == abi.TRIANGLE:
        arrays.triangle(as_table(buffer), at(e.w, a), at(e.w, b))
    elif what == abi.RESAMPLE:
        arrays.resample(as_table(buffer), at(e.w, a), at(e.w, b), at(e.w, c))
    elif what == abi.MAP:
        for point in range(0, as_table(buffer)[0], as_table(buffer)[1]):
            call(e, a, 0.0, at(e.w, b + point), at(e.w, c + point))
    elif what == abi.REPEAT:
        _repeat(e, buffer, a, b, c)
    elif what == abi.FETCH:
        copy(at(buffer, 1), _ring_row(e, buffer[0], a, b, c), c)
    elif what == abi.KEEP:
        copy(_ring_row(e, buffer[0], a, b, c), at(buffer, 1), c)
    elif what == abi.DRAW:
        buffer[3] = _draw(buffer, a)
    elif what == abi.RECALL:
        history.recall(e, buffer)
    elif what == abi.WINDOW:
        history.integrate_window(e, buffer, a)
    elif what == abi.NEWTON:
        solve_loop(e, buffer, a, b, c)
    elif what == abi.SEARCH:
        buffer[1] = history.count_up_to(at(e.w, a), np.int64(1), np.int64(0), b, buffer[0]) - 1
    elif what == abi.EPOCH_AT:
        buffer[1] = history.epoch_at(e, buffer[0])
    else:
        buffer[1] = history.corner_time(e, int(buffer[0]))
