"""The programs that one Simulation has compiled, and the choice among them."""

from __future__ import annotations

import os
import threading
from typing import Any

from xhat.compiler.flatten import Tree
from xhat.compiler.program import Program, Tuning
from xhat.compiler.vetting import vet
from xhat.engine.run import Run
from xhat.engine.selection import Selection, select
from xhat.errors import DiagramError
from xhat.feedback import tell
from xhat.model.block import describe
from xhat.model.diagram import Diagram
from xhat.model.scope import Scope
from xhat.model.settings import RunSettings

_PROGRAMS_KEPT = 4


class Compiled:
    """A program with what its runs can share."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.viewers = [p for p, b in program.tree.blocks.items() if "view" in describe(b).roles]
        self.selections: dict[Any, tuple[list[Any], Selection, list[Run]]] = {}

    def select(self, tree: Tree, record: Any, also: Any) -> tuple[Selection, list[Run]]:
        """What is recorded, and the idle runs that record just that."""
        viewers = [tree.blocks[path] for path in self.viewers]
        known = self.selections.get((record, also))
        if known is None or any(a is not b for a, b in zip(known[0], viewers, strict=True)):
            if len(self.selections) > 16:
                self.selections.clear()
            selection = select(self.program, tree.blocks, record, also)
            known = self.selections[record, also] = (viewers, selection, [])
        return known[1], known[2]

    def new_run(self, selection: Selection) -> Run:
        return Run(self.program, selection.probe(self.program))


class Programs:
    """A change of value runs on a program that is here already, wherever that is possible."""

    def __init__(self) -> None:
        self.compiled: list[Compiled] = []
        self._latest = 0
        self._lock = threading.Lock()
        self._settings: dict[Any, RunSettings] = {}
        self._doubts: set[str] = set()

    def branch(self) -> Programs:
        """Programs for another diagram, which start from the last of these."""
        other = Programs()
        other.compiled, other._doubts = self.compiled[-1:], self._doubts
        return other

    def fit(self, tree: Tree, hasty: bool = False) -> tuple[Compiled, Tuning]:
        """A program that can run a tree, compiled now if need be, and its numbers for it."""
        vet(tree)
        for doubt in tree.doubts:
            if doubt not in self._doubts:
                self._doubts.add(doubt)
                tell(doubt)
        try:
            if any(compiled.program.outdated() for compiled in tuple(self.compiled)):
                self.compiled = []
            # The next run of a sweep is mostly like the last. Other threads may change both.
            known, latest = list(enumerate(self.compiled)), self._latest
            for place, compiled in known[latest:] + known[:latest]:
                if (hasty or not compiled.program.hasty) and (
                    tuning := compiled.program.tuned(tree)
                ):
                    self._latest = 0 if compiled.program.hasty else place
                    return compiled, tuning
            with self._lock:
                compiled = Compiled(
                    Program(tree, self.compiled[-1].program if self.compiled else None, hasty)
                )
                del self.compiled[1 : 2 - _PROGRAMS_KEPT]
                self.compiled.append(compiled)
        except DiagramError as error:
            error.source = tree.diagram.source
            raise
        return compiled, compiled.program.usual

    def settings(self, diagram: Diagram, given: dict[str, Any]) -> RunSettings:
        given = {name: value for name, value in given.items() if value is not None}
        table = diagram.run | given
        for name, other in (("log", "replay"), ("replay", "log")):
            if given.get(name) and isinstance(given[name], (str, os.PathLike)):
                path = os.path.abspath(os.path.expanduser(given[name]))  # not the diagram's folder
                table |= {name: path, other: given.get(other, "")}
        fixed = all(type(v) in (int, float) or str(v).isalnum() for v in table.values())
        key = tuple(table.items()) if fixed else None
        settings = self._settings.get(key)
        if settings is None:
            changed = diagram.changed({})
            changed.run = table
            try:
                settings = Scope(changed).settings()
            except DiagramError as error:
                error.source = diagram.source
                raise
            if key is not None and len(self._settings) < 1000:
                self._settings[key] = settings
        return settings
