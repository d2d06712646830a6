"""The variables of a MAT file up to version 7. Version 7.3 is HDF5."""

from __future__ import annotations

import functools
import io
import re
import struct
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from xhat.errors import DiagramError
from xhat.files.tables.frames import objects
from xhat.files.tables.matlab_elements import HEADER_BYTES, HIDDEN, checked
from xhat.files.tables.variables import Variable

OBJECT = (
    "is an object that only MATLAB can open, such as a table or a datetime: save plain arrays, "
    'as table2struct(T, "ToScalar", true) and posixtime give'
)
SPARSE = "is sparse: save it with full"


class _Hidden(Variable):
    """Texts that SciPy has not been shown."""


def is_version_5(content: bytes) -> bool:
    return content[124:HEADER_BYTES] in (b"\0\1IM", b"\1\0MI")


def is_version_4(content: bytes) -> bool:
    """It has no signature, so this looks for a sound header of a first matrix."""
    for order in "<>" if len(content) > 20 else "":
        kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", content)
        sound = re.fullmatch("[01]0[0-5][0-2]", f"{kind:04}") and imaginary < 2 and length < 256
        if sound and re.fullmatch(rb"[ -~]+\0+", content[20 : 20 + length]):
            return rows * columns <= len(content)
    return False


def _is_cell(value: Any) -> bool:
    """Whether a value is one number or text, or is empty."""
    return type(value) is np.ndarray and value.dtype.kind in "biufU" and value.size <= 1


def _cells(path: str, values: np.ndarray) -> np.ndarray:
    if not all(map(_is_cell, values.flat)):
        raise DiagramError(f'"{path}" must hold one number or text in each of its cells')
    return objects([cell.item() if cell.size else None for cell in values.flat])


def _walk(path: str, value: Any) -> Iterator[Variable]:
    if type(value) is not np.ndarray:
        yield Variable(path, flaw=SPARSE if hasattr(value, "toarray") else OBJECT)
    elif value.dtype.names:
        for name in value.dtype.names:
            if value.size > 1 and _is_cell(value[name].flat[0]):  # a struct for each row
                yield from _walk(f"{path}.{name}", value[name])
                continue
            for i, held in enumerate(value[name].ravel("F"), 1):
                yield from _walk(
                    f"{path}({i}).{name}" if value.size > 1 else f"{path}.{name}", held
                )
    elif value.dtype == np.uint8 and (head := value.flat[:24].tobytes()).startswith(HIDDEN):
        yield _Hidden(path, struct.unpack_from("<2I", head, len(HIDDEN)))
    elif value.dtype != object:
        yield Variable(path, value.shape, lambda: value, rows_first=value.dtype.kind == "U")
    elif value.size and not _is_cell(value.flat[0]):
        for i, held in enumerate(value.ravel("F"), 1):
            yield from _walk(f"{path}{{{i}}}", held)
    else:
        yield Variable(path, value.shape, lambda: _cells(path, value))


def variables(content: bytes) -> list[Variable]:
    if not is_version_5(content):
        return _read(content)
    whole = functools.cache(lambda: _read(checked(content)))

    def shown(place: int, hidden: Variable) -> Variable:
        return Variable(hidden.path, hidden.shape, lambda: whole()[place].load())

    found = enumerate(_read(checked(content, hiding=True)))
    return [shown(place, v) if isinstance(v, _Hidden) else v for place, v in found]


def _read(content: bytes) -> list[Variable]:
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        saved = loadmat(io.BytesIO(content))
    return [
        variable
        for name, value in saved.items()
        if not name.startswith("__")
        for variable in _walk(_own_name(name, value), value)
    ]


def _own_name(name: str, value: Any) -> str:
    """SciPy files an object under "None", and keeps its name in a field."""
    return value["s0"][0].decode() if "s0" in (value.dtype.names or ()) and name == "None" else name
