"""Whose code something is. That decides how far it is trusted."""

from __future__ import annotations

import sys
import types
from typing import Any

_OWN = frozenset({"xhat", "xhat_blocks"})
# Their functions are called as they are, wherever all the arguments are known.
_LIBRARIES = frozenset({"numpy", "scipy", "math", "cmath", "control", "cvxpy", "pandas", "numba"})


def package(value: Any) -> str:
    """The top-level package that defines a function, a class, a module or an object's class."""
    if isinstance(value, types.FunctionType):
        name = value.__globals__.get("__name__")
    elif isinstance(value, types.ModuleType):
        name = value.__name__
    elif isinstance(value, (type, types.BuiltinFunctionType)) or "cython" in type(value).__name__:
        name = value.__module__
    else:
        name = type(value).__module__
    return str(name).partition(".")[0]


def is_own(value: Any) -> bool:
    return package(value) in _OWN


def is_library(value: Any) -> bool:
    return package(value) in _LIBRARIES


def is_users(value: Any) -> bool:
    """Whether it may be edited while the process runs, or keep a state that matters."""
    home = package(value)
    standard = home in sys.stdlib_module_names and home != "__main__"
    return not (standard or home in _OWN or home in _LIBRARIES)


def is_generator(value: Any) -> bool:
    """Whether it is a source of random numbers."""
    return any(
        cls.__name__ in ("Generator", "RandomState", "Random", "BitGenerator")
        and "random" in cls.__module__
        for cls in type(value).__mro__
    )
