"""The columns of a Parquet file."""

from __future__ import annotations

import functools
import io
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from xhat.errors import DiagramError
from xhat.files.tables.frames import check_size
from xhat.files.tables.variables import Variable

_BATCH_ROWS = 4096


def _read(file: Any, name: str) -> Any:
    """One column. A value that repeats is stored once, so the size shows only as it is read."""
    import pyarrow as pa

    groups = map(file.metadata.row_group, range(file.num_row_groups))
    parts = (group.column(i) for group in groups for i in range(group.num_columns))
    own = (part for part in parts if f"{part.path_in_schema}.".startswith(f"{name}."))
    check_size(sum(max(part.total_uncompressed_size, 8 * part.num_values) for part in own))
    pieces, size = [], 0
    for batch in file.iter_batches(_BATCH_ROWS, columns=[name], use_threads=False):
        check_size(size := size + batch.nbytes)
        pieces.append(batch.column(name))
    return pa.chunked_array(pieces).combine_chunks()


def _plain(array: Any) -> np.ndarray:
    """Nulls become NaN, NaT or None."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        levels = np.append(_plain(array.dictionary).astype(object), [None])  # type: ignore[list-item]
        return levels[array.indices.cast(pa.int64()).fill_null(-1).to_numpy()]
    if pa.types.is_decimal(array.type):  # by way of text, which gives the nearest float
        array = array.cast(pa.string()).cast(pa.float64())
    if pa.types.is_boolean(array.type) or pa.types.is_null(array.type):
        array = array.cast(pa.float64())
    return array.to_numpy(zero_copy_only=False)


def _matrix(path: str, lists: Any, width: int) -> np.ndarray:
    lengths = _plain(lists.value_lengths())
    present = lengths > 0
    if (odd := present & (lengths != width)).any():
        row = int(np.argmax(odd))
        raise DiagramError(
            f'row {row + 1}, column "{path}": the list has {lengths[row]:g} values, not {width}'
        )
    matrix = np.full((len(lists), width), np.nan)
    matrix[present] = _plain(lists.flatten()).reshape(-1, width)
    return matrix


def _walk(path: str, kind: Any, rows: int, read: Callable[[], Any]) -> Iterator[Variable]:
    import pyarrow as pa

    def part(index: int) -> Any:
        return read().flatten()[index]

    inner = getattr(kind, "value_type", kind)
    if pa.types.is_struct(kind):
        for i, field in enumerate(kind):
            yield from _walk(f"{path}.{field.name}", field.type, rows, functools.partial(part, i))
    elif not pa.types.is_nested(kind):
        yield Variable(path, (rows,), lambda: _plain(read()), rows_first=True)
    elif pa.types.is_floating(inner) or pa.types.is_integer(inner):
        width = int(next((length for length in _plain(read().value_lengths()) if length > 0), 0))
        yield Variable(path, (rows, width), lambda: _matrix(path, read(), width), rows_first=True)
    else:
        yield Variable(path, flaw=f"holds {kind}, but a column must hold numbers or lists of them")


def variables(content: bytes) -> list[Variable]:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(content))
    if not (rows := file.metadata.num_rows):
        raise DiagramError("it has no rows")
    return [
        variable
        for field in file.schema_arrow
        for variable in _walk(
            field.name, field.type, rows, functools.partial(_read, file, field.name)
        )
    ]
