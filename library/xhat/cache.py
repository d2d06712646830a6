"""The disk cache. A key covers all that an entry depends on; a bad entry is only a miss."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import platformdirs

from xhat.caching import libraries, reads
from xhat.feedback import on_warning, tell

P = ParamSpec("P")
R = TypeVar("R")

_MOST_BYTES = 500_000_000


def folder() -> Path:
    return Path(os.environ.get("XHAT_CACHE") or platformdirs.user_cache_dir("xhat"))


def digest(*parts: bytes | str) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return total.hexdigest()


def read(kind: str, key: str) -> bytes | None:
    try:
        content = (folder() / kind / key).read_bytes()
    except OSError:
        return None
    checksum, payload = content[:64], content[64:]
    return payload if checksum == digest(key, payload).encode() else None


def write(kind: str, key: str, payload: bytes) -> None:
    with contextlib.suppress(OSError):
        place = folder() / kind
        place.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.NamedTemporaryFile(dir=place, delete=False) as file:
            file.write(digest(key, payload).encode() + payload)
        os.replace(file.name, place / key)
        if key.startswith("0"):  # one write in sixteen pays for the tidying
            _drop_oldest(place)


def _drop_oldest(place: Path) -> None:
    total = 0
    for entry in sorted(os.scandir(place), key=lambda entry: -entry.stat().st_mtime):
        total += entry.stat().st_size
        if total > _MOST_BYTES:
            os.unlink(entry.path)


@functools.cache
def source_digest(place: Path) -> str:
    """A digest of every Python file in a folder."""
    return digest(*(path.read_bytes() for path in sorted(place.glob("*.py"))))


def cached(function: Callable[P, R]) -> Callable[P, R]:
    """Keep the results of a slow, pure design function on disk, with what it told `xhat.warn`.

    A result is used again while the arguments, all code and values that the function can reach,
    the files that it reads and the installed packages are the same. Where that cannot be told, the
    function runs every time, and the logger "xhat.cache" says why.
    """

    def not_kept(error: Exception) -> None:
        name = getattr(function, "__qualname__", function)
        logging.getLogger(__name__).info("%s is not cached: %s", name, error)

    @functools.wraps(function)
    def lookup(*args: P.args, **kwargs: P.kwargs) -> R:
        from xhat.caching.fingerprint import Fingerprint  # which imports NumPy

        fingerprint, key = Fingerprint(), None
        try:
            fingerprint.add(libraries.versions(), function, args, tuple(kwargs.items()))
            key = fingerprint.digest()
        except Exception as error:
            not_kept(error)
        if key is None:
            return function(*args, **kwargs)
        result: R
        said: list[str]
        if entry := _current_entry(key):
            result, said = entry
        else:
            said, seen, loaded = [], reads.Reads(os.path.abspath(folder())), set(sys.modules)
            with on_warning(said.append):
                result = reads.watched(seen, lambda: function(*args, **kwargs))
            try:
                if seen.unknowable:
                    raise reads.Unknowable(seen.unknowable)
                seen.add_named(fingerprint.paths)
                seen.add_modules(loaded)
                reads.pass_on(seen.files, seen.modules)
                payload = (seen.files, seen.modules, pickle.dumps((result, said)))
                write("designs", key, pickle.dumps(payload))
            except Exception as error:
                not_kept(error)
        for message in said:
            tell(message)
        return result

    return lookup


def _current_entry(key: str) -> Any:
    with contextlib.suppress(Exception):
        files, modules, content = pickle.loads(read("designs", key) or b"")
        if reads.unchanged(files, modules):
            reads.pass_on(files, modules)
            return pickle.loads(content)
    return None
