"""Attaches an observer to a plant, wired and tuned well enough to start from."""

from __future__ import annotations

import math

import xhat
from xhat_gui import edits
from xhat_gui.canvas.scene import Scene


def _joined(diagram: xhat.Diagram, signals: list[str], name: str, at: edits.Point) -> str:
    """One signal that holds all of these."""
    if len(signals) == 1:
        return signals[0]
    mux = edits.add(diagram, "Mux", at, name, count=len(signals))
    for number, signal in enumerate(signals, 1):
        diagram.connect(signal, f"{mux}.in{number}")
    return mux


def attach_observer(scene: Scene, plant: str) -> None:
    document, item = scene.document, scene.blocks[plant]
    model = xhat.Model(document.block(plant))
    if not model.size:
        raise xhat.DiagramError(f'"{plant}" has no state to observe')
    feeds = [scene.wire_into((plant, port)) for port in model.inputs]
    if None in feeds:
        raise xhat.DiagramError(f'Wire the inputs of "{plant}" first: its observer needs them too')
    until = document.root.get("run.until")
    period = model.period or float(f"{(until if 0 < until < math.inf else 10) / 1000:.1g}")
    outputs = [f"{plant}.{port}" if len(model.outputs) > 1 else plant for port in model.outputs]
    x, y = (
        item.at[0],
        max(block.at[1] + block.face.height / 2 for block in scene.blocks.values()) + 130,
    )

    with scene.edit("Attach observer") as diagram:
        truth = _joined(
            diagram, outputs, f"{plant}_outputs", (x + item.face.width / 2 + 60, y - 10)
        )
        x += item.face.width / 2
        sensor = edits.add(diagram, "Sensor", (x + 170, y - 10), period=period, std=0.01)
        tuning = {"model": f"@{plant}", "period": period, "R": 1e-4}
        shapes = [
            scene.report.shapes.get(document.prefix + ".".join(f.source), ()) for f in feeds if f
        ]
        if any(shapes):
            tuning["input_sizes"] = [math.prod(shape) for shape in shapes]
        observer = edits.add(diagram, "ExtendedKalmanFilter", (x + 400, y), "observer", **tuning)
        scope = edits.add(
            diagram, "Scope", (x + 680, y), "observed", inputs=["truth", "estimate", "covariance"]
        )
        diagram.connect(truth, sensor, f"{scope}.truth")
        diagram.connect(sensor, f"{observer}.y")
        if inputs := [feed.wire.source for feed in feeds if feed]:
            diagram.connect(
                _joined(diagram, inputs, f"{plant}_inputs", (x + 170, y + 80)), f"{observer}.u"
            )
        diagram.connect(f"{observer}.output_estimate", f"{scope}.estimate")
        diagram.connect(f"{observer}.output_covariance", f"{scope}.covariance")
    scene.select([observer])
