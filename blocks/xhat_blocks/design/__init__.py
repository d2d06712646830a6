"""Gain and sensor design as plain functions: `from xhat_blocks.design import lqr_gain`.

`__init__.pyi` lists the public names, and each loads on first use. The modules here are not
public: they serve the blocks, and may change.
"""

from importlib import import_module
from pathlib import Path
from typing import Any

_LINES = map(str.split, Path(__file__).with_suffix(".pyi").read_text().splitlines())
_MODULES = {words[3]: words[1] for words in _LINES if words[:1] == ["from"]}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(_MODULES[name]), name)
    raise AttributeError(f'xhat_blocks.design has no "{name}"; it has {", ".join(__all__)}')


def __dir__() -> list[str]:
    return __all__
