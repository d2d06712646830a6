"""Forms made from parameters: for the selected block, and for the diagram itself."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFormLayout, QLabel, QLineEdit, QScrollArea, QWidget

import xhat
from xhat_gui import edits, theme
from xhat_gui.canvas.operations import Operations
from xhat_gui.canvas.scene import tooltip
from xhat_gui.panels.fields import Field
from xhat_gui.panels.palette import help_text
from xhat_gui.panels.text import plain_label, written

# Called with the value, whether it is typed text, and a key under which edits merge.
Setter = Callable[[Any, bool, Any], None]


def _explained(parameter: xhat.Parameter) -> str:
    bounds = [
        f"{name.replace('_', ' ')} {bound:g}"
        for name in ("above", "at_least", "below", "at_most")
        if (bound := getattr(parameter, name)) is not None and abs(bound) < 1e15
    ]
    formula = [] if parameter.textual or parameter.kind == "block" else ["=formulas work too"]
    return "\n".join(filter(None, [parameter.doc, ", ".join(bounds), *formula]))


class Inspector(QScrollArea):
    """The selected block's parameters; with no block selected, the diagram's."""

    def __init__(self, operations: Operations) -> None:
        super().__init__(widgetResizable=True, minimumWidth=290)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._operations, self._scene, self._document = (
            operations,
            operations.scene,
            operations.document,
        )
        self.fields: dict[str, Field] = {}
        self.texts: dict[str, QLineEdit] = {}
        self._outline: Any = None
        self._name: str | None = None
        for signal in (
            self._scene.selectionChanged,
            self._document.changed,
            self._document.entered,
        ):
            signal.connect(self.refresh)

    def refresh(self, anew: bool = False) -> None:
        diagram, chosen = self._document.diagram, self._scene.selected_blocks()
        self._name = name = chosen[0] if len(chosen) == 1 and chosen[0] in diagram else None
        spec = diagram.blocks[name] if name else None
        outline = (
            self._document.prefix,
            name,
            spec and spec.type,
            list(diagram.parameters),
            len(diagram.blocks),
        )
        if outline != self._outline or anew:
            self._outline = outline
            self._build(spec)
        sliders = edits.table(diagram, "sliders")
        for key, field in self.fields.items():
            if spec:
                field.show_value(spec.values.get(key), sliders.get(f"{name}.{key}"))
            elif key.startswith("run."):
                field.show_value(self._document.root.run.get(key[4:]), False)
            else:
                field.show_value(diagram.parameters[key], sliders.get(key))
        texts = {"name": name, "label": spec.label} if spec else {"title": diagram.title}
        for key, text in texts.items():
            self.texts[key].setText(text)
            self.texts[key].setCursorPosition(0)
        self.show_fault()

    def show_fault(self) -> None:
        if self._outline is None:
            return
        block = self._scene.blocks.get(self._name or "")
        self._fault.setText(block.problem if block else "")
        self._form.setRowVisible(self._fault, bool(self._fault.text()))

    def _build(self, spec: xhat.BlockSpec | None) -> None:
        page = QWidget()
        self.fields, self.texts, self._form = {}, {}, QFormLayout(page)
        self._form.setRowWrapPolicy(QFormLayout.RowWrapPolicy.DontWrapRows)
        self._form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._fault = plain_label(wrap=True)
        self._fault.setStyleSheet(f"color: {theme.current.error}")
        self._form.addRow(self._fault)
        if spec:
            self._block_rows(str(self._name), spec)
        else:
            self._diagram_rows()
        if old := self.takeWidget():  # one of its editors may be in the middle of a signal
            for child in old.findChildren(QWidget):
                child.blockSignals(True)
            old.deleteLater()
        self.setWidget(page)

    def _heading(self, text: str) -> None:
        label = plain_label(text)
        label.setStyleSheet("font-weight: bold; margin-top: 4px")
        self._form.addRow(label)

    def _text_row(self, key: str, apply: Callable[[str], None], hint: str = "") -> None:
        line = self.texts[key] = QLineEdit(placeholderText=hint)

        def finish() -> None:
            if line.isModified():
                line.setModified(False)
                try:
                    apply(line.text().strip())
                except xhat.DiagramError as error:
                    self.refresh()
                    self._fault.setText(str(error))
                    self._form.setRowVisible(self._fault, True)

        line.editingFinished.connect(finish)
        self._form.addRow(key, line)

    def _field_row(self, key: str, parameter: xhat.Parameter, apply: Setter) -> None:
        models = [f"@{name}" for name in self._document.diagram.blocks if name != self._name]
        field = self.fields[key] = Field(parameter, models, self._document.root.folder)
        field.edited.connect(lambda value, text: apply(value, text, None))
        field.slid.connect(lambda value: apply(value, False, (self._name, key)))
        field.released.connect(self._document.end_merging)
        label = plain_label(
            f"{parameter.name} ({parameter.unit})" if parameter.unit else parameter.name
        )
        for widget in (label, field):
            widget.setToolTip(tooltip(_explained(parameter)))
        if parameter.kind == "table":
            self._form.addRow(label)
            self._form.addRow(field)
        else:
            self._form.addRow(label, field)

    def _block_rows(self, name: str, spec: xhat.BlockSpec) -> None:
        def setter(key: str) -> Setter:
            return lambda value, text, merge: self._operations.set_value(
                name, key, value, text, merge
            )

        self._heading(spec.type_name)
        self._text_row("name", lambda text: self._operations.rename(name, text))
        self._text_row(
            "label", lambda text: setter("label")(text, False, None), "shown in place of the name"
        )
        try:
            info = xhat.describe(spec.cls)
        except xhat.DiagramError:
            for key, value in spec.values.items():
                self._form.addRow(plain_label(key), plain_label(written(value)[:200], wrap=True))
            return
        for key, parameter in info.parameters.items():
            self._field_row(key, parameter, setter(key))
        for key in spec.values.keys() - info.parameters.keys():  # shown so that it can be emptied
            self._field_row(key, xhat.Parameter(key, doc="unknown to this block"), setter(key))
        about = QLabel(help_text("", info), wordWrap=True)
        about.setStyleSheet(f"color: {theme.current.faint}")
        self._form.addRow(about)

    def _diagram_rows(self) -> None:
        document = self._document

        def retitle(text: str) -> None:
            with document.edit("Change the title") as diagram:
                diagram.title = text

        def declare(text: str) -> None:
            name, _, value = (part.strip() for part in text.partition("="))
            if not name.isidentifier() or name in ("t", "run"):
                raise xhat.DiagramError(f'"{name}" cannot name a parameter. Write, say, tau = 2')
            with document.edit(f"Add {name}") as diagram:
                diagram.parameters[name] = 0
                diagram.set(name, value or "0", text=True)

        def setter(address: str) -> Setter:
            def apply(value: Any, text: bool, merge: Any) -> None:
                in_run = address.startswith("run.")
                with document.edit(f"Change {address}", merge, top=in_run) as diagram:
                    if value is not None:
                        diagram.set(address, value, text=text)
                    else:
                        (diagram.run if in_run else diagram.parameters).pop(
                            address.removeprefix("run."), None
                        )

            return apply

        self._heading("Diagram")
        self._text_row("title", retitle)
        self._heading("Named parameters")
        for name, value in document.diagram.parameters.items():
            textual = isinstance(value, str) and not value.startswith("=")
            parameter = xhat.Parameter(
                name, kind="text" if textual else "array", doc="empty it to remove it"
            )
            self._field_row(name, dataclasses.replace(parameter, default=None), setter(name))
        self._text_row("new", declare, "name = value")
        self._heading("Run")
        for key, parameter in xhat.describe(xhat.RunSettings).parameters.items():
            self._field_row(f"run.{key}", parameter, setter(f"run.{key}"))
