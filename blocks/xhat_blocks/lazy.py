"""Packages whose public names are listed in a stub, and load on first use."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def public_names(
    package: str, file: str
) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__all__`, `__getattr__` and `__dir__`, from the imports in its stub."""
    lines = map(str.split, Path(file).with_suffix(".pyi").read_text().splitlines())
    modules = {words[3]: words[1] for words in lines if words[:1] == ["from"]}
    names = sorted(modules)

    def load(name: str) -> Any:
        if name in modules:
            return getattr(import_module(modules[name]), name)
        raise AttributeError(f'{package} has no "{name}"; it has {", ".join(names)}')

    return names, load, lambda: names
