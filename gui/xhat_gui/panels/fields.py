"""One editor for each kind of parameter."""

from __future__ import annotations

import ast
import math
from pathlib import Path
from typing import Any

from PySide6.QtCore import QEvent, Qt, Signal
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QSlider,
    QSpinBox,
    QTableWidget,
    QTableWidgetItem,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

import xhat
from xhat_gui.panels.text import written

_NOTCHES = 200


def _cell(text: str) -> Any:
    """A typed number, or else a formula."""
    try:
        return float(text or 0)
    except ValueError:
        return "=" + text.strip().removeprefix("=")


def _cells(formula: str) -> Any:
    """A formula that lists its elements, as a list of their formulas."""
    text = formula.removeprefix("=").strip()

    def split(node: ast.expr) -> Any:
        if isinstance(node, ast.List):
            return list(map(split, node.elts))
        return _cell(ast.get_source_segment(text, node) or "")

    try:
        return split(ast.parse(text, mode="eval").body)
    except (SyntaxError, ValueError, RecursionError):
        return formula


class MatrixDialog(QDialog):
    def __init__(self, parent: QWidget, name: str, value: Any) -> None:
        super().__init__(parent)
        self.setWindowTitle(name)
        rows = _cells(value) if isinstance(value, str) else value
        rows = rows.tolist() if hasattr(rows, "tolist") else rows
        self._was_single = not isinstance(rows, (list, tuple))
        rows = list(rows) if isinstance(rows, (list, tuple)) else [rows or 0]
        self._is_matrix = bool(rows) and all(isinstance(row, (list, tuple)) for row in rows)
        rows = rows if self._is_matrix else [rows]
        self.table = QTableWidget(len(rows), max(1, *map(len, rows)))
        self.table.horizontalHeader().setDefaultSectionSize(70)
        for i, row in enumerate(rows):
            for j, item in enumerate(row):
                self.table.setItem(i, j, QTableWidgetItem(written(item)))
        sizes = QHBoxLayout()
        for text, count, resize in (
            ("Rows", self.table.rowCount(), self.table.setRowCount),
            ("Columns", self.table.columnCount(), self.table.setColumnCount),
        ):
            box = QSpinBox(minimum=1, maximum=10_000, value=count)
            box.valueChanged.connect(resize)
            sizes.addWidget(QLabel(text))
            sizes.addWidget(box, 1)
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel
        )
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        column = QVBoxLayout(self)
        column.addLayout(sizes)
        column.addWidget(self.table)
        column.addWidget(buttons)
        self.resize(480, 340)

    def value(self) -> Any:
        table = self.table
        items = [
            [table.item(i, j) for j in range(table.columnCount())] for i in range(table.rowCount())
        ]
        rows = [[_cell(item.text() if item else "") for item in row] for row in items]
        if self._was_single and len(rows) == len(rows[0]) == 1:
            return rows[0][0]
        return rows if self._is_matrix or len(rows) > 1 else rows[0]


class _Lines(QPlainTextEdit):
    finished = Signal()

    def focusOutEvent(self, event: Any) -> None:
        super().focusOutEvent(event)
        self.finished.emit()


