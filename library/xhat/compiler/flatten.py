"""Dissolves subsystems, and resolves every wire to a port of a plain block."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from xhat import limits
from xhat.compiler.subsystem import (
    EnabledSubsystem,
    HeldPassage,
    Input,
    Output,
    Passage,
    Subsystem,
)
from xhat.errors import DiagramError, Problem, suggestion
from xhat.model.block import Block, ports
from xhat.model.diagram import Diagram, Wire
from xhat.model.scope import Scope

_PASSAGE, _HELD_PASSAGE = Passage(), HeldPassage()
# The path of the world outside a model, whose outputs are the model's inputs.
OUTSIDE = ""


class Port(NamedTuple):
    """An output of a plain block."""

    path: str
    position: int


class Tree:
    """Every block of a diagram by its path, subsystems and their contents included."""

    def __init__(self, diagram: Diagram) -> None:
        self.diagram = diagram
        self.blocks: dict[str, Block] = {}
        self.wires: dict[str, list[Wire]] = {}
        self.problems: list[Problem] = []
        self._counted = self.too_large = False
        self._visit(diagram, "", ())

    def _visit(self, diagram: Diagram, prefix: str, files: tuple[Path | None, ...]) -> None:
        scope = Scope(diagram)
        self.wires[prefix] = diagram.wires
        if len(self.blocks) + len(diagram.blocks) > 2000 and not self._counted:
            self._counted = True
            if _size(self.diagram, {}, 0) > limits.BLOCKS:
                self.problems.append(Problem(f"the diagram has over {limits.BLOCKS:,} blocks"))
                self.too_large = True
        for name in diagram.blocks:
            if self.too_large:
                return
            try:
                block = scope.block(name)
                if isinstance(block, Subsystem):
                    file = block.file and block.file.resolve()
                    if file and file in files:
                        raise DiagramError(f'the subsystem "{file.name}" includes itself')
                    if len(files) >= limits.NESTING:
                        raise DiagramError(f"subsystems are nested over {limits.NESTING} deep")
                    self._visit(block.contents, f"{prefix}{name}/", (*files, file))
                self.blocks[prefix + name] = block
            except DiagramError as error:
                self.problems.append(Problem(error.problems[0].message, prefix + name))


def _size(diagram: Diagram, known: dict[Path, int], depth: int) -> int:
    """The number of blocks, with each file counted once however often it is included."""
    scope, total = Scope(diagram), len(diagram.blocks)
    for name, spec in diagram.blocks.items():
        try:
            if depth <= limits.NESTING and issubclass(spec.cls, Subsystem):
                block = scope.block(name)
                file = block.file and block.file.resolve()
                if file in known:
                    total += known[file]
                    continue
                if file:
                    known[file] = 0
                inside = _size(block.contents, known, depth + 1)
                total += inside
                if file:
                    known[file] = inside
        except DiagramError:
            continue
    return total


@dataclass
class Flat:
    """Plain blocks in the order of their paths, and the output that feeds each input.

    An input that nothing feeds has None, and an entry in `problems`.
    """

    blocks: dict[str, Block] = field(default_factory=dict)
    sources: dict[str, list[Port | None]] = field(default_factory=dict)
    gates: dict[str, list[Port | None]] = field(default_factory=dict)
    outputs: dict[str, dict[str, Port]] = field(default_factory=dict)
    names: dict[tuple[str, int], str] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)

    def output(self, address: str) -> Port:
        """The port behind `path` or `path.port`."""
        path, _, port = address.partition(".")
        if path not in self.outputs:
            raise DiagramError(f'there is no block "{path}"{suggestion(path, self.outputs)}')
        return self.outputs[path][_port_name(path, port, tuple(self.outputs[path]), "output")]


def _port_name(path: str, port: str, names: tuple[str, ...], side: str) -> str:
    if port in names or (not port and len(names) == 1):
        return port or names[0]
    if not names:
        message = f"has no {side}"
    elif port:
        message = f'has no {side} "{port}"{suggestion(port, names)}'
    else:
        message = f"has several {side}s, so name one: {', '.join(names[:12])}"
    raise DiagramError(Problem(message, path, port or None))


def flatten(tree: Tree) -> Flat:
    flat = Flat(problems=list(tree.problems))
    if tree.too_large:
        return flat
    inputs: dict[str, tuple[str, ...]] = {}
    for path in sorted(tree.blocks):
        block = tree.blocks[path]
        try:
            outputs, inputs[path] = ports(block, "outputs"), ports(block, "inputs")
        except DiagramError as error:
            flat.problems.append(Problem(error.problems[0].message, path))
            continue
        flat.outputs[path] = {
            name: Port(f"{path}/{name}", 0) if isinstance(block, Subsystem) else Port(path, index)
            for index, name in enumerate(("out",) if isinstance(block, Output) else outputs)
        }
    feeds = _feeds(tree, flat, inputs)
    for path in inputs:
        block, sources = tree.blocks[path], feeds[path]
        parent, _, name = path.rpartition("/")
        if parent and parent not in inputs:
            continue
        enabled = isinstance(tree.blocks.get(parent), EnabledSubsystem)
        flat.gates[path] = flat.gates.get(parent, [])
        if enabled and isinstance(block, Output):
            block, sources = _HELD_PASSAGE, [*sources, feeds[parent][-1]]
        elif enabled:
            flat.gates[path] = [*flat.gates[path], feeds[parent][-1]]
        if isinstance(block, Output):
            block = _PASSAGE
        elif isinstance(block, Input) and parent:
            block, sources = _PASSAGE, [feeds[parent][inputs[parent].index(name)]]
        if not isinstance(block, Subsystem):
            flat.blocks[path], flat.sources[path] = block, sources
    return flat


def _feeds(
    tree: Tree, flat: Flat, inputs: dict[str, tuple[str, ...]]
) -> dict[str, list[Port | None]]:
    feeds: dict[str, list[Port | None]] = {path: [None] * len(inputs[path]) for path in inputs}
    broken = {problem.block for problem in flat.problems}
    wired: dict[tuple[str, int], str] = {}
    for prefix, wires in tree.wires.items():
        for wire in wires:
            (source, out), (target, port) = (end.partition(".")[::2] for end in wire)
            source, target = prefix + source, prefix + target
            try:
                if target in inputs:
                    port = _port_name(target, port, inputs[target], "input")
                    place = (target, inputs[target].index(port))
                    if place in wired:
                        message = f'input "{port}" has two wires: "{wired[place]}" and "{wire}"'
                        raise DiagramError(Problem(message, target, port))
                    wired[place] = str(wire)
                if "/" in wire.source + wire.target:
                    raise DiagramError("a wire cannot reach into a subsystem; give that a port")
                for end in (source, target):
                    if end not in inputs and end not in broken:
                        raise DiagramError(f'there is no block "{end}"{suggestion(end, inputs)}')
                if source in inputs and target in inputs:
                    feeds[target][place[1]] = flat.output(f"{source}.{out}")
                    single = len(flat.outputs[source]) == 1
                    flat.names[place] = source if single else f"{source}.{out}"
            except DiagramError as error:
                problem = error.problems[0]
                if not problem.block:
                    at = next((end for end in (target, source) if end in inputs), None)
                    problem = Problem(f'wire "{wire}": {problem.message}', at)
                flat.problems.append(problem)
    for path, names in inputs.items():
        for index, port in enumerate(names):
            if (path, index) not in wired:
                flat.problems.append(Problem(f'input "{port}" has no wire', path, port))
    return feeds
