"""bdsim's wires carry any Python object, and xhat's only arrays."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np


def is_pose(value: Any) -> bool:
    return any(base.__module__.startswith("spatialmath.") for base in type(value).__mro__)


def as_pose(matrix: Any) -> Any:
    from spatialmath import SE3

    if np.shape(matrix) != (4, 4):
        raise ValueError("a pose must be a 4 by 4 matrix")
    return SE3(np.array(matrix), check=False)


def is_numeric(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf"
    return isinstance(value, (numbers.Real, np.bool_))


def encoded(value: Any) -> Any:
    """A pose as its matrix, a dict as the vector of its entries' numbers, and None as NaN."""
    if value is None:
        return np.nan
    if is_numeric(value):
        return np.asarray(value, dtype=float)[()]
    if is_pose(value) and hasattr(value, "A"):
        return np.asarray(value.A, dtype=float)
    if isinstance(value, (dict, list, tuple)):
        parts = list(value.values()) if isinstance(value, dict) else value
        return np.concatenate([[], *(np.ravel(encoded(part)) for part in parts)])
    kind = value.dtype if isinstance(value, np.ndarray) else type(value).__name__
    raise ValueError(f"it gives a value of type {kind}, but wires carry real numbers")


def decoded(array: Any, like: Any) -> Any:
    """The reverse of `encoded`, for a value of the same make as `like`."""
    if like is None:
        return None
    if is_numeric(like):
        values = np.reshape(array, np.shape(like))
        if np.array_equal(values, np.round(values)):
            values = values.astype(np.asarray(like).dtype)
        return values if isinstance(like, np.ndarray) else values.item()
    if is_pose(like):
        values = np.reshape(array, np.shape(like.A))
        poses = values.ndim > 1
        return type(like)(values, check=False) if poses else type(like)(values)
    parts = list(like.values()) if isinstance(like, dict) else like
    ends = np.cumsum([np.size(encoded(part)) for part in parts])
    made = list(map(decoded, np.split(np.ravel(array), ends[:-1]), parts))
    if isinstance(like, dict):
        return dict(zip(like, made, strict=True))
    return type(like)(*made) if hasattr(like, "_fields") else type(like)(made)
