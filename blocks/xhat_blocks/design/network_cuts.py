"""The discernibility of cuts in a FlowNetwork block, and which of its cuts show most."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import xhat
from xhat_blocks.design import graphs
from xhat_blocks.design._signals import joined
from xhat_blocks.design.discernibility import flow_matrix, indiscernible, output_gap


class Visibility(NamedTuple):
    """How far a cut moves the outputs, and the dimension of the starts that hide it."""

    cut: graphs.Cut
    gap: float
    hidden: int


def measurement(
    network: Any, measured: Sequence[str], sensors: Any, t: Any, x: Any, *inputs: Any
) -> Any:
    """The chosen outputs at the chosen nodes as one vector, output by output. None chosen: all."""
    readings = network.readings(t, x, *inputs)
    for name in measured:
        if name not in readings:
            raise ValueError(f'measured names "{name}", but the outputs are {", ".join(readings)}')
    size = network.graph.size
    rows = graphs.node_indices("sensors", sensors, size) if len(sensors) else np.arange(size)
    return joined([readings[name][rows] for name in measured or readings])


def smooth_node(network: Any) -> xhat.Model:
    """The node of a FlowNetwork, which must be a plain differential equation."""
    if not hasattr(type(network), "motion") or isinstance(network, xhat.SampledBlock):
        raise ValueError(f"the model must be a FlowNetwork, not {type(network).__name__}")
    node = xhat.Model(network.node)
    if node.has_jumps or node.has_delays:
        raise ValueError("cuts can be told apart only among nodes without jumps and delays")
    return node


class _Linear:
    """A network's nodes linearised at the state x, with no input."""

    def __init__(self, network: Any, x: Any = None) -> None:
        node, self.network = smooth_node(network), network
        self.graph = network.graph._replace(weights=network.weight * network.graph.weights)
        self.x = np.ravel(network.initial() if x is None else x)
        if len(self.x) != self.graph.size * node.size:
            raise ValueError(f"the state must be {self.graph.size} by {node.size}")
        self.inputs = [0.0] * len(node.inputs)
        self.A = xhat.jacobian(lambda x: network.motion(0.0, x, 0.0, *self.inputs), self.x)
        self.B = np.asarray(graphs.coupling(network.B, self.graph.size, node.size))

    def matrix(self, *cuts: graphs.Cut) -> Any:
        return self.A + flow_matrix(self.graph, self.B, *cuts)

    def sensing(self, measured: Sequence[str], sensors: Sequence[int]) -> Any:
        names = [measured] if isinstance(measured, str) else measured
        return xhat.jacobian(
            lambda x: measurement(self.network, names, sensors, 0.0, x, *self.inputs), self.x
        )


def network_matrix(network: Any, *cuts: graphs.Cut, x: Any = None) -> Any:
    """M = blockdiag(A_i) + Psi of a FlowNetwork after these cuts, whatever cuts it lists itself.

    Nonlinear nodes are linearised at x, by default the network's start.
    """
    return _Linear(network, x).matrix(*cuts)


def hidden_starts(
    network: Any, *cuts: graphs.Cut, measured: Sequence[str] = (), sensors: Sequence[int] = ()
) -> Any:
    """Orthonormal columns that span the starts from which these cuts, made together, go unseen.

    What is seen is the outputs `measured` at the nodes `sensors`; by default, all at all.
    """
    linear = _Linear(network)
    return indiscernible(linear.matrix(), linear.matrix(*cuts), linear.sensing(measured, sensors))


def rank_cuts(
    network: Any,
    horizon: float,
    x0: Any = None,
    *,
    measured: Sequence[str] = (),
    sensors: Sequence[int] = (),
) -> list[Visibility]:
    """Every single node and link, the one whose cut shows most first.

    `gap` is the root mean square change in the outputs over the horizon, from the start x0 or
    else over all starts of length 1.
    """
    linear = _Linear(network, x0)
    M, C = linear.matrix(), linear.sensing(measured, sensors)
    cuts, ranking = graphs.single_cuts(linear.graph, least_links=1), []
    for done, cut in enumerate(cuts):
        xhat.progress("Ranking cuts", done / len(cuts))
        M_cut = linear.matrix(cut)
        gap = output_gap(M, M_cut, horizon, C, x0)
        ranking.append(Visibility(cut, gap, indiscernible(M, M_cut, C).shape[1]))
    return sorted(ranking, key=lambda row: -row.gap)
