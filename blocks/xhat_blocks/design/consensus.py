"""The graph over which sensors exchange messages. Nodes count from 0, as the elements of y do."""

import math
from typing import Any, NamedTuple

import numpy as np

from xhat_blocks.design._sensed_plant import listed
from xhat_blocks.design.graphs import rows_of


class Network(NamedTuple):
    """The links between the nodes. `towards[i, j]` is the neighbour of i on a shortest way to j."""

    laplacian: Any
    second: float
    largest: float
    step: float
    diameter: int
    towards: Any


def network_of(links: Any, size: int) -> Network:
    """The network with rows [i, j] or [i, j, weight], counted from 0; a ring for None."""
    from scipy.sparse.csgraph import shortest_path

    if links is None:
        links = [[i, (i + 1) % size] for i in range(size if size > 2 else size - 1)]
    adjacency = np.zeros((size, size))
    for i, j, *weight in rows_of("links", links, (2, 3), "[i, j] or [i, j, weight]").tolist():
        if i == j or not all(0 <= end < size and end == int(end) for end in (i, j)):
            raise ValueError(f"a link must join two nodes from 0 to {size - 1}, not {i:g}, {j:g}")
        if not 0 < (weight or [1.0])[0] < math.inf:
            raise ValueError(f"the link from {i:g} to {j:g} needs a finite weight above 0")
        if adjacency[int(i), int(j)] not in (0.0, (weight or [1.0])[0]):
            raise ValueError(f"the link between {i:g} and {j:g} has two weights: list it once")
        adjacency[int(i), int(j)] = adjacency[int(j), int(i)] = (weight or [1.0])[0]
    hops, before = shortest_path(adjacency, unweighted=True, return_predecessors=True)
    if np.isinf(hops).any():
        apart = listed(np.flatnonzero(np.isinf(hops[0])))
        raise ValueError(f"the links give no way from node 0 to {apart}: add a link")
    np.fill_diagonal(before, np.arange(size))
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
    second, largest = np.linalg.eigvalsh(laplacian)[[1, -1]].tolist() if size > 1 else (1.0, 1.0)
    return Network(laplacian, second, largest, 2 / (second + largest), int(hops.max()), before.T)
