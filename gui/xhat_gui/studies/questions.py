"""The fields of a study's form, and what the diagram offers to fill them with."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from PySide6.QtWidgets import QFileDialog, QLineEdit, QMenu

import xhat
from xhat_gui import theme
from xhat_gui.canvas.scene import Scene

_MOST_UNGROUPED = 20


def signals(scene: Scene) -> list[str]:
    found = [address.rpartition(".") for address in scene.report.shapes]
    ports = Counter(path for path, _, _ in found)
    return [path if ports[path] == 1 else f"{path}.{port}" for path, _, port in found[:2000]]


def blocks(scene: Scene) -> list[str]:
    return [
        scene.document.prefix + name for name, item in scene.blocks.items() if item.face.outputs
    ]


def parameters(scene: Scene) -> list[str]:
    document = scene.document
    found = list(document.root.parameters)
    for name, spec in document.diagram.blocks.items():
        if not scene.blocks[name].face.missing:
            for key, parameter in xhat.describe(spec.cls).parameters.items():
                if parameter.kind in ("number", "array", "integer"):
                    found.append(f"{document.prefix}{name}.{key}")
    return found


def faults(scene: Scene) -> list[str]:
    found = []
    for name in xhat.block_types(False):
        try:
            found += [name] * ("severity" in xhat.describe(xhat.block_type(name)).roles)
        except xhat.DiagramError:
            continue
    return found


@dataclass
class Text:
    """A typed answer. A name picked from `offers` is added to it as `pattern`, after `joint`;
    with no `joint` it replaces the answer."""

    hint: str
    offers: Callable[[Scene], list[str]] | None = None
    joint: str = " "
    pattern: str = "{}"
    is_file: bool = False


class TextAnswer(QLineEdit):
    def __init__(self, question: Text, scene: Scene) -> None:
        super().__init__(placeholderText=question.hint)
        self._question, self._scene = question, scene
        if question.offers or question.is_file:
            action = self.addAction(theme.icon("more"), QLineEdit.ActionPosition.TrailingPosition)
            action.setToolTip("Choose")
            action.triggered.connect(self._browse if question.is_file else self._offer)

    def _browse(self) -> None:
        folder = str(self._scene.document.path.parent) if self._scene.document.path else ""
        self.setText(QFileDialog.getOpenFileName(self, "Data", folder)[0] or self.text())

    def _offer(self) -> None:
        assert self._question.offers
        names = self._question.offers(self._scene)
        self.menu, groups = QMenu(self), dict[str, Any]()
        for name in names:
            block, dot, _ = name.partition(".")
            grouped = dot and len(names) > _MOST_UNGROUPED
            if grouped and block not in groups:
                groups[block] = self.menu.addMenu(block)
            (groups[block] if grouped else self.menu).addAction(
                name, functools.partial(self._add, name)
            )
        if not names:
            self.menu.addAction("The diagram has none").setEnabled(False)
        self.menu.popup(self.mapToGlobal(self.rect().bottomLeft()))

    def _add(self, name: str) -> None:
        question = self._question
        before = self.text().strip() if question.joint else ""
        added = question.pattern.format(name)
        self.setText(question.joint.join(filter(None, [before, added])))
        if blank := added.partition(" = ")[2]:  # ready to be typed over
            self.setSelection(len(self.text()) - len(blank), len(blank))
        self.setFocus()
