"""Tells the user's own modules from installed ones, and says which versions those are."""

from __future__ import annotations

import contextlib
import enum
import functools
import importlib.util
import os
import sys
import sysconfig
from pathlib import Path

_SOLVERS = ("numpy", "scipy", "cvxpy", "clarabel", "highspy", "scs", "osqp")
_FOLDERS = ("site-packages", "dist-packages")
_STANDARD = sysconfig.get_path("stdlib") + os.sep


class Home(enum.Enum):
    """Where a module is from, and so what says that it has changed."""

    OWN = enum.auto()  # its code and values, as they are in memory
    INSTALLED = enum.auto()  # its files, and its plain settings
    FRAMEWORK = enum.auto()  # its files
    VERSIONED = enum.auto()  # its version alone: Python's library, and the solvers


def is_installed(file: str) -> bool:
    return any(f"{os.sep}{folder}{os.sep}" in file for folder in _FOLDERS)


def is_library(file: str) -> bool:
    return is_installed(file) or file.startswith(_STANDARD)


def is_solver(module: str) -> bool:
    return module.partition(".")[0] in _SOLVERS


def place_of(module: str) -> str | None:
    """The file or folder of a module's top package, which this does not import."""
    top = module.partition(".")[0]
    if top in sys.modules:
        held = getattr(sys.modules[top], "__dict__", {})
        return held.get("__file__") or next(iter(held.get("__path__") or ()), None)  # type: ignore[no-any-return]
    with contextlib.suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(top):
            return spec.origin or next(iter(spec.submodule_search_locations or ()), None)
    return None


def home_of(module: str) -> Home:
    top = module.partition(".")[0]
    if top in _SOLVERS:
        return Home.VERSIONED
    if top in ("xhat", "xhat_blocks"):
        return Home.FRAMEWORK if top == "xhat" else Home.INSTALLED
    if top == "__main__":
        return Home.OWN
    place = place_of(top) or ""
    if is_installed(place):
        return Home.INSTALLED
    # A file of the user's may hide a standard module of its name.
    standard = top in sys.stdlib_module_names and (not os.path.isabs(place) or is_library(place))
    return Home.VERSIONED if standard else Home.OWN


@functools.cache
def versions() -> tuple[str, ...]:
    """Python, and every installed package: one solver may call on any of them."""
    from importlib import metadata

    found = [sys.version, sys.prefix, str(Path(__file__).parent)]
    for name in _SOLVERS:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found.append(f"{name} {metadata.version(name)}")
    for folder in sys.path:
        with contextlib.suppress(OSError):
            found += sorted(n for n in os.listdir(folder or ".") if n.endswith(".dist-info"))
    return tuple(found)
