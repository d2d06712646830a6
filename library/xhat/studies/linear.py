"""Operating points and linear models of a diagram or a block, from exact Jacobians."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xhat.compiler.values import in_words
from xhat.errors import DiagramError, Problem
from xhat.feedback import tell
from xhat.model.block import Block
from xhat.model.diagram import Diagram
from xhat.studies.dynamics import DEPENDENT, Dynamics, Kind, Variable
from xhat.studies.lifting import Clock, Lag, Lifted, Slopes
from xhat.studies.linear_system import LinearSystem
from xhat.studies.probing import Probed, Signal
from xhat.symbolic.node import Node

Names = Sequence[str] | str | None
_HIGHEST_PADE, _MOST_PERIODS = 50, 200


@dataclass
class OperatingPoint:
    """A state with its elements' names, and the inputs and outputs there by their names."""

    x: np.ndarray
    inputs: dict[str, Any]
    outputs: dict[str, Any]
    states: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        values = [*zip(self.states, self.x, strict=False), *self.inputs.items()]
        words = ["state"] * len(self.states) + ["input"] * len(self.inputs)
        digits: Any = {"float": "{:.6g}".format}
        return "\n".join(
            f"at rest, {word} {name} = {np.array2string(np.round(value, 12) + 0, formatter=digits)}"
            for word, (name, value) in zip(words, values, strict=True)
        )


def _listed(names: Names) -> list[str] | None:
    return None if names is None else [names] if isinstance(names, str) else list(names)


def _misfits(name: str, signal: Signal, nodes: Sequence[Node], value: Any) -> list[Node]:
    try:
        goals = np.broadcast_to(np.asarray(value, float), signal.shape)
    except (ValueError, TypeError):
        raise DiagramError(f'"{name}" is {in_words(signal.shape)}, so not {value!r}') from None
    return [node - goal for node, goal in zip(nodes, goals.ravel().tolist(), strict=True)]


def trim(
    target: Diagram | Block,
    inputs: Names = None,
    outputs: Mapping[str, Any] | None = None,
    *,
    t: float = 0.0,
) -> OperatingPoint:
    """A state at rest near the initial one, with `inputs` free to set the `outputs`.

    Sources keep their values at time `t`, and noise is at its mean. Estimators and metrics that
    only watch stay as they start.
    """
    if not isinstance(outputs or {}, Mapping):
        raise DiagramError(f'outputs takes values by name, as in {{"plant": 3}}, not {outputs!r}')
    wanted = dict(outputs or {})
    probed = Probed(target, _listed(inputs if wanted else inputs or ()), list(wanted), t)
    dynamics = probed.dynamics
    dynamics.need([dynamics.states[state] for state in probed.main_states()])
    given = {name: dynamics.need(signal.given) for name, signal in probed.inputs.items()}
    shown = {name: dynamics.need(signal.nodes) for name, signal in probed.outputs.items()}
    probed.start()
    dynamics.settle()

    moving = [
        state
        for state in dynamics.of_kind(Kind.FLOWING, Kind.TICKING)
        if not (probed.is_source(state) or dynamics.counts(state))
    ]
    # A filter's covariance has other points of rest than the one that a run comes to.
    if filters := [s for s in moving if s.kind is Kind.TICKING and probed.watches(s)]:
        dynamics.repeat([*filters, *dynamics.of_kind(Kind.HELD)], 100)
    # Rounding in the search must not put a time stamp before the start.
    dynamics.repeat(stamps := list(filter(dynamics.stamps, moving)), 1)
    unknowns = [*(state for state in moving if state not in stamps), *dynamics.of_kind(*DEPENDENT)]
    misfits = list(map(dynamics.unrest, unknowns))
    labels = [f"the motion of {probed.name(variable)}" for variable in unknowns]
    for name, signal in probed.outputs.items():
        misfits += _misfits(name, signal, shown[name], wanted[name])
        labels += signal.names
    unknowns += [change for signal in probed.inputs.values() for change in signal.changes]
    if (off := dynamics.solve(unknowns, misfits)).any():
        left = dynamics.values(misfits)
        worst = int(np.argmax(np.where(off, np.nan_to_num(np.abs(left), nan=np.inf), -1)))
        raise DiagramError(
            f"found no point of rest: {labels[worst]} stays {left[worst]:.3g} off. "
            "Free another input, or start nearer to it"
        )

    def by_name(signals: dict[str, Signal], nodes: dict[str, list[Node]]) -> dict[str, Any]:
        return {n: dynamics.values(nodes[n]).reshape(signals[n].shape)[()] for n in signals}

    x = dict(zip(dynamics.states, dynamics.initial, strict=True))
    x.update(zip(moving, dynamics.get(moving), strict=True))
    return OperatingPoint(
        np.array([x[state] for state in probed.states], float),
        by_name(probed.inputs, given),
        by_name(probed.outputs, shown),
        list(map(probed.name, probed.states)),
    )


