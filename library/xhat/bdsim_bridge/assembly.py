"""Puts a Diagram together from blocks that bdsim knows by free titles and numbered ports."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from xhat.bdsim_bridge.naming import identifier, numbered
from xhat.model.block import Block
from xhat.model.diagram import Diagram
from xhat.model.spec import BlockSpec


class Assembly:
    """Blocks are known by keys of the caller's choosing. `reserved` names are not given out."""

    def __init__(self, diagram: Diagram, reserved: Iterable[str] = ()) -> None:
        self.diagram = diagram
        self.names: dict[Hashable, str] = {}
        self._taken = set(reserved)
        self._inputs: dict[Hashable, Sequence[str]] = {}
        self._outputs: dict[Hashable, Sequence[str]] = {}

    def add(
        self,
        key: Hashable,
        title: str,
        kind: str | type[Block],
        values: dict[str, Any],
        nin: int,
        nout: int,
    ) -> str:
        name = self.names[key] = identifier(title, self._taken)
        self._taken.add(name)
        self.diagram.add(name, BlockSpec(kind, values, "" if title == name else title))
        named = {"Scope": values.get("inputs"), "XYScope": ("x", "y")}.get(str(kind))
        self._inputs[key], self._outputs[key] = named or numbered("in", nin), numbered("out", nout)
        return name

    def source(self, key: Hashable, port: int) -> str:
        return f"{self.names[key]}.{self._outputs[key][port]}"

    def target(self, key: Hashable, port: int) -> str:
        return f"{self.names[key]}.{self._inputs[key][port]}"

    def change(self, key: Hashable, **values: Any) -> None:
        spec = self.diagram.blocks[self.names[key]]
        self.diagram.blocks[self.names[key]] = BlockSpec(
            spec.type, spec.values | values, spec.label
        )

    def read_states(self, reader: Hashable, owners: Sequence[Hashable], after: int = 0) -> None:
        """Wire the states of `owners` to the inputs of `reader` that follow its first `after`."""
        self._inputs[reader] = numbered("in", after + len(owners))
        for port, owner in enumerate(owners, after):
            self.change(owner, expose_state=True)
            self.diagram.connect(f"{self.names[owner]}.state", self.target(reader, port))


def scope_values(nin: int, labels: Any, vector: Any) -> dict[str, Any]:
    """The parameters of a Scope that shows what bdsim's SCOPE would."""
    labels = [labels] if isinstance(labels, str) else [str(label) for label in labels or ()]
    values: dict[str, Any] = {"inputs": list(numbered("in", nin))}
    if isinstance(vector, (list, tuple)):
        values["elements"] = list(vector)
    elif len(labels) == nin and vector is None:
        values["inputs"] = []
        for label in labels:
            values["inputs"].append(identifier(label, values["inputs"]))
    elif labels:
        values["names"] = labels
    return values
