"""Linear models: of any block, in sampled form, and what their outputs can see."""

import math
from typing import Any

import numpy as np

import xhat
from xhat_blocks.core.linear import vector


def input_size(model: xhat.Model) -> int:
    return sum(map(math.prod, model.input_shapes))


def output_size(model: xhat.Model) -> int:
    return sum(map(math.prod, model.output_shapes))


def split_inputs(model: xhat.Model, u: Any) -> list[Any]:
    """A value for each of the model's input ports, from all of them as one vector."""
    values, start = [], 0
    for shape in model.input_shapes:
        end = start + math.prod(shape)
        values.append(np.reshape(u[start:end], shape) if shape else u[start])
        start = end
    return values


def joined(values: Any) -> Any:
    """Scalars, vectors and matrices as one vector."""
    return np.concatenate([np.ravel(value) for value in values]) if len(values) else np.zeros(0)


def linearized(
    model: xhat.Block | xhat.Model, x: Any = None, u: Any = None, t: float = 0.0
) -> tuple[Any, Any, Any, Any]:
    """A, B, C and D of any block or subsystem at the state x and the input u, both 0 by default.

    Its inputs are joined as one vector in port order, and so are its outputs. For a sampled block,
    A and B give the next state.
    """
    plant = model if isinstance(model, xhat.Model) else xhat.Model(model)
    n, m = plant.size, input_size(plant)
    advance = plant.update if plant.sampled else plant.derivative
    point = joined(
        [vector("x", 0.0 if x is None else x, n), vector("u", 0.0 if u is None else u, m)]
    )

    def both(z: Any) -> Any:
        arguments = (t, z[:n], *split_inputs(plant, z[n:]))
        return joined([advance(*arguments), *plant.output(*arguments)])

    J = xhat.jacobian(both, point)
    return J[:n, :n], J[:n, n:], J[n:, :n], J[n:, n:]


def discretized(A: Any, B: Any, period: float) -> tuple[Any, Any]:
    """The exact A and B from tick to tick, for an input that is held in between."""
    from scipy.linalg import expm

    A = np.atleast_2d(A)
    n, B = len(A), np.reshape(B, (len(A), -1))
    whole = expm(period * np.block([[A, B], [np.zeros((B.shape[1], n + B.shape[1]))]]))
    return whole[:n, :n], whole[:n, n:]


def _balanced(A: Any, C: Any) -> tuple[Any, Any]:
    """The pair with states and outputs rescaled so that no unit makes a coupling look like 0."""
    # Each state is scaled by its strongest chain of couplings to an output.
    rate = np.max(np.abs(np.linalg.eigvals(np.abs(A)))) or 1.0
    reach = np.max(np.abs(C), axis=0, initial=0.0)
    for _ in A:
        reach = np.maximum(reach, np.max(reach[:, None] * np.abs(A) / rate, axis=0))
    scale = np.where(reach > 0, reach, 1.0)
    return A * scale[:, None] / scale, C / scale


def unobservable_modes(A: Any, C: Any, tolerance: float = 1e-10) -> Any:
    """The eigenvalues of A whose motion leaves no trace in y = C x."""
    A = np.atleast_2d(np.asarray(A, float))
    C = np.reshape(np.asarray(C, float), (-1, len(A)))
    if not (np.isfinite(A).all() and np.isfinite(C).all()):
        raise ValueError("A and C must be finite")
    # A shift moves every eigenvalue alike, and keeps a finely sampled A = I + small from hiding.
    shift = np.median(np.diag(A))
    lengths = np.max(np.abs(C), axis=1, keepdims=True)
    A, C = _balanced(A - shift * np.eye(len(A)), C / np.where(lengths > 0, lengths, 1.0))
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    C, size, floor = C / np.where(lengths > 0, lengths, 1.0), np.linalg.norm(A, 2), tolerance
    # The orthogonal staircase: powers of A, as in the observability matrix, would lose the rank.
    while len(A) and len(C):
        _, strengths, directions = np.linalg.svd(C)
        rank = int(np.sum(strengths > floor))
        seen, unseen = directions[:rank], directions[rank:]
        A, C, floor = unseen @ A @ unseen.T, seen @ A @ unseen.T, tolerance * size
    return np.linalg.eigvals(A) + shift


def is_observable(A: Any, C: Any) -> bool:
    """Whether y = C x reveals the whole state, of a continuous or a sampled system."""
    return not len(unobservable_modes(A, C))