def _spread(links: np.ndarray, start: np.ndarray) -> np.ndarray:
    """All that `start` leads to, where links[i, j] says that j acts on i."""
    reached, new = start.copy(), start
    while new.any():
        new = links[:, new].any(axis=1) & ~reached
        reached |= new
    return reached


class _Jacobians:
    """The slopes at the present point by `variables`: the inputs first, and no algebraic loops."""

    def __init__(self, dynamics: Dynamics, first: list[Variable], signals: list[Node]) -> None:
        self._dynamics = dynamics
        self.lags = {v: dynamics.values(v.past) for v in dynamics.of_kind(Kind.DELAYED)}
        instant = [variable for variable, past in self.lags.items() if not past[0] > 0]
        for variable in instant:
            if self.lags.pop(variable)[0]:
                raise DiagramError(Problem("its delay is NaN or negative here", variable.block))
        self._loops = [*dynamics.of_kind(Kind.LOOP), *instant]
        needed = dict.fromkeys(dynamics.variables)
        ordered = dict.fromkeys([*(v for v in first if v in needed), *needed])
        self.variables = [variable for variable in ordered if variable not in self._loops]
        zero = dynamics.graph.zero
        rows = [v.law if v.source is None else v.source for v in self.variables]
        rows = [zero if row is None else row for row in rows]
        roots: Any = [*rows, *signals, *map(dynamics.unrest, self._loops)]
        self._slopes = dynamics.slopes(roots, [*self.variables, *self._loops])

    def at(self, clocks: Iterable[Clock]) -> np.ndarray:
        """While these clocks tick: a row for each variable's law or source, then each signal's."""
        self._dynamics.ticking(set(clocks))
        slopes, n = self._slopes(), len(self.variables)
        rows, loops = np.split(slopes, [len(slopes) - len(self._loops)])
        if not self._loops:
            return rows
        try:
            return rows[:, :n] - rows[:, n:] @ np.linalg.solve(loops[:, n:], loops[:, :n])  # type: ignore[no-any-return]
        except np.linalg.LinAlgError:
            message = "its algebraic loop has no single solution at this point"
            raise DiagramError(Problem(message, self._loops[0].block)) from None


def _settle_over_a_period(
    dynamics: Dynamics, filters: list[Variable], instants: list[frozenset[Clock]]
) -> None:
    for _ in range(_MOST_PERIODS):
        before = dynamics.get(filters)
        for clocks in instants:
            dynamics.tick(filters, clocks)
        if np.allclose(dynamics.get(filters), before, rtol=1e-10, atol=0):
            return


