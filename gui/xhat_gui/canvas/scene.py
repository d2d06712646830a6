"""Keeps the canvas's items in step with the document."""

from __future__ import annotations

import dataclasses
import html
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtWidgets import QGraphicsScene

import xhat
from xhat_gui import edits
from xhat_gui.canvas.faces import Face, Pin, face_of
from xhat_gui.canvas.items import BlockItem, NoteItem, WireItem
from xhat_gui.canvas.routing import Router, junctions
from xhat_gui.document import Document
from xhat_gui.edits import End, Point


def tooltip(text: str) -> str:
    """Qt would read a tooltip as markup."""
    return f"<p>{html.escape(text).replace(chr(10), '<br>')}</p>" if text else ""


class Scene(QGraphicsScene):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self.setItemIndexMethod(QGraphicsScene.ItemIndexMethod.NoIndex)
        self.document = document
        self.blocks: dict[str, BlockItem] = {}
        self.wires: dict[tuple[Any, ...], WireItem] = {}
        self.notes: list[NoteItem] = []
        self.report = xhat.Report()
        self.probes: list[str] = []
        self._drawn: Any = None
        self._noted: Any = None
        document.changed.connect(self.sync)
        document.entered.connect(self._start_afresh)

    def _start_afresh(self) -> None:
        self.clearSelection()
        for item in [*self.blocks.values(), *self.wires.values()]:
            self.removeItem(item)
        self.blocks, self.wires, self._drawn = {}, {}, None
        self.sync()

    def selected_blocks(self) -> list[str]:
        return [name for name, item in self.blocks.items() if item.isSelected()]

    def select(self, names: list[str]) -> None:
        self.blockSignals(True)
        self.clearSelection()
        for name in self.blocks.keys() & set(names):
            self.blocks[name].setSelected(True)
        self.blockSignals(False)
        self.selectionChanged.emit()

    def select_all(self) -> None:
        self.select(list(self.blocks))
        for note in self.notes:
            note.setSelected(True)

    @contextmanager
    def edit(self, what: str) -> Iterator[xhat.Diagram]:
        """An edit that first writes down where automatic layout has put things."""
        with self.document.edit(what) as diagram:
            edits.place(diagram, {name: item.at for name, item in self.blocks.items()})
            edits.put(
                diagram, "flipped", [n for n, item in self.blocks.items() if item.face.flipped]
            )
            yield diagram

    def sync(self) -> None:
        diagram = self.document.diagram
        for name in self.blocks.keys() - diagram.blocks.keys():
            self.removeItem(self.blocks.pop(name))
        old = {name: item.face for name, item in self.blocks.items()}
        faces = {
            name: face_of(self.document, name, old.get(name)).measure() for name in diagram.blocks
        }
        self._show_strays(diagram, faces)
        links = self._links(diagram, faces)
        places, flipped = edits.positions(diagram), set(edits.flipped(diagram))
        if unplaced := [name for name in faces if name not in places]:
            places, flipped = self._arranged(unplaced, faces, links, places, flipped)
        for name, face in faces.items():
            face = dataclasses.replace(face, flipped=True).measure() if name in flipped else face
            if name not in self.blocks:
                self.blocks[name] = BlockItem(name, face)
                self.addItem(self.blocks[name])
            elif face != old[name]:
                self.blocks[name].show_face(face)
            self.blocks[name].setPos(*places[name])
        self._sync_wires(links, edits.table(diagram, "tags"))
        self._sync_notes(diagram)
        self.decorate()

    @staticmethod
    def _show_strays(diagram: xhat.Diagram, faces: dict[str, Face]) -> None:
        """A wire to a port that is gone keeps a port to hang on, so that it can be taken off."""
        for wire in diagram.wires:
            for end, output in zip(wire, (True, False), strict=True):
                face = faces.get(edits.block_of(end))
                if face and face.port(end, output) is None:
                    side, port = "outputs" if output else "inputs", end.partition(".")[2] or "?"
                    setattr(face, side, (*getattr(face, side), port))
                    face.measure()

    @staticmethod
    def _links(diagram: xhat.Diagram, faces: dict[str, Face]) -> list[tuple[xhat.Wire, End, End]]:
        links = []
        for wire in diagram.wires:
            source, target = map(edits.block_of, wire)
            if source in faces and target in faces:
                out, into = (
                    faces[source].port(wire.source, True),
                    faces[target].port(wire.target, False),
                )
                if out and into:
                    links.append((wire, (source, out), (target, into)))
        return links

    @staticmethod
    def _arranged(
        names: list[str],
        faces: dict[str, Face],
        links: list[Any],
        places: dict[str, Point],
        flipped: set[str],
    ) -> tuple[dict[str, Point], set[str]]:
        def height(name: str, port: str, output: bool) -> float:
            pin = faces[name].pin(port, output)
            return pin.y + 60 * pin.dy

        sizes = {
            name: (
                max(faces[name].width, faces[name].caption_width - 30),
                faces[name].height + 20 * (len(faces[name].caption) > 1),
            )
            for name in names
        }
        inside = [
            (a[0], height(*a, True), z[0], height(*z, False))
            for _, a, z in links
            if a[0] in sizes and z[0] in sizes
        ]
        found, turned = xhat.arrange(sizes, inside)
        below = max((y + 120 for name, (_, y) in places.items() if name in faces), default=0)
        return places | {name: (x, y + below) for name, (x, y) in found.items()}, flipped | {
            *turned
        }

    def _sync_wires(self, links: list[Any], tags: dict[str, Any]) -> None:
        wanted = dict.fromkeys(links)
        for key in self.wires.keys() - wanted.keys():
            self.removeItem(self.wires.pop(key))
        for key in wanted:
            if key not in self.wires:
                self.wires[key] = WireItem(*key)
                self.addItem(self.wires[key])
            self.wires[key].tag = str(tags.get(".".join(key[2]), ""))[:30]
        used = {
            (end, output)
            for _, *ends in links
            for end, output in zip(ends, (True, False), strict=True)
        }
        outline = []
        for name, item in self.blocks.items():
            pins = item.pins()
            item.open_ports = {
                (port, out) for port, out, _ in pins if ((name, port), out) not in used
            }
            outline.append((item.at, item.face.width, item.face.height, pins))
        drawn = (outline, [(key, item.tag) for key, item in self.wires.items()])
        if drawn != self._drawn:
            self._drawn = drawn
            self.route(list(self.wires.values()), self.router(), claim=True)

    def router(self, without: frozenset[str] = frozenset()) -> Router:
        boxes = []
        for name, item in self.blocks.items():
            if name not in without:
                box = item.body.translated(item.pos())
                boxes.append((box.left(), box.top(), box.right(), box.bottom()))
                if item.face.shape not in ("circle", "port"):
                    x, half = item.at[0], round(item.face.caption_width / 2, -1)
                    depth = 10 + 10 * len(item.face.caption)
                    boxes.append((x - half, box.bottom(), x + half, box.bottom() + depth))
        router = Router(boxes)
        for wire in self.wires.values():  # keep other signals away from each wire's two ends
            for pin in self._pins(wire) if not without else ():
                router.claim(
                    [(pin.x, pin.y), (pin.x + 20 * pin.dx, pin.y + 20 * pin.dy)], wire.source
                )
        return router

    def _pins(self, item: WireItem) -> tuple[Pin, Pin]:
        (source, out), (target, into) = item.source, item.target
        return self.blocks[source].pin(out, True), self.blocks[target].pin(into, False)

    def route(self, items: list[WireItem], router: Router, claim: bool = False) -> None:
        ends = {id(item): self._pins(item) for item in items}
        nets: dict[End, list[WireItem]] = {}

        def length(item: WireItem) -> float:
            a, z = ends[id(item)]
            return abs(a.x - z.x) + abs(a.y - z.y) + 1000 * (z.x < a.x)

        for item in sorted(items, key=length):
            a, z = ends[id(item)]
            item.dots = []
            if item.tag:
                lead = (z.x + 20 * z.dx, z.y + 20 * z.dy)
                item.show_route([(a.x, a.y), (a.x + 20 * a.dx, a.y), lead, (z.x, z.y)])
                continue
            item.show_route(router.route(a, z, item.source))
            nets.setdefault(item.source, []).append(item)
            if claim:
                router.claim(item.points, item.source)
        for net in nets.values():
            net[-1].dots = junctions([item.points for item in net])

    def _sync_notes(self, diagram: xhat.Diagram) -> None:
        if edits.notes(diagram) == self._noted:
            return
        self._noted = edits.notes(diagram)
        while self.notes:
            self.removeItem(self.notes.pop())
        for number, note in enumerate(self._noted):
            self.notes.append(NoteItem(str(note.get("text", "")), number))
            self.notes[-1].setPos(*note["at"])
            self.addItem(self.notes[-1])

    def signal(self, item: WireItem) -> str:
        """The address under which a wire's signal is recorded."""
        name, port = item.source
        single = len(self.blocks[name].face.outputs) == 1
        return self.document.prefix + (name if single else f"{name}.{port}")

    def decorate(self) -> None:
        """Show the last check's faults and signal widths, and the probes."""
        prefix = self.document.prefix
        said: dict[str, list[str]] = {}
        for problem in self.report.problems:
            if problem.block and problem.block.startswith(prefix):
                said.setdefault(problem.block[len(prefix) :].partition("/")[0], []).append(
                    str(problem)
                )
        ports = {(problem.block, problem.port) for problem in self.report.problems}
        for name, block in self.blocks.items():
            block.problem = "\n".join(said.get(name, []))
            block.setToolTip(tooltip(block.problem or f"{name} ({block.face.type})"))
        for item in self.wires.values():
            shape = self.report.shapes.get(prefix + ".".join(item.source), ())
            item.width = "×".join(map(str, shape))
            item.faulty = any(
                (prefix + name, port) in ports for name, port in (item.source, item.target)
            )
            item.probed = self.signal(item) in self.probes
        self.update()

    def show_values(self, displays: dict[str, Any]) -> None:
        texts: dict[str, str] = {}
        for address, value in displays.items():
            if address.startswith(self.document.prefix):
                name = edits.block_of(address.removeprefix(self.document.prefix))
                digits = 3 if np.ndim(value) else 6
                texts.setdefault(name, " ".join(f"{v:.{digits}g}" for v in np.ravel(value)[:4]))
        for name, item in self.blocks.items():
            if item.value != texts.get(name, ""):
                item.value = texts.get(name, "")
                item.update()

    def pin_near(self, at: QPointF, reach: float) -> tuple[End, bool] | None:
        """The nearest port within reach, and whether it is an output."""
        near = [
            (abs(pin.x - at.x()) + abs(pin.y - at.y()), (item.name, port), output)
            for item in self.blocks.values()
            if item.sceneBoundingRect().contains(at)
            for port, output, pin in item.pins()
        ]
        return min(near)[1:] if near and min(near)[0] <= reach else None

    def wire_into(self, end: End) -> WireItem | None:
        return next((item for item in self.wires.values() if item.target == end), None)

    def wire_at(self, at: Point, reach: float = 6) -> WireItem | None:
        area = QRectF(at[0] - reach, at[1] - reach, 2 * reach, 2 * reach)
        return next((item for item in self.items(area) if isinstance(item, WireItem)), None)
