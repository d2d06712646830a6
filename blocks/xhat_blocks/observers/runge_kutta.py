"""Steps for observers. Each takes f(stage, z), with 0, 1 and 2 for start, middle and end.

z may also be a matrix, with a point in each column.
"""

from collections.abc import Callable, Sequence

import numpy as np

import xhat
from xhat import Signal

Stages = Callable[[int, Signal], Signal]

# A step covers at most this many radians of the model's fastest mode.
TURN_PER_STEP = 0.25


def _phi(matrix: Signal) -> list[Signal]:
    """The first three phi functions: (exp(M) - 1) / M, and so on."""
    from scipy.linalg import expm

    n = len(matrix)
    chain = np.eye(4 * n, k=n)
    chain[:n, :n] = matrix
    return np.split(expm(chain)[:n, n:], 3, axis=1)


def weights_from(
    A: Signal, h: Signal, half: Sequence[Signal], whole: Sequence[Signal]
) -> tuple[Signal, ...]:
    """The weights of an exponential step, from the phi functions of h A / 2 and of h A."""
    p1, p2, p3 = whole
    return A, *(h * w for w in (half[0] / 2, half[1], p1, 2 * p2, 2 * p2 - 4 * p3, 4 * p3 - p2))


def exponential_weights(A: Signal, h: float) -> tuple[Signal, ...]:
    return weights_from(A, h, _phi(h * A / 2), _phi(h * A))


def exponential_step(f: Stages, z: Signal, weights: tuple[Signal, ...]) -> tuple[Signal, Signal]:
    """Krogstad's fourth-order step, and how far one of the second order ends from it.

    It is exact for the linear part A, however stiff that is.
    """
    A, to_half, half_again, to_end, end_again, of_middle, of_end = weights
    slope = f(0, z)

    def surprise(stage: int, move: Signal) -> Signal:
        return f(stage, z + move) - slope - A @ move

    half, whole = to_half @ slope, to_end @ slope
    second = surprise(1, half)
    third = surprise(1, half + half_again @ second)
    fourth = surprise(2, whole + end_again @ third)
    bend = of_middle @ (second + third) + of_end @ fourth
    return z + whole + bend, bend - end_again @ fourth / 2


def classical_step(f: Stages, z: Signal, h: Signal) -> Signal:
    k1 = f(0, z)
    k2 = f(1, z + h / 2 * k1)
    k3 = f(1, z + h / 2 * k2)
    return z + h / 6 * (k1 + 2 * (k2 + k3) + f(2, z + h * k3))


def by_column(function: Callable[..., Signal], z: Signal, *shared: Signal) -> Signal:
    """A function of a vector, for a vector or for each column of a matrix."""
    return function(z, *shared) if np.ndim(z) < 2 else xhat.vmap(function, z, *shared)