def _reduced(
    probed: Probed, changes: list[Variable], shown: list[Node], loose: list[Node], settled: bool
) -> tuple[Slopes, list[Variable], list[str]]:
    """The slopes of the variables that matter; those variables; and doubts about the model."""
    dynamics, m = probed.dynamics, len(changes)
    jacobians = _Jacobians(dynamics, [*changes, *probed.states], [*shown, *loose])
    variables, n = jacobians.variables, len(jacobians.variables)
    steady = jacobians.at(())
    links = steady[:n] != 0
    every = {variable.clock for variable in variables if variable.clock}
    for together in (*([clock] for clock in every), every):  # a filter needs its sensor's tick
        links |= jacobians.at(together)[:n] != 0
    main = set(probed.main_states())
    is_input, is_state = np.arange(n) < m, np.array([v in main for v in variables], bool)
    whole = is_state & probed.alone
    reached = _spread(links, whole | (is_input if m else is_state))
    read = (steady[n : n + len(shown)] != 0).any(axis=0)
    seen = _spread(links.T, whole | (read if shown else is_state))
    places = np.flatnonzero(is_input | (reached & seen))
    kept = [variables[place] for place in places]

    def cut(matrix: np.ndarray) -> np.ndarray:
        found = matrix[np.r_[places, n : len(matrix)]][:, places]
        for row in np.flatnonzero(~np.isfinite(found).all(axis=1)):
            place = f"of {probed.name(kept[row])}" if row < len(kept) else "of an output"
            raise DiagramError(f"the equation {place} has no finite slope at this operating point")
        return found

    def tick(clocks: frozenset[Clock]) -> np.ndarray:
        due = np.array([[variable.clock in clocks] for variable in kept])
        early, same = np.array([[variable.early] for variable in kept]), np.eye(len(kept))
        after = cut(jacobians.at(clocks))[: len(kept)]
        return np.where(due & ~early, after, same) @ np.where(due & early, after, same)  # type: ignore[no-any-return]

    def ticks(instants: list[frozenset[Clock]]) -> Iterator[np.ndarray]:
        """A filter that skips ticks has another covariance, and so another gain, at each one."""
        filters = [v for v in dynamics.of_kind(Kind.TICKING) if v.block in probed.arrivals.skipping]
        if not (filters and settled):
            yield from map(functools.cache(tick), instants)
            return
        _settle_over_a_period(dynamics, filters, instants)
        for clocks in instants:
            yield tick(clocks)
            dynamics.tick(filters, clocks)

    laws, outputs, opened = np.split(cut(steady), [len(kept), len(kept) + len(shown)])
    flow = laws * np.array([v.kind is Kind.FLOWING for v in kept], bool)[:, None]
    lags = [
        Lag(index, laws[index], past[0], past[1:])
        for index, variable in enumerate(kept)
        if (past := jacobians.lags.get(variable)) is not None
    ]
    sensed = (clock for v in kept for clock in probed.arrivals.skipping.get(v.block, ()))
    clocks = sorted({*sensed, *(variable.clock for variable in kept if variable.clock)})
    jumping = {j.block for j in dynamics.system.jumps if j.guard is not dynamics.graph.zero}
    doubts = [
        f'block "{v.block}" acts through jumps, which a linear model leaves out'
        for v, matters in zip(variables, seen, strict=True)
        if matters and v.kind is Kind.FIXED and v.block in jumping
    ] + [
        f'the delay in block "{v.block}" varies with time, and counts as it is now'
        for v in kept
        if v.past and dynamics.drifts(v.past[0])
    ]
    doubts += [
        f'block "{path}" gets readings off its ticks, or delayed ones, but the linear model gives '
        "it the latest as a new one at each tick"
        for path in sorted(probed.arrivals.inexact & {variable.block for variable in kept})
    ]
    flat = [f'block "{path}" is flat here, so it passes no change' for path in probed.flat_blocks()]
    if m and shown and not flat and not (_spread(links, is_input) & read).any():
        doubts.append(
            "no input acts on an output at this point: there is no path, or a block on it is "
            "flat here, as a stuck or a saturated one is"
        )
    names = list(map(probed.name, kept))
    return Slopes(names, m, flow, ticks, clocks, lags, outputs, opened), kept, doubts + flat


def _told_apart(names: list[str]) -> list[str]:
    counts, numbers = Counter(names), Counter[str]()
    told = []
    for name in names:
        told.append(f"{name}[{numbers[name]}]" if counts[name] > 1 else name)
        numbers[name] += 1
    return told


