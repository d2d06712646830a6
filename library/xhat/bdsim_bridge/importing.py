"""A bdsim BlockDiagram as a Diagram."""

from __future__ import annotations

import contextlib
import copy
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from xhat.bdsim_bridge import wrapped
from xhat.bdsim_bridge.assembly import Assembly, scope_values
from xhat.bdsim_bridge.lambdas import as_formula
from xhat.bdsim_bridge.naming import numbered
from xhat.bdsim_bridge.quiet import captured
from xhat.bdsim_bridge.signals import encoded, is_numeric, is_pose
from xhat.bdsim_bridge.standard import TYPES
from xhat.bdsim_bridge.standard.arrays import written_index
from xhat.errors import DiagramError, Problem
from xhat.model.block import Block, describe
from xhat.model.diagram import Diagram
from xhat.model.parameters import same
from xhat.symbolic.context import current
from xhat.symbolic.standins import stand_in

Choice = tuple[str | type[Block], dict[str, Any]]

_BEHAVIOUR = ("output", "deriv", "next", "step", "start", "getstate0", "crossing_event")
# Parameters of the compiled equivalents that bdsim's blocks do not hold under those names.
_OURS = {"expose_state", "events", "period", "offset", "python", "elementwise", "logical", "xy"}
_ON_POSES = {"POSE_POSTMUL", "POSE_PREMUL", "POSE_INVERSE", "TRANSFORM_VECTOR"}


def from_bdsim(bd: Any, until: float = 5.0) -> Diagram:
    """A Diagram that does what a bdsim BlockDiagram does, compiling that first if need be.

    Blocks keep their names, with _ for other signs: "gain.0" is gain_0, and "pid/I" is pid_I.
    `until` is the end of the run, which wrapped blocks are told as they start.
    """
    if not hasattr(bd, "blocklist"):
        raise DiagramError(f"expected a bdsim BlockDiagram, not {bd!r}")
    _evaluate(bd)
    assembly = Assembly(Diagram(bd.name or "", run={"until": until}))
    problems = []
    for block in bd.blocklist:
        try:
            kind, values = _choose(bd, block, until)
            nin = block.nin + len(values.get("others", ()))
            assembly.add(block, block.name, kind, values, nin, block.nout)
        except ValueError as error:
            problems.append(Problem(str(error), block.name))
    if problems:
        raise DiagramError(*problems)
    ends = [(wire.start, wire.end.block, wire.end.port) for wire in bd.wirelist]
    for name, subsystem in bd.subsystems.items():  # dissolved, but its outputs keep its name
        if count := len(subsystem.outports):
            assembly.add(subsystem, name, "bdsim:OUTPORT", {"nin": count}, count, count)
            ends += [(plug, subsystem, port) for port, plug in enumerate(subsystem.outports)]
    for start, block, port in ends:
        source = assembly.source(start.block, start.port)
        assembly.diagram.connect(source, assembly.target(block, port))
    _wire_states(bd, assembly)
    return assembly.diagram


def _evaluate(bd: Any) -> None:
    """Leave a value on each wire, from which to learn what it carries."""
    with captured() as printed:
        try:
            if not bd.compiled:
                bd.compile()
            bd.evaluate(bd.initial_state_map(), 0.0, sinks=False, check=False)
        except (RuntimeError, ValueError) as error:
            raise DiagramError(
                f"bdsim refuses the diagram: {error}\n{printed()}".strip()
            ) from error


def _wire_states(bd: Any, assembly: Assembly) -> None:
    """STATE and EVENT reach other blocks' states without wires in bdsim, and by wires here."""
    events = [block for block in bd.blocklist if _standard_name(block) == "EVENT"]
    for block in bd.blocklist:
        if _standard_name(block) in ("STATE", "STATE_S"):
            assembly.read_states(block, block._blocks())
    owners = _continuous(bd)
    for event, port in zip(events, numbered("event", len(events)), strict=True):
        assembly.read_states(event, owners, after=1)
        for owner, out in zip(owners, numbered("out", len(owners)), strict=True):
            assembly.change(owner, events=len(events))
            names = assembly.names
            assembly.diagram.connect(f"{names[event]}.{out}", f"{names[owner]}.{port}")


def _continuous(bd: Any) -> list[Any]:
    return [block for block in bd.blocklist if block.nstates]


