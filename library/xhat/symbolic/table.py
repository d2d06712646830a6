"""Tables that a signal can index."""

from __future__ import annotations

from typing import Any

import numpy as np

from xhat.symbolic.arrays import as_array, elementwise, plain, wrap
from xhat.symbolic.graph import Graph


class Table:
    """A long list of numbers, or of rows, that compiled code searches and indexes by a signal.

    Return it from a `derived` method. Where a signal moves on to another row, that is an event.
    """

    def __init__(self, values: Any) -> None:
        self.values = np.array(values, dtype=float)
        if self.values.ndim not in (1, 2) or not len(self.values):
            raise ValueError("a table needs a list of numbers or of rows, with at least one")

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, row: Any) -> Any:
        """The entry or row at an index, which is first clipped to the table."""
        return self.values[np.clip(np.nan_to_num(row), 0, len(self) - 1).astype(int)]

    def find(self, key: Any) -> Any:
        """The index of the last row whose first entry is at most `key`; -1 if there is none."""
        first = self.values.reshape(len(self), -1)[:, 0]
        return np.searchsorted(first, key, "right") - 1.0


class TracedTable(Table):
    """A table in a program's memory, column after column from `start`."""

    def __init__(self, table: Table, graph: Graph, start: int) -> None:
        self.values, self._graph, self._start = table.values, graph, start

    def _each(self, op: str, column: int, key: Any) -> Any:
        place = (self._start + column * len(self), len(self))
        rule = elementwise(self._graph, lambda key: self._graph.make(op, key, data=place), 1)
        return wrap(rule(plain(key)))

    def __getitem__(self, row: Any) -> Any:
        if self.values.ndim == 1:
            return self._each("cell", 0, row)
        columns = [self._each("cell", column, row) for column in range(self.values.shape[1])]
        return np.moveaxis(as_array(columns), 0, -1)

    def find(self, key: Any) -> Any:
        return self._each("row", 0, key)
