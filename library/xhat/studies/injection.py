"""Puts a block into a signal's path."""

from __future__ import annotations

from xhat.errors import DiagramError, suggestion
from xhat.model.block import ports
from xhat.model.diagram import Diagram, Wire
from xhat.model.spec import BlockSpec


def full_address(diagram: Diagram, signal: str) -> str:
    """`block.port` for an output of a top-level block."""
    name, _, port = signal.partition(".")
    if "/" in name:
        raise DiagramError(f'"{signal}" is inside a subsystem: give that an output for it')
    outputs = ports(diagram[name], "outputs")
    if port not in outputs and (port or len(outputs) != 1):
        raise DiagramError(f'"{signal}" is not an output{suggestion(port, outputs)}')
    return f"{name}.{port or outputs[0]}"


def free_name(diagram: Diagram, name: str) -> str:
    while name in diagram:
        name += "_"
    return name


def divert(diagram: Diagram, signal: str, source: str) -> None:
    """Feed all that reads a signal from another source."""
    full = full_address(diagram, signal)
    spellings = (full, full.partition(".")[0])
    diagram.wires = [Wire(source, w.target) if w.source in spellings else w for w in diagram.wires]


def with_fault(diagram: Diagram, signal: str, fault: BlockSpec) -> tuple[Diagram, str]:
    """A copy in which all that reads a signal reads it through a block; and that block's name."""
    changed = diagram.changed({})
    name = changed.add(free_name(changed, "fault"), fault)
    divert(changed, signal, name)
    changed.connect(signal, name)
    return changed, name
