"""bdsim's sinks, and the blocks that give its diagrams structure."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from xhat.bdsim_bridge.naming import numbered
from xhat.bdsim_bridge.standard.base import Standard, port_count, refuse_python, results
from xhat.compiler.subsystem import Subsystem
from xhat.errors import DesignError, DiagramError
from xhat.model.diagram import Diagram
from xhat.model.formula import Formula
from xhat.model.hooks import View, derived, jump, view
from xhat.model.parameters import param
from xhat.symbolic.effects import stop
from xhat.symbolic.past import rising

_BY_SCRIPT = "build or load the diagram in bdsim, and call xhat.from_bdsim"


class NULL(Standard):
    """Ignores its inputs.

    nothing = in
    """

    nin: int = port_count(1)

    _nin = property(lambda self: self.nin)
    _nout = 0


class WATCH(NULL):
    """Records its inputs.

    recorded = in
    """

    @view
    def _view(self) -> View:
        return View()


class ANIMATION(WATCH):
    """Records its inputs. bdsim's animation is not drawn.

    recorded = in
    """


class PRINT(Standard):
    """Shows its input as a number. A run ends by printing it.

    shown = in
    """

    _nout = 0

    @view
    def _view(self) -> View:
        return View("value")


class SCOPEXY1(Standard):
    """Plots one element of a vector against another.

    (x, y) = (in[indices[0]], in[indices[1]])
    """

    indices: tuple[int, ...] = (0, 1)

    outputs = ("x", "y")  # type: ignore[assignment]

    def output(self, t: float, x: None, u: Any) -> Any:
        if len(self.indices) != 2 or np.ndim(u) != 1:
            raise ValueError("it needs a vector, and two indices")
        return u[self.indices[0]], u[self.indices[1]]

    @view
    def _view(self) -> View:
        return View("xy", x_unit="")


class STOP(Standard):
    """Ends the run.

    stop when func(in) > 0, or when in > 0 without func
    """

    func: Formula | None = param(None, doc="of `in`")
    python: str = param("", doc="the code in a .bd file that func has to replace")

    _nout = 0

    def output(self, t: float, x: None, u: Any) -> None:
        if self.func is None:
            refuse_python(self.python, "give func a formula of `in`")
        if np.any((u if self.func is None else self.func(**{"in": u})) > 0):
            stop()


class EVENT(Standard):
    """Marks the zero crossings of its input among the run's events.

    an event when in rises through 0 for "^" or "+", and when it falls through 0 for "v" or "-"
    """

    direction: Literal["^", "+", "v", "-"] = "^"
    python: str = param("", doc="the code that a .bd file calls at each crossing")

    _nout = 0

    def initial(self) -> Any:
        refuse_python(self.python, _BY_SCRIPT)
        return 0.0

    def _crossing(self, u: Any) -> Any:
        return rising(u > 0 if self.direction in "^+" else u < 0)

    @jump
    def _fire(self, t: float, x: Any, u: Any, *states: Any) -> Any:
        return x + 1 if self._crossing(u) else None


class ITEM(Standard):
    """Reads one entry of a dict. It runs only in a diagram from xhat.from_bdsim.

    out = in[item]
    """

    item: str = ""

    def output(self, t: float, x: None, *inputs: Any) -> Any:
        raise DesignError(f"wires carry arrays, and no dict: use MUX and INDEX, or {_BY_SCRIPT}")


class DICT(Standard):
    """Joins its inputs into a dict. It runs only in a diagram from xhat.from_bdsim.

    out = {keys[0]: in1, keys[1]: in2, ...}
    """

    keys: tuple[str, ...] = ("a",)

    _nin = property(lambda self: len(self.keys))

    output = ITEM.output


class INPORT(Standard):
    """Passes on the inputs of a subsystem, which come from xhat's Input blocks.

    out1 = in1, out2 = in2, ...
    """

    nout: int = port_count(1)

    _nin = _nout = property(lambda self: self.nout)

    def output(self, t: float, x: None, *inputs: Any) -> Any:
        return results(inputs)


class OUTPORT(Standard):
    """Passes on the outputs of a subsystem, which go to xhat's Output blocks.

    out1 = in1, out2 = in2, ...
    """

    nin: int = port_count(1)

    _nin = _nout = property(lambda self: self.nin)

    output = INPORT.output


class SUBSYSTEM(Subsystem, category="bdsim"):
    """Another .bd file, used as one block.

    in1, in2, ... feed its INPORT, and its OUTPORT feeds out1, out2, ...
    """

    nin: int = port_count(1, 0)
    nout: int = port_count(1, 0)
    python: str = param("", doc="the Python module that a .bd file names, which file replaces")

    def _has_one_source(self) -> None:
        """bdsim's editor saves a subsystem that names no file yet, so that must open."""

    @derived
    def contents(self) -> Diagram:
        if self.file is None and self.diagram is None:
            refuse_python(self.python, f"give `file` a .bd file, or {_BY_SCRIPT}")
            raise DiagramError("has no diagram: give `file` the .bd file that it stands for")
        inner: Diagram = Subsystem.contents.func(self)  # type: ignore[attr-defined]
        if not all(port in inner for port in (*self.inputs, *self.outputs)):
            raise DiagramError(f"its diagram must have {self.nin} inputs and {self.nout} outputs")
        return inner

    @property
    def inputs(self) -> tuple[str, ...]:
        return numbered("in", self.nin)

    @property
    def outputs(self) -> tuple[str, ...]:
        return numbered("out", self.nout)
