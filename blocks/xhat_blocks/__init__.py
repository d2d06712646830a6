"""The built-in blocks. `from xhat_blocks import Step` loads that block alone."""

from typing import Any

import xhat


def __dir__() -> list[str]:
    return [name for name in xhat.block_types(families=False) if ":" not in name]


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    if name not in __dir__():
        raise AttributeError(f'xhat_blocks has no block "{name}"; `xhat blocks` lists them')
    return xhat.block_type(name)
