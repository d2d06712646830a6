"""bdsim's blocks that rearrange arrays, its linear algebra, and its poses as matrices."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np

from xhat.bdsim_bridge.standard.base import (
    Standard,
    collapsed,
    in_python,
    port_count,
    require,
    results,
)
from xhat.compiler.values import joined
from xhat.model.hooks import derived
from xhat.model.parameters import Array, param

_INDEX = 'a number, a list of them, or a range as text, such as "1:3"'


def written_index(value: Any) -> Any:
    """One of bdsim's indices as a file can hold it."""
    if isinstance(value, slice):
        ends = (value.start, value.stop, value.step)
        return ":".join("" if end is None else str(end) for end in ends)
    return np.asarray(value).tolist()


def _index(value: Any) -> Any:
    try:
        if isinstance(value, str):
            return slice(*[int(end) if end.strip() else None for end in value.split(":")])
        whole = np.asarray(value).astype(int)
        if np.array_equal(whole, value):
            return whole.tolist()
    except (TypeError, ValueError):
        pass
    raise ValueError(f"an index is {_INDEX}, not {value!r}")


def _condition(matrix: Any) -> Any:
    reason = "a condition number needs singular values"
    return in_python(lambda a: [np.linalg.cond(a)], reason, [()], matrix)[0]


class MUX(Standard, shape="bar"):
    """Joins its inputs into one vector.

    out = [in1, in2, ...]
    """

    nin: int = port_count(1)

    _nin = property(lambda self: self.nin)

    def output(self, t: float, x: None, *parts: Any) -> Any:
        return collapsed(joined(parts))


class STATE(MUX, shape="box"):
    """The continuous states of other blocks, wired from their `state` outputs.

    out = [in1, in2, ...]
    """


class STATE_S(MUX, shape="box"):
    """The sampled states of other blocks, wired from their `state` outputs.

    out = [in1, in2, ...]
    """


class DEMUX(Standard, shape="bar"):
    """Splits a vector into its elements, or a matrix into its rows.

    [out1, out2, ...] = in
    """

    nout: int = port_count(1)

    _nout = property(lambda self: self.nout)

    def output(self, t: float, x: None, u: Any) -> Any:
        rows = np.atleast_1d(u)
        if len(rows) != self.nout:
            raise ValueError(f"its input must have {self.nout} elements")
        return results(list(rows))


class INDEX(Standard):
    """Picks elements of a vector, or rows of a matrix, counting from 0.

    out = in[index]
    """

    index: Any = param(0, doc=_INDEX)

    @derived
    def _picked(self) -> Any:
        index = _index(self.index)
        if index == []:
            raise ValueError("index is empty")
        return index[0] if isinstance(index, list) and len(index) == 1 else index

    def output(self, t: float, x: None, u: Any) -> Any:
        return collapsed(np.atleast_1d(u)[self._picked])


class SLICE1(INDEX):
    """Picks elements of a vector, counting from 0.

    out = in[index]
    """

    index: Any = param(":", doc=_INDEX)


class SLICE2(Standard):
    """Picks rows and columns of a matrix, counting from 0.

    out = in[rows, cols]
    """

    rows: Any = param(":", doc=_INDEX)
    cols: Any = param(":", doc=_INDEX)

    @derived
    def _picked(self) -> Any:
        return _index(self.rows), _index(self.cols)

    def output(self, t: float, x: None, u: Any) -> Any:
        if np.ndim(u) != 2:
            raise ValueError("its input must be a matrix")
        return collapsed(u[self._picked])


class FLATTEN(Standard):
    """A matrix as a vector.

    out = the rows of in, one after another; with order = "F", the columns
    """

    order: Literal["C", "F", "c", "f"] = "C"

    def output(self, t: float, x: None, u: Any) -> Any:
        return collapsed(np.ravel(np.transpose(u) if self.order in "Ff" else u))


class TRANSPOSE(Standard):
    """The transpose. A vector becomes a column.

    out = in'
    """

    def output(self, t: float, x: None, u: Any) -> Any:
        return np.reshape(u, (-1, 1)) if np.ndim(u) == 1 else np.transpose(u)


class INVERSE(Standard):
    """The inverse of a matrix, and its condition number.

    out1 = inv(in), or the pseudo-inverse if in is not square;  out2 = cond(in)
    """

    pinv: bool = param(False, doc="the pseudo-inverse of a square matrix too")

    _nout = 2

    def output(self, t: float, x: None, u: Any) -> Any:
        if np.ndim(u) != 2:
            raise ValueError("its input must be a matrix")
        if self.pinv or u.shape[0] != u.shape[1]:
            reason = "a pseudo-inverse needs singular values"
            [inverse] = in_python(lambda a: [np.linalg.pinv(a)], reason, [u.shape[::-1]], u)
        else:
            require(np.linalg.det(u) != 0, "its matrix is singular")
            inverse = np.linalg.inv(u)
        return inverse, _condition(u)


class NORM(Standard):
    """The norm of a vector or a matrix.

    out = numpy.linalg.norm(in, ord, axis)
    """

    ord: Any = None
    axis: int | None = None

    def output(self, t: float, x: None, u: Any) -> Any:
        order = float(self.ord) if isinstance(self.ord, float) else self.ord
        if np.ndim(u) < 2 and order in (1, math.inf):
            return (np.sum if order == 1 else np.max)(np.abs(np.atleast_1d(u)))
        return collapsed(np.linalg.norm(np.atleast_1d(u), order, self.axis))


class DET(Standard):
    """The determinant of a matrix.

    out = det(in)
    """

    def output(self, t: float, x: None, u: Any) -> Any:
        return np.linalg.det(u)


class COND(Standard):
    """The condition number of a matrix.

    out = its largest singular value over its smallest
    """

    def output(self, t: float, x: None, u: Any) -> Any:
        if np.ndim(u) != 2:
            raise ValueError("its input must be a matrix")
        return _condition(u)


class POSE_POSTMUL(Standard):
    """Composes a pose with a fixed one. A pose is its matrix.

    out = in @ pose
    """

    pose: Array = param(np.eye(4).tolist(), doc="a rotation or a homogeneous matrix")

    def output(self, t: float, x: None, u: Any) -> Any:
        return u @ self.pose


class POSE_PREMUL(POSE_POSTMUL):
    """Composes a fixed pose with another. A pose is its matrix.

    out = pose @ in
    """

    def output(self, t: float, x: None, u: Any) -> Any:
        return self.pose @ u


class POSE_INVERSE(Standard):
    """The inverse of a pose, given as its matrix.

    out = inv(in)
    """

    def output(self, t: float, x: None, u: Any) -> Any:
        return np.linalg.inv(u)


class TRANSFORM_VECTOR(Standard):
    """Moves a point, or the columns of a matrix, by a pose given as its matrix.

    out = R in2 + p as columns, where in1 is R or [[R, p], [0, 1]]
    """

    _nin = 2

    def output(self, t: float, x: None, pose: Any, points: Any) -> Any:
        if np.ndim(pose) != 2 or not np.ndim(points) or len(pose) - len(points) not in (0, 1):
            raise ValueError("in1 must be a pose's matrix, and in2 a point that fits it")
        n = len(points)
        moved = pose[:n, :n] @ points.reshape(n, -1)
        return moved if len(pose) == n else moved + pose[:n, n:]
