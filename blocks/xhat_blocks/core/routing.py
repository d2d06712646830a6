"""Joining, splitting and choosing signals."""

from typing import Any

import numpy as np

from xhat import Block, icon, param, validator
from xhat_blocks.core.ports import numbered


class Mux(Block, category="Routing", shape="bar"):
    """Joins scalars and vectors into one vector.

    out = [in1, in2, ...]
    """

    count: int = param(2, at_least=1, at_most=10_000, doc="the number of inputs")

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("in", self.count)

    def output(self, t: float, x: None, *parts: Any) -> Any:
        return np.concatenate([np.ravel(part) for part in parts])


class Demux(Block, category="Routing", shape="bar"):
    """Splits a vector into scalars, or into vectors of given sizes.

    [out1, out2, ...] = in
    """

    count: int = param(2, at_least=1, at_most=10_000, doc="the number of scalar outputs")
    sizes: tuple[int, ...] = param((), at_least=1, doc="or the size of each; 1 gives a scalar")

    inputs = ("in",)

    @property
    def outputs(self) -> tuple[str, ...]:
        return numbered("out", len(self.sizes) or self.count)

    def output(self, t: float, x: None, u: Any) -> Any:
        sizes = self.sizes or (1,) * self.count
        if np.size(u) != sum(sizes):
            raise ValueError(f"its input must have {sum(sizes)} elements")
        pieces = np.split(np.ravel(u), np.cumsum(sizes)[:-1])
        parts = tuple(piece[0] if len(piece) == 1 else piece for piece in pieces)
        return parts if len(parts) > 1 else parts[0]


class Select(Block, category="Routing"):
    """Picks elements of a vector, or rows of a matrix, counting from 0.

    out = in[index]; one number gives a scalar, and a list a vector
    """

    index: int | list[int] = 0

    inputs = ("in",)

    @validator
    def _is_whole(self) -> None:
        if np.any(np.abs(self.index) > 1e15) or np.any(np.mod(self.index, 1)):
            raise ValueError("index must be made of whole numbers")

    def output(self, t: float, x: None, u: Any) -> Any:
        index = np.asarray(self.index, dtype=int)
        if not np.ndim(u) or np.any((index >= len(u)) | (index < -len(u))):
            raise ValueError(f"its input has no element {index}; counting starts at 0")
        return u[index[()]]

    @icon
    def _face(self) -> str:
        return str(np.atleast_1d(self.index).astype(int).tolist())


class Switch(Block, category="Routing"):
    """Passes one of two signals.

    out = in1 where control > threshold, else in2
    """

    threshold: float = 0.0

    inputs = ("in1", "control", "in2")

    def output(self, t: float, x: None, first: Any, control: Any, second: Any) -> Any:
        return np.where(control > self.threshold, first, second)

    @icon
    def _face(self) -> str:
        return f"> {self.threshold:g}"
