"""A diagram's equations at one time, as functions of one vector, with their exact slopes."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.compiler.loops import Newton
from xhat.compiler.shapes import explain
from xhat.compiler.stores import Store
from xhat.compiler.system import Jump, System
from xhat.errors import DiagramError, Problem
from xhat.feedback import progress
from xhat.studies.loops.balance import Balance
from xhat.symbolic.derivatives import directional, jacobian_rows
from xhat.symbolic.graph import evaluate, ordered, rebuilt, substitute
from xhat.symbolic.node import SMOOTH, Node
from xhat.symbolic.routines import Draw, Recall, Window

_TASK = "Finding the operating point"
# A wide search gives up after this many evaluations of nodes, which take a few seconds.
_MOST_WORK, _FEWEST_CALLS = 500_000, 200
_TERMS = frozenset({"add", "sub", "neg", "mul", "div", "select"})


class Kind(enum.Enum):
    """What a variable is. The comments say what its law gives."""

    FLOWING = enum.auto()  # its derivative
    TICKING = enum.auto()  # its value after a tick
    FIXED = enum.auto()  # nothing: only a jump or the user changes it
    HELD = enum.auto()  # the output of a sampled block after a tick
    DELAYED = enum.auto()  # what it is once its source has long been steady
    LOOP = enum.auto()  # what comes back round an algebraic loop


# These follow from the states, so they are no part of an operating point.
DEPENDENT = (Kind.HELD, Kind.DELAYED, Kind.LOOP)


@dataclass(eq=False)
class Variable:
    """One scalar. A delayed one has its `source`, and as `past` its lag and any weights.

    An `early` one moves just before the others that tick at the same instant.
    """

    kind: Kind
    block: str
    name: str
    law: Node | None = None
    clock: tuple[float, float] | None = None
    source: Node | None = None
    past: Sequence[Node] = ()
    early: bool = False


def _numbered(name: str, count: int) -> list[str]:
    return [f"{name}[{i}]" if count > 1 else name for i in range(count)]


def _by_target(stores: Iterable[Store]) -> dict[int, Node]:
    return {store.target.id: store.value for store in stores if store.target is not None}


class Dynamics:
    """`states` lists every state by its path. `variables` has only what the calls to `need` reach.

    Noise is at its mean, and nothing jumps.
    """

    def __init__(self, system: System, t: float) -> None:
        self.system, self.graph = system, system.graph
        graph = self.graph
        self._time = graph.slot(t, SMOOTH)
        self._slots: dict[Variable, Node] = {}
        self._known: dict[int, Variable] = {}
        self._plain = {graph.time.id: self._time}
        self._untimed: dict[int, str] = {}
        self.variables: list[Variable] = []
        self.states: dict[Variable, Node] = {}
        self._list_variables()
        firsts = _by_target(system.initial)
        starts = [firsts[place.id] for place in self.states.values()]
        self.initial = self.values(substitute(starts, {graph.time.id: graph.zero}))

    def _list_variables(self) -> None:
        system = self.system
        clocks = {path: key for key, clock in system.clocks.items() for path in clock.members}
        ticks = _by_target(system.ticks)
        for path, places in system.places.items():
            if path in system.held and (path not in clocks or system.traced[path].nest.storages()):
                self._untimed |= {slot.id: path for port in system.held[path] for slot in port}
                self._untimed |= {place.id: path for place in places}
                continue
            for place, name in zip(places, _numbered(path, len(places)), strict=True):
                if place.op == "state":
                    state = Variable(Kind.FLOWING, path, name, system.derivatives[place.data])
                elif place.id in ticks:
                    state = Variable(Kind.TICKING, path, name, ticks[place.id], clocks[path])
                else:
                    state = Variable(Kind.FIXED, path, name)
                self._known[place.id], self.states[state] = state, place
            held = [slot for port in system.held.get(path, ()) for slot in port]
            for slot, name in zip(held, _numbered(f"{path}.held", len(held)), strict=True):
                self._known[slot.id] = Variable(Kind.HELD, path, name, ticks[slot.id], clocks[path])
        for jump in system.jumps:
            if getattr(system.flat.blocks[jump.block], "_xhat_jumps_at_ticks", False):
                self._as_ticks(jump)
        for target, value in _by_target(system.pasts.before).items():
            self._known[target] = Variable(Kind.LOOP, str(value.owner), str(value.owner), value)

    def _as_ticks(self, jump: Jump) -> None:
        """bdsim's clocked blocks are sampled ones, written as a jump that a count makes due."""
        block, after = self.system.flat.blocks[jump.block], _by_target(jump.stores)
        count, *places = self.system.places[jump.block]
        overdue = {count.id: self.graph.constant(-1e15)}
        for place in places:
            state = self._known[place.id]
            state.kind, state.clock, state.early = Kind.TICKING, (block.period, block.offset), True
            [state.law] = substitute([after[place.id]], overdue)

    def need(self, roots: Sequence[Node]) -> list[Node]:
        """The system's nodes over `variables`, which grows by all that they depend on."""
        position, found = len(self.variables), self._rewritten(roots)
        while position < len(self.variables):
            variable, position = self.variables[position], position + 1
            if variable.law is not None:
                [variable.law] = self._rewritten([variable.law])
            if variable.source is not None:
                variable.source, *variable.past = self._rewritten([variable.source, *variable.past])
        return found

    def _rewritten(self, roots: Sequence[Node]) -> list[Node]:
        plain = self._plain

        def is_leaf(node: Node) -> bool:
            routine = node.args[0].data if node.op == "out" else None
            special = isinstance(routine, (Draw, Recall, Window, Newton)) or node.op == "epoch"
            return special or node.id in plain or node.id in self._known

        for node in ordered(roots, is_leaf):
            if node.id in plain:
                continue
            if node.id in self._untimed:
                message = "it acts at the times of its readings, so it has no linear model"
                raise DiagramError(Problem(message, self._untimed[node.id]))
            if is_leaf(node):
                plain[node.id] = self._leaf(node)
            elif node.op == "sample":
                plain[node.id] = self.graph.select(*(plain[arg.id] for arg in node.args))
            else:
                plain[node.id] = rebuilt(node, [plain[arg.id] for arg in node.args])
        return [plain[root.id] for root in roots]

    def _leaf(self, node: Node) -> Node:
        graph = self.graph
        if node.id in self._known:
            return self._add(self._known[node.id])
        if node.op == "epoch":  # every delay reaches back to a time after the start
            return graph.constant(math.inf)
        call, block = node.args[0], str(node.owner)
        routine = call.data
        if isinstance(routine, Draw):
            return graph.constant(0.0 if routine.gaussian else 0.5)
        if isinstance(routine, Newton):
            [residual] = substitute([routine.residuals[node.data]], routine.at_solution(call))
            return self._add(Variable(Kind.LOOP, block, block, node + residual))
        if node.data:  # the slope of a past that has been steady
            return graph.zero
        tap = int(call.args[0].data)
        source, block = self.system.pasts.taps[tap], str(self.system.pasts.tap_owners[tap])
        if isinstance(routine, Recall):
            law, past = source, [graph.time - call.args[1]]
        else:
            width, *series = past = list(call.args[2:])
            law = source * width * sum(c / (1 - k * k) for k, c in enumerate(series) if k % 2 == 0)
            since_start: Any = graph.time  # the whole window lies after the start
            self._plain[np.minimum(since_start, width).id] = self._rewritten([width])[0]
        return self._add(Variable(Kind.DELAYED, block, f"{block}.past", law, None, source, past))

    def _add(self, variable: Variable) -> Node:
        self.variables.append(variable)
        self._slots[variable] = self.graph.slot(0.0, SMOOTH)
        return self._slots[variable]

    def of_kind(self, *kinds: Kind) -> list[Variable]:
        return [variable for variable in self.variables if variable.kind in kinds]

    def get(self, variables: Iterable[Variable]) -> np.ndarray:
        return np.array([self.graph.memory[self._slots[v].data] for v in variables], float)

    def put(self, variables: Iterable[Variable], values: Iterable[float]) -> None:
        """Set variables. Those that nothing needs are passed over."""
        for variable, value in zip(variables, values, strict=True):
            if variable in self._slots:
                self.graph.memory[self._slots[variable].data] = float(value)

    def ticking(self, clocks: Collection[tuple[float, float]]) -> None:
        """Let the laws be those of an instant at which just these clocks tick."""
        for key, clock in self.system.clocks.items():
            self.graph.memory[clock.due.data] = float(key in clocks)

    def unrest(self, variable: Variable) -> Node:
        """What is zero where a variable is at rest."""
        assert variable.law is not None
        flowing = variable.kind is Kind.FLOWING
        return variable.law if flowing else variable.law - self._slots[variable]

    def counts(self, variable: Variable) -> bool:
        """Whether a state only counts its ticks, and so can never rest."""
        return variable.kind is Kind.TICKING and variable.law is self._slots[variable] + 1

    def stamps(self, variable: Variable) -> bool:
        """Whether a state only notes the time of its last tick."""
        return variable.kind is Kind.TICKING and variable.law is self._time

    def values(self, roots: Sequence[Node]) -> np.ndarray:
        try:
            return np.array(evaluate(roots, self.graph.memory), float)
        except Exception as error:  # from a method that runs as plain Python
            raise DiagramError(f"a block fails at this point: {explain(error)}") from error

    def present(self, roots: Sequence[Node]) -> np.ndarray | None:
        """The values of the system's nodes; None unless `need` has reached them all."""
        known = [self._plain.get(root.id) for root in roots]
        return self.values(known) if all(node is not None for node in known) else None  # type: ignore[arg-type]

    def slopes(self, roots: Sequence[Node], variables: Sequence[Variable]) -> Any:
        """A function that gives the Jacobian at the variables' present values."""
        rows = jacobian_rows(roots, [self._slots[variable] for variable in variables])
        places = tuple(np.array([(i, j) for i, row in enumerate(rows) for j in row], int).T)
        entries = [entry for row in rows for entry in row.values()]

        def matrix() -> np.ndarray:
            found = np.zeros((len(roots), len(variables)))
            if entries:
                found[places] = self.values(entries)
            return found

        return matrix

    def drifts(self, node: Node) -> bool:
        """Whether time alone changes a node."""
        return bool(self.values(directional([node], [(self._time, self.graph.one)]))[0])

    def repeat(self, variables: Sequence[Variable], most: int) -> None:
        """Give the variables the values of their laws, again and again while that changes them."""
        laws: Any = [variable.law for variable in variables]
        for _ in range(most):
            progress(_TASK)
            old, new = self.get(variables), self.values(laws)
            self.put(variables, new := np.where(np.isfinite(new), new, old))
            if np.array_equal(new, old):
                return

    def tick(self, variables: Sequence[Variable], clocks: Collection[tuple[float, float]]) -> None:
        """Move those of the variables that these clocks drive."""
        self.ticking(clocks)
        self.repeat([variable for variable in variables if variable.clock in clocks], 1)

    def _term_sizes(self, roots: Sequence[Node]) -> np.ndarray:
        """What each node would come to if nothing in its sums cancelled."""
        parts = ordered(roots, lambda node: node.op not in _TERMS)
        ids = [node.id for node in parts]
        values = dict(zip(ids, self.values(parts), strict=True))
        sizes: dict[int, float] = {}
        for node in parts:
            sizes[node.id] = abs(values[node.id])
            if node.op in _TERMS:
                first, last = node.args[0].id, node.args[-1].id
                if node.op == "select":
                    sizes[node.id] = sizes[node.args[1].id if values[first] else last]
                elif node.op == "mul":
                    sizes[node.id] = max(
                        sizes[first] * abs(values[last]), sizes[last] * abs(values[first])
                    )
                elif node.op == "div":
                    sizes[node.id] = sizes[first] / abs(values[last])
                else:
                    sizes[node.id] = sum(sizes[arg.id] for arg in node.args)
        return np.nan_to_num([sizes[root.id] for root in roots], posinf=0)

    def solve(
        self, unknowns: Sequence[Variable], misfits: Sequence[Node], far: bool = False
    ) -> np.ndarray:
        """Move the unknowns until the misfits vanish. Returns which of them do not.

        With `far`, the search goes on where the slopes lead no further.
        """
        slopes, start = self.slopes(misfits, unknowns), self.get(unknowns)
        self.values(misfits)  # a block that fails at the start is an error, but not one further on
        size, calls = len(ordered(misfits)), 0

        def at(function: Callable[[], Any], *shape: int) -> Callable[[np.ndarray], np.ndarray]:
            def there(z: np.ndarray) -> np.ndarray:
                nonlocal calls
                calls += 1
                progress(_TASK)
                self.put(unknowns, z)
                try:
                    return function()  # type: ignore[no-any-return]
                except DiagramError:
                    return np.full((len(misfits), *shape), math.nan)

            return there

        jacobian = at(slopes, len(unknowns))
        balance = Balance(
            at(lambda: self.values(misfits)),
            lambda z: np.nan_to_num(jacobian(z), posinf=1e8, neginf=-1e8),
            at(lambda: self._term_sizes(misfits)),
            start,
            lambda: calls > _FEWEST_CALLS and calls * size > _MOST_WORK,
        )
        with np.errstate(all="ignore"):  # the result speaks for a search that went nowhere
            found = balance.search() if far else balance.descend(start)
            off = balance.off(found)
        self.put(unknowns, found)
        return off

    def reads(self, roots: Sequence[Node], variables: Sequence[Variable]) -> np.ndarray:
        """Which of the variables each node is made of, whatever its slopes are here."""
        columns = {self._slots[variable].id: k for k, variable in enumerate(variables)}
        found = np.zeros((len(roots), len(variables)), bool)
        for row, root in zip(found, roots, strict=True):
            row[[columns[node.id] for node in ordered([root]) if node.id in columns]] = True
        return found

    def settle(self, free: Sequence[Variable] = (), misfits: Sequence[Node] = ()) -> None:
        """Work out the dependent variables, and the `free` ones that make `misfits` vanish."""
        self.ticking(self.system.clocks)
        dependent, direct = self.of_kind(*DEPENDENT), self.of_kind(Kind.HELD, Kind.DELAYED)
        goals = [*map(self.unrest, dependent), *misfits]
        for guess in (0.0, 1.0, -1.0, 10.0):
            self.put(dependent, [guess] * len(dependent))
            self.repeat(direct, 20)  # exact, unless they form a loop
            off = self.solve([*dependent, *free], goals)
            if not off.any():
                return
        for variable in (v for v, wrong in zip(dependent, off, strict=False) if wrong):
            message = "its output is NaN at this point, or in a loop that has no solution here"
            raise DiagramError(Problem(message, variable.block))
        raise DiagramError("the inputs cannot take the values of this operating point")