class Field(QWidget):
    """`edited` gives the value, and whether it is typed text. None means the default."""

    edited = Signal(object, bool)
    slid = Signal(float)
    released = Signal()

    def __init__(self, parameter: xhat.Parameter, models: list[str], folder: Path | None) -> None:
        super().__init__()
        self.parameter, self._folder = parameter, folder
        self._value: Any = None
        self._text, self._range = "", (0.0, 1.0)
        self.slider = QSlider(Qt.Orientation.Horizontal, maximum=_NOTCHES, pageStep=10)
        self.slider.valueChanged.connect(self._slide)
        self.slider.sliderReleased.connect(self.released)
        self.slider.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.editor: Any = self._editor(models)
        for part in (self.slider, self.editor):
            part.installEventFilter(self)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(3)
        row.addWidget(self.editor, 1)
        row.addWidget(self.slider, 1)
        if parameter.kind in ("array", "path"):
            self.button = QToolButton(
                text="…", toolTip="Choose a file" if parameter.textual else "Edit as a table"
            )
            self.button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            self.button.clicked.connect(self._pick_file if parameter.textual else self._edit_matrix)
            row.addWidget(self.button)

    def eventFilter(self, part: Any, event: Any) -> bool:
        """The wheel retunes only a field with the focus; Undo after Enter undoes the edit."""
        passing = event.type() == QEvent.Type.Wheel and not part.hasFocus()
        if event.type() == QEvent.Type.ShortcutOverride and isinstance(part, QLineEdit):
            keys = (QKeySequence.StandardKey.Undo, QKeySequence.StandardKey.Redo)
            passing = part.text() == self._text and any(map(event.matches, keys))
        if passing:
            event.ignore()
        return bool(passing)

    def _editor(self, models: list[str]) -> QWidget:
        parameter = self.parameter
        if parameter.kind == "boolean":
            check = QCheckBox()
            check.clicked.connect(lambda on: self.edited.emit(on, False))
            return check
        if parameter.kind == "table":
            lines = _Lines(placeholderText="name = value", tabChangesFocus=True)
            lines.finished.connect(self._read_lines)
            return lines
        if (parameter.choices and not parameter.item) or parameter.kind == "block":
            box = QComboBox(editable=parameter.kind == "block", minimumContentsLength=8)
            box.setSizeAdjustPolicy(
                QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            )
            box.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
            box.addItems([""] * parameter.optional + [str(c) for c in parameter.choices or models])
            box.textActivated.connect(self._typed)
            if typed := box.lineEdit():
                typed.editingFinished.connect(lambda: self._typed(box.currentText()))
            return box
        line = QLineEdit(minimumWidth=56, maxLength=10**7)
        line.setPlaceholderText("required" if parameter.required else written(parameter.default))
        line.setReadOnly(parameter.kind == "diagram")
        line.editingFinished.connect(lambda: self._typed(line.text()))
        return line

    def show_value(self, value: Any, limits: Any = None) -> None:
        parameter, editor = self.parameter, self.editor
        effective = value if value is not None or parameter.required else parameter.default
        self._value = effective
        if isinstance(editor, QCheckBox):
            editor.setChecked(bool(effective))
        elif isinstance(editor, QPlainTextEdit):
            pairs = effective.items() if isinstance(effective, dict) else ()
            self._text = "\n".join(f"{key} = {written(item)}" for key, item in pairs)
            editor.setPlainText(self._text)
            editor.setFixedHeight(
                16 + editor.fontMetrics().lineSpacing() * min(8, 2 + self._text.count("\n"))
            )
        elif isinstance(editor, QComboBox):
            self._text = written(effective)
            editor.setCurrentText(self._text)
        elif (
            text := "double-click the block"
            if value and parameter.kind == "diagram"
            else written(value)
        ) != self._text or editor.text() != text:
            self._text = text
            editor.setText(text)
            editor.setCursorPosition(0)
        slidable = type(effective) in (int, float) and parameter.kind in ("number", "array")
        self.slider.setVisible(slidable and math.isfinite(effective) and limits is not False)
        if not self.slider.isHidden() and not self.slider.isSliderDown():
            self._place_slider(effective, limits)

    def _place_slider(self, value: float, limits: Any) -> None:
        p = self.parameter
        if isinstance(limits, list) and [type(v) in (int, float) for v in limits] == [True] * 2:
            self._range = (limits[0], limits[1])
        elif p.at_least is not None and p.at_most is not None:
            self._range = (p.at_least, p.at_most)
        elif not (self.slider.hasFocus() and self._range[0] < value < self._range[1]):
            floor = p.at_least if p.at_least is not None else p.above or 0.0
            self._range = (min(0, 4 * value), max(0, 4 * value)) if value else (floor, 1.0)
        low, high = self._range
        share = (value - low) / (high - low) if high > low and math.isfinite(high - low) else 0
        self.slider.blockSignals(True)
        self.slider.setValue(round(_NOTCHES * min(1, max(0, share))))
        self.slider.blockSignals(False)
        self.slider.setToolTip(f"{low:g} to {high:g}")

    def _slide(self, notch: int) -> None:
        low, high = self._range
        notch = max(notch, self.parameter.above is not None and low <= self.parameter.above)
        self.slid.emit(float(f"{low + (high - low) * notch / _NOTCHES:.4g}"))

    def _typed(self, text: str) -> None:
        if text != self._text:
            self._text = text
            self.edited.emit(text if text.strip() else None, True)

    def _read_lines(self) -> None:
        text = self.editor.toPlainText()
        if text == self._text:
            return
        scratch = xhat.Diagram(parameters={"value": 0})
        table: dict[str, Any] = {}
        for name, _, typed in (line.partition("=") for line in text.splitlines() if line.strip()):
            scratch.set("value", typed.strip(), text=True)
            table[name.strip()] = (
                typed.strip() if self.parameter.textual else scratch.parameters["value"]
            )
        self._text = text
        self.edited.emit(table or None, False)

    def _pick_file(self) -> None:
        folder = self._folder or Path.cwd()
        if name := QFileDialog.getOpenFileName(self, self.parameter.name, str(folder))[0]:
            path = Path(name)
            self.edited.emit(
                (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix(), True
            )

    def _edit_matrix(self) -> None:
        value = (
            None
            if self._value is self.parameter.default and self.parameter.required
            else self._value
        )
        self.dialog = MatrixDialog(self, self.parameter.name, value)
        first = self.dialog.value()

        def accept() -> None:
            if self.dialog.value() != first:
                self.edited.emit(self.dialog.value(), False)

        self.dialog.accepted.connect(accept)
        self.dialog.open()
