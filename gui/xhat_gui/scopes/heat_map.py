"""A wide vector over time, as colours."""

from __future__ import annotations

import html
import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF

from xhat_gui.canvas.faces import font
from xhat_gui.scopes.axes import Axis, number
from xhat_gui.scopes.series import Series

_COLUMNS, _DECADES, _LEAST_ROW_HEIGHT = 400, 6, 9


class HeatMap(pg.ImageItem):
    def __init__(self) -> None:
        super().__init__(axisOrder="row-major", colorMap="viridis")

    def draw(self, rows: list[Series], span: tuple[float, float], log: bool, unit: str) -> str:
        """Returns the colour scale, as rich text."""
        if not rows or not all(row.size for row in rows) or rows[0].t[-1] <= span[0]:
            self.clear()
            return ""
        start, end = max(span[0], rows[0].t[0]), min(span[1], rows[0].t[-1])
        values = np.array([row.peaks(start, end, _COLUMNS) for row in rows])
        known = values[np.isfinite(values)]
        low, high = (known.min(), known.max()) if known.size else (0.0, 1.0)
        levels: Any = (low, high if high > low else low + (abs(low) or 1))
        if log := log and high > 0:
            low = max(low, high / 10**_DECADES)
            values = np.log10(np.maximum(values, low))
            levels = (math.log10(low), math.log10(high) + (low == high))
        self.setImage(values, levels=levels, rect=QRectF(start, 0, end - start, len(rows)))
        colours = self.getColorMap().map(np.linspace(0, 1, 24), "qcolor")
        bar = "".join(f'<span style="background: {c.name()}">&nbsp;</span>' for c in colours)
        words = html.escape(unit) + " (logarithmic)" * bool(log)
        return f"{number(low, 3)} {bar} {number(high, 3)} {words}"


def name_rows(axis: Axis, labels: list[str], height: float) -> None:
    """As many of the rows' names as there is room for."""
    pitch = max(height, 1) / max(len(labels), 1)
    stride = math.ceil(_LEAST_ROW_HEIGHT / pitch)
    axis.setTickFont(font(11 if pitch * stride > 12 else 9))
    axis.setTicks([[(row + 0.5, labels[row]) for row in range(0, len(labels), stride)]])
