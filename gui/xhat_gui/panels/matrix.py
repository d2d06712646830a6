"""A vector or a matrix, edited as a table."""

from __future__ import annotations

import ast
from typing import Any

from PySide6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QHBoxLayout,
    QLabel,
    QSpinBox,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from xhat_gui.panels.text import written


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
