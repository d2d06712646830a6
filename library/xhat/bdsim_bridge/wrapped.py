"""Runs a block of bdsim's own inside xhat, as a Python callback."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from xhat.bdsim_bridge.signals import as_pose, decoded, encoded
from xhat.bdsim_bridge.standard.base import (
    Clocked,
    Continuous,
    Standard,
    collapsed,
    in_python,
    results,
)
from xhat.bdsim_bridge.standard.sinks import EVENT
from xhat.compiler.values import Shape, joined
from xhat.model.hooks import edges, icon, jump
from xhat.symbolic.effects import stop
from xhat.symbolic.past import previous

_UNSAVED = (
    "it wraps a Python object of bdsim's, and a file holds no code. Keep the script, or put an "
    "xhat block or a bdsim: type in its place"
)


class Guest:
    """One of bdsim's blocks, called with arrays, and started again whenever a run starts.

    `samples` are values like those of its inputs and outputs, where they are known. Without them,
    `poses` may give the positions of inputs that are poses, and `shapes` the outputs' shapes.
    """

    def __init__(
        self,
        block: Any,
        until: float,
        samples: tuple[list[Any], list[Any]] | None = None,
        *,
        poses: Collection[Any] = (),
        shapes: list[Shape] | None = None,
    ) -> None:
        self.block, self.until, self._poses = block, until, poses
        self.reason = f"{type(block).__name__} is a bdsim block with no compiled equivalent"
        self.reads_inputs = not block.hasstate or block.feedthrough
        self._like = samples and samples[0]
        self._shapes = [np.shape(encoded(value)) for value in samples[1]] if samples else shapes
        self._start()
        self.edges = [time for time, _ in self._run.eventq.pop_until(math.inf)]
        tags = [getattr(detector, "tag", None) for detector, _ in self._run.crossing_detectors]
        stops = any(base.__name__ == "Stop" for base in type(block).__mro__)
        if not stops and any(not isinstance(tag, tuple) or tag[0] != "threshold" for tag in tags):
            raise ValueError(
                "it acts on zero crossings, which a wrapped block cannot: write it as an "
                "xhat.Block with an @xhat.jump method"
            )

    def _start(self) -> None:
        from bdsim.run_sim import BDSimState, Options

        run = self._run = BDSimState()
        run.T = run.tf = self.until
        run.t, run.options = 0.0, Options(sysargs=False, graphics=False, quiet=True)
        self._latest, self._stepped = 0.0, -math.inf
        self.block.reset()
        self.block.configure()
        self.block.start(run)

    def _arguments(self, t: float, x: Any, inputs: Sequence[Any]) -> tuple[float, list[Any], Any]:
        if t == 0 and self._latest > 0:
            self._start()
        self._run.t, self._latest = t, max(self._latest, t)
        if self._like:
            given = list(map(decoded, inputs, self._like)) if inputs else list(self._like)
        else:
            given = [as_pose(u) if i in self._poses else collapsed(u) for i, u in enumerate(inputs)]
            given = given or [0.0] * self.block.nin
        return float(t), given, np.array(x, ndmin=1) if self.block.hasstate else None

    def shapes(self, x: Any, inputs: Sequence[Any]) -> list[Shape]:
        if self._shapes:
            return self._shapes
        trial = [np.eye(4) if np.shape(u) == (4, 4) else np.ones(np.shape(u))[()] for u in inputs]
        state = self.block.getstate0() if self.block.hasstate else 0.0
        shapes = [np.shape(value) for value in self.output(0.0, state, *trial)]
        self._start()
        return shapes

    def output(self, t: float, x: Any, *inputs: Any) -> list[Any]:
        return [encoded(value) for value in self.block.output(*self._arguments(t, x, inputs))]

    def _moved(self, method: Any, t: float, x: Any, inputs: Sequence[Any]) -> list[Any]:
        arguments = self._arguments(t, x, inputs)
        if self.block.nout:
            self.block.output(*arguments)  # bdsim calls it first, and blocks keep what it finds
        moved = method(*arguments)
        if np.size(moved) != np.size(x):
            raise ValueError(f"it gives {np.size(moved)} numbers for a state of {np.size(x)}")
        return [np.reshape(moved, np.shape(x))]

    def deriv(self, t: float, x: Any, *inputs: Any) -> list[Any]:
        return self._moved(self.block.deriv, t, x, inputs)

    def next(self, due: float, t: float, x: Any, *inputs: Any) -> list[Any]:
        return self._moved(self.block.next, t, x, inputs) if due else [x]

    def step(self, t: float, *inputs: Any) -> list[Any]:
        """Show a sink its inputs, with time only going forwards. Says whether it ends the run."""
        t, given, _ = self._arguments(t, None, inputs)
        if t > self._stepped:
            self._stepped = t
            self.block.record(t, given)
            self.block.step(t, given)
        return [float(self._run.stop is not None and t >= self._stepped)]


class Host(Standard):
    """A block that calls `self.guest`."""

    _xhat_shares_state, _xhat_unsaved = True, _UNSAVED
    _nin = property(lambda self: self.guest.block.nin)
    _nout = property(lambda self: self.guest.block.nout)

    def _first(self) -> Any:
        return collapsed(np.array(self.guest.block.getstate0(), dtype=float))

    def _emit(self, t: float, x: Any, *inputs: Any) -> list[Any]:
        guest = self.guest
        read = inputs if guest.reads_inputs else ()
        if not self._nout:
            return []
        return in_python(guest.output, guest.reason, guest.shapes(x, inputs), t, x, *read)

    @edges
    def _declared(self) -> list[float]:
        return list(self.guest.edges)

    @icon
    def _face(self) -> str:
        return type(self.guest.block).__name__


class StaticHost(Host):
    def output(self, t: float, x: None, *inputs: Any) -> Any:
        if self._nout:
            return results(self._emit(t, 0.0, *inputs))
        if in_python(self.guest.step, self.guest.reason, [()], t, *inputs)[0] > 0.5:
            stop()
        return None


class ContinuousHost(Host, Continuous):
    def _rate(self, t: float, x: Any, *inputs: Any) -> Any:
        return in_python(self.guest.deriv, self.guest.reason, [np.shape(x)], t, x, *inputs)[0]


class ClockedHost(Host, Clocked):
    def _advance(self, due: Any, tick: Any, t: float, x: Any, *inputs: Any) -> Any:
        guest = self.guest
        return in_python(guest.next, guest.reason, [np.shape(x)], due, t, x, *inputs)[0]


class Wrapped(StaticHost):
    """One of bdsim's blocks without a state, run as it is."""

    guest: Any


