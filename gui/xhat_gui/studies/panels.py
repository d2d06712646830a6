"""A study's panel: a form, progress with a way to cancel, and the result with its picture."""

from __future__ import annotations

import io
import threading
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QFontDatabase, QPixmap
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QStyle,
)

import xhat
from xhat_gui.runner import Cancelled
from xhat_gui.studies.forms import STUDIES


class Panel(QDialog):
    _advanced = Signal(str, object)
    _ended = Signal(object, str, bytes)

    def __init__(self, window: Any, title: str) -> None:
        super().__init__(window)
        self.setWindowTitle(title)
        self._document, self._study = window.document, STUDIES[title]
        self._cancel = threading.Event()
        self.outcome: Any = None
        form = QFormLayout()
        self.answers = {
            label: self._editor(label, hint) for label, hint in self._study.questions.items()
        }
        for label, editor in self.answers.items():
            form.addRow(label, editor)
        self.buttons = {
            text: QPushButton(text) for text in ("Start", "Cancel", "Save…", "Use these values")
        }
        row = QHBoxLayout()
        for button, act in zip(
            self.buttons.values(),
            (self.start, self._cancel.set, self._save, self._adopt),
            strict=True,
        ):
            button.clicked.connect(lambda _=False, act=act: act())
            row.addWidget(button)
        self.buttons["Use these values"].setVisible(title == "Fit")
        self.buttons["Save…"].setVisible(bool(self._study.saves))
        self.bar, self.text, self.picture = QProgressBar(), QPlainTextEdit(readOnly=True), QLabel()
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.text.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.text.setMinimumWidth(440)
        for part in (row, self.bar, self.text):
            form.addRow(part)  # type: ignore[call-overload]
        self._frame = QScrollArea(widgetResizable=True)
        self._frame.setWidget(self.picture)
        self._frame.setVisible(bool(self._study.saves))
        self.picture.setAlignment(Qt.AlignmentFlag.AlignCenter)
        sides = QHBoxLayout(self)
        sides.addLayout(form, 2)
        sides.addWidget(self._frame, 3)
        self.resize(1280 if self._study.saves else 560, 640)
        self._advanced.connect(self._show_progress)
        self._ended.connect(self._show_outcome)
        self.finished.connect(self._cancel.set)
        self._set_busy(False)

    def _editor(self, label: str, hint: Any) -> Any:
        if isinstance(hint, tuple):
            box = QComboBox()
            box.addItems(hint)
            return box
        if hint is False:
            return QCheckBox()
        line = QLineEdit(placeholderText=hint)
        if label.endswith("file"):
            icon = self.style().standardIcon(QStyle.StandardPixmap.SP_DirOpenIcon)
            browse = line.addAction(icon, QLineEdit.ActionPosition.TrailingPosition)
            browse.triggered.connect(
                lambda: line.setText(QFileDialog.getOpenFileName(self, label)[0] or line.text())
            )
        return line

    def _set_busy(self, busy: bool) -> None:
        done = not busy and self.outcome is not None
        for button, enabled in zip(
            self.buttons.values(), (not busy, busy, done, done), strict=True
        ):
            button.setEnabled(enabled)
        self.bar.setVisible(busy)
        self.bar.setRange(0, 0)

    def forget(self) -> None:
        """Its result belongs to a diagram that is no longer open."""
        self._cancel.set()
        self._show_outcome(None, "", b"")

    def start(self) -> None:
        read = {
            QLineEdit: QLineEdit.text,
            QCheckBox: QCheckBox.isChecked,
            QComboBox: QComboBox.currentText,
        }
        given = {label: read[type(editor)](editor) for label, editor in self.answers.items()}  # type: ignore[operator]
        self._cancel.clear()
        self._set_busy(True)
        threading.Thread(target=self._work, args=(self._document.root, given), daemon=True).start()

    def _work(self, diagram: xhat.Diagram, given: dict[str, Any]) -> None:
        def listen(task: str, fraction: float | None) -> None:
            if self._cancel.is_set():
                raise Cancelled
            self._advanced.emit(task, fraction)

        picture = io.BytesIO()
        try:
            with xhat.on_progress(listen):
                outcome = self._study.run(diagram, given)
                if self._study.saves:
                    outcome.plot(picture)
            self._ended.emit(outcome, str(outcome), picture.getvalue())
        except KeyboardInterrupt:
            self._ended.emit(None, "Cancelled.", b"")
        except Exception as error:
            self._ended.emit(None, str(error), b"")

    def _show_progress(self, task: str, fraction: float | None) -> None:
        self.bar.setRange(0, 0 if fraction is None else 100)
        self.bar.setValue(round(100 * (fraction or 0)))
        self.bar.setFormat(f"{task} %p%")

    def _show_outcome(self, outcome: Any, text: str, content: bytes) -> None:
        self.outcome, picture = outcome, QPixmap()
        self.text.setLineWrapMode(QPlainTextEdit.LineWrapMode(int(outcome is None)))
        self.text.setPlainText(text)
        if content and picture.loadFromData(content):
            width = min(picture.width(), self._frame.width() - 24)
            picture = picture.scaledToWidth(width, Qt.TransformationMode.SmoothTransformation)
        self.picture.setPixmap(picture)
        self._set_busy(False)

    def _save(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save", "", self._study.saves)[0]:
            try:
                self.outcome.save(name)
            except xhat.XhatError as error:
                self.text.appendPlainText(f"\n{error}")

    def _adopt(self) -> None:
        with self._document.edit("Use the fitted values", top=True) as diagram:
            for address, value in self.outcome.values.items():
                diagram.set(address, value)


def open(window: Any, title: str) -> Panel:
    """Show a study's panel. It keeps its answers for as long as the window is open."""
    panels = [panel for panel in window.findChildren(Panel) if panel.windowTitle() == title]
    panel: Panel = panels[0] if panels else Panel(window, title)
    if "Plant" in panel.answers:
        for name in window.scene.selected_blocks()[:1]:
            panel.answers["Plant"].setText(window.document.prefix + name)
    panel.show()
    panel.raise_()
    return panel
