"""Lookup by exact key."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from xhat import Array, Block, Table, derived, param, validator
from xhat_blocks.core import file_options as options


class KeyLookup(Block, category="Nonlinear"):
    """Finds the row of a table whose key equals the input, element by element.

    out = values[i] where keys[i] = in; NaN where there is no such row, or in is NaN

    The table is `keys` and `values`, or a file's columns, with a port for each as in DataFile.
    """

    keys: Array = param((1.0, 2.0), doc="in any order, and no two alike")
    values: Array = param((10.0, 20.0), doc="a number or a row for each key")
    path: Path | None = param(None, doc="or a data file that holds the table")
    key: Any = param(None, literal=True, doc="its column of keys")
    columns: tuple[Any, ...] = options.COLUMNS
    vectors: dict[str, Any] = options.VECTORS
    where: dict[str, Any] = options.WHERE
    missing: tuple[Any, ...] = options.MISSING
    decimal: Literal[".", ","] | None = options.DECIMAL
    encoding: str | None = options.ENCODING
    sheet: str | None = options.SHEET

    inputs = ("in",)

    @property
    def outputs(self) -> tuple[str, ...]:
        return options.port_names(self.columns, self.vectors) or ("out",)

    @validator
    def _fits(self) -> None:
        if options.reads_file(self, instead_of=("keys", "values")):
            if self.key is None or not (self.columns or self.vectors):
                raise ValueError("path needs key, the column of keys, and columns or vectors")
        elif np.ndim(self.keys) != 1 or not len(self.keys):
            raise ValueError("keys must be a list of at least one number")
        elif np.ndim(self.values) not in (1, 2) or len(self.values) != len(self.keys):
            raise ValueError(f"values must have {len(self.keys)} numbers or rows, as keys has")

    def _file_table(self) -> list[np.ndarray]:
        assert self.path
        keys, *ports = options.read(self, [self.key, *self.columns, *self.vectors.values()])
        if keys.ndim != 1 or np.isnan(keys).all():
            raise ValueError(
                f'{self.path.name}: key must be one column of numbers, not "{self.key}"'
            )
        return [column[~np.isnan(keys)] for column in (keys, *ports)]

    @derived
    def _tables(self) -> tuple[Table, ...]:
        keys, *ports = self._file_table() if self.path else (self.keys, self.values)
        distinct, rows, counts = np.unique(keys, return_index=True, return_counts=True)
        if counts.max() > 1:
            twice = f"{distinct[np.argmax(counts)]:.15g} is in {counts.max()} rows"
            if not self.path:
                raise ValueError(f"keys must all differ, but {twice}")
            raise ValueError(
                f'{self.path.name}: the keys in "{self.key}" must all differ, but {twice}. '
                "Pick rows with `where`"
            )
        return Table(distinct), *(Table(values[rows]) for values in ports)

    def output(self, t: float, x: None, u: Any) -> Any:
        keys, *ports = self._tables
        row = keys.find(u)
        known, found = keys[row] == u, []
        for table in ports:
            each = known if table.values.ndim == 1 or not np.ndim(u) else known[..., None]
            found.append(np.where(each, table[row], np.nan))
        return tuple(found) if len(found) > 1 else found[0]
