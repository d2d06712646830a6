"""The arrays of NumPy's NPZ and NPY files. Nothing is ever unpickled."""

from __future__ import annotations

import functools
import io
import zipfile
from collections.abc import Callable, Iterator
from typing import IO

from numpy.lib import format as npy

from xhat.files.tables.variables import Variable, fields

_PICKLED = "holds Python objects, which could run code when read: save numbers or text"


def _array(name: str, opened: Callable[[], IO[bytes]]) -> Iterator[Variable]:
    file = opened()
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        yield Variable(name, flaw=_PICKLED)
    else:
        load = functools.cache(lambda: npy.read_array(opened(), allow_pickle=False))
        yield from fields(name, shape, dtype, load)


def variables(content: bytes) -> list[Variable]:
    if content.startswith(npy.MAGIC_PREFIX):
        return list(_array("data", lambda: io.BytesIO(content)))
    archive = zipfile.ZipFile(io.BytesIO(content))
    return [
        variable
        for member in archive.namelist()
        if member.endswith(".npy")
        for variable in _array(member.removesuffix(".npy"), functools.partial(archive.open, member))
    ]
