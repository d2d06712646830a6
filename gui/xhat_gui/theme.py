"""Colours and icons, light and dark."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

from PySide6.QtCore import QPointF, QRectF, QSettings, Qt
from PySide6.QtGui import QColor, QIcon, QPainter, QPalette, QPen, QPixmap, QPolygonF
from PySide6.QtWidgets import QApplication

_FAMILIES = {
    "Sources": "#2e9e6b", "Math": "#64748b", "Continuous": "#3b82f6", "Sampled": "#0ea5b7",
    "Nonlinear": "#a1745a", "Routing": "#64748b", "Structure": "#7c8594", "Sinks": "#7c6fd6",
    "Plants": "#2563eb", "Faults": "#c99700", "Observers": "#a855f7", "Reconciliators": "#db2777",
    "Controllers": "#ea7a1b", "Metrics": "#65a30d",
}  # fmt: skip
_TRACES = [
    "#2f7ed8",
    "#f28e2b",
    "#2ca56c",
    "#e15759",
    "#9b6dd7",
    "#a9744f",
    "#e377c2",
    "#8a939b",
    "#b5b82e",
    "#17becf",
]


@dataclass
class Theme:
    dark: bool
    window: str
    paper: str
    grid: str
    text: str
    faint: str
    wire: str
    accent: str = "#2f7ed8"
    error: str = "#e5484d"
    warning: str = "#b7791f"


LIGHT = Theme(False, "#f3f4f6", "#ffffff", "#dde1e7", "#1f2933", "#6b7683", "#465261")
DARK = Theme(
    True,
    "#262a31",
    "#1b1e23",
    "#343a43",
    "#e4e7eb",
    "#98a2ae",
    "#aab4c0",
    "#5aa2f0",
    "#ff8589",
    "#f0c05a",
)
current = LIGHT


def settings() -> QSettings:
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "xhat", "editor")


def family(category: str) -> QColor:
    if category in _FAMILIES:
        return QColor(_FAMILIES[category])
    return QColor.fromHsv(zlib.crc32(category.encode()) % 360, 150, 180)


def trace(number: int, count: int = 1) -> QColor:
    if count > len(_TRACES):
        return QColor.fromHsv(int(330 * number / count), 190, 230 if number % 2 else 170)
    return QColor(_TRACES[number % len(_TRACES)])


def tint(colour: QColor, share: float) -> QColor:
    """The paper with a share of a colour mixed in."""
    pairs = zip(QColor(current.paper).getRgb(), colour.getRgb(), strict=True)  # type: ignore[call-overload]
    return QColor(*(round(a + share * (b - a)) for a, b in pairs))


def apply(dark: bool) -> None:
    global current
    current = t = DARK if dark else LIGHT
    palette, Role = QPalette(QColor(t.window), QColor(t.window)), QPalette.ColorRole
    for roles, colour in (
        ((Role.Base, Role.ToolTipBase), t.paper),
        ((Role.Text, Role.WindowText, Role.ButtonText, Role.ToolTipText), t.text),
        ((Role.PlaceholderText,), t.faint),
        ((Role.Highlight, Role.Link), t.accent),
        ((Role.HighlightedText,), "#ffffff"),
    ):
        for role in roles:
            palette.setColor(role, QColor(colour))
    for role in (Role.Text, Role.WindowText, Role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, role, QColor(t.faint))
    if dark:  # Fusion draws outlines darker than the window, and check boxes on the base colour
        palette.setColor(Role.Base, QColor("#3a404a"))
    if QApplication.style().objectName() != "fusion":
        QApplication.setStyle("fusion")
    QApplication.setPalette(palette)


# Filled polygons on a square of 16.
_ICONS: dict[str, list[list[tuple[float, float]]]] = {
    "run": [[(4, 2), (14, 8), (4, 14)]],
    "pause": [[(3, 3), (6.5, 3), (6.5, 13), (3, 13)], [(9.5, 3), (13, 3), (13, 13), (9.5, 13)]],
    "step": [[(2, 3), (10, 8), (2, 13)], [(11, 3), (13.5, 3), (13.5, 13), (11, 13)]],
    "more": [[(3.5, 6), (12.5, 6), (8, 11)]],
    "stop": [[(3, 3), (13, 3), (13, 13), (3, 13)]],
    "reset": [[(14, 3), (6, 8), (14, 13)], [(2.5, 3), (5, 3), (5, 13), (2.5, 13)]],
}


def icon(name: str, colour: QColor | None = None) -> QIcon:
    """A transport symbol, the application's mark, or else a swatch of the colour."""
    picture = QPixmap(64, 64)
    picture.fill(Qt.GlobalColor.transparent)
    painter = QPainter(picture)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.scale(4, 4)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(colour or QColor("#2e9e6b" if name == "run" else "#7b8794"))
    for polygon in _ICONS.get(name, ()):
        painter.drawPolygon(QPolygonF([QPointF(*point) for point in polygon]))
    if name == "xhat":
        painter.drawRoundedRect(QRectF(0, 0, 16, 16), 3, 3)
        painter.setPen(QPen(QColor("white"), 1.5))
        for line in ((5, 7, 11, 13), (11, 7, 5, 13), (5, 5, 8, 3), (8, 3, 11, 5)):
            painter.drawLine(*line)
    elif name not in _ICONS:
        painter.drawRoundedRect(QRectF(3, 4, 10, 8), 2, 2)
    painter.end()
    return QIcon(picture)
