"""Notes the files that a call reads, so that a later hit can check that they are the same."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import stat
import sys
import time
import types
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from xhat.caching.libraries import Home, home_of, is_library

R = TypeVar("R")

# Up to this size a file is judged by its contents; above, by its size and its times.
_MOST_READ = 4_000_000
_FILE_EVENTS = frozenset({"open", "os.listdir", "os.scandir"})
_OUTSIDE = {
    "subprocess.Popen": "starts a program",
    "os.system": "starts a program",
    "os.posix_spawn": "starts a program",
    "os.fork": "starts a process",
    "socket.connect": "opens a connection",
    "sqlite3.connect": "opens a database",
    "builtins.input": "asks for input",
}
_BEGAN = time.time_ns()
_watching: list[Reads] = []


class Unknowable(Exception):
    """A result may depend on something whose change could not be noticed."""


def stamp(path: str) -> Any:
    """What changes when a file does, or the names in a folder; None if there is none."""
    try:
        found = os.stat(path)
        if stat.S_ISDIR(found.st_mode):
            return sorted(os.listdir(path))
        if not stat.S_ISREG(found.st_mode):
            raise Unknowable(f"it reads the device or pipe {path}")
        if found.st_size > _MOST_READ:
            return _times(found)
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except (OSError, ValueError):
        return None


def _times(found: os.stat_result) -> tuple[int, int, int]:
    return found.st_size, found.st_mtime_ns, found.st_ctime_ns


class Reads:
    """`files` holds the stamps of data files, and `modules` the times of the libraries' files."""

    def __init__(self, ignored: str) -> None:
        self.files: dict[str, Any] = {}
        self.modules: dict[str, tuple[int, int, int]] = {}
        self.unknowable: str | None = None
        self._ignored = (ignored + os.sep, "/proc/", "/sys/", os.devnull)
        self._written: set[str] = set()

    def _note(self, event: str, args: tuple[Any, ...]) -> None:
        if event in _OUTSIDE:
            raise Unknowable(f"it {_OUTSIDE[event]}")
        if isinstance(args[0], int):  # the file is open already
            return
        # A relative path stays so, since a later call may run in another folder.
        path = os.fsdecode(args[0] or ".")
        if os.path.abspath(path).startswith(self._ignored):
            return
        if event == "open" and args[2] & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            self._written.add(os.path.abspath(path))
        elif path not in self.files:
            self.files[path] = stamp(path)

    def add_named(self, paths: Iterable[str]) -> None:
        """Compiled code opens files unseen, as h5py does, so a file's name alone must do."""
        for path in paths:
            unseen = path not in self.files and (os.path.isfile(path) or not os.path.exists(path))
            if unseen and os.path.abspath(path) not in self._written:
                self.files[path] = stamp(path)

    def add_modules(self, before: set[str]) -> None:
        """Any library that is loaded may have had a part, and so may what the call imported."""
        home = functools.cache(home_of)
        for name, module in list(sys.modules.items()):
            file = vars(module).get("__file__") if isinstance(module, types.ModuleType) else None
            if not isinstance(file, str):
                continue
            kind = home(name.partition(".")[0])
            if kind is Home.VERSIONED or (kind is Home.OWN and name in before):
                continue
            with contextlib.suppress(OSError):
                found = os.stat(file)
                if name in before and found.st_mtime_ns > _BEGAN:
                    raise Unknowable(f"{file} may have changed since it was imported")
                self.modules[file] = _times(found)


def unchanged(files: dict[str, Any], modules: dict[str, tuple[int, int, int]]) -> bool:
    same = all(_times(os.stat(file)) == times for file, times in modules.items())
    return same and all(stamp(path) == old for path, old in files.items())


def pass_on(files: dict[str, Any], modules: dict[str, tuple[int, int, int]]) -> None:
    """A cached function depends on all that one does which it calls."""
    for outer in tuple(_watching):
        outer.files, outer.modules = files | outer.files, modules | outer.modules


def _is_incidental(frame: types.FrameType | None) -> bool:
    """Whether this is the work of an import, or of the cache itself."""
    innermost = True
    while frame and frame.f_code is not watched.__code__:
        code = frame.f_code
        importing = innermost and code.co_filename.startswith("<frozen importlib")
        loading = code.co_name == "<module>" and is_library(code.co_filename)
        asked = frame.f_back and frame.f_back.f_code.co_filename.startswith("<frozen importlib")
        if importing or (loading and asked) or frame.f_globals.get("__package__") == __package__:
            return True
        frame, innermost = frame.f_back, False
    return False


def _hear(event: str, args: tuple[Any, ...]) -> None:
    if _watching and (event in _FILE_EVENTS or event in _OUTSIDE):
        if _is_incidental(sys._getframe().f_back):
            return
        for reads in tuple(_watching):
            try:
                reads._note(event, args)
            except Exception as error:  # it must not break the call that is being watched
                reads.unknowable = str(error)


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hear)  # which can never be taken away, so it waits for the first miss


def watched(reads: Reads, call: Callable[[], R]) -> R:
    """The result of a call. All threads are watched meanwhile, since it may start some."""
    _listen()
    _watching.append(reads)
    try:
        return call()
    finally:
        _watching.remove(reads)