class WrappedContinuous(ContinuousHost):
    """One of bdsim's continuous blocks, run as it is."""

    guest: Any


class WrappedClocked(ClockedHost):
    """One of bdsim's sampled blocks, run as it is."""

    guest: Any


class WrappedEvent(EVENT):
    """bdsim's EVENT with its function, which may change the continuous states of `others`.

    It reads those states from its further inputs, and has an output for each: the number of
    crossings so far, followed by the state to jump to.
    """

    event: Any
    others: tuple[Any, ...] = ()

    _xhat_shares_state, _xhat_unsaved = True, _UNSAVED
    _nin = property(lambda self: 1 + len(self.others))
    _nout = property(lambda self: len(self.others))

    def initial(self) -> Any:
        return 0.0, *(np.zeros(block.nstates) for block in self.others)

    def output(self, t: float, x: Any, *inputs: Any) -> Any:
        return results([joined([x[0], state]) for state in x[1:]])

    @jump
    def _fire(self, t: float, x: Any, u: Any, *states: Any) -> Any:
        event, others = self.event, self.others

        def handle(due: float, t: float, u: float, *states: Any) -> list[Any]:
            table = {block: np.array(x, ndmin=1) for block, x in zip(others, states, strict=True)}
            if due:
                event._inport_slots[0].value = float(u)
                event.event_handler(float(t), None, table)
            return [1.0, *(table[block] for block in others)]

        due = self._crossing(u) & (x[0] <= previous(x[0]))
        if not due:
            return None
        shapes: list[Shape] = [(), *((block.nstates,) for block in others)]
        one, *moved = in_python(handle, "it calls a Python function", shapes, due, t, u, *states)
        return x[0] + one, *moved
