"""The docked scopes, which share one time axis."""

from __future__ import annotations

import csv
import functools
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QDockWidget, QFileDialog, QMainWindow, QMenu

import xhat
from xhat_gui.scopes.scope import Scope

_SIDE_BY_SIDE = 3


class ScopeArea(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockNestingEnabled(True)
        self.scopes: dict[str, Scope] = {}
        self._docks: dict[str, QDockWidget] = {}
        self._plots: list[xhat.Plot] | None = None
        self.until = self._latest = 0.0

    def paintEvent(self, event: Any) -> None:
        super().paintEvent(event)
        if not self.scopes:
            hint = "Scopes appear here when the diagram runs (F5). Click a wire to probe it."
            with QPainter(self) as painter:
                painter.setPen(self.palette().placeholderText().color())
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, hint)

    def clear(self) -> None:
        self._arrange([])

    def forget(self, keep_ghosts: bool = False) -> None:
        """Empty every scope; what it showed stays as its ghost."""
        self._latest = 0.0
        for scope in self.scopes.values():
            if scope.series:
                scope.begin(keep_ghosts)

    def take(self, piece: xhat.Result) -> None:
        if piece.plots is not self._plots:
            self._arrange(piece.plots)
        if len(piece.t):
            sharp, self._latest = piece.with_events(), float(piece.t[-1])
            for scope in self.scopes.values():
                scope.take(piece, sharp)

    def _arrange(self, plots: list[xhat.Plot]) -> None:
        self._plots, wanted = plots, {plot.name: plot for plot in plots}
        changed = wanted.keys() != self.scopes.keys()
        for name in self.scopes.keys() - wanted.keys():
            del self.scopes[name]
            self.removeDockWidget(self._docks[name])
            self._docks.pop(name).deleteLater()
        for name, plot in wanted.items():
            if name not in self.scopes:
                self._add(plot)
            elif self.scopes[name].plot != plot:
                self.scopes[name].redefine(plot)
            self._docks[name].setWindowTitle(plot.title)
        if changed:
            QTimer.singleShot(0, self, self._share_width)

    def _share_width(self) -> None:
        docks = list(self._docks.values())
        width = self.width() // max(1, min(len(docks), _SIDE_BY_SIDE))
        self.resizeDocks(docks, [width] * len(docks), Qt.Orientation.Horizontal)

    def _add(self, plot: xhat.Plot) -> None:
        scope, dock = Scope(plot), QDockWidget(plot.title)
        dock.setWidget(scope)
        dock.setFeatures(dock.features() & ~QDockWidget.DockWidgetFeature.DockWidgetClosable)
        others = list(self._docks.values())
        self.addDockWidget(Qt.DockWidgetArea.TopDockWidgetArea, dock, Qt.Orientation.Horizontal)
        if len(others) >= _SIDE_BY_SIDE:
            self.tabifyDockWidget(others[len(others) % _SIDE_BY_SIDE], dock)
        self.scopes[plot.name], self._docks[plot.name] = scope, dock
        scope.zoomed.connect(functools.partial(self._share, scope))
        scope.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        scope.customContextMenuRequested.connect(functools.partial(self._pop_up, scope))

    def bring_forward(self, name: str) -> None:
        if name in self._docks:
            self._docks[name].show()
            self._docks[name].raise_()

    def _share(self, origin: Scope, span: tuple[float, float] | None) -> None:
        for scope in self.scopes.values():
            if scope.timed or scope is origin:
                scope.follow(span)

    def redraw(self) -> None:
        starts = [s.t[0] for scope in self.scopes.values() for s in scope.series.values() if s.size]
        start, end = min(starts, default=0.0), max(self.until, self._latest)
        for scope in self.scopes.values():
            if scope.stale and not scope.visibleRegion().isEmpty():
                scope.redraw((float(start), end if end > start else start + 1.0))

    def menu(self, scope: Scope) -> QMenu:
        menu = QMenu(self)

        def switch(text: str, on: bool, apply: object) -> None:
            action = menu.addAction(text)
            action.setCheckable(True)
            action.setChecked(on)
            action.toggled.connect(apply)

        def change(name: str, value: object) -> None:
            setattr(scope, name, value)
            scope.rebuild()

        menu.addAction("Show everything", lambda: self._share(scope, None))
        switch("Cursors", not scope.readout.isHidden(), scope.show_cursors)
        switch("Previous run", scope.show_ghosts, lambda on: change("show_ghosts", on))
        switch("Logarithmic x", scope.log_x, lambda on: change("log_x", on))
        switch("Logarithmic y", scope.log_y, lambda on: change("log_y", on))
        menu.addSeparator()
        kinds = {"lines": "Against time", "spectrum": "Spectrum", "heatmap": "Heat map", "xy": "XY"}
        for kind, text in kinds.items():
            if kind != "xy" or len(scope.plot.curves) > 1:
                switch(text, scope.kind == kind, lambda _, kind=kind: change("kind", kind))
        menu.addSeparator()
        menu.addAction("Export data…", lambda: self._ask(scope, "Table (*.csv)"))
        menu.addAction("Export picture…", lambda: self._ask(scope, "Picture (*.png *.svg)"))
        return menu

    def _pop_up(self, scope: Scope, at: QPoint) -> None:
        self.menu(scope).popup(scope.mapToGlobal(at))

    def _ask(self, scope: Scope, kinds: str) -> None:
        suggested = scope.plot.name.replace("/", "_") + (".csv" if "csv" in kinds else ".png")
        if name := QFileDialog.getSaveFileName(self, "Export", suggested, kinds)[0]:
            export(scope, Path(name))


def export(scope: Scope, path: Path) -> None:
    """What a scope shows, as CSV, SVG or PNG."""
    try:
        if path.suffix.lower() == ".csv":
            _export_table(scope, path)
        elif path.suffix.lower() == ".svg":
            from xhat_gui.pictures import svg_device

            scope.render(svg_device(path, scope.size()))
        elif not scope.grab().save(str(path)):
            raise OSError("the folder cannot be written to, or the format is unknown")
    except OSError as error:
        raise xhat.DiagramError(f'cannot write "{path}": {error.strerror or error}') from None


def _export_table(scope: Scope, path: Path) -> None:
    columns = {
        c.label: scope.series[key]
        for c in scope.plot.curves
        if (key := (c.signal, c.element)) in scope.series
    }
    for number, band in enumerate(scope.plot.bands):
        for side in ("lower", "upper"):
            if (side, number) in scope.series:
                columns[f"{band.first.label} {side}"] = scope.series[side, number]
    count = min((series.size for series in columns.values()), default=0)
    table = [s.t[s.size - count :] for s in list(columns.values())[:1]]
    table += [series.y[series.size - count :] for series in columns.values()]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["t", *("'" * (name[:1] in "=+-@") + name for name in columns)])
        writer.writerows(np.transpose(table).tolist())
