"""What a run recorded."""

from __future__ import annotations

import functools
import html
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.compiler.elements import element_places, split_element
from xhat.engine.selection import Selection
from xhat.errors import DiagramError, suggestion
from xhat.files import exports
from xhat.files.plots import Plot
from xhat.model.links import LinkStatus


@dataclass(frozen=True)
class Event:
    """A "jump" of a block's state or a "switch" in it, with the recorded signals on both sides."""

    t: float
    block: str
    kind: str
    before: dict[str, Any]
    after: dict[str, Any]


class Result(Mapping[str, np.ndarray]):
    """The recorded signals by name, with time on axis 0.

    `displays` holds the last value of each Display and metric. `stopped_by` names the block that
    ended the run early, if one did. Of a live run, `links` has each link's `LinkStatus` by its
    block's path, and `late_ticks` counts the ticks that have come late so far.
    """

    def __init__(
        self,
        title: str,
        selection: Selection,
        rows: np.ndarray,
        finals: np.ndarray,
        event_rows: list[np.ndarray],
        event_block: Callable[[int], str],
        warnings: list[str],
        stopped_by: str | None,
    ) -> None:
        self.title, self.warnings, self.stopped_by = title, warnings, stopped_by
        self.links: dict[str, LinkStatus] = {}
        self.late_ticks = 0
        self.t: np.ndarray = rows[:, 0]
        self.displays: dict[str, Any] = {n: s.cut(finals) for n, s in selection.finals.items()}
        self._selection, self._values = selection, rows[:, 1:]
        self._event_rows, self._event_block = event_rows, event_block

    def __getitem__(self, name: str) -> np.ndarray:
        signals = self._selection.signals
        signal = signals.get(name) or signals.get(self._selection.aliases.get(name, ""))
        if signal is not None:
            return signal.cut(self._values)  # type: ignore[no-any-return]
        address, index = split_element(name) if isinstance(name, str) else (name, ())
        whole = signals.get(address) or signals.get(self._selection.aliases.get(address, ""))
        if whole is not None:
            try:
                places = element_places(name, whole.shape, index, whole.names)
            except DiagramError as error:
                raise KeyError(str(error)) from None
            return self._values[:, whole.start + places]
        hint = suggestion(name, signals) or ". Add it to `record`"
        raise KeyError(f'"{name}" was not recorded{hint}')

    def __iter__(self) -> Iterator[str]:
        return iter(self._selection.signals)

    def __len__(self) -> int:
        return len(self._selection.signals)

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def units(self) -> dict[str, str]:
        """The unit of each signal and display; empty where no block states one."""
        signals = self._selection.signals | self._selection.finals
        return {name: signal.unit for name, signal in signals.items()}

    @property
    def plots(self) -> list[Plot]:
        """One plot for each scope, and one for each recorded signal that no scope shows."""
        return self._selection.plots

    @functools.cached_property
    def events(self) -> list[Event]:
        """The first 100,000 jumps and switches in order of time, one for a block at an instant."""
        signals, width = self._selection.signals, self._values.shape[1]
        events: dict[tuple[float, str], Event] = {}
        for row in (row for rows in self._event_rows for row in rows):
            t, block = float(row[0]), self._event_block(int(row[1]))
            if (t, block) not in events:
                before, after = (
                    {name: signal.cut(side) for name, signal in signals.items()}
                    for side in (row[2 : 2 + width], row[2 + width :])
                )
                events[t, block] = Event(
                    t, block, "jump" if row[1] < 0 else "switch", before, after
                )
        return list(events.values())

    def with_events(self) -> Result:
        """The same result with two more samples at each event, just before it and just after."""
        if not self._event_rows:
            return self
        events, width = np.concatenate(self._event_rows), self._values.shape[1]
        events = events[np.unique(events[:, 0], return_index=True)[1]]
        sides = np.column_stack(
            [np.repeat(events[:, 0], 2), events[:, 2:].reshape(2 * len(events), width)]
        )
        rows = np.concatenate([sides, np.column_stack([self.t, self._values])])
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        merged = Result.__new__(Result)
        merged.__dict__.update(self.__dict__, t=rows[:, 0], _values=rows[:, 1:], _event_rows=[])
        return merged

    def to_pandas(self) -> Any:
        """A DataFrame indexed by time, with a column for each element of each signal."""
        import pandas as pd

        columns = exports.column_names({name: self[name].shape[1:] for name in self})
        return pd.DataFrame(self._values, index=pd.Index(self.t, name="t"), columns=columns)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the samples as CSV, NPZ or MAT, by the file's extension."""
        with exports.exporter(path) as write:
            write(self.t, self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the plots. With a path, it is saved as PNG, SVG or PDF."""
        from xhat.files import figures

        return figures.draw(self.title, self.plots, self, self.with_events(), path)

    def __getstate__(self) -> dict[str, Any]:
        codes = {int(code) for rows in self._event_rows for code in rows[:, 1]}
        return self.__dict__ | {"_event_block": {c: self._event_block(c) for c in codes}.get}

    def __repr__(self) -> str:
        end = f" to t = {self.t[-1]:g}" if len(self.t) else ""
        return f"<Result: {len(self.t):,} samples{end} of {', '.join(self) or 'no signal'}>"

    def _repr_html_(self) -> str:
        from xhat.files import figures

        lines = [repr(self)[1:-1], *(f"{name} = {value}" for name, value in self.displays.items())]
        picture = figures.as_html(self.plot) if self else ""
        return f"<pre>{html.escape(chr(10).join(lines))}</pre>{picture}"