def _standard_name(block: Any) -> str | None:
    """The standard block that this one is, or derives from without changing what it does."""
    cls = type(block)
    for base in cls.__mro__:
        name = base.__name__.upper()
        if base.__module__.startswith("bdsim.blocks.") and (name in TYPES or "SCOPE" in name):
            unchanged = all(
                getattr(cls, method, None) is getattr(base, method, None)
                and method not in vars(block)
                for method in _BEHAVIOUR
            )
            return name if unchanged else None
    return None


def _choose(bd: Any, block: Any, until: float) -> Choice:
    name = _standard_name(block)
    inputs, outputs = block.inport_values, list(block._output_values or ())
    for value in outputs:
        encoded(value)
    clock = {"period": block._clock.T, "offset": block._clock.offset} if block.isclocked else {}
    if name == "SCOPE":
        return "Scope", scope_values(block.nin, block.labels, block.vector)
    if name == "SCOPEXY":
        return "XYScope", {}
    if name == "EVENT":
        others = _continuous(bd)
        return wrapped.WrappedEvent, {
            "direction": block.direction,
            "event": block,
            "others": others,
        }
    if block.blockclass == "graphics" and name != "SCOPEXY1":
        return "bdsim:ANIMATION", {"nin": block.nin}
    if name and _compiles(name, block, inputs, outputs):
        return f"bdsim:{name}", _values(name, block) | clock
    guest = {"guest": wrapped.Guest(block, until, (inputs, outputs))}
    if clock:
        return wrapped.WrappedClocked, guest | clock
    return wrapped.WrappedContinuous if block.nstates else wrapped.Wrapped, guest


def _compiles(name: str, block: Any, inputs: list[Any], outputs: list[Any]) -> bool:
    if name in ("NULL", "WATCH", "PRINT"):
        return name != "PRINT" or block.file is None
    if name in _ON_POSES or (name == "CONSTANT" and is_pose(block.value)):
        return all(np.ndim(encoded(value)) == 2 for value in (*inputs[:1], *outputs))
    if name in ("ITEM", "DICT") or not all(map(is_numeric, (*inputs, *outputs))):
        return False
    if name == "INTERPOLATE":
        return block.kind in describe(TYPES[name]).parameters["kind"].choices
    if name == "FLATTEN":
        return block.order in "CFcf"
    return name != "FUNCTION" or (not block.persistent and _is_pure(block, inputs, outputs))


def _is_pure(block: Any, inputs: list[Any], outputs: list[Any]) -> bool:
    """Whether a FUNCTION gives the same again, and for floats in place of integers."""
    with contextlib.suppress(Exception):
        again = block.output(0.0, [copy.copy(encoded(value)) for value in inputs], None)
        return same(*([np.ravel(encoded(value)) for value in side] for side in (outputs, again)))
    return False


def _bound(block: Any) -> Callable[..., Any]:
    """A FUNCTION's function with its further arguments."""
    func, args, kwargs = block.func, list(block.args), dict(block.kwargs)
    if callable(func) and not args and not kwargs:
        return func  # type: ignore[no-any-return]

    def call(function: Any, inputs: Any) -> Any:
        return (stand_in(function) if current().graph else function)(*inputs, *args, **kwargs)

    return lambda *inputs: call(func, inputs) if callable(func) else [call(f, inputs) for f in func]


def _values(name: str, block: Any) -> dict[str, Any]:
    if name in ("STATE", "STATE_S"):
        return {"nin": len(block._blocks())}
    fields = describe(TYPES[name]).parameters
    values = {key: getattr(block, key) for key in fields if key not in _OURS}
    if name == "GAIN" and isinstance(block.K, (list, tuple)):
        values["elementwise"] = True
    elif name == "WAVEFORM":
        values |= {"offset": block.offset, "min": None, "max": None}
    elif name == "FUNCTION":
        function, ports = _bound(block), numbered("in", block.nin)
        plain = function is block.func and as_formula(function, ports, block.inport_values)
        values["func"] = plain or function
    elif name == "SWITCH":
        control = np.asarray(block.inport_values[2])
        whole = control.dtype.kind in "iu" and block.threshold is None
        values["logical"] = control.dtype.kind == "b" or whole
    elif name in ("INDEX", "SLICE1", "SLICE2"):
        values = {key: written_index(value) for key, value in values.items()}
    return {key: _plain(value) for key, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    """A value of its own, which later changes to bdsim's block do not reach."""
    if is_pose(value):
        value = value.A
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    return value if isinstance(value, (numbers.Real, str)) or callable(value) else copy.copy(value)
