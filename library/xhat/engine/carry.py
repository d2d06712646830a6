"""Carries a running simulation over to other numbers, or to the program of an edited diagram."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from xhat.compiler.program import Tuning
from xhat.compiler.system import System
from xhat.compiler.tracing import TracedBlock
from xhat.engine import layout
from xhat.engine.run import Run
from xhat.model.block import Block, values_of
from xhat.model.settings import RunSettings
from xhat.symbolic.node import Node

_LATER = 1 + 1e-14


def _skip_the_past(run: Run, now: float, ticks: bool = True) -> None:
    """Point the recording and the clocks at their first times after now."""
    e, arrays = run.e, run.e.clocks.arrays
    e.recording.index = int(now * _LATER // e.recording.every) + 1
    if run.terminals and run.settings.replay:
        times = e.arrivals.arrays["rows"][:, 0]
        e.arrivals.taken = int(np.searchsorted(times, now * _LATER, "right"))
    if ticks:
        elapsed = np.floor((now * _LATER - arrays["offset"]) / arrays["period"])
        arrays["tick_index"][:] = np.maximum(0, elapsed + 1)
        arrays["tick_time"][:] = arrays["offset"] + arrays["tick_index"] * arrays["period"]
        e.clocks.next_tick = float(np.min(arrays["tick_time"], initial=np.inf))


def retune(run: Run, settings: RunSettings, tuning: Tuning) -> None:
    e, clocks = run.e, run.tuning.clocks
    run.command(layout.CUT)
    run.configure(settings, tuning)
    run.workspace.load(tuning, settings.seed, running=True)
    _skip_the_past(run, e.t, tuning.clocks != clocks)
    e.sliding.count, e.stopping, run.callbacks.stopping, run.over = 0, 0, None, False


def _kept_places(system: System, path: str) -> list[Node]:
    held = [node for port in system.held.get(path, []) for node in port]
    count = [system.jump_counts[path]] if path in system.jump_counts else []
    return [*system.places[path], *held, *count]


def _rings(traced: TracedBlock) -> list[slice]:
    storages = traced.nest.storages().values()
    return [slice(s.start, (s.start or 0) + s.rows * s.width) for s in storages]


def _outline(system: System, path: str) -> object:
    traced = system.traced[path]
    held = [len(port) for port in system.held.get(path, [])]
    return (
        [np.shape(leaf) for leaf in traced.state],
        held,
        traced.jumps,
        [ring.stop - ring.start for ring in _rings(traced)],
    )


def _reordered(old: Block, new: Block) -> bool:
    """Whether a table has its names in another order. States and pasts are matched by position."""
    earlier = values_of(old)
    tables = ((earlier.get(name), table) for name, table in values_of(new).items())
    return any(
        isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys() and list(a) != list(b)
        for a, b in tables
    )


def transplant(old: Run, new: Run, renamed: Mapping[str, str]) -> None:
    """Let a new run go on from an old one. Blocks that kept their shape keep their state."""
    old.command(layout.CUT)
    before, after = old.program.system, new.program.system

    def array(run: Run, node: Node) -> np.ndarray:
        return run.e.arrays["x"] if node.op == "state" else run.workspace.memory  # type: ignore[no-any-return]

    def earlier(path: str | None) -> str:
        moved = (
            was + f"{path}/"[len(now) : -1]
            for now, was in renamed.items()
            if f"{path}/".startswith(f"{now}/")
        )
        return next(moved, str(path))

    kept: dict[str | None, str] = {}
    for path, traced in after.traced.items():
        was = before.traced.get(earlier(path))
        if was is None or type(was.block).__name__ != type(traced.block).__name__:
            continue
        alike = _outline(before, was.path) == _outline(after, path)
        if was.stepper or traced.stepper:  # only the class that made an object knows it
            alike = alike and type(was.block) is type(traced.block)
            alike = alike and was.block.outputs == traced.block.outputs
        if not alike or _reordered(was.block, traced.block):
            if (was.state and traced.state) or was.stepper:
                restart = f'block "{path}" starts again at t = {old.e.t:.9g}'
                new.callbacks.warnings[path] = f"{restart}: after this edit its state does not fit"
            continue
        kept[path] = was.path
        new.workspace.stores[path] = old.workspace.stores.pop(was.path, {})
        if traced.stepper:
            new.workspace.keepers[path].living = old.workspace.keepers[was.path].living
        pairs = zip(_kept_places(before, was.path), _kept_places(after, path), strict=True)
        shadows = before.shadows.get(was.path, []), after.shadows.get(path, [])
        for source, target in [
            *pairs,
            *(zip(*shadows, strict=True) if len(shadows[0]) == len(shadows[1]) else ()),
        ]:
            array(new, target)[target.data] = array(old, source)[source.data]
        for source, target in zip(_rings(was), _rings(traced), strict=True):
            new.workspace.memory[target] = old.workspace.memory[source]
    new.e.t, new.e.recording.last_time, new.e.stepper.peak = (
        old.e.t,
        old.e.recording.last_time,
        old.e.stepper.peak,
    )
    old.workspace.empty_stores()
    if after.pasts.taps:
        _copy_history(old, new, list(map(kept.get, after.pasts.tap_owners)))
    _skip_the_past(new, old.e.t)
    new.command(layout.RESUME)
    _copy_previous(old, new, kept)


def _copy_previous(old: Run, new: Run, kept: Mapping[str | None, str]) -> None:
    """Keep what blocks saw just before the edit, so that the edit can be an edge."""
    slots, values = [], []
    for path, was in kept.items():
        sources = old.program.system.pasts.previous.get(was, [])
        targets = new.program.system.pasts.previous.get(path, [])
        if len(sources) == len(targets):
            slots += [slot.data for slot in targets]
            values += [old.workspace.memory[slot.data] for slot in sources]
    new.e.instant.put("carried_values", np.array(values, float))
    new.e.instant.carried = len(new.e.instant.put("carried_slots", np.array(slots, np.int64)))


def _tap_keys(owners: Sequence[str | None]) -> list[tuple[str | None, int, int]]:
    seen: dict[str | None, int] = {}
    keys = []
    for owner in owners:
        seen[owner] = seen.get(owner, 0) + 1
        keys.append((owner, seen[owner]))
    return [(owner, number, seen[owner]) for owner, number in keys]


def _copy_history(old: Run, new: Run, owners: list[str | None]) -> None:
    """A delay that is new gives its `before` value until its own history begins."""
    source, target, now = old.e.history, new.e.history, new.e.t
    known = {key: tap for tap, key in enumerate(_tap_keys(old.program.system.pasts.tap_owners))}
    target.pieces = target.corners = 0
    if known:
        new.workspace.widen_history(source.terms)
        new.workspace.resize_history(source.piece_room, source.corner_room + 1)
        for name in ("piece_times", "corner_times", "corner_pieces", "corner_orders"):
            target.arrays[name][: len(source.arrays[name])] = source.arrays[name]
        for name in ("pieces", "corners", "corners_dropped", "kept_from", "reach"):
            setattr(target, name, getattr(source, name))
    last = target.corners
    if not last or target.arrays["corner_times"][last - 1] < now:
        target.arrays["corner_times"][last] = now
        target.arrays["corner_pieces"][last] = target.pieces
        target.corners += 1
    for tap, key in enumerate(_tap_keys(owners)):
        born = float(target.corners_dropped + target.corners)
        if key in known:
            into, out_of = (
                past.arrays["coefficients"].reshape(past.piece_room, -1, past.terms)
                for past in (target, source)
            )
            into[:, tap, : source.terms] = out_of[:, known[key]]
            born = old.workspace.memory[old.program.system.pasts.born[known[key]].data]
        new.workspace.memory[new.program.system.pasts.born[tap].data] = born
