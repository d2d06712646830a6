"""What a sweep has found so far, kept on disk so that it can go on after an interruption."""

from __future__ import annotations

import contextlib
import json
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from xhat.errors import DiagramError
from xhat.files.disk import replacing
from xhat.studies.envelopes import Spread

_ROWS_EVERY, _SPREAD_EVERY = 0.2, 30.0


class Journal:
    """Rows go to `file`, one to a line, and the envelopes' summary to a second file beside it.

    Both begin with `key`, and count only for a sweep with the same key.
    """

    def __init__(self, file: IO[bytes], key: str, spread: Spread | None) -> None:
        self._file, self._head, self._spread = file, f"{key}\n".encode(), spread
        self.spread_path = Path(f"{file.name}.envelope")
        self._rows_due, self._spread_due = 0.0, time.monotonic() + _SPREAD_EVERY

    def earlier(self) -> Iterator[Any]:
        """The rows that need no new run. The summary is brought to the same point."""
        file, most = self._file, math.inf
        file.seek(0)
        if file.readline() != self._head:
            file.truncate(0)
            file.write(self._head)
            return
        if self._spread:
            with contextlib.suppress(OSError, ValueError), self.spread_path.open("rb") as saved:
                if saved.readline() == self._head:
                    self._spread.load(saved)
            most = self._spread.passed
        count, end = 0, file.tell()
        with contextlib.suppress(ValueError):  # a line that a kill cut short
            while count < most and (line := file.readline()).endswith(b"\n"):
                yield json.loads(line)
                count, end = count + 1, file.tell()
        file.truncate(end)

    def add(self, row: Any) -> None:
        self._file.write(json.dumps(row).encode() + b"\n")
        if (now := time.monotonic()) > self._rows_due:
            self._rows_due = now + _ROWS_EVERY
            self._file.flush()
            if now > self._spread_due:
                self.save_spread()

    def save_spread(self) -> None:
        if self._spread:
            self._file.flush()
            with replacing(self.spread_path) as file:
                file.write(self._head)
                self._spread.save(file)
        self._spread_due = time.monotonic() + _SPREAD_EVERY


@contextlib.contextmanager
def journal(out: Path, key: str, spread: Spread | None) -> Iterator[Journal]:
    """The journal of the sweep that writes `out`. Its files go once the block ends well."""
    path = out.with_name(out.name + ".partial")
    try:
        with path.open("a+b") as file:
            kept = Journal(file, key, spread)
            try:
                yield kept
            except BaseException:
                kept.save_spread()
                raise
        path.unlink()
        kept.spread_path.unlink(missing_ok=True)
    except OSError as error:
        raise DiagramError(f'cannot write "{path}": {error.strerror}') from None
