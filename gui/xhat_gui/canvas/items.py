"""The blocks, wires and notes on the canvas."""

from __future__ import annotations

import itertools
from typing import Any

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import (
    QColor,
    QFontMetricsF,
    QPainter,
    QPainterPath,
    QPainterPathStroker,
    QPen,
    QPolygonF,
)
from PySide6.QtWidgets import QGraphicsItem

import xhat
from xhat_gui import theme
from xhat_gui.canvas.faces import Face, Pin, font, text_width
from xhat_gui.edits import End, Point

Flag, Align = QGraphicsItem.GraphicsItemFlag, Qt.AlignmentFlag
# The room beside a metric's port for its value.
READING = 84


def polygon(points: Any) -> QPolygonF:
    return QPolygonF([QPointF(x, y) for x, y in points])


def write(painter: QPainter, x: float, y: float, text: str, size: int, align: int = 0) -> None:
    """Plain text that starts (1), is centred (0) or ends (-1) at a point."""
    painter.setFont(font(size))
    painter.drawText(QPointF(x - text_width(text, size) * (1 - align) / 2, y + 0.36 * size), text)


def tag_width(tag: str) -> float:
    return text_width(tag, 11) + 10


def spelt(values: list[float], width: float, size: int, lines: int = 1) -> list[str]:
    """Lines of whole numbers, ending in "…" where some find no room: a cut one would be wrong."""
    metrics = QFontMetricsF(font(size))
    words = [f"{value:.{6 if len(values) == 1 else 3}g}" for value in values]
    done: list[str] = []
    while words and len(done) < lines:
        line, mark = words.pop(0), " …" * (len(done) == lines - 1)
        while words:
            longer = f"{line}  {words[0]}"
            if metrics.horizontalAdvance(longer + mark * (len(words) > 1)) > width:
                break
            line, words = longer, words[1:]
        done.append(line + mark * bool(words))
    return done


class _Movable(QGraphicsItem):
    def __init__(self) -> None:
        super().__init__()
        self.setFlag(Flag.ItemIsSelectable)

    @property
    def at(self) -> Point:
        return self.x(), self.y()


