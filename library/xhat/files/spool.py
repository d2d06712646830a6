"""Keeps a run's samples on disk, for the formats that store one signal after another."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import IO, NamedTuple

import numpy as np

from xhat.errors import DiagramError


class Column(NamedTuple):
    """An array that is read in pieces along its first axis."""

    shape: tuple[int, ...]
    dtype: np.dtype
    pieces: Callable[[], Iterable[np.ndarray]]

    @classmethod
    def of(cls, array: np.ndarray) -> Column:
        return cls(array.shape, array.dtype, lambda: [array])

    def whole(self) -> np.ndarray:
        array, start = np.empty(self.shape, self.dtype), 0
        for piece in self.pieces():
            array[start : start + len(piece)] = piece
            start += len(piece)
        return array


class Spool:
    """`most` bounds the numbers in one signal."""

    def __init__(self, scratch: IO[bytes], most: float) -> None:
        self._scratch, self._most, self._rows = scratch, most, 0
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._places: dict[str, list[tuple[int, int]]] = {}

    def write(self, t: np.ndarray, signals: Mapping[str, np.ndarray]) -> None:
        self._rows += len(t)
        for name, values in {"t": t, **signals}.items():
            self._shapes[name] = values.shape[1:]
            if self._rows * math.prod(values.shape[1:]) > self._most:
                raise DiagramError(
                    f'"{name}" has over {self._most:.0e} values, too many for a MAT file: '
                    "raise `every`, or write CSV or NPZ"
                )
            self._places.setdefault(name, []).append((self._scratch.tell(), len(t)))
            self._scratch.write(np.asarray(values, float).tobytes())

    def columns(self) -> dict[str, Column]:
        return {
            name: Column((self._rows, *shape), np.dtype(float), functools.partial(self._read, name))
            for name, shape in self._shapes.items()
        }

    def _read(self, name: str) -> Iterator[np.ndarray]:
        shape = self._shapes[name]
        for start, rows in self._places[name]:
            self._scratch.seek(start)
            content = self._scratch.read(8 * rows * math.prod(shape))
            yield np.frombuffer(content).reshape(rows, *shape)
