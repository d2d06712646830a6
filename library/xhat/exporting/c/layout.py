"""The structs of exported code, and the place of each number in them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhat.compiler.state_descriptions import part_names, state_labels
from xhat.compiler.values import Shape, shape_of
from xhat.exporting.c.text import Names, comment
from xhat.exporting.dependence import Dependence
from xhat.exporting.parameters import Tunable
from xhat.exporting.part import Terminal
from xhat.exporting.stepping import Steps
from xhat.model.block import ports
from xhat.symbolic.node import Node
from xhat.symbolic.ring import Storage

_MOST_LABELS = 12


class Place(NamedTuple):
    """A variable, or with an index an element of an array."""

    base: str
    index: int | None = None  # type: ignore[assignment]

    def __str__(self) -> str:
        return self.base if self.index is None else f"{self.base}[{self.index}]"


@dataclass
class Field:
    """A member of a struct. A `checked` one is a block's own state, which must hold no NaN."""

    name: str
    shape: Shape
    note: str = ""
    checked: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def places(self, holder: str) -> list[Place]:
        return [
            Place(holder + self.name + "".join(f"[{i}]" for i in index[:-1]), *index[-1:])
            for index in np.ndindex(self.shape)
        ]

    def declared(self, real: str) -> str:
        line = f"    {real} {self.name}{''.join(f'[{max(n, 1)}]' for n in self.shape)};"
        if len(line) + len(self.note) > 90:
            return f"{comment(self.note, '    ')}\n{line}"
        return f"{line} {comment(self.note)}" if self.note else line


def _note(original: str, name: str, *parts: str) -> str:
    return "; ".join(filter(None, (f'"{original}"' * (original != name), *parts)))


def _labels(labels: Sequence[str]) -> str:
    return ", ".join(labels) if 1 < len(labels) <= _MOST_LABELS and all(labels) else ""


class Layout:
    """`places` has each slot's place by its node's id, and `rings` each ring's field."""

    def __init__(self, steps: Steps, tunables: Sequence[Tunable]) -> None:
        self._steps, part = steps, steps.part
        self.places: dict[int, Place] = {}
        self._live = {node.id: node for node in steps.nodes if node.op == "slot"}
        dependence = Dependence(part)
        self.inputs = self._ports(part.inputs)
        self.outputs = self._ports(part.outputs)
        for terminal, member in zip(part.inputs, self.inputs, strict=True):
            self._place(terminal.nodes, member.places("in->"))
            if dependence.counts_readings(terminal):
                member.note = _note("", "", member.note, "NAN where there is no new reading")
            elif any(node.id in part.moving for node in terminal.nodes):
                member.note = _note("", "", member.note, "taken to move evenly from step to step")
        self.parameters, names = [], Names()
        for tunable in tunables:
            name = names(tunable.name)
            note = _note(tunable.name, name, tunable.unit, tunable.doc)
            self.parameters.append(Field(name, tunable.value.shape, note))
            self._place(tunable.slots, self.parameters[-1].places("s->parameters."))
        for modulus, counter in steps.counters.items():
            count = "s->steps" if modulus is None else f"(long)(s->steps % {modulus})"
            self.places[counter.id] = Place(f"(real){count}")
        self.state: list[Field] = []
        self._names = Names(["steps", "parameters", "derived", "work"])
        for group in self._groups():
            self._add(*group)
        self._add("other", [n for n in self._live.values() if n.id not in self.places], "")
        self.rings = {ring: self._ring(ring) for ring in self._storages()}

    @staticmethod
    def _ports(terminals: Sequence[Terminal]) -> list[Field]:
        names = Names()
        return [
            Field(name, port.shape, _note(port.name, name, port.unit, _labels(port.labels)))
            for port in terminals
            for name in [names(port.name)]
        ]

    def _place(self, nodes: Iterable[Node | None], places: Iterable[Place]) -> None:
        self.places |= {n.id: p for n, p in zip(nodes, places, strict=True) if n is not None}

    def _add(self, name: str, nodes: Sequence[Node], note: str, checked: bool = False) -> None:
        if any(node.id in self._live and node.id not in self.places for node in nodes):
            member = Field(self._names(name), (len(nodes),) * (len(nodes) > 1), note, checked)
            self.state.append(member)
            self._place(nodes, member.places("s->"))

    def _prefix(self, path: str | None) -> str:
        whole = self._steps.part.path
        return (path or "") if whole is None else (path or "").removeprefix(whole)

    def _groups(
        self,
    ) -> Iterator[tuple[str, Sequence[Node], str] | tuple[str, list[Node], str, bool]]:
        steps, system = self._steps, self._steps.system
        flowing = {s.id: slot for s, slot in zip(system.states, steps.continuous, strict=True)}
        for path, traced in system.traced.items():
            if not steps.part.holds(path) and path not in system.held:
                continue
            prefix, shapes = self._prefix(path), list(map(shape_of, traced.state))
            nodes = iter(flowing.get(node.id, node) for node in system.places[path])
            labels = iter(state_labels(traced))
            for name, shape in zip(part_names(traced), shapes, strict=False):
                size = math.prod(shape)
                told = _labels(list(itertools.islice(labels, size)))
                note = f"{' by '.join(map(str, shape))}, row by row" if len(shape) > 1 else told
                own = list(itertools.islice(nodes, size))
                yield f"{prefix}_{name or 'x'}", own, note * ("[" not in note), True
            for port, held in zip(
                ports(traced.block, "outputs"), system.held.get(path, ()), strict=False
            ):
                yield f"{prefix}_{port}", held, "an output, held between the ticks"
            yield f"{prefix}_stamps", system.shadows.get(path, []), "which readings it has seen"
            yield (
                f"{prefix}_before",
                system.pasts.previous.get(path, []),
                "from just before the step",
            )
        for jump in steps.jumping:
            self._live |= {flag.id: flag for flag in (jump.firing, jump.done)}
            yield f"{self._prefix(jump.block)}_jump", [jump.firing, jump.done], "fires; has fired"
        yield "last", list(steps.past.slots.values()), "delayed signals, at the last step"
        yield "again", [steps.again], "1 after a step's first round of ticks"

    def _storages(self) -> list[Storage]:
        return list({n.data: None for n in self._steps.nodes if isinstance(n.data, Storage)})

    def _ring(self, ring: Storage) -> str:
        note = f"{ring.rows} rows of {ring.width}"
        self.state.append(Field(self._names("ring"), (ring.rows * ring.width,), note))
        return f"s->{self.state[-1].name}"