class BlockItem(_Movable):
    def __init__(self, name: str, face: Face) -> None:
        super().__init__()
        self.name, self.problem = name, ""
        # The numbers that a run reports, with their unit, by port; "" is a block's only one.
        self.values: dict[str, tuple[list[float], str]] = {}
        self.open_ports: set[tuple[str, bool]] = set()
        self.setZValue(1)
        self.show_face(face)

    def show_face(self, face: Face) -> None:
        self.prepareGeometryChange()
        self.face = face
        self.body = QRectF(-face.width / 2, -face.height / 2, face.width, face.height)
        spare = max(24.0, (face.caption_width - face.width) / 2 + 2)
        self._bounds = self.body.adjusted(-spare, -34 if face.shape == "circle" else -8, spare, 34)
        if face.reports and face.outputs:
            self._bounds |= self.body.translated(READING * (-1 if face.flipped else 1), 0)

    def obstacles(self) -> list[tuple[float, float, float, float]]:
        """What wires go around, each as left, top, right and bottom: the body and the caption."""
        face, (x, y) = self.face, self.at
        bottom = y + face.height / 2
        boxes = [(x - face.width / 2, bottom - face.height, x + face.width / 2, bottom)]
        half, depth = round(face.caption_width / 2, -1), 10 + 10 * len(face.caption)
        if face.shape == "circle" and len(face.inputs) < 3:
            boxes.append((x - half, y - 20 - depth, x + half, y - 20))
        elif face.shape not in ("circle", "port"):
            boxes.append((x - half, bottom, x + half, bottom + depth))
        return boxes

    def explanation(self) -> str:
        lines = [self.problem or f"{self.name} ({self.face.type})"]
        for port, (numbers, unit) in self.values.items():
            text = ", ".join(f"{value:.9g}" for value in numbers[:40]) + " …" * (len(numbers) > 40)
            lines.append(f"{port or 'value'} = {text} {unit}")
        return "\n".join(lines)

    def boundingRect(self) -> QRectF:
        return self._bounds

    def shape(self) -> QPainterPath:
        path = QPainterPath()
        path.addRect(self.body)
        return path

    def pins(self) -> list[tuple[str, bool, Pin]]:
        """Each port, whether it is an output, and its place in the scene."""
        face = self.face
        sides = ((False, face.inputs), (True, face.outputs))
        return [(port, out, self.pin(port, out)) for out, ports in sides for port in ports]

    def pin(self, port: str, output: bool) -> Pin:
        pin, (x, y) = self.face.pin(port, output), self.at
        return Pin(pin.x + x, pin.y + y, pin.dx, pin.dy)

    def _outline(self) -> QPainterPath:
        face, body, path = self.face, self.body, QPainterPath()
        if face.shape == "triangle":
            tip = body.left() if face.flipped else body.right()
            path.addPolygon(polygon([(-tip, body.top()), (tip, 0), (-tip, body.bottom())]))
            path.closeSubpath()
        elif face.shape == "circle":
            path.addEllipse(body)
        elif face.shape == "port":
            path.addRoundedRect(body.adjusted(0, 8, 0, -8), 12, 12)
        else:
            path.addRoundedRect(body, *[2 if face.shape == "bar" else 6] * 2)  # type: ignore[call-overload]
        return path

    def paint(self, painter: QPainter, option: Any, widget: Any = None) -> None:
        face, look, outline = self.face, theme.current, self._outline()
        colour = QColor(look.faint) if face.missing else theme.family(face.category)
        if self.isSelected() or self.problem:
            halo = QColor(look.accent if self.isSelected() else look.error)
            halo.setAlpha(95)
            painter.strokePath(outline, QPen(halo, 8, j=Qt.PenJoinStyle.RoundJoin))
        style = Qt.PenStyle.DashLine if face.missing else Qt.PenStyle.SolidLine
        painter.setPen(QPen(QColor(look.error) if self.problem else colour, 1.6, style))
        painter.setBrush(theme.tint(colour, 0.6 if face.shape == "bar" else 0.13))
        painter.drawPath(outline)
        if painter.worldTransform().m11() < 0.3:
            return
        self._paint_ports(painter, colour)
        painter.setPen(QPen(QColor(look.text), 1.3))
        self._paint_face(painter)
        above, aside = face.shape == "circle", face.shape == "circle" and len(face.inputs) == 3
        top = self.body.top() + 4 - 14 * len(face.caption) if above else self.body.bottom() + 11
        for number, line in enumerate(face.caption if face.shape != "port" else ()):
            write(painter, 8 * aside, top + 14 * number, line, 12, int(aside))
        painter.setPen(colour)
        for port, (numbers, _) in self.values.items():
            port = port or "".join(face.outputs[:1])
            if (port, True) in self.open_ports and port in face.outputs:
                pin = face.pin(port, True)
                for line in spelt(numbers, READING - 10, 11):
                    write(painter, pin.x + 8 * pin.dx, pin.y, line, 11, pin.dx)

    def shown(self) -> list[str]:
        """The lines on a Display."""
        numbers, unit = self.values.get("", ([], ""))
        lines = spelt(numbers, self.face.width - 8, 13 if len(numbers) == 1 else 11, 2) or ["–"]
        return [*lines, unit[:14]] if unit and len(lines) == 1 else lines

    def _paint_face(self, painter: QPainter) -> None:
        face = self.face
        middle = (face.margins[0] - face.margins[1]) / 2
        if face.shape == "triangle":
            middle = face.width * (0.17 if face.flipped else -0.17)
        if face.glyph:
            for stroke in face.glyph:
                painter.drawPolyline(polygon((middle + 17 * x, -12 * y) for x, y in stroke))
        elif face.type == "Display":
            lines, single = self.shown(), len(self.values.get("", ([],))[0]) == 1
            for number, line in enumerate(lines):
                size = 13 if single and not number else 11
                write(painter, 0, 15 * number - 7.5 * (len(lines) - 1), line, size)
        elif face.shape not in ("circle", "bar"):
            y = -8.5 * sum(line != "-" for line in face.lines)
            for line in face.lines:
                if line == "-":
                    half = max(text_width(line, 13) for line in face.lines) / 2 + 2
                    painter.drawLine(QPointF(middle - half, y), QPointF(middle + half, y))
                else:
                    write(painter, middle, y + 8.5, line, 13)
                    y += 17

    def _paint_ports(self, painter: QPainter, colour: QColor) -> None:
        face, look = self.face, theme.current
        for output, ports in ((False, face.inputs), (True, face.outputs)):
            named = face.named(ports)
            for number, port in enumerate(ports):
                pin = face.pin(port, output)
                if (port, output) in self.open_ports:
                    painter.setPen(QPen(colour if output else QColor(look.error), 1.4))
                    painter.setBrush(QColor(look.paper))
                    painter.drawEllipse(QPointF(pin.x, pin.y), 3.5, 3.5)
                painter.setPen(QColor(look.faint if named else look.text))
                if named:
                    write(painter, pin.x - 6 * pin.dx, pin.y, port, 10, -pin.dx)
                elif not output and number < len(face.signs):
                    sign = face.signs[number].replace("-", "−")
                    write(painter, pin.x - 10 * pin.dx, pin.y - 9 * pin.dy, sign, 14)


