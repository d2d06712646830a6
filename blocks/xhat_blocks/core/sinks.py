"""Blocks that show, check or end a run."""

import math
from typing import Any, Literal

import numpy as np

import xhat
from xhat import Array, Block, View, icon, param, view


class Scope(Block, category="Sinks"):
    """Records its inputs, and plots them against time.

    Ports named `lower` and `upper`, or ending in `_lower` and `_upper`, give a shaded band. A port
    named `sigma`, `variance` or `covariance` gives a 2-sigma band around the port before it.
    """

    inputs: tuple[str, ...] = param(("in",), doc="the names of its ports, used in the legend")
    unit: str = param("", doc="the label of the vertical axis")
    time_unit: str = "s"
    style: Literal["lines", "heatmap", "spectrum"] = "lines"
    log: bool = param(False, doc="a logarithmic scale")
    names: tuple[str, ...] = param((), doc="a name for each element of a vector")
    elements: tuple[int, ...] = param((), at_least=0, doc="the elements to show; left out: all")

    @view
    def _view(self) -> View:
        return View(self.style, self.unit, self.time_unit, self.names, self.elements, self.log)


class XYScope(Block, category="Sinks"):
    """Plots one input against another. Vectors give one curve for each element.

    (x(t), y(t))
    """

    x_unit: str = ""
    y_unit: str = param("", doc="with equal units, the axes have equal scales")
    names: tuple[str, ...] = param((), doc="a name for each curve")

    inputs = ("x", "y")

    @view
    def _view(self) -> View:
        return View("xy", self.y_unit, self.x_unit, self.names)


class Display(Block, category="Sinks"):
    """Shows its input as a number. A run ends by printing it.

    shown = in at the present time
    """

    unit: str = ""

    inputs = ("in",)

    @view
    def _view(self) -> View:
        return View("value", self.unit)


class Assert(Block, category="Sinks"):
    """Fails the run at the moment when its input is wrong.

    Without limits, in must not be 0. With them, lower <= in <= upper. NaN always fails.
    """

    lower: Array | None = None
    upper: Array | None = None
    message: str = ""
    warn: bool = param(False, doc="only warn, once, and let the run go on")

    inputs = ("in",)
    outputs = ()

    def output(self, t: float, x: None, u: Any) -> None:
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        holds = (u >= lower) & (u <= upper)
        if self.lower is None and self.upper is None:
            holds = holds & (u != 0)
        if not np.all(holds):
            text = f"{self.message or 'the assertion failed'} (its input is {u})"
            if not self.warn:
                raise AssertionError(text)
            xhat.warn(text)

    @icon
    def _face(self) -> str:
        return "assert"


class Stop(Block, category="Sinks"):
    """Ends the run at the moment when any element of its input is above 0.

    stop when in > 0
    """

    inputs = ("in",)
    outputs = ()

    def output(self, t: float, x: None, u: Any) -> None:
        if np.any(u > 0):
            xhat.stop()

    @icon
    def _face(self) -> str:
        return "STOP"
