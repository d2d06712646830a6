"""Gains blended between design points."""

from typing import Any, Literal

import numpy as np

from xhat import Array, Block, param, validator


def _shares(points: Any, value: Any) -> list[Any]:
    """Each point's share in a linear interpolation that holds beyond the ends. NaN stays NaN."""
    passed = [
        np.clip((value - points[i]) / (points[i + 1] - points[i]), 0.0, 1.0)
        for i in range(len(points) - 1)
    ]
    return [
        this - following for this, following in zip([1.0, *passed], [*passed, 0.0], strict=True)
    ]


class GainScheduler(Block, category="Controllers"):
    """Blends numbers, vectors or matrices linearly between the points where they were designed.

    out = sum over i of share_i(in) gains[i]

    With `levels`, gains[i][j] is for points[i] and levels[j], and the input `level` picks between
    them. It is one number, one for each point, or one for each point and each row of the gain.
    With `gains_by` = "signal", the table comes from the input `gains`, such as an LQRTable.
    """

    points: Array = param((0.0, 1.0), doc="values of the input, rising")
    gains: Array = param((1.0, 2.0), doc="the gain at each point")
    wrap: float | None = param(
        None, above=0, below=np.inf, doc="the input's cycle, such as 2 pi; left out: the ends hold"
    )
    levels: Array | None = param(None, doc="values of a second variable, rising; its ends hold")
    gains_by: Literal["parameter", "signal"] = param("parameter", doc="where `gains` comes from")

    @property
    def inputs(self) -> tuple[str, ...]:
        level = () if self.levels is None else ("level",)
        return ("in", *level) + ("gains",) * (self.gains_by == "signal")

    def _grids(self) -> dict[str, Any]:
        return {"points": self.points} | ({} if self.levels is None else {"levels": self.levels})

    @validator
    def _fits(self) -> None:
        for name, grid in self._grids().items():
            rising = np.ndim(grid) == 1 and np.isfinite(grid).all() and np.all(np.diff(grid) > 0)
            if not rising or len(grid) < 2:
                raise ValueError(f"{name} must be at least two finite numbers, in rising order")
        if self.gains_by == "parameter":
            self._check_table(self.gains)
        if self.wrap is not None and np.ptp(self.points) >= self.wrap:
            raise ValueError("points must span less than wrap; do not repeat the first at the end")

    def _check_table(self, gains: Any) -> None:
        grids = self._grids()
        wanted, shape = tuple(map(len, grids.values())), np.shape(gains)
        if shape[: len(wanted)] != wanted or len(shape) > len(wanted) + 2:
            raise ValueError(
                f"gains must hold a number, vector or matrix for all {' and '.join(grids)}: "
                f"its shape must start with {wanted}, but is {shape}"
            )

    def _at_level(self, gains: Any, level: Any) -> Any:
        tables = np.moveaxis(gains, 1, 0)
        shape = np.shape(tables)[1:]
        if np.shape(level) != shape[: np.ndim(level)]:
            raise ValueError(f"level must be a scalar, or have a shape that {shape} starts with")
        level = np.reshape(level, np.shape(level) + (1,) * (len(shape) - np.ndim(level)))
        return sum(s * table for s, table in zip(_shares(self.levels, level), tables, strict=True))

    def output(self, t: float, x: None, value: Any, *more: Any) -> Any:
        if np.ndim(value):
            raise ValueError("the scheduling input must be a scalar")
        table = more[-1] if self.gains_by == "signal" else self.gains
        self._check_table(table)
        points = list(self.points)
        gains = list(table if self.levels is None else self._at_level(table, more[0]))
        if self.wrap is not None:
            value = points[0] + np.mod(value - points[0], self.wrap)
            points, gains = [*points, points[0] + self.wrap], [*gains, gains[0]]
        return sum(s * gain for s, gain in zip(_shares(points, value), gains, strict=True))
