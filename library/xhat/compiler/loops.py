"""Algebraic loops: each becomes one routine that finds its unknowns by Newton's method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.errors import DiagramError, Problem, SimulationError
from xhat.symbolic.arrays import plain, wrap
from xhat.symbolic.branches import Effect
from xhat.symbolic.derivatives import directional, jacobian_rows
from xhat.symbolic.graph import STEPPED, Graph, ordered, substitute
from xhat.symbolic.linalg import eliminate
from xhat.symbolic.node import CONSTANT, HELD, SMOOTH, Node
from xhat.symbolic.routines import Routine


@dataclass(eq=False)
class Cut:
    """A wire that was opened: `unknown` stands for it, and must equal `definition`."""

    unknown: Node
    source: Node
    blocks: list[str]
    definition: Node | None = None


@dataclass(frozen=True, eq=False)
class Newton(Routine):
    """From the loop's given values and a first guess: its unknowns, and 1 if none were found.

    `residuals` and `slopes` are over `variables`: the given values, then the unknowns.
    """

    variables: list[Node]
    residuals: list[Node]
    slopes: list[Node]
    least_kind = HELD

    @property
    def size(self) -> int:
        return len(self.residuals) + 1

    def at_solution(self, call: Node) -> dict[int, Node]:
        count = len(self.residuals)
        values = [*call.args[:-count], *call.graph.call(self, call.args)[:count]]
        return {variable.id: value for variable, value in zip(self.variables, values, strict=True)}

    def conditions(self, call: Node) -> list[Node]:
        stepped = [node for node in ordered(self.residuals) if node.op in STEPPED]
        return substitute(stepped, self.at_solution(call))

    def tangent(self, call: Node, changes: list[Node]) -> Any:
        graph, count, here = call.graph, len(self.residuals), self.at_solution(call)
        given = len(self.variables) - count
        moved = list(zip(self.variables[:given], changes, strict=False))
        push = substitute(directional(self.residuals, moved), here)
        slopes = plain(substitute(self.slopes, here)).reshape(count, count)
        return [*-eliminate(graph, slopes, wrap(plain(push)))[0], 0.0]


class Loops:
    """The loops of one linker. `guesses` pairs memory with solutions; `effects` report failure."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._open: list[Cut] = []
        self._solved: dict[int, Node] = {}
        self.guesses: list[tuple[Node, Node]] = []
        self.effects: list[tuple[str, Effect]] = []
        self.routes: list[list[str]] = []

    def cut(self, source: Node, blocks: list[str]) -> Node:
        self._open.append(Cut(self._graph.symbol(), source, blocks))
        return self._open[-1].unknown

    def undefined(self) -> Cut | None:
        return next((cut for cut in self._open if cut.definition is None), None)

    def closed(self, roots: Sequence[Node]) -> list[Node]:
        cuts, self._open = self._open, []
        for group in _coupled(cuts):
            self._solve(group)
        return substitute(roots, self._solved) if self._solved else list(roots)

    def _solve(self, cuts: list[Cut]) -> None:
        graph = self._graph
        route = list(dict.fromkeys(block for cut in cuts for block in cut.blocks))
        graph.owner = route[0]
        residuals = [cut.definition - cut.unknown for cut in cuts if cut.definition is not None]
        inside = {cut.unknown.id for cut in cuts}
        given: dict[int, Node] = {}
        for node in ordered(residuals):
            if any(arg.id in inside for arg in node.args):
                inside.add(node.id)
                given |= {a.id: a for a in node.args if a.id not in inside and a.kind > CONSTANT}
        outer = [*given.values(), *(cut.unknown for cut in cuts)]
        variables = [graph.leaf("state", position, SMOOTH) for position in range(len(outer))]
        residuals = substitute(residuals, {o.id: v for o, v in zip(outer, variables, strict=True)})
        rows = jacobian_rows(residuals, variables[len(given) :])
        slopes = [row.get(column, graph.zero) for row in rows for column in range(len(cuts))]

        names = " -> ".join([*route, route[0]])
        message = f"the algebraic loop {names} has no single solution"
        if all(slope.kind == CONSTANT for slope in slopes):
            matrix = np.reshape([slope.data for slope in slopes], (len(cuts), -1))
            if np.linalg.matrix_rank(matrix) < len(cuts):
                raise DiagramError(Problem(f"{message}. Put a state or a delay in it", route[0]))
        guesses = [graph.slot() for _ in cuts]
        args = [*substitute(list(given.values()), self._solved), *guesses]
        graph.owner = route[0]
        *solution, failed = graph.call(Newton(variables, residuals, slopes), args)
        self._solved |= {cut.unknown.id: value for cut, value in zip(cuts, solution, strict=True)}
        self.guesses += [
            (guess, graph.select(np.isnan(value), guess, value))
            for guess, value in zip(guesses, solution, strict=True)
        ]
        error = SimulationError(f"{message} that Newton's method can find")
        self.effects.append((route[0], Effect(failed, error, [])))
        self.routes.append(route)


def _coupled(cuts: list[Cut]) -> list[list[Cut]]:
    """The cuts in groups that must be solved together, each after the groups that it reads."""
    if not cuts:
        return []
    reads: dict[int, int] = {cut.unknown.id: 1 << i for i, cut in enumerate(cuts)}
    definitions = [cut.definition for cut in cuts if cut.definition is not None]
    for node in ordered(definitions):
        for arg in node.args:
            reads[node.id] = reads.get(node.id, 0) | reads.get(arg.id, 0)
    reach = [reads.get(node.id, 0) | 1 << i for i, node in enumerate(definitions)]
    for via in range(len(cuts)):
        reach = [mask | reach[via] if mask >> via & 1 else mask for mask in reach]
    groups: dict[int, list[Cut]] = {}
    for mask, cut in zip(reach, cuts, strict=True):
        groups.setdefault(mask, []).append(cut)
    return [groups[mask] for mask in sorted(groups, key=int.bit_count)]