def _system(
    slopes: Slopes, kept: list[Variable], doubts: list[str], pade: int, **signals: list[str]
) -> LinearSystem:
    lifted, m = Lifted(slopes, pade), slopes.inputs
    # Most held and delayed values are written before they are read, and so are no states.
    own = np.zeros(len(lifted.names), bool)
    own[: len(kept)] = [variable.kind not in DEPENDENT for variable in kept]
    states = m + np.flatnonzero(_spread(lifted.motion.T != 0, own | lifted.outputs.any(axis=0))[m:])
    for name in dict.fromkeys(lifted.approximated):
        block = name.removesuffix(".past")
        doubts.append(f'the delay in block "{block}" is a Padé approximation of order {pade}')
    if lifted.stepped_inputs:
        doubts.append(
            "the loop is opened at a signal that changes between ticks, but an input is held: "
            "for exact margins, open it at the output of the slowest sampled block"
        )
    motion, outputs = lifted.motion[states], lifted.outputs
    return LinearSystem(
        motion[:, states],
        motion[:, :m],
        outputs[:, states],
        outputs[:, :m],
        lifted.period,
        _told_apart([lifted.names[state] for state in states]),
        **signals,
        warnings=list(dict.fromkeys(doubts)),
    )


def linearize(
    target: Diagram | Block,
    inputs: Names = None,
    outputs: Names = None,
    *,
    at: OperatingPoint | None = None,
    t: float = 0.0,
    opened: bool = False,
    pade: int = 6,
) -> LinearSystem:
    """The linear model from some signals to others, at the initial state or a point from `trim`.

    For a block they are its ports, and for a diagram by default its Input and Output blocks. An
    input is added to its signal, so loops stay closed. With `opened` it replaces the signal; from
    a signal to itself, the result is then the loop gain, signed for negative feedback.

    With a sampled block on the way, the model is sampled and its inputs are held. A delay that has
    no exact form becomes a Padé approximation with `pade` states.
    """
    if not (isinstance(pade, int) and 1 <= pade <= _HIGHEST_PADE):
        raise DiagramError(f"pade must be a whole number from 1 to {_HIGHEST_PADE}")
    if at is not None and not isinstance(at, OperatingPoint):
        raise DiagramError("`at` takes a point from xhat.trim; a time is given as `t`")
    held = at.inputs if at else {}
    probed = Probed(target, _listed(inputs), _listed(outputs), t, list(held))
    dynamics, chosen = probed.dynamics, [probed.inputs[name] for name in probed.chosen]
    shown = dynamics.need([node for signal in probed.outputs.values() for node in signal.nodes])
    if probed.alone or not shown:
        dynamics.need([dynamics.states[state] for state in probed.main_states()])
    given = {name: dynamics.need(signal.given) for name, signal in probed.inputs.items()}
    loose = dynamics.need([node for signal in chosen for node in signal.nodes]) if opened else []
    probed.start(at.x if at else None)
    dynamics.settle(
        [change for name in held for change in probed.inputs[name].changes],
        [m for name in held for m in _misfits(name, probed.inputs[name], given[name], held[name])],
    )
    changes = [change for signal in chosen for change in signal.changes]
    if opened:
        dynamics.put(changes, dynamics.values([n for name in probed.chosen for n in given[name]]))
        dynamics.put([kept for signal in chosen for kept in signal.kept], [0.0] * len(changes))
        if [node.id for node in loose] == [node.id for node in shown]:
            shown = [-node for node in shown]
    slopes, kept, doubts = _reduced(probed, changes, shown, loose, at is not None)
    doubts += [
        f'block "{v.block}" is taken at its first tick: for its settled gain, use a point from trim'
        for v in kept
        if at is None and v.kind is Kind.TICKING and probed.watches(v)
    ]
    system = _system(
        slopes,
        kept,
        doubts,
        pade,
        inputs=[name for signal in chosen for name in signal.names],
        outputs=[name for signal in probed.outputs.values() for name in signal.names],
    )
    system.opened = opened
    if not system.D.size and not system.states:
        raise DiagramError("there is nothing to linearize: name an input and an output signal")
    for message in system.warnings:
        tell(message)
    return system
