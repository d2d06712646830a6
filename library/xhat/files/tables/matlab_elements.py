"""Checks the structure of a MAT file of version 5 to 7 before SciPy reads it.

SciPy would unpack a variable of any size, and a damaged tag can make it crash the process.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

from xhat.files.tables.frames import check_size

HEADER_BYTES = 128
_PIECE_BYTES, _LONGEST_HEAD = 16_384, 1000
# The types of elements.
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS_AND_TEXT = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
# The classes of matrices, and a flag beside the class.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800


def _require(sound: bool) -> None:
    if not sound:
        raise ValueError("it is damaged, or was cut short")


def _elements(data: memoryview, order: str, padded: bool) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each. A short content lies inside its tag."""
    at = 0
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}2I", data, at)
        if kind >> 16:
            _require(kind >> 16 <= 4)
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
        else:
            _require(at + 8 + length <= len(data))
            yield kind, data[at + 8 : at + 8 + length]
            at += 8 + length + (-length % 8 if padded else 0)


def _check_matrix(data: memoryview, order: str) -> int:
    """Returns how many of its first bytes decide that it is sound, together with its length."""
    parts = list(_elements(data, order, padded=True))
    if not data:
        return 0
    _require(len(parts) >= 3 and len(parts[0][1]) == 8)
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0]
    kind, shape = flags & 0xFF, parts[1][1]
    _require(kind == _OPAQUE or 8 <= len(shape) <= 256)
    if kind in (_CELL, _STRUCT, _OBJECT, _CHAR):  # SciPy makes room for all that the shape says
        count = math.prod(struct.unpack_from(f"{order}{len(shape) // 4}I", shape))
        held = sum(part == _MATRIX for part, _ in parts)
        _require(count <= held or not (held or kind == _CELL))
        check_size(count * (1 if kind == _CHAR else 8))
    if kind not in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
        arrays = 1 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX and kind != _CHAR)
        _require(len(parts) == 3 + arrays and all(p[0] in _NUMBERS_AND_TEXT for p in parts))
        return len(data) - len(parts[-1][1])
    heads: dict[int, bytes] = {}  # a log may have a cell for each row, and all alike
    for content in (content for part, content in parts if part == _MATRIX):
        head = heads.get(len(content))
        if head is None or content[: len(head)].tobytes() != head:
            deciding = _check_matrix(content, order)
            if deciding < _LONGEST_HEAD:
                heads[len(content)] = content[:deciding].tobytes()
    return len(data)


def check_elements(content: bytes) -> None:
    order, size = "<" if content[126:128] == b"IM" else ">", 0
    for kind, data in _elements(memoryview(content)[HEADER_BYTES:], order, padded=False):
        if kind == _COMPRESSED:
            stream, unpacked = zlib.decompressobj(), bytearray()
            for start in range(0, len(data), _PIECE_BYTES):
                unpacked += stream.decompress(data[start : start + _PIECE_BYTES])
                check_size(size + len(unpacked))
            size += len(unpacked)
            data = memoryview(unpacked)[8:]
        _check_matrix(data, order)
