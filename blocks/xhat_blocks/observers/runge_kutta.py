"""Fixed steps for observers. Each takes f(stage, z), with 0, 1 and 2 for start, middle and end."""

from typing import Any

import numpy as np

# A step covers at most this many radians of the model's fastest mode.
TURN_PER_STEP = 0.25


def _phi(matrix: Any) -> list[Any]:
    """The first three phi functions: (exp(M) - 1) / M, and so on."""
    from scipy.linalg import expm

    n = len(matrix)
    chain = np.eye(4 * n, k=n)
    chain[:n, :n] = matrix
    return np.split(expm(chain)[:n, n:], 3, axis=1)


def exponential_weights(A: Any, h: float) -> tuple[Any, ...]:
    (half1, half2, _), (p1, p2, p3) = _phi(h * A / 2), _phi(h * A)
    return A, *(h * w for w in (half1 / 2, half2, p1, 2 * p2, 2 * p2 - 4 * p3, 4 * p3 - p2))


def exponential_step(f: Any, z: Any, weights: tuple[Any, ...]) -> Any:
    """Krogstad's fourth-order step. It is exact for the linear part A, however stiff that is."""
    A, to_half, half_again, to_end, end_again, of_middle, of_end = weights
    slope = f(0, z)

    def surprise(stage: int, move: Any) -> Any:
        return f(stage, z + move) - slope - A @ move

    half, whole = to_half @ slope, to_end @ slope
    second = surprise(1, half)
    third = surprise(1, half + half_again @ second)
    fourth = surprise(2, whole + end_again @ third)
    return z + whole + of_middle @ (second + third) + of_end @ fourth


def classical_step(f: Any, z: Any, h: Any) -> Any:
    k1 = f(0, z)
    k2 = f(1, z + h / 2 * k1)
    k3 = f(1, z + h / 2 * k2)
    return z + h / 6 * (k1 + 2 * (k2 + k3) + f(2, z + h * k3))
