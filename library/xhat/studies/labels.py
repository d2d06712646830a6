"""The words on a study's plots and in its summary."""

from __future__ import annotations

import contextlib
import re

from xhat.compiler.elements import given_names, split_element
from xhat.compiler.flatten import Port, Tree, flatten
from xhat.errors import DiagramError
from xhat.model.block import describe, hook, ports
from xhat.model.diagram import Diagram


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


class Units:
    """The units that a diagram states; empty where it states none."""

    def __init__(self, diagram: Diagram) -> None:
        tree = Tree(diagram)
        self._blocks, self._flat = tree.blocks, flatten(tree)
        self._views = {
            path: hook(block, "view")
            for path, block in tree.blocks.items()
            if "view" in describe(block).roles
        }
        plots = [view for view in self._views.values() if view.kind == "lines"]
        self.time = with_unit("time", plots[0].x_unit if plots else "s")

    def _shown_by(self, path: str) -> list[Port | None]:
        return [*self._flat.outputs[path].values()] or self._flat.sources.get(path, [])

    def of_signal(self, address: str) -> str:
        """That of a display or a scope that shows it, or else that of its own block."""
        address = address.partition("[")[0]
        if address in self._views and (unit := self._views[address].unit):
            return str(unit)
        with contextlib.suppress(DiagramError):
            shown = self._shown_by(address) if address in self._views else []
            port = next(filter(None, shown), None) or self._flat.output(address)
            for path, view in self._views.items():
                if view.unit and view.kind != "xy" and port in self._shown_by(path):
                    return str(view.unit)
            block = self._flat.blocks[port.path]
            return describe(block).units.get(ports(block, "outputs")[port.position], "")
        return ""

    def by_name(self, address: str) -> str:
        """The address of a vector's element, with its name in place of its number if it has one."""
        signal, index = split_element(address)
        with contextlib.suppress(DiagramError, IndexError, ValueError):
            port = self._flat.output(signal)
            names = given_names(self._flat.blocks[port.path], port.position)
            if index and all(isinstance(key, int) and names[key] for key in index):
                return signal + "".join(
                    re.sub(r"^[^\[]*", r"[\g<0>]", names[int(k)]) for k in index
                )
        return address

    def of_parameter(self, address: str) -> str:
        path, _, name = address.partition(".")
        found = describe(self._blocks[path]).parameters.get(name) if path in self._blocks else None
        return found.unit if found else ""
