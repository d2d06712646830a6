"""Lookup tables."""

from typing import Any

import numpy as np

from xhat import Array, Block, Table, derived, param, validator


def _check_grid(name: str, points: Any) -> None:
    if np.ndim(points) != 1 or len(points) < 2 or not np.all(np.diff(points) > 0):
        raise ValueError(f"{name} must be at least two numbers, in rising order")


def _cell(grid: Table, u: Any, extrapolate: bool) -> tuple[Any, Any]:
    """The interval that holds u, and how far along it u is."""
    found, last = grid.find(u), len(grid) - 2
    i = np.clip(found, 0, last)
    share = (u - grid[i]) / (grid[i + 1] - grid[i])
    if extrapolate:
        return i, share
    return i, np.where(found < 0, 0.0, np.where((found > last) & ~np.isnan(u), 1.0, share))


class Lookup1D(Block, category="Nonlinear"):
    """Interpolates linearly in a table, element by element.

    out = y(in), with y given at the points x
    """

    x: Array = param((-1.0, 0.0, 1.0), doc="the input's points, rising")
    y: Array = param((-1.0, 0.0, 2.0), doc="the output at each point")
    extrapolate: bool = param(False, doc="beyond the ends: go on in a line, or hold")

    inputs = ("in",)

    @validator
    def _fits(self) -> None:
        _check_grid("x", self.x)
        if np.shape(self.y) != np.shape(self.x):
            raise ValueError(f"y must have {len(self.x)} numbers, as x has")

    @derived
    def _tables(self) -> tuple[Table, Table]:
        return Table(self.x), Table(self.y)

    def output(self, t: float, x: None, u: Any) -> Any:
        grid, y = self._tables
        i, share = _cell(grid, u, self.extrapolate)
        return y[i] + share * (y[i + 1] - y[i])


class Lookup2D(Block, category="Nonlinear"):
    """Interpolates bilinearly in a table.

    out = z(in1, in2), with z[i][j] given at x[i] and y[j]
    """

    x: Array = param((0.0, 1.0), doc="the points of in1, rising")
    y: Array = param((0.0, 1.0), doc="the points of in2, rising")
    z: Array = param(((0.0, 0.0), (0.0, 1.0)), doc="a row for each x, a column for each y")
    extrapolate: bool = param(False, doc="beyond the ends: go on in a line, or hold")

    inputs = ("in1", "in2")

    @validator
    def _fits(self) -> None:
        _check_grid("x", self.x)
        _check_grid("y", self.y)
        if np.shape(self.z) != (len(self.x), len(self.y)):
            raise ValueError(f"z must have {len(self.x)} rows and {len(self.y)} columns")

    @derived
    def _tables(self) -> tuple[Table, Table, Table]:
        return Table(self.x), Table(self.y), Table(self.z.ravel())

    def output(self, t: float, x: None, u: Any, v: Any) -> Any:
        rows, columns, z = self._tables
        (i, a), (j, b) = _cell(rows, u, self.extrapolate), _cell(columns, v, self.extrapolate)
        near, far = i * len(columns) + j, (i + 1) * len(columns) + j
        return (1 - a) * ((1 - b) * z[near] + b * z[near + 1]) + a * (
            (1 - b) * z[far] + b * z[far + 1]
        )