class WireItem(QGraphicsItem):
    def __init__(self, wire: xhat.Wire, source: End, target: End) -> None:
        super().__init__()
        self.wire, self.source, self.target = wire, source, target
        self.points: list[Point] = []
        self.dots: list[Point] = []
        self.width = self.tag = ""
        self.faulty = self.probed = False
        self._path, self._bounds = QPainterPath(), QRectF()
        self.setFlag(Flag.ItemIsSelectable)

    def show_tag(self, tag: str) -> None:
        self.tag = tag
        self.setZValue(0.5 if tag else 0)  # over the plain wires of its signal

    def show_route(self, points: list[Point]) -> None:
        self.prepareGeometryChange()
        self.points, self._path = points, QPainterPath()
        for part in (points[:2], points[2:]) if self.tag else (points,):
            self._path.addPolygon(polygon(part))
        spare = 14 + tag_width(self.tag)
        self._bounds = self._path.boundingRect().adjusted(-spare, -18, spare, 18)

    def boundingRect(self) -> QRectF:
        return self._bounds

    def shape(self) -> QPainterPath:
        stroker = QPainterPathStroker()
        stroker.setWidth(10)
        path = stroker.createStroke(self._path)
        path.setFillRule(Qt.FillRule.WindingFill)
        for box in self._tag_boxes()[1:]:
            path.addRect(box)
        return path.simplified() if self.tag else path

    def _tag_boxes(self) -> list[QRectF]:
        boxes = []
        for (port, _), (x, y) in (self.points[:2], self.points[:1:-1]) if self.tag else ():
            span = tag_width(self.tag)
            boxes.append(QRectF(x if x >= port else x - span, y - 8, span, 16))
        if boxes and boxes[0].intersects(boxes[1]):  # on a short wire, the two are one
            return [boxes[0] | boxes[1]] * 2
        return boxes

    def longest_stretch(self) -> tuple[Point, Point]:
        """Of the level ones; of a tagged wire, the one at its input."""
        stretches = itertools.pairwise(self.points[2:] if self.tag else self.points)
        return max(stretches, key=lambda ends: abs(ends[0][0] - ends[1][0]))

    def middle(self) -> Point:
        a, b = self.longest_stretch()
        return (a[0] + b[0]) / 2, (a[1] + b[1]) / 2

    def paint(self, painter: QPainter, option: Any, widget: Any = None) -> None:
        look, lit = theme.current, self.isSelected() or self.probed
        colour = QColor(look.error if self.faulty else look.accent if lit else look.wire)
        thickness = (2.4 if self.width else 1.3) + self.isSelected()
        painter.strokePath(self._path, QPen(colour, thickness, c=Qt.PenCapStyle.FlatCap))
        if len(self.points) < 2 or painter.worldTransform().m11() < 0.3:
            return
        (x0, y0), (x, y) = self.points[-2:]
        dx, dy = (x > x0) - (x < x0), (y > y0) - (y < y0)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(colour)
        wings = [(x - 9 * dx + 4.5 * side * dy, y - 9 * dy + 4.5 * side * dx) for side in (1, -1)]
        painter.drawPolygon(polygon([(x + dx, y + dy), *wings]))
        for dot in self.dots:
            painter.drawEllipse(QPointF(*dot), 3.2, 3.2)
        painter.setPen(QPen(colour, 1.3))
        painter.setBrush(QColor(look.paper))
        (x0, y0), (x1, _) = self.points[:2]
        if self.probed and not self.tag:
            painter.drawEllipse(QPointF(*self.middle()), 4.5, 4.5)
        for box in self._tag_boxes():
            painter.drawRoundedRect(box, 8, 8)
            write(painter, box.center().x(), box.center().y(), self.tag, 11)
        painter.setPen(QColor(look.faint))
        way = 1 if x1 > x0 else -1
        write(painter, x0 + 4 * way, y0 - 8, self.width, 9, way)


class NoteItem(_Movable):
    """A note of the layout, by its number."""

    def __init__(self, text: str, number: int) -> None:
        super().__init__()
        self.text, self.number = text[:5000], number
        self.setZValue(-1)
        self._flags = int(Qt.TextFlag.TextWordWrap)
        room = QFontMetricsF(font(13)).boundingRect(QRectF(0, 0, 320, 1e4), self._flags, self.text)
        self._rect = QRectF(0, 0, room.width() + 2, room.height())

    def boundingRect(self) -> QRectF:
        return self._rect.adjusted(-11, -9, 11, 9)

    def paint(self, painter: QPainter, option: Any, widget: Any = None) -> None:
        look = theme.current
        painter.setPen(QPen(QColor(look.accent), 1.5) if self.isSelected() else Qt.PenStyle.NoPen)
        painter.setBrush(theme.tint(QColor("#e9b949"), 0.16))
        painter.drawRoundedRect(self._rect.adjusted(-10, -8, 10, 8), 5, 5)
        painter.setPen(QColor(look.text))
        painter.setFont(font(13))
        painter.drawText(self._rect, self._flags, self.text)
