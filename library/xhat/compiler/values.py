"""States and outputs as flat lists of arrays, whatever containers a block's code uses."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.errors import DiagramError
from xhat.symbolic.arrays import as_array
from xhat.symbolic.graph import Graph
from xhat.symbolic.node import Node

Shape = tuple[int, ...]


def shape_of(value: Any) -> Shape:
    return getattr(value, "shape", ())


def in_words(shape: Shape) -> str:
    if len(shape) < 2:
        return f"a vector of {shape[0]}" if shape else "a scalar"
    return f"a {' by '.join(map(str, shape))} matrix"


def array(value: Any, what: str) -> Any:
    if type(value) is Node:
        return value
    if value is None or isinstance(value, (str, dict)):
        raise DiagramError(f"{what} must be a number or an array, not {value!r}")
    if isinstance(value, complex) or (isinstance(value, np.ndarray) and value.dtype.kind == "c"):
        raise DiagramError(f"{what} must be real, not complex")
    return as_array(value)


@dataclass(frozen=True)
class Nest:
    """The containers of a state: a tuple type and its parts, or no type for one array."""

    container: Any = None
    parts: tuple[Nest, ...] = ()

    @classmethod
    def of(cls, state: Any) -> Nest:
        return cls(type(state), tuple(map(cls.of, state))) if isinstance(state, tuple) else cls()

    def leaves(self, value: Any, what: str) -> list[Any]:
        if self.container is None:
            return [array(value, what)]
        if not isinstance(value, (tuple, list, np.ndarray)) or len(value) != len(self.parts):
            raise DiagramError(f"{what} must have {len(self.parts)} parts, as the state has")
        pairs = zip(self.parts, value, strict=True)
        return [leaf for nest, part in pairs for leaf in nest.leaves(part, what)]

    def build(self, leaves: Sequence[Any]) -> Any:
        """The state with copies of these arrays, so that a method may change it in place."""
        remaining = iter(leaves)

        def make(nest: Nest) -> Any:
            if nest.container is None:
                return fresh(next(remaining))
            parts = [make(part) for part in nest.parts]
            return tuple(parts) if nest.container is tuple else nest.container(*parts)

        return make(self) if leaves or self.container else None


def fresh(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value


def fitted(value: Any, shape: Shape, what: str) -> Any:
    """The value in the shape of its state; a scalar is spread over it."""
    if shape_of(value) == shape:
        return value
    if shape_of(value):
        found = in_words(shape_of(value))
        raise DiagramError(f"{what} is {found}, but the state is {in_words(shape)}")
    return as_array([value] * math.prod(shape)).reshape(shape)


def nodes(graph: Graph, values: Sequence[Any]) -> list[Node]:
    return [
        graph.node(item)
        for value in values
        for item in (value.ravel().tolist() if isinstance(value, np.ndarray) else (value,))
    ]


def split(flat: Any, shapes: Sequence[Shape]) -> list[Any]:
    """Arrays of these shapes, cut from one flat array."""
    parts, start = [], 0
    for shape in shapes:
        size = math.prod(shape)
        parts.append(flat[start : start + size].reshape(shape) if shape else flat[start])
        start += size
    return parts


def joined(values: Sequence[Any]) -> Any:
    return as_array([item for value in values for item in np.ravel(value)])


def split_element(name: str) -> tuple[str, tuple[int, ...]]:
    """The address and the index in a name such as "plant.out[1]"."""
    address = re.sub(r"(\[\d{1,9}\]){1,9}$", "", name)
    return address, tuple(map(int, re.findall(r"\d+", name[len(address) :])))


def element_places(name: str, whole: Shape, index: tuple[int, ...]) -> np.ndarray:
    """Where the indexed part lies among a signal's elements, in that part's shape."""
    if len(index) > len(whole) or any(i >= n for i, n in zip(index, whole, strict=False)):
        raise DiagramError(f'"{name}" is no element of {in_words(whole)}; counting starts at 0')
    return np.asarray(np.arange(math.prod(whole)).reshape(whole)[index])
