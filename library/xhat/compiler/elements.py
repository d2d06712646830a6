"""Addresses of a signal's elements, such as "plant.out[1]" and "filter.estimate[soc]"."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from xhat.compiler.values import Shape, in_words
from xhat.errors import DiagramError, suggestion
from xhat.model.block import Block, hook, ports

Index = tuple[int | str, ...]


def element_names(name: str, shape: Shape) -> list[str]:
    return [name + "".join(f"[{i}]" for i in index) for index in np.ndindex(shape)]


def given_names(block: Block, position: int) -> Sequence[str]:
    """The names that a block gives to the elements of one of its outputs, if any."""
    return (hook(block, "names") or {}).get(ports(block, "outputs")[position], ())  # type: ignore[no-any-return]


def split_element(name: str) -> tuple[str, Index]:
    """The address, and what stands in each pair of brackets after it."""
    match = re.fullmatch(r"([^\[\]]*)((?:\[[^\[\]]{1,200}\]){1,9})", name)
    if not match:
        return name, ()
    keys = map(str.strip, re.findall(r"\[(.*?)\]", match[2]))
    return match[1], tuple(int(key) if re.fullmatch(r"[0-9]{1,9}", key) else key for key in keys)


def element_places(name: str, whole: Shape, index: Index, names: Sequence[str] = ()) -> np.ndarray:
    """Where the indexed part lies among a signal's elements, in that part's shape.

    `names` go along each axis. A name such as "q" picks all of "q[0]", "q[1]" and so on.
    """
    places, keys, axis = (
        np.arange(math.prod(whole)).reshape(whole or (1,) * bool(names)),
        list(index),
        0,
    )
    while keys:
        key = keys.pop(0)
        if isinstance(key, str):
            while keys and any(known.startswith(f"{key}[{keys[0]}]") for known in names):
                key += f"[{keys.pop(0)}]"
            group = [i for i, known in enumerate(names) if known.startswith(f"{key}[")]
            if key not in names and not group:
                hint = suggestion(key, filter(None, names)) if any(names) else ". Give its number"
                raise DiagramError(f'"{name}": no element is named "{key}"{hint}')
        if axis >= places.ndim or (
            isinstance(key, int) and (not whole or key >= places.shape[axis])
        ):
            raise DiagramError(f'"{name}" is no element of {in_words(whole)}; counting starts at 0')
        chosen: Any = key if isinstance(key, int) else names.index(key) if key in names else group
        places, axis = np.take(places, chosen, axis), axis + np.ndim(chosen)
    return np.asarray(places if whole else 0)
