"""Runs a diagram with one filter replaced by a copy that writes down its work.

The filter's method with the role "witness" makes that copy.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from xhat import limits
from xhat.compiler.flatten import Tree
from xhat.compiler.values import nodes, shape_of
from xhat.engine.selection import Selection
from xhat.engine.simulation import Simulation
from xhat.errors import DiagramError, Problem, StopRun, XhatError, suggestion
from xhat.model.block import Block, describe, hook
from xhat.model.diagram import Diagram
from xhat.symbolic.arrays import plain
from xhat.symbolic.context import current
from xhat.symbolic.routines import Callback

Columns = dict[str, np.ndarray]


class Trail:
    """Rows of numbers, each of which names the row before it by its mark. The first names 0.

    Equal rows share a mark, so noting is a pure function, which compiled code may call at will.
    """

    def __init__(self) -> None:
        self._marks: dict[bytes, int] = {}
        self._rows: list[bytes] = []
        self._shapes: dict[tuple[str, ...], list[tuple[int, ...]]] = {}
        self._routines: dict[Any, Callback] = {}

    def clear(self) -> None:
        self._marks, self._rows = {}, []

    def _mark(self, row: np.ndarray, memory: Any = None) -> float:
        marks = self._marks
        if len(marks) * len(row) > limits.RECORDED_VALUES:
            raise XhatError(
                f"its work on this record takes over {limits.RECORDED_VALUES:.0e} numbers to keep. "
                "Take the record in parts"
            )
        return marks.setdefault(row.tobytes(), len(marks) + 1)

    def __call__(self, after: Any, **values: Any) -> Any:
        """Note a row, in a block's method, and give its mark."""
        self._shapes[tuple(values)] = [shape_of(value) for value in values.values()]
        graph, parts = current().graph, [after, *values.values()]
        if graph is None:
            return float(
                self._mark(np.concatenate([np.ravel(part) for part in parts], dtype=float))
            )
        routine = Callback(self._mark, 1, graph.owner, "a study follows its work")
        parts = [plain(part) for part in parts]
        return graph.call(self._routines.setdefault(graph.owner, routine), nodes(graph, parts))[0]

    def _listed(self) -> list[bytes]:
        if len(self._rows) != len(self._marks):
            self._rows = list(self._marks)
        return self._rows

    def behind(self, mark: float) -> list[int]:
        """The marks of the rows that led to this one, from the first on, and its own."""
        before = np.frombuffer(b"".join([row[:8] for row in self._listed()])).astype(int).tolist()
        marks, here = [], int(mark)
        while here:
            marks.append(here)
            here = before[here - 1]
        return marks[::-1]

    def columns(self, marks: Sequence[int], first: str) -> Columns:
        """These rows by name, which are all of the kind that has the column `first`."""
        names = next(names for names in self._shapes if first in names)
        shapes, rows = self._shapes[names], self._listed()
        ends = np.cumsum([1, *map(math.prod, shapes)])
        table = np.frombuffer(b"".join([rows[mark - 1] for mark in marks])).reshape(-1, ends[-1])
        parts = zip(names, shapes, ends, ends[1:], strict=False)
        return {name: table[:, a:b].reshape(len(table), *shape) for name, shape, a, b in parts}


def chosen_filter(diagram: Diagram, estimator: Any, likely: Sequence[str] = ()) -> str:
    """The path of the filter that is named, or of the only one, or of the only `likely` one."""
    tree = Tree(diagram)
    if tree.problems:
        raise DiagramError(*tree.problems, source=diagram.source)
    found = [path for path, block in tree.blocks.items() if "witness" in describe(block).roles]
    if estimator is None:
        for choice in (found, [path for path in found if path in likely]):
            if len(choice) == 1:
                return choice[0]
        if not found and tree.unfinished:
            raise DiagramError(*tree.unfinished.values(), source=diagram.source)
        if found:
            raise DiagramError(f"there are several filters: give --estimator {' or '.join(found)}")
        raise DiagramError(
            "the diagram has no filter, such as a KalmanFilter", source=diagram.source
        )
    path = str(estimator).removesuffix(".estimate")
    if path in tree.unfinished:
        raise DiagramError(tree.unfinished[path], source=diagram.source)
    if path in tree.disabled:
        raise DiagramError(f'block "{path}": it is commented out', source=diagram.source)
    if path not in tree.blocks:
        raise DiagramError(f'there is no block "{path}"{suggestion(path, found)}')
    if path not in found:
        others = f". The diagram's filters are {', '.join(found)}" if found else ""
        kind = describe(tree.blocks[path]).name
        raise DiagramError(f'block "{path}" ({kind}) is not a filter with a likelihood{others}')
    return path


class Witnessed(Simulation):
    """`copy(witness, trail)` makes the filter's copy, which shows its last mark at `port`."""

    def __init__(self, diagram: Diagram, path: str, copy: Callable[[Any, Trail], Block]) -> None:
        self.path, self.port, self.trail = path, f"{path}.log_likelihood", Trail()
        self._copy = copy
        super().__init__(diagram)

    def _resolve(self, diagram: Diagram) -> Tree:
        tree = super()._resolve(diagram)
        if self.path in tree.blocks:
            try:
                block = self._copy(hook(tree.blocks[self.path], "witness"), self.trail)
            except (DiagramError, ValueError) as error:
                problem = Problem(str(error), self.path)
                raise DiagramError(problem, source=diagram.source) from None
            tree.blocks[self.path] = block
        return tree

    def copy_with(self, copy: Callable[[Any, Trail], Block]) -> None:
        self._copy = copy
        self._tree = self._resolve(self._diagram)

    def interval(self) -> float:
        """The time between the samples of a run, which must have an end."""
        run = self._begin(None, (self.port,), None, None, None, {}).run
        if run.e.until == math.inf and not self.stops():
            raise DiagramError("the record needs an end: set run.until")
        return float(run.e.recording.every)

    def selection(self, names: Sequence[str]) -> Selection:
        """These signals, with no displays, whose values would be the filter's."""
        compiled = self._programs.fit(self._tree)[0]
        return dataclasses.replace(compiled.select(self._tree, tuple(names), ())[0], finals={})

    def stops(self) -> bool:
        """Whether a block may end the run."""
        callbacks = self._programs.compiled[-1].program.callbacks
        return any(isinstance(getattr(routine, "error", None), StopRun) for routine in callbacks)
