"""The bdsim blocks that together run one xhat block: one holds its state, others give its outputs.

They are apart because bdsim knows feedthrough only for a block as a whole, and would take an
observer in a control loop for an algebraic loop.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from bdsim.block import ContinuousBlock, FunctionBlock, SampledBlock
from bdsim.components import Clock

from xhat.bdsim_bridge.units import Unit
from xhat.compiler.values import fitted, joined, split
from xhat.model.block import hook

# A jump that time alone causes is found this much early. bdsim then records the value after the
# jump at that time, as xhat does, and not the one before it.
_EARLY = 1e-11
# bdsim drops a tick at t = 0, but runs one this near to it without taking a step.
_FIRST_INSTANT = 1e-300


class _TicksFromOffset(Clock):
    def time(self, k: int) -> float:
        return max(self.offset + (k - 1) * self.T, _FIRST_INSTANT)  # type: ignore[no-any-return]


class Session:
    """What the parts in one bdsim diagram share: their clocks, the run, and the jumps."""

    def __init__(self, bd: Any) -> None:
        self.bd = bd
        self.run: Any = None
        self.clocks: dict[tuple[float, float], Clock] = {}
        self.jumpers: dict[Flow, None] = {}
        self.probing = False
        self.name = "xhat jumps"
        self._earliest = np.inf
        self._firing: dict[Any, Any] = {}

    @classmethod
    def of(cls, bd: Any) -> Session:
        return vars(bd).setdefault("_xhat_session", cls(bd))  # type: ignore[no-any-return]

    def margin(self, t: float) -> float:
        """Times that differ by less are one instant."""
        return 1e-15 * t + (_EARLY if self.jumpers else 0.0)

    def start(self, run: Any) -> None:
        if run is self.run or not self.jumpers:
            self.run = run
            return
        self.run = run

        def guard(t: float, y: Any) -> float:
            starting = run.at_event_interval_start(t)
            if starting:
                self._forget(t + self.margin(t))
            jumps = self._due(t, self.bd.state_map(y, run), set())
            if starting or (jumps and t <= self._earliest):
                self._earliest, self._firing = t if jumps else np.inf, jumps
            return -1.0 if not jumps else 0.0 if starting else 1.0

        vars(guard).update(terminal=True, direction=1.0, tag="jump")
        run.declare_crossing_event(guard, self)

    def _due(self, t: float, states: Any, done: set[Any]) -> dict[Any, Any]:
        """The state that each block would jump to now, by the block and its method."""
        self.probing = True
        try:
            self.bd.evaluate(states, t, sinks=False)
        finally:
            self.probing = False
        jumps, now = {}, t + self.margin(t)
        for part in self.jumpers:
            x = states[part]
            for name in (name for name in part.unit.jumps if (part, name) not in done):
                if (new := part.unit.jump(name, now, x, part.inport_values, x[-1])) is not None:
                    jumps[part, name] = np.r_[new, x[-1] + 1]
                    break
        for part in () if jumps else self.jumpers:
            part.unit.remember(now, states[part], part.inport_values, states[part][-1])
        return jumps

    def _forget(self, after: float) -> None:
        for part in self.jumpers:
            if part.unit.past:
                part.unit.past.forget(after)

    def _settle(self, t: float, states: Any, jumps: dict[Any, Any]) -> None:
        done: set[Any] = set()
        while jumps:
            for (part, _), state in jumps.items():
                states[part][:] = state
            done.update(jumps)
            jumps = self._due(t, states, done)

    def crossing_event(self, tag: str, t: float, y: Any, states: Any, run: Any) -> None:
        # The root may lie on either side of the jump, so the earliest call that fired counts.
        self._settle(self._earliest, states, self._firing)
        if run.tlist and run.tlist[-1] >= t - 1e-12:  # a tick caused it, and is recorded already
            self.bd.evaluate(states, t, sinks=False)
            for plug, samples in zip(run.watchlist, run.plist, strict=True):
                samples[-1] = plug.block.outport_value(plug.port)

    def first_state(self, part: Flow) -> Any:
        """A block's state after the jumps at t = 0."""
        if self.probing or not self.bd.compiled or part not in self.jumpers:
            return part.x0
        self._forget(-np.inf)
        self.probing = True
        states = self.bd.initial_state_map()
        self._settle(0.0, states, self._due(0.0, states, set()))
        return states[part]


class _Part:
    """`holder` is the subsystem block that the user wires into a diagram."""

    session: Session

    def __init__(self, unit: Unit, **blockargs: Any) -> None:
        self.unit, self.holder, self._solver_calls = unit, None, 0
        super().__init__(**blockargs)

    def compile(self) -> None:
        super().compile()  # type: ignore[misc]
        self.session = Session.of(self.holder.bd)  # type: ignore[attr-defined]
        if (self.unit.sampled or self.unit.jumps) and self not in self.session.bd.blocklist:
            raise ValueError(
                f"{self.unit.path} ticks or jumps, so bdsim needs it outside any subsystem"
            )

    def start(self, run: Any) -> None:
        self._solver_calls = 0
        self.session.start(run)
        listed = hook(self.unit.block, "edges")
        for time in (*self.unit.edges, *np.ravel(() if listed is None else listed)):
            if 0 < time < run.tf:
                run.declare_event(self, float(time))


