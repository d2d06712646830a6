"""Stores for very many values, with no step for each of those that lie in memory already."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhat.compiler.stores import Store
from xhat.symbolic.dense import LEAST
from xhat.symbolic.graph import Graph
from xhat.symbolic.node import HELD, PARAMETER, Node
from xhat.symbolic.routines import Routine


@dataclass(frozen=True, eq=False)
class Copy(Routine):
    """Copies numbers from an array, its argument, into memory. The argument 0 is memory itself.

    Unlike other stores it acts at once, so its procedure must not read the targets.
    """

    targets: np.ndarray
    sources: np.ndarray
    least_kind = HELD


def copy_of(array: Node, targets: Any, sources: Any) -> Store:
    routine = Copy(np.asarray(targets), np.asarray(sources))
    return Store(None, array.graph.make("call", array, data=routine))


def wholes(values: Sequence[Node]) -> list[Node]:
    """For each value, the call of whose many results it is one; or else the value itself."""
    calls = {value.args[0].id: value.args[0] for value in values if value.op == "out"}
    large = {
        key for key, call in calls.items() if call.data.size >= LEAST and call.kind > PARAMETER
    }
    return [v.args[0] if v.op == "out" and v.args[0].id in large else v for v in values]


def in_bulk(
    graph: Graph, start: int, values: Sequence[Node], link: Callable[[Node], Node] = lambda v: v
) -> list[Store]:
    """Stores of the values from `start` on in memory. `link` is given each of their `wholes`."""
    stores, zero = [], graph.allocate(1)
    arrays: dict[int, tuple[Node, list[int], list[int]]] = {}
    for target, (value, whole) in enumerate(zip(values, wholes(values), strict=True), start):
        array, source = link(whole), value.data
        if whole is value:
            if array.op != "slot" and array is not graph.zero:
                stores.append(Store(graph.leaf("slot", target, HELD), array))
                continue
            array, source = graph.zero, array.data if array.op == "slot" else zero
        _, targets, sources = arrays.get(array.id) or arrays.setdefault(array.id, (array, [], []))
        targets.append(target)
        sources.append(source)
    return stores + [copy_of(*group) for group in arrays.values()]
