"""Writes what a scope shows to a file."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any

import numpy as np

import xhat
from xhat_gui.pictures import svg_device
from xhat_gui.scopes.scope import Scope


def export(scope: Scope, path: Path) -> None:
    """What a scope shows, as CSV, SVG or PNG."""
    try:
        if path.suffix.lower() == ".csv":
            _export_table(scope, path)
        elif path.suffix.lower() == ".svg":
            scope.render(svg_device(path, scope.size()))
        elif not scope.grab().save(str(path)):
            raise OSError("the folder cannot be written to, or the format is unknown")
    except OSError as error:
        raise xhat.DiagramError(f'cannot write "{path}": {error.strerror or error}') from None


def _export_table(scope: Scope, path: Path) -> None:
    keys: list[tuple[str, Any]] = [(c.label, (c.signal, c.element)) for c in scope.plot.curves]
    for number, band in enumerate(scope.plot.bands):
        name = band.first.label
        for side in ("lower", "upper"):
            keys.append(
                (f"{name} {side}" if band.spread else name.replace("lower", side), (side, number))
            )
    columns = [(name, scope.series[key]) for name, key in keys if key in scope.series]
    t = max((series.t for _, series in columns), key=len, default=np.zeros(0))
    # A trace that was added during the run has no early samples.
    table = [t, *(np.append(np.full(len(t) - s.size, np.nan), s.y) for _, s in columns)]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["t", *("'" * (name[:1] in "=+-@") + name for name, _ in columns)])
        writer.writerows(np.transpose(table).tolist())