class Flow(_Part, ContinuousBlock):
    """A continuous state, followed by the number of its jumps."""

    def __init__(self, unit: Unit, **blockargs: Any) -> None:
        x0 = np.r_[unit.first(), [0.0] * bool(unit.jumps)]
        super().__init__(unit, x0=x0, nin=len(unit.inputs), nout=1, **blockargs)

    def compile(self) -> None:
        super().compile()
        if self.unit.jumps:
            self.session.jumpers[self] = None

    def getstate0(self) -> Any:
        return self.session.first_state(self)

    def output(self, t: float, u: Any, x: Any) -> list[Any]:
        return [np.array(x)]

    def deriv(self, t: float, u: Any, x: Any) -> Any:
        return np.r_[self.unit.flow(t, x, u), [0.0] * bool(self.unit.jumps)]


class Memory(_Part, SampledBlock):
    """A sampled state, followed by the outputs that it holds and the number of the next tick."""

    def __init__(self, unit: Unit, **blockargs: Any) -> None:
        held = [np.zeros(shape) for shape in unit.outputs]
        x0 = getattr(unit.block, "x0", None)
        if held and isinstance(x0, (float, np.ndarray)) and np.shape(x0) in ((), held[0].shape):
            held[0] = held[0] + x0
        clock = _TicksFromOffset(unit.block.period, offset=unit.block.offset)
        x0 = np.r_[unit.first(), joined(held), 0.0]
        super().__init__(unit, clock=clock, x0=x0, nin=len(unit.inputs), nout=1, **blockargs)
        self._evaluated = 0.0

    def compile(self) -> None:
        super().compile()
        session, own = self.session, self._clock
        assert own
        clock = self._clock = session.clocks.setdefault((own.T, own.offset), own)
        if clock not in session.bd.clocklist:
            clock.bd = session.bd
            session.bd.clocklist.append(clock)
        if self not in clock.blocklist:
            clock.add_block(self)

    def output(self, t: float, u: Any, x: Any) -> list[Any]:
        self._evaluated = t
        return [np.array(x)]

    def next(self, t: float, u: Any, x: Any) -> Any:
        unit, bd, now = self.unit, self.session.bd, _tick_time(self.unit, x)
        if min(t, self._evaluated) < now:  # a jump or an edge has just ended the step early
            bd.evaluate(bd._state_map, now, sinks=False)
            u = self.inport_values
        values = unit.call("output", now, x, u, x[-1]) if unit.readers else []
        held = [
            fitted(v, shape, "the output") for v, shape in zip(values, unit.outputs, strict=True)
        ]
        return np.r_[unit.flow(now, x, u, x[-1]), joined(held), x[-1] + 1]


def _tick_time(unit: Unit, x: Any) -> float:
    return float(unit.block.offset + x[-1] * unit.block.period)


class Reader(_Part, FunctionBlock):
    """Some outputs, from the inputs that they need and then the state, if there is one."""

    def __init__(self, unit: Unit, needed: tuple[int, ...], **blockargs: Any) -> None:
        self.needed, self.given = needed, unit.readers[needed]
        nin = len(needed) + bool(unit.size or unit.sampled)
        super().__init__(unit, nin=nin, nout=len(self.given) or 1, **blockargs)

    def _is_solver_stage(self) -> bool:
        """A step that ends on a tick must not see what that tick will bring."""
        run, seen = self.session.run, self._solver_calls
        self._solver_calls = run.stats.ydot_calls if run else 0
        return self._solver_calls != seen

    def output(self, t: float, u: Any, x: Any) -> list[Any]:
        unit, session, count = self.unit, self.session, None
        stage = self._is_solver_stage()
        settled = not (stage or session.probing)
        now = t + session.margin(t) * (2 if settled else session.probing)
        state = np.atleast_1d(u[-1]) if len(u) > len(self.needed) else np.zeros(0)
        if unit.sampled:
            if not (settled and now >= _tick_time(unit, state)):
                return self._published(split(state[unit.size :], unit.outputs))
            now, count = _tick_time(unit, state), state[-1]
        elif not (settled or self.given):  # a check must not fail on a trial step
            return [0.0]
        known = dict(zip(self.needed, u, strict=False))
        inputs = [known.get(position) for position in range(len(unit.inputs))]
        values = unit.call("output", now, state, inputs, count)
        if unit.stopping and settled and session.run:
            session.run.stop = self
        return self._published(values)

    def _published(self, values: list[Any]) -> list[Any]:
        chosen = [values[position] for position in self.given] or [0.0]
        return [
            np.array(value, dtype=float) if np.ndim(value) else float(value) for value in chosen
        ]
