"""LU factors of the stiff solver's real and complex matrices, stored as `sparsity.py` chose."""

from __future__ import annotations

from xhat.engine.kernel.records import Flag, Integers, Reals, Record, record
from xhat.engine.kernel.support import Engine, Pointer, at, native, swap


@record
class Factors(Record):
    """The Jacobian, and where the entries of matrices like it lie. See `sparsity.Storage`."""

    entries: int
    values: Reals
    age: int  # of those values in steps; -1 if they must be worked out again
    norm: float  # the largest sum over a row, which bounds the fastest rate
    scattered: Flag  # matrices are stored entry by entry, not as a band
    lower_band: int
    upper_band: int
    order: Integers  # each state's row and column
    positions: Integers  # each entry's place in a matrix
    row_starts: Integers
    diagonals: Integers
    columns: Integers


@native
def outdate(e: Engine) -> None:
    e.factors.age = -1


@native
def _reciprocal(value: complex) -> complex:
    # Numba's complex division can raise, which the kernel must never do.
    return value.conjugate() * (1.0 / (value.real**2 + value.imag**2))


@native
def _factor_band(a: Pointer, pivots: Pointer, n: int, lower: int, upper: int) -> None:
    """Pivoted LU, real or complex. Entry (i, j) is at i * (2 lower + upper) + lower + j."""
    stride = 2 * lower + upper
    for k in range(n):
        last_row, end = min(n, k + lower + 1), min(n, k + lower + upper + 1)
        best, size = k, -1.0
        for i in range(k, last_row):
            value = a[i * stride + lower + k]
            if abs(value.real) + abs(value.imag) > size:
                best, size = i, abs(value.real) + abs(value.imag)
        pivots[k] = best
        top, chosen = at(a, k * stride + lower), at(a, best * stride + lower)
        if best != k:
            swap(at(top, k), at(chosen, k), end - k)
        inverse = top[k] = _reciprocal(top[k])
        for i in range(k + 1, last_row):
            row = at(a, i * stride + lower)
            multiple = row[k] = row[k] * inverse
            if multiple != 0.0:
                for j in range(k + 1, end):
                    row[j] -= multiple * top[j]


@native
def _solve_band(a: Pointer, pivots: Pointer, b: Pointer, n: int, lower: int, upper: int) -> None:
    stride = 2 * lower + upper
    for k in range(n):
        value = b[pivots[k]]
        if pivots[k] != k:
            b[pivots[k]], b[k] = b[k], value
        for i in range(k + 1, min(n, k + lower + 1)):
            b[i] -= a[i * stride + lower + k] * value
    for k in range(n - 1, -1, -1):
        row, total = at(a, k * stride + lower), b[k]
        for j in range(min(n - 1, k + lower + upper), k, -1):  # the newest number comes last
            total -= row[j] * b[j]
        b[k] = total * row[k]


@native
def _factor_scattered(e: Engine, a: Pointer, row: Pointer) -> None:
    """LU without pivoting. If that is poor, Newton's method fails, and a shorter step mends it."""
    starts, diagonals, columns = e.factors.row_starts, e.factors.diagonals, e.factors.columns
    for i in range(e.n):
        for p in range(starts[i], starts[i + 1]):
            row[columns[p]] = a[p]
        for p in range(starts[i], diagonals[i]):
            k = columns[p]
            multiple = row[k] = row[k] * a[diagonals[k]]
            for q in range(diagonals[k] + 1, starts[k + 1]):
                row[columns[q]] -= multiple * a[q]
        row[i] = _reciprocal(row[i])
        for p in range(starts[i], starts[i + 1]):
            a[p] = row[columns[p]]


@native
def _solve_scattered(e: Engine, a: Pointer, b: Pointer) -> None:
    starts, diagonals, columns = e.factors.row_starts, e.factors.diagonals, e.factors.columns
    for i in range(e.n):
        for p in range(starts[i], diagonals[i]):
            b[i] -= a[p] * b[columns[p]]
    for i in range(e.n - 1, -1, -1):
        for p in range(diagonals[i] + 1, starts[i + 1]):
            b[i] -= a[p] * b[columns[p]]
        b[i] *= a[diagonals[i]]


@native
def factor(e: Engine, a: Pointer, pivots: Pointer, scratch: Pointer) -> None:
    if e.factors.scattered:
        _factor_scattered(e, a, scratch)
    else:
        _factor_band(a, pivots, e.n, e.factors.lower_band, e.factors.upper_band)


@native
def solve(e: Engine, a: Pointer, pivots: Pointer, b: Pointer) -> None:
    if e.factors.scattered:
        _solve_scattered(e, a, b)
    else:
        _solve_band(a, pivots, b, e.n, e.factors.lower_band, e.factors.upper_band)
