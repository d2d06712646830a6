"""The disk cache. A key covers all that an entry depends on; a bad entry is only a miss."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

import platformdirs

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


@functools.cache
def _solver_versions() -> str:
    from importlib.metadata import version

    return sys.version + "".join(version(name) for name in ("numpy", "scipy", "cvxpy"))


def cached(function: Callable[P, R]) -> Callable[P, R]:
    """Keep the results of a slow, pure design function on disk, with what it told `xhat.warn`.

    The key holds the arguments and the source of every module in the function's folder.
    """

    @functools.wraps(function)
    def lookup(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            source = Path(inspect.getfile(function)).resolve(strict=True)
            call = pickle.dumps((source.name, function.__qualname__, args, sorted(kwargs.items())))
            key = digest(source_digest(source.parent), _solver_versions(), call)
        except (OSError, TypeError, AttributeError, pickle.PicklingError):
            return function(*args, **kwargs)
        result: R
        try:
            result, said = pickle.loads(read("designs", key) or b"")
        except Exception:
            said = []
            with on_warning(said.append):
                result = function(*args, **kwargs)
            with contextlib.suppress(TypeError, AttributeError, pickle.PicklingError):
                write("designs", key, pickle.dumps((result, said)))
        for message in said:
            tell(message)
        return result

    return lookup
