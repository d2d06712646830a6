"""Checks the structure of a MAT file of version 5 to 7 before SciPy reads it.

SciPy would unpack a variable of any size, and a damaged tag can make it crash the process.
It is also slow where each row has a text, such as a time stamp, so those are hidden until needed.
"""

from __future__ import annotations

import itertools
import math
import os
import struct
import zlib
from collections.abc import Iterator

from xhat.files.tables.frames import check_size

HEADER_BYTES = 128
_PIECE_BYTES, _LONGEST_HEAD = 16_384, 1000
# The types of elements.
_BYTES, _MATRIX, _COMPRESSED = 2, 14, 15
_NUMBERS_AND_TEXT = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
# The classes of matrices, and a flag beside the class.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _UINT8, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 9, 16, 17
_COMPLEX = 0x800
_MANY_TEXTS, _SHORTEST_TEXT = 1000, 48
# The bytes that stand for hidden texts begin with this, and go on with their shape.
HIDDEN = os.urandom(16)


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


def _start(data: memoryview, order: str) -> tuple[int, int, int, list[memoryview]]:
    """The class and the two sides of a matrix, and its name and first part; else a class of 0."""
    parts = [content for _, content in itertools.islice(_elements(data, order, padded=True), 4)]
    if len(parts) < 4 or len(parts[0]) != 8 or len(parts[1]) != 8:
        return 0, 0, 0, []
    rows, columns = struct.unpack(f"{order}2I", parts[1])
    return struct.unpack_from(f"{order}I", parts[0])[0] & 0xFF, rows, columns, parts[2:]


def _hide_texts(data: memoryview, order: str) -> None:
    """If it is a long cell array that begins with a line of text, make it an array of bytes."""
    kind, rows, columns, rest = _start(data, order)
    if kind != _CELL or not _MANY_TEXTS <= rows * columns <= len(data) // _SHORTEST_TEXT:
        return
    name, first = rest
    if _start(first, order)[:2] == (_CHAR, 1):
        in_its_tag = struct.unpack_from(f"{order}I", data, 32)[0] >> 16
        cells = 40 if in_its_tag else 40 + len(name) + -len(name) % 8
        count = len(data) - cells - 8
        struct.pack_into(f"{order}I", data, 8, _UINT8)
        struct.pack_into(f"{order}2I", data, 24, 1, count)
        struct.pack_into(f"{order}2I", data, cells, _BYTES, count)
        struct.pack_into("<16s2I", data, cells + 8, HIDDEN, rows, columns)


def _check_matrix(data: memoryview, order: str, hiding: bool) -> int:
    """Returns how many of its first bytes decide that it is sound, together with its length."""
    if hiding and len(data) > _MANY_TEXTS * _SHORTEST_TEXT:
        _hide_texts(data, order)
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
            deciding = _check_matrix(content, order, hiding)
            if deciding < _LONGEST_HEAD:
                heads[len(content)] = content[:deciding].tobytes()
    return len(data)


def checked(content: bytes, hiding: bool = False) -> bytes:
    """The file, unpacked. With `hiding`, long cell arrays of texts are `HIDDEN`."""
    order, size = "<" if content[126:128] == b"IM" else ">", 0
    pieces: list[bytes | memoryview] = [content[:HEADER_BYTES]]
    for kind, data in _elements(memoryview(content)[HEADER_BYTES:], order, padded=False):
        if kind == _COMPRESSED:
            stream, unpacked = zlib.decompressobj(), bytearray()
            for start in range(0, len(data), _PIECE_BYTES):
                unpacked += stream.decompress(data[start : start + _PIECE_BYTES])
                check_size(size + len(unpacked))
            size += len(unpacked)
            _require(len(unpacked) >= 8)
            kind, data = struct.unpack_from(f"{order}I", unpacked)[0], memoryview(unpacked)[8:]
        _require(kind == _MATRIX)
        data = memoryview(bytearray(data)) if hiding and data.readonly else data
        _check_matrix(data, order, hiding)
        pieces += [struct.pack(f"{order}2I", kind, len(data)), data]
    return b"".join(pieces)
