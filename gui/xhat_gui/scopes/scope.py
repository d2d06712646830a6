"""One scope: a plot of lines, of one signal against another, of a spectrum, or a heat map."""

from __future__ import annotations

import html
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtWidgets import QGraphicsPathItem, QLabel, QVBoxLayout, QWidget

import xhat
from xhat_gui import theme
from xhat_gui.scopes.series import MOST_POINTS, Series

_MOST_CURVES = 64


class _Axis(pg.AxisItem):
    """Logarithmic ticks at 1, 2 and 5, or at every few decades, and plain numbers on them."""

    def logTickValues(self, low: float, high: float, size: float, usual: Any) -> Any:
        low, high = sorted((max(low, -300), min(high, 300)))
        if high - low < 0.7:
            return [(None, np.log10(np.linspace(10**low, 10**high, 5)[1:-1]).tolist())]
        stride = int(np.ceil((high - low) / max(2, size / 35)))
        steps = np.log10([1, 2, 5] if size / (high - low) > 70 else [1])
        ticks = np.add.outer(np.arange(stride * (low // stride), high, stride), steps).ravel()
        return [(None, ticks[(ticks >= low) & (ticks <= high)].tolist())]

    def logTickStrings(self, values: Any, scale: float, spacing: Any) -> list[str]:
        return [f"{10.0**value:.3g}" for value in values]


class Scope(QWidget):
    """`series` holds what it shows, by signal and element; `ghosts` the same of the last run."""

    zoomed = Signal(object)

    def __init__(self, plot: xhat.Plot) -> None:
        super().__init__()
        self.series: dict[Any, Series] = {}
        self.ghosts: dict[Any, Series] = {}
        self.span: tuple[float, float] | None = None
        self.show_ghosts = self.stale = True
        self.widget = pg.PlotWidget(
            enableMenu=False, axisItems={side: _Axis(side) for side in ("left", "bottom")}
        )
        self.axes = self.widget.getPlotItem()
        self.axes.hideButtons()
        self.axes.getViewBox().sigRangeChangedManually.connect(self._moved)
        self.widget.scene().sigMouseClicked.connect(
            lambda event: self.zoomed.emit(None) if event.double() else None
        )
        self.legend, self.readout = QLabel(), QLabel()
        self.readout.setTextFormat(Qt.TextFormat.PlainText)
        self.cursors = [
            pg.InfiniteLine(movable=True, pen=pg.mkPen("#888", width=2)) for _ in range(2)
        ]
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        for part in (self.legend, self.widget, self.readout):
            column.addWidget(part, part is self.widget)
        for label in (self.legend, self.readout):
            label.setWordWrap(True)
            label.setContentsMargins(8, 2, 4, 2)
        for cursor in self.cursors:
            cursor.sigPositionChanged.connect(self._read_cursors)
        self.readout.hide()
        self.setMinimumSize(220, 130)
        self.define(plot)

    def redefine(self, plot: xhat.Plot) -> None:
        """A curve that now has another source, as after a rewiring, goes on from its past."""
        alike = len(plot.curves) == len(self.plot.curves)
        pairs = zip(self.plot.curves, plot.curves, strict=False) if alike else ()
        keys = {(old.signal, old.element): (new.signal, new.element) for old, new in pairs}
        self.series, self.ghosts = (
            {keys.get(key, key): series for key, series in store.items()}
            for store in (self.series, self.ghosts)
        )
        self.define(plot)

    def define(self, plot: xhat.Plot) -> None:
        self.plot = plot
        self.kind, self.log_x, self.log_y = plot.view.kind, False, plot.view.log
        self.rebuild()

    @property
    def timed(self) -> bool:
        return self.kind in ("lines", "heatmap")

    def rebuild(self) -> None:
        """Make the plot's items anew, after a change of its kind, its axes or the theme."""
        plot, axes, look = self.plot, self.axes, theme.current
        axes.clear()
        self.widget.setBackground(look.paper)
        x_label = {"xy": "x", "spectrum": "frequency"}.get(self.kind, "time")
        x_unit = plot.view.x_unit
        if self.kind == "spectrum":
            x_unit = "Hz" if x_unit == "s" else f"1/{x_unit}"
        for side, label, log in (
            ("bottom", f"{x_label} ({x_unit})" if x_unit else x_label, self.log_x),
            ("left", plot.unit, self.log_y and self.kind != "heatmap"),
        ):
            axis = axes.getAxis(side)
            axis.setPen(look.faint)
            axis.setTextPen(look.faint)
            axis.enableAutoSIPrefix(False)
            axis.setLabel(html.escape(label), color=look.faint)
            axis.setLogMode(log, log)
            axis.setStyle(maxTickLevel=0)
            axis.setTicks(None)
        axes.showGrid(x=True, y=True, alpha=0.18)
        axes.setAspectLocked(self.kind == "xy" and bool(plot.unit) and plot.unit == x_unit)
        axes.invertY(self.kind == "heatmap")
        shown = plot.curves[1::2] if self.kind == "xy" else plot.curves[:_MOST_CURVES]
        shown = [] if self.kind == "heatmap" else shown
        self._colours = [theme.trace(n, len(shown)) for n in range(len(shown))]
        self._bands = [QGraphicsPathItem() for _ in plot.bands if self.kind == "lines"]
        entries = [
            (c.name(), "━", curve.label) for c, curve in zip(self._colours, shown, strict=True)
        ]
        for item, band in zip(self._bands, plot.bands, strict=False):
            colour = theme.trace(band.colour, len(shown))
            entries += [(theme.tint(colour, 0.35).name(), "█", band.label)] * bool(band.label)
            colour.setAlpha(55)
            item.setBrush(colour)
            item.setPen(Qt.PenStyle.NoPen)
        self._lines, self._ghost_lines = ([pg.PlotCurveItem() for _ in shown] for _ in range(2))
        self._image = pg.ImageItem(axisOrder="row-major", colorMap="viridis")
        for item in (*self._bands, *self._ghost_lines, *self._lines, self._image):
            axes.addItem(
                item, ignoreBounds=item in self._bands or (item is self._image) != (not shown)
            )
        if self.kind == "heatmap" and len(plot.curves) <= 40:
            axes.getAxis("left").setTicks([[(n + 0.5, c.label) for n, c in enumerate(plot.curves)]])
        self.legend.setText(
            " &nbsp; ".join(
                f'<font color="{colour}">{mark}</font>&nbsp;'
                + html.escape(label).replace(" ", "&nbsp;")
                for colour, mark, label in entries[:24]
            )
        )
        self.legend.setStyleSheet(f"background: {look.paper}; font-size: 11px")
        self.show_cursors(not self.readout.isHidden())
        self.follow(self.span if self.timed else None)

    def begin(self, keep_ghosts: bool) -> None:
        self.ghosts, self.series = self.ghosts if keep_ghosts else self.series, {}
        self.stale = True

    def take(self, piece: xhat.Result, sharp: xhat.Result) -> None:
        source = piece if self.plot.view.kind == "spectrum" else sharp
        columns = {(c.signal, c.element): c.values(source) for c in self.plot.curves}
        for number, band in enumerate(self.plot.bands):
            columns["lower", number], columns["upper", number] = band.values(source)
        most = min(MOST_POINTS, 16 * MOST_POINTS // max(1, len(columns)))
        for key, values in columns.items():
            self.series.setdefault(key, Series()).extend(source.t, values, most)
        self.stale = True

    def follow(self, span: tuple[float, float] | None) -> None:
        """Show a span of time; with None, all there is."""
        self.span, self.stale = span, True
        if span is None:
            self._auto_y = True
            self.axes.enableAutoRange()

    def _moved(self, *_: Any) -> None:
        self._auto_y = False
        if self.timed:
            low, high = self.axes.viewRange()[0]
            self.zoomed.emit((10**low, 10**high) if self.log_x else (low, high))

    def _scaled(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            return np.log10(x) if self.log_x else x, np.log10(y) if self.log_y else y

    def _points(
        self, store: dict[Any, Series], number: int, span: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        curves = (
            self.plot.curves[2 * number : 2 * number + 2]
            if self.kind == "xy"
            else [self.plot.curves[number]]
        )
        found = [store.get((curve.signal, curve.element)) or Series() for curve in curves]
        if self.kind == "xy":
            count = min(series.size for series in found)
            x, y = (series.y[series.size - count :][:: 1 + count // 20_000] for series in found)
            return self._scaled(x, y)
        series = found[0]
        if self.kind == "spectrum":
            t = series.t[(series.t >= span[0]) & (series.t <= span[1])][-65_536:]
            even = np.linspace(t[0], t[-1], len(t)) if len(t) else t
            return self._scaled(
                *self.plot.spectrum(even, np.interp(even, series.t, series.y) if len(t) else t)
            )
        return self._scaled(*series.visible(*span, max(100, self.width()), curves[0].stepped))

    def redraw(self, whole: tuple[float, float]) -> None:
        self.stale = False
        span = self.span or whole
        if self.timed:
            start = max(span[0], span[1] * 1e-4) if self.log_x else span[0]
            self.axes.setXRange(*(np.log10([start, span[1]]) if self.log_x else span), padding=0)
        if self.kind == "heatmap":
            return self._draw_map(span)
        heights = []
        for number, (line, ghost) in enumerate(zip(self._lines, self._ghost_lines, strict=True)):
            x, y = self._points(self.series, number, span)
            light = len(x) * len(self._lines) < 9000  # smooth, wide strokes are slow
            pen = pg.mkPen(self._colours[number], width=1.5 if light else 1)
            line.setData(x, y, pen=pen, connect="finite", antialias=light)
            heights.append(y)
            x, y = self._points(self.ghosts if self.show_ghosts else {}, number, span)
            ghost.setData(
                x, y, pen=pg.mkPen(theme.tint(self._colours[number], 0.35)), connect="finite"
            )
        lines = np.concatenate([[], *heights])
        for number, item in enumerate(self._bands):
            heights.append(self._draw_band(item, number, span))
        if self._auto_y and self.kind == "lines":
            self._fit_height(lines[np.isfinite(lines)], np.concatenate([[], *heights]))
        self._read_cursors()

    def _fit_height(self, lines: np.ndarray, everything: np.ndarray) -> None:
        """A band that starts very wide must not flatten the lines."""
        everything = everything[np.isfinite(everything)]
        if len(everything):
            ends = np.concatenate([np.percentile(everything, [1, 99]), lines])
            self.axes.setYRange(max(ends.min(), -1e300), min(ends.max(), 1e300), padding=0.06)

    def _draw_band(self, item: QGraphicsPathItem, number: int, span: Any) -> np.ndarray:
        stepped = self.plot.bands[number].first.stepped
        sides = (self.series.get((side, number)) or Series() for side in ("lower", "upper"))
        (x0, low), (x1, high) = (self._scaled(*side.visible(*span, 300, stepped)) for side in sides)
        x, y = np.concatenate([x0, x1[::-1]]), np.concatenate([low, high[::-1]])
        known = np.isfinite(x) & np.isfinite(y)
        item.setPath(pg.arrayToQPath(x[known], y[known]))
        return y

    def _draw_map(self, span: Any) -> None:
        found = [self.series.get((c.signal, c.element)) for c in self.plot.curves]
        if not found or not all(series and series.size for series in found):
            return self._image.clear()
        end = min(span[1], found[0].t[-1])  # type: ignore[union-attr]
        times = np.linspace(span[0], end, 400)
        values = np.array([np.interp(times, s.t, s.y) for s in found if s])
        top = np.nanmax(values)
        if self.log_y and top > 0:
            values = np.log10(np.maximum(values, top * 1e-6))
        self._image.setImage(values, rect=QRectF(span[0], 0, end - span[0], len(values)))
        least = np.nanmin(values)
        least = 10**least if self.log_y and top > 0 else least
        self.legend.setText(html.escape(f"dark: {least:.3g}, yellow: {top:.3g} {self.plot.unit}"))

    def show_cursors(self, shown: bool) -> None:
        shown = shown and self.kind == "lines"
        self.readout.setVisible(shown)
        low, high = self.axes.viewRange()[0]
        for number, cursor in enumerate(self.cursors, 1):
            self.axes.removeItem(cursor)
            if shown:
                self.axes.addItem(cursor, ignoreBounds=True)
                cursor.setValue(low + (high - low) * number / 3)

    def _read_cursors(self, *_: Any) -> None:
        if not self.readout.isHidden():
            a, b = (10 ** c.value() if self.log_x else c.value() for c in self.cursors)
            parts = [f"t: {a:.5g} → {b:.5g} (Δ {b - a:.5g})"]
            for curve in self.plot.curves[:6]:
                series = self.series.get((curve.signal, curve.element)) or Series()
                parts.append(f"{curve.label}: {series.at(a):.5g} → {series.at(b):.5g}")
            self.readout.setText("    ".join(parts))
