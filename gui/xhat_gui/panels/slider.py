"""A slider for a number, with a range that suits its value unless the layout gives one."""

from __future__ import annotations

import math
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QInputDialog, QSlider

import xhat

_NOTCHES, _MOST_NOTCHES = 200, 100_000


def _is_range(limits: Any) -> bool:
    """Whether this is [low, high] or [low, high, step]."""
    if not isinstance(limits, list) or len(limits) not in (2, 3):
        return False
    numbers = all(type(v) in (int, float) and abs(v) < 1e300 for v in limits)
    return numbers and limits[0] < limits[1] and all(step > 0 for step in limits[2:])


class Slider(QSlider):
    """`ranged` gives the range that the user has typed; an empty one means the automatic."""

    slid = Signal(object)
    ranged = Signal(object)

    def __init__(self, parameter: xhat.Parameter) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self._parameter, self._limits = parameter, [0.0, 1.0]
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.valueChanged.connect(self._slide)

    def show_value(self, value: float, limits: Any) -> None:
        p = self._parameter
        if _is_range(limits):
            self._limits = limits
        elif _is_range([p.at_least, p.at_most]):
            self._limits = [p.at_least, p.at_most]  # type: ignore[list-item]
        elif not (self.hasFocus() and self._limits[0] <= value < self._limits[1]):
            floor = max(0.0, p.at_least or 0.0, p.above or 0.0)
            ceiling = min(4 * value or 1.0, p.at_most or math.inf, p.below or math.inf)
            self._limits = [4 * value, 0.0] if value < 0 else [floor, max(ceiling, value)]
        low, high, *step = self._limits
        self._step = max(step[0], (high - low) / _MOST_NOTCHES) if step else (high - low) / _NOTCHES
        self.blockSignals(True)
        if 0 < self._step < math.inf:
            self.setMaximum(math.floor((high - low) / self._step + 1e-9))
            self.setPageStep(max(1, self.maximum() // 20))
            self.setValue(round((min(max(value, low), high) - low) / self._step))
        self.blockSignals(False)
        self.setToolTip(f"{low:g} to {high:g}; right-click to change that")

    def _slide(self, notch: int) -> None:
        p, (low, high, *step) = self._parameter, self._limits
        notch = max(notch, p.above is not None and low <= p.above)
        notch = min(notch, self.maximum() - (p.below is not None and high >= p.below))
        # Enough digits to tell the notches apart, also in a narrow range far from 0.
        value = round(low + self._step * notch, 2 - math.floor(math.log10(self._step)))
        self.slid.emit(int(value) if step and value == int(value) else value)

    def contextMenuEvent(self, event: Any) -> None:
        question = "From, to and, if you like, the step; nothing for an automatic range:"
        now = ", ".join(f"{limit:g}" for limit in self._limits)
        text, given = QInputDialog.getText(self, "Slider", question, text=now)
        if given:
            limits = [float(xhat.Formula(word)()) for word in text.replace(",", " ").split()]
            if limits and not _is_range(limits):
                raise xhat.DiagramError(f'A range rises, as in "0, 5" or "0, 5, 1", not "{text}"')
            self.ranged.emit(limits)
