"""Dense linear algebra, on matrices stored row by row."""

from __future__ import annotations

import math

from xhat.engine.kernel.support import Pointer, at, native, swap


@native
def multiply(a: Pointer, b: Pointer, out: Pointer, rows: int, inner: int, columns: int) -> None:
    for i in range(rows):
        row = at(out, i * columns)
        for j in range(columns):
            row[j] = 0.0
        for k in range(inner):
            factor, other = a[i * inner + k], at(b, k * columns)
            if factor != 0.0:
                for j in range(columns):
                    row[j] += factor * other[j]


@native
def eliminate(a: Pointer, b: Pointer, n: int, columns: int) -> float:
    """Turn B into A^-1 B and return the determinant, which is 0 only for a singular A."""
    determinant = 1.0
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(a[i * n + k]) > abs(a[best * n + k]):
                best = i
        pivot = a[best * n + k]
        if pivot == 0.0:
            for i in range(n * columns):
                b[i] = math.nan
            return 0.0
        determinant *= pivot if best == k else -pivot
        if best != k:
            swap(at(a, k * n + k), at(a, best * n + k), n - k)
            swap(at(b, k * columns), at(b, best * columns), columns)
        for i in range(k + 1, n):
            factor = a[i * n + k] / pivot
            for j in range(k + 1, n):
                a[i * n + j] -= factor * a[k * n + j]
            for j in range(columns):
                b[i * columns + j] -= factor * b[k * columns + j]
    for k in range(n - 1, -1, -1):
        for j in range(columns):
            total = b[k * columns + j]
            for i in range(k + 1, n):
                total -= a[k * n + i] * b[i * columns + j]
            b[k * columns + j] = total / a[k * n + k]
    return 5e-324 if determinant == 0.0 else determinant
