"""What the editor tells the user around the canvas: the description, faults, and refusals."""

from __future__ import annotations

from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QLabel,
    QListWidget,
    QListWidgetItem,
    QToolButton,
    QWidget,
)

import xhat
from xhat_gui import theme
from xhat_gui.panels.text import plain_label


class Description(QFrame):
    def __init__(self) -> None:
        super().__init__(objectName="description")
        self.label, self._wanted = plain_label(wrap=True), True
        self.button = QToolButton(text="×", autoRaise=True, toolTip="Hide; View shows it again")
        self.button.clicked.connect(self.toggle)
        row = QHBoxLayout(self)
        row.setContentsMargins(10, 6, 2, 6)
        row.addWidget(self.label, 1)
        row.addWidget(self.button, 0, Qt.AlignmentFlag.AlignTop)

    def show_text(self, text: str) -> None:
        self.label.setText(text.strip()[:1500])
        self.setVisible(bool(self.label.text()) and self._wanted)
        style = f"#description {{ background: {theme.tint(theme.family('Faults'), 0.12).name()} }}"
        if style != self.styleSheet():
            self.setStyleSheet(style)

    def toggle(self) -> None:
        self._wanted = not self._wanted
        self.show_text(self.label.text())


class Problems(QListWidget):
    """`chosen` gives the path of the block that a clicked entry is about."""

    chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__(wordWrap=True)
        self._listed: list[xhat.Problem] = []
        self.setFixedHeight(72)
        self.itemClicked.connect(lambda i: self.chosen.emit(self._listed[self.row(i)].block or ""))

    def fill(self, problems: list[xhat.Problem]) -> None:
        self._listed = problems[:200]
        self.clear()
        for problem in self._listed:
            mild = problem.message.startswith("warning: ")
            colour = theme.current.warning if mild else theme.current.error
            QListWidgetItem(str(problem), self).setForeground(QColor(colour))
        self.setVisible(bool(problems))


class Refusal(QLabel):
    """Says over the canvas, for a while, why something was not done."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent, textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.setStyleSheet("background: #b4232a; color: white; padding: 8px; border-radius: 5px")
        self._timer = QTimer(self, singleShot=True, interval=12_000)
        self._timer.timeout.connect(self.hide)
        self.hide()

    def say(self, text: str) -> None:
        room: Any = self.parentWidget()
        self.setText(text[:600])
        width = min(self.fontMetrics().horizontalAdvance(self.text()) + 40, room.width() - 40)
        height = self.heightForWidth(width)
        self.setGeometry((room.width() - width) // 2, room.height() - height - 14, width, height)
        self.show()
        self.raise_()
        self._timer.start()

    def mousePressEvent(self, event: Any) -> None:
        self.hide()
