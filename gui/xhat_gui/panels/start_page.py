"""What the editor shows before a diagram is open."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import (
    QHBoxLayout,
    QPushButton,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

import xhat
from xhat_gui import recovery, theme
from xhat_gui.panels.text import plain_label


def recent_files() -> list[str]:
    stored: Any = theme.settings().value("recent", [], list)
    return [name for name in stored if Path(name).is_file()]


def remember(path: Path) -> None:
    theme.settings().setValue("recent", list(dict.fromkeys([str(path), *recent_files()]))[:10])


class StartPage(QWidget):
    """`chosen` gives a ready diagram's name, a file's path, or a recovered draft."""

    chosen = Signal(object)

    def __init__(self, new: Any, browse: Any) -> None:
        super().__init__()
        title = plain_label("xhat")
        title.setStyleSheet("font-size: 34px; font-weight: bold")
        buttons = QHBoxLayout()
        for text, act in (("New diagram", new), ("Open…", browse)):
            button = QPushButton(text, minimumHeight=34, minimumWidth=140)
            button.clicked.connect(lambda _=False, act=act: act())
            buttons.addWidget(button)
        buttons.addStretch()
        self.list = QTreeWidget(columnCount=2, headerHidden=True, rootIsDecorated=False)
        self.list.setStyleSheet("QTreeWidget::item { padding: 3px }")
        self.list.itemClicked.connect(self._choose)
        self.list.itemActivated.connect(self._choose)
        column = QVBoxLayout(self)
        column.setContentsMargins(60, 30, 60, 30)
        column.setSpacing(12)
        column.addWidget(title)
        column.addWidget(plain_label("Estimators and controllers that must survive real sensors."))
        column.addLayout(buttons)
        column.addWidget(self.list)
        self._targets: list[Any] = []

    def fill(self) -> None:
        ready = []
        for name in xhat.ready_diagrams():
            try:
                ready.append((name, xhat.load(name, check=False).title, name))
            except xhat.DiagramError:
                continue
        drafts = [
            (draft.path.name if draft.path else "untitled", draft.diagram.title, draft)
            for draft in recovery.drafts()
        ]
        recent = [(Path(name).name, str(Path(name).parent), name) for name in recent_files()]
        self.list.clear()
        self._targets = []
        for heading, rows in (
            ("Recovered work", drafts),
            ("Recent files", recent),
            ("Ready diagrams", ready),
        ):
            if rows:
                group = QTreeWidgetItem(self.list, [heading])
                bold = group.font(0)
                bold.setBold(True)
                group.setFont(0, bold)
                for *texts, target in rows:
                    QTreeWidgetItem(group, texts).setData(
                        0, Qt.ItemDataRole.UserRole, len(self._targets)
                    )
                    self._targets.append(target)
        self.list.expandAll()
        self.list.setColumnWidth(0, 280)

    def _choose(self, item: QTreeWidgetItem) -> None:
        if item.parent() and self.isVisible():
            self.chosen.emit(self._targets[item.data(0, Qt.ItemDataRole.UserRole)])
