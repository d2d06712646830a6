"""The parameters that every block with a data file has, and the ports that its columns become."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import xhat
from xhat import Block, param

COLUMNS = param((), literal=True, doc="names, or numbers from 1: an output for each")
VECTORS = param({}, literal=True, doc='more outputs, of several columns: y = ["range", "bearing"]')
WHERE = param({}, literal=True, doc="the rows to keep: probe = 2, or current = {below = 0}")
MISSING = param((), literal=True, doc="numbers or words that mark a missing value")
DECIMAL = param(None, doc="needed only where the file is ambiguous")
ENCODING = param(None, doc="left out: Unicode, or else Windows-1252")
SHEET = param(None, doc="left out: the first with these columns")


def given(block: Block, name: str) -> bool:
    """Whether the user wrote a parameter, if only with its default value."""
    return name in xhat.BlockSpec.of(block).values


def reads_file(block: Block, instead_of: Sequence[str]) -> bool:
    """Whether a table comes from a file, and not from these parameters. It cannot be both."""
    if block.path and any(given(block, name) for name in instead_of):
        raise ValueError(f"give either path or {' and '.join(instead_of)}, not both")
    for name in () if block.path else ("key", "columns", "vectors", "where", "missing"):
        if getattr(block, name, None):
            raise ValueError(f"{name} needs path, the data file")
    return bool(block.path)


def _port_name(column: Any) -> str:
    words = " ".join(map(str, column)) if isinstance(column, (list, tuple)) else str(column)
    name = re.sub(r"\W+", "_", words.strip()).strip("_")
    return name if name.isidentifier() else f"_{name}"


def port_names(columns: Sequence[Any], vectors: Mapping[str, Any]) -> tuple[str, ...]:
    return (*map(_port_name, columns), *vectors)


def read(block: Block, sources: Sequence[Any], **timing: Any) -> list[np.ndarray]:
    """The times, if they are asked for, and then each source's values."""
    names = ("where", "missing", "decimal", "encoding", "sheet")
    options = {name: getattr(block, name) for name in names}
    # No key can be a column's name, so the time's own column may be read as written too.
    keyed = {("source", i): source for i, source in enumerate(sources)}
    return list(xhat.read_table(block.path, keyed, **options, **timing).values())
