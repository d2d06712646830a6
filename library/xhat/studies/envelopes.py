"""Percentiles over any number of runs, without keeping them all."""

from __future__ import annotations

from typing import IO, Any

import numpy as np

from xhat.studies.sweep_result import PERCENTILES

_MOST_WHOLE, _MOST_VALUES, _LEAST_WHOLE = 1000, 5_000_000, 40
_THINNED = 4
_COLUMNS = 64  # sorted at a time, so that the copies stay small


class Spread:
    """A Munro-Paterson summary of each element of the traces that it is given.

    The latest traces are kept whole. Earlier ones are sorted and thinned out, so that a value in
    `levels[k]` stands for `_THINNED * 2**k` of them. Nothing is random, so only their order counts.
    """

    def __init__(self, size: int) -> None:
        rows = max(_LEAST_WHOLE, min(_MOST_WHOLE, _MOST_VALUES // max(size, 1)))
        self._whole = np.empty((rows - rows % _THINNED, size))
        self._levels: dict[int, np.ndarray] = {}
        self._filled = self._rounds = 0
        self.passed = 0

    @property
    def runs(self) -> int:
        return self._rounds * len(self._whole) + self._filled

    def add(self, trace: np.ndarray | None) -> None:
        """Take the next run. One that failed has no trace, and counts only in `passed`."""
        if trace is not None:
            if self._filled == len(self._whole):
                self._thin()
            self._whole[self._filled] = trace.ravel()
        self._filled, self.passed = self._filled + (trace is not None), self.passed + 1

    def _thin(self) -> None:
        levels, level = dict(self._levels), 0
        self._whole.sort(axis=0)
        # Keeping now the lower and now the upper of two neighbours makes the errors cancel.
        carried = self._whole[1 + self._rounds % 2 :: _THINNED].copy()
        while level in levels:
            earlier, level = levels.pop(level), level + 1
            for start in range(0, carried.shape[1], _COLUMNS):
                part = np.s_[:, start : start + _COLUMNS]
                merged = np.sort(np.vstack([earlier[part], carried[part]]), axis=0)
                carried[part] = merged[(self._rounds >> level) + level & 1 :: 2]
        # In one step, so that an interrupt leaves a summary that is fit to be saved.
        self._levels, self._filled, self._rounds = levels | {level: carried}, 0, self._rounds + 1

    def percentiles(self) -> np.ndarray:
        """A row for each of PERCENTILES. Missing samples are left out."""
        parts = [self._whole[: self._filled], *self._levels.values()]
        shares = [1, *(_THINNED * 2**level for level in self._levels)]
        weights = np.repeat(shares, list(map(len, parts)))[:, None]
        found = np.full((len(PERCENTILES), self._whole.shape[1]), np.nan)
        for start in range(0, found.shape[1], _COLUMNS):
            values = np.vstack([part[:, start : start + _COLUMNS] for part in parts])
            known = np.flatnonzero(~np.isnan(values).all(axis=0))
            values = values[:, known]
            find: Any = np.nanpercentile if np.isnan(values).any() else np.percentile
            options = {"weights": np.broadcast_to(weights, values.shape), "method": "inverted_cdf"}
            if len(known):
                found[:, start + known] = find(
                    values, PERCENTILES, axis=0, **(options if self._levels else {})
                )
        return found

    def save(self, file: IO[bytes]) -> None:
        np.save(file, [self.passed, self._rounds, *self._levels])
        for part in (self._whole[: self._filled], *self._levels.values()):
            np.save(file, part)

    def load(self, file: IO[bytes]) -> None:
        passed, rounds, *levels = np.load(file).tolist()
        whole, *parts = (np.load(file) for _ in range(1 + len(levels)))
        self._whole[: len(whole)] = whole
        self._levels = dict(zip(levels, parts, strict=True))
        self.passed, self._rounds, self._filled = passed, rounds, len(whole)
