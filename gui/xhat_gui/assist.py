"""Attaches an observer to a plant, wired and tuned well enough to start from."""

from __future__ import annotations

import math
import threading
import time
from typing import Any

import numpy as np
from PySide6.QtCore import QObject, Signal

import xhat
from xhat_gui import edits
from xhat_gui.canvas.scene import Scene
from xhat_gui.canvas.view import Canvas

# As shares of a signal's or a state's size: the sensor's noise, and the process noise of a sample.
_SENSOR_NOISE, _PROCESS_NOISE = 0.02, 1e-3
_LONGEST_TRIAL = 2.0


def _rounded(values: np.ndarray) -> Any:
    """To one digit, and as one number where all are the same."""
    short = [float(f"{value:.1g}") for value in values]
    return short if len(set(short)) > 1 else short[0]


def _trial(diagram: xhat.Diagram, signals: list[str]) -> xhat.Result | None:
    """As much of a run as a moment gives."""
    began = None

    def watch(task: str, fraction: float | None) -> None:
        nonlocal began
        if task == "Running":
            began = began or time.monotonic()
            if time.monotonic() - began > _LONGEST_TRIAL:
                raise KeyboardInterrupt

    try:
        with xhat.on_progress(watch), xhat.on_warning(lambda text: None):  # a real run gives them
            until = _span(diagram)
            return xhat.simulate(diagram, until=until, every=until / 1000, record=signals)
    except (xhat.XhatError, KeyboardInterrupt) as error:
        return getattr(error, "result", None)


def _span(diagram: xhat.Diagram) -> float:
    until = diagram.get("run.until")
    return until if 0 < until < math.inf else 10.0


def first_tuning(diagram: xhat.Diagram, plant: str, feeds: list[str]) -> dict[str, Any]:
    """The sensor's `std` and the filter's values, scaled to the signals of a trial run."""
    block = diagram[plant]
    outputs = [f"{plant}.{port}" for port in xhat.Model(block).outputs]
    trial = _trial(diagram, outputs + feeds)
    if trial is None or len(trial.t) < 2:
        return {"std": 0.01, "R": 1e-4}
    y = np.nan_to_num(np.column_stack([trial[o].reshape(len(trial.t), -1) for o in outputs]))
    u = [trial[feed][0] for feed in feeds]
    size = np.abs(y).max(0)
    size[size == 0] = size.max() or 1.0
    swing = np.where(np.ptp(y, 0) > 1e-6 * size, np.ptp(y, 0), size)
    model = xhat.Model(block, list(map(np.shape, u)))
    x0 = model.initial()
    with np.errstate(all="ignore"):
        C = xhat.jacobian(
            lambda x: np.concatenate([np.ravel(v) for v in model.output(0.0, x, *u)]), x0
        )
        # No state is much larger than what its most telling output allows.
        reach = np.fmin.reduce(size[:, None] / np.abs(C), 0)
    seen = np.isfinite(reach) & (reach > 0)
    reach[~seen] = np.maximum(np.abs(x0[~seen]), np.median(reach[seen]) if seen.any() else 1.0)
    std = _rounded(_SENSOR_NOISE * swing)
    tuning = {"std": std, "R": _rounded(np.square(np.ravel(std)))}
    # The filter cannot predict a jump, so it must be ready to follow the readings through one.
    drift = _PROCESS_NOISE * (30 if model.has_jumps else 1) * reach
    tuning |= {"P0": _rounded(reach**2), "Q": _rounded(drift**2)}
    sizes = {"input_sizes": list(map(np.size, u))} if any(map(np.ndim, u)) else {}
    return tuning | sizes


class Attachment(QObject):
    """Works out the tuning on a thread, since that takes a run, and then edits the diagram."""

    _tuned = Signal(object)

    def __init__(self, canvas: Canvas, plant: str) -> None:
        document = canvas.model.document
        if not xhat.Model(document.block(plant)).size:
            raise xhat.DiagramError(f'"{plant}" has no state to observe')
        feeds = [canvas.model.signal(wire) for wire in _feeds(canvas.model, plant)]
        super().__init__(canvas)
        self._canvas, self._plant, self._trail = canvas, plant, document.trail
        self._tuned.connect(self._attach)
        question = (document.root, document.prefix + plant, feeds)
        threading.Thread(target=self._tune, args=question, daemon=True).start()

    def _tune(self, *question: Any) -> None:
        try:
            self._tuned.emit(first_tuning(*question))
        except Exception as error:
            self._tuned.emit(error)

    def _attach(self, tuning: Any) -> None:
        self.deleteLater()
        scene = self._canvas.model
        if isinstance(tuning, Exception):
            raise tuning
        self._canvas.setFocus()  # a value that was typed meanwhile counts
        if scene.document.trail is not self._trail or self._plant not in scene.blocks:
            raise xhat.DiagramError(f'"{self._plant}" is no longer shown, so it got no observer')
        _attach_observer(scene, self._plant, tuning)
        self._canvas.fit()


def _feeds(scene: Scene, plant: str) -> list[Any]:
    feeds = [scene.wire_into((plant, port)) for port in scene.blocks[plant].face.inputs]
    if None in feeds:
        raise xhat.DiagramError(f'Wire the inputs of "{plant}" first: its observer needs them too')
    return feeds


def _joined(diagram: xhat.Diagram, signals: list[str], name: str, at: edits.Point) -> str:
    """One signal that holds all of these."""
    if len(signals) == 1:
        return signals[0]
    mux = edits.add(diagram, "Mux", at, name, count=len(signals))
    for number, signal in enumerate(signals, 1):
        diagram.connect(signal, f"{mux}.in{number}")
    return mux


def _attach_observer(scene: Scene, plant: str, tuning: dict[str, Any]) -> None:
    document, item = scene.document, scene.blocks[plant]
    model = xhat.Model(document.block(plant))
    period = model.period or float(f"{_span(document.root) / 1000:.1g}")
    outputs = [f"{plant}.{port}" if len(model.outputs) > 1 else plant for port in model.outputs]
    inputs = [feed.wire.source for feed in _feeds(scene, plant)]
    shown: dict[str, Any] = {"inputs": ["truth", "estimate", "covariance"]}
    if len(outputs) > 1 and not any(model.output_shapes):
        shown["names"] = list(model.outputs)
    if (unit := edits.time_unit(document.root)) != "s":
        shown["time_unit"] = unit
    x = item.at[0] + item.face.width / 2
    y = max(block.at[1] + block.face.height / 2 for block in scene.blocks.values())
    y += 120 + 10 * len(outputs)
    sensor_y = y - 10 * bool(inputs)

    with scene.edit("Attach observer") as diagram:
        truth = _joined(diagram, outputs, f"{plant}_outputs", (x + 90, sensor_y))
        std = tuning.pop("std")
        sensor = edits.add(diagram, "Sensor", (x + 200, sensor_y), period=period, std=std)
        tuning = {"model": f"@{plant}", "period": period} | tuning
        observer = edits.add(diagram, "ExtendedKalmanFilter", (x + 420, y), "observer", **tuning)
        scope = edits.add(diagram, "Scope", (x + 690, y + 30), "observed", **shown)
        diagram.connect(truth, sensor, f"{scope}.truth")
        diagram.connect(sensor, f"{observer}.y")
        if inputs:
            at = (x + 200, y + 70 + 10 * len(inputs))
            diagram.connect(_joined(diagram, inputs, f"{plant}_inputs", at), f"{observer}.u")
        diagram.connect(f"{observer}.output_estimate", f"{scope}.estimate")
        diagram.connect(f"{observer}.output_covariance", f"{scope}.covariance")
    scene.select([observer])
