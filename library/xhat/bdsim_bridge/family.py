"""The block types `bdsim:NAME`. Listing and loading them imports neither bdsim nor a toolbox."""

from __future__ import annotations

import functools

from xhat.bdsim_bridge import toolboxes
from xhat.bdsim_bridge.standard import TYPES
from xhat.model.block import Block
from xhat.model.registry import UnknownType, block_type

FORMER_NAMES = {"DINTEGRATOR": "INTEGRATOR_S", "DPOSEINTEGRATOR": "POSEINTEGRATOR_S"}
_BUILT_IN = {"SCOPE": "Scope", "SCOPEXY": "XYScope"}


def names() -> list[str]:
    return sorted({*TYPES, *_BUILT_IN, *toolboxes.definitions()} - FORMER_NAMES.keys())


@functools.cache
def load(name: str) -> type[Block] | None:
    if name in TYPES:
        return TYPES[name]
    if name in FORMER_NAMES:
        return load(FORMER_NAMES[name])
    if name in _BUILT_IN:
        base = block_type(_BUILT_IN[name])
        return type(name, (base,), {"__doc__": base.__doc__}, category="bdsim")
    if definition := toolboxes.definitions().get(name):
        return toolboxes.block_class(name, definition)
    if distribution := toolboxes.missing_distribution(name):
        raise UnknownType(
            f'has the type "bdsim:{name}", which needs a toolbox: pip install {distribution}'
        )
    return None
