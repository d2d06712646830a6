import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, expm

import xhat
import xhat_blocks as b
from support import Pendulum, close, diagram, final, run

W = np.array([[0, 2.0, 0], [1, 0, 0.5], [3, 0, 0]])
PATH = [[1, 2], [2, 3]]
X0 = np.array([1.0, -2, 4])


class Tank(xhat.Block):
    rate: float = xhat.param(0.0, at_most=0)
    level0: float = 0.0

    def initial(self):
        return self.level0

    def derivative(self, t, x):
        return self.rate * x

    def output(self, t, x):
        return x


def laplacian(W):
    return W - np.diag(np.sum(W, axis=0))


def tanks(**parameters):
    return b.FlowNetwork(**{"node": Tank(), "per_node": {"level0": X0}} | parameters)


def test_a_matrix_a_table_and_a_file_give_the_same_network(tmp_path):
    rows = [[2, 1, 2], [1, 2, 1], [3, 2, 0.5], [1, 3, 3]]
    file = tmp_path / "links.csv"
    file.write_text("Weight,From,To\n" + "".join(f"{w},{a},{b}\n" for a, b, w in rows))
    for source in ({"W": W}, {"links": rows}, {"links_file": file}):
        made = diagram(net=tanks(directed=True, weight=0.5, **source))
        close(final(made, "net", 1), expm(laplacian(W) / 2) @ X0, atol=1e-7)


def test_cuts_overlap_are_undone_and_keep_the_state():
    network = tanks(
        W=W, directed=True, cut_nodes=[3], cut_links=[[2, 1], [1, 3]],
        start=[0.1, 0.2, 0.2], end=[0.3, 0.4, np.inf],
    )  # fmt: skip
    expected = [X0]
    for gone in ([], [(1, 2), (2, 0)], [(1, 2), (2, 0), (0, 1)], [(2, 0), (0, 1)], [(2, 0)]):
        left = W.copy()
        for entry in gone:
            left[entry] = 0
        expected.append(expm(0.1 * laplacian(left)) @ expected[-1])
    close(run(diagram(net=network), "net", 0.5, 0.1)[1], expected, atol=1e-7)


@pytest.mark.parametrize(("amplitude", "gone"), [(1.0, PATH), ([0.0, 1.0], [2, 3])])
def test_a_signal_cuts_as_a_time_does(amplitude, gone):
    timed = tanks(links=PATH, cut_links=gone, start=0.2, end=0.5)
    made = diagram(
        "switch -> net.cut",
        switch=b.Pulse(amplitude=amplitude, start=0.2, width=0.3),
        net=tanks(links=PATH, cut_links=[[2, 1], [3, 2]], cut_by="signal"),
    )
    close(final(made, "net", 1), final(diagram(net=timed), "net", 1), atol=1e-8)


def test_nonlinear_nodes_with_inputs_and_their_own_coupling():
    lengths, torques = np.array([0.5, 1, 2]), np.array([1.0, 0, -1])
    B = np.array([[[0, 0], [1, 0.2]], [[0, 0], [2, 0]], [[0.1, 0], [0, 1]]])
    network = b.FlowNetwork(node=Pendulum(), per_node={"length": lengths}, W=W, directed=True, B=B)
    made = diagram("push -> net", push=b.Constant(value=torques), net=network)
    Psi = block_diag(*B) @ np.kron(laplacian(W), np.eye(2))

    def slope(t, x):
        angle, rate = x[::2], x[1::2]
        own = [rate, torques - 0.1 * rate - 9.81 / lengths * np.sin(angle)]
        return np.ravel(own, "F") + Psi @ x

    expected = solve_ivp(slope, (0, 2), [0.5, 0] * 3, rtol=1e-11, atol=1e-12).y[:, -1]
    close(final(made, "net.angle", 2), expected[::2], atol=1e-6)
    assert not xhat.check(made).callbacks


def test_a_subsystem_as_the_node():
    inner = diagram(
        "level -> leak -> level -> height",
        parameters={"k": -1.0},
        level=b.Integrator(x0=1),
        leak=b.Gain(gain="=k"),
        height=b.Output(),
    )
    rates = [-1.0, -2, -3]
    network = b.FlowNetwork(
        node=b.Subsystem(diagram=inner), per_node={"k": rates}, W=W, directed=True
    )
    made = diagram(net=network)
    close(final(made, "net.height", 1), expm(np.diag(rates) + laplacian(W)).sum(axis=1), atol=1e-7)
    assert not xhat.check(made).callbacks


def test_sampled_nodes():
    node = b.DiscreteStateSpace(period=0.1, A=0.9, B=0)
    network = b.DiscreteFlowNetwork(
        period=0.1, node=node, x0=X0, W=W, directed=True, weight=0.1, cut_nodes=1, start=0.3
    )
    whole, cut = (0.9 * np.eye(3) + 0.1 * laplacian(w) for w in (W, W * [0, 0, 1]))
    expected = cut @ cut @ whole @ whole @ whole @ X0
    close(final(diagram("u -> net", u=b.Constant(), net=network), "net", 0.5), expected, atol=1e-14)
    with pytest.raises(xhat.DiagramError, match="period must be the node's"):
        xhat.replace(network, period=1)


def test_nodes_with_a_delay_or_with_code_that_cannot_be_traced():
    class Opaque(Tank):
        @xhat.untraced
        def derivative(self, t, x):
            return self.rate * x

    opaque = diagram(net=tanks(node=Opaque(), per_node={"rate": [-1, -2, -3]}, x0=X0, links=[]))
    close(final(opaque, "net", 1), X0 * np.exp([-1, -2, -3]), atol=1e-7)
    late = b.Equations(states={"x": 1}, derivatives={"x": "-delayed(x, 1, 1)"}, outputs={"x": "x"})
    made = diagram(net=b.FlowNetwork(node=late, links=PATH))
    close(final(made, "net", 3), np.full(3, -1 / 6), atol=1e-7)


def test_each_node_makes_its_own_jumps():
    heights = [1.0, 2, 2, 5]
    made = diagram(
        net=b.FlowNetwork(node=b.BouncingBall(), per_node={"height0": heights}, links=[]),
        **{f"ball{i}": b.BouncingBall(height0=height) for i, height in enumerate(heights)},
    )
    record = ["net.height", *(f"ball{i}.height" for i in range(4))]
    together, *alone = xhat.simulate(made, 12, every=0.1, record=record).values()
    close(together.T, alone, atol=1e-7)
    assert not xhat.check(made).callbacks


def test_vector_outputs_get_a_row_for_each_node():
    node = b.StateSpace(A=np.zeros((2, 2)), B=np.eye(2), C=np.eye(2))
    drive = np.arange(6.0).reshape(3, 2)
    network = b.FlowNetwork(node=node, links=[1, 2], count=3, B=[1, 0])
    made = diagram("u -> net", u=b.Constant(value=drive), net=network)
    shift = 1 - (1 - np.exp(-2)) / 2
    close(final(made, "net", 1), drive + shift * np.array([[1, 0], [-1, 0], [0, 0]]), atol=1e-7)


def test_a_network_is_itself_a_model_whose_weight_can_vary():
    class Sensitivity(xhat.Block):
        model: xhat.Block

        def output(self, t, x):
            model = xhat.Model(self.model)
            return xhat.jacobian(lambda w: model.replace({"weight": w}).derivative(t, X0), 1.0 + t)

    made = diagram(slope=Sensitivity(model=tanks(links=PATH)))
    close(final(made, "slope", 1), [-3, 9, -6], atol=1e-12)
    assert not xhat.check(made).callbacks


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "exactly one of"),
        ({"W": W}, "set directed = true"),
        ({"W": -W, "directed": True}, "at least 0"),
        ({"W": W, "directed": True, "count": 4}, "W has 3 rows"),
        ({"links": [[0, 1]]}, "from 1 to 3, not 0"),
        ({"links": [[1, 1]]}, "to itself"),
        ({"links": [[1, 2], [2, 1]]}, "twice"),
        ({"links": [1, 2, 3, 4]}, "rows of the form"),
        ({"links": PATH, "cut_links": [1, 3]}, r"no link \[1, 3\]"),
        ({"links": PATH, "cut_links": [2, 1], "directed": True}, r"no link \[2, 1\]"),
        ({"links": PATH, "cut_nodes": 1.5}, "cut_nodes must hold node numbers"),
        ({"links": PATH, "cut_nodes": 1, "start": [1, 2]}, "one for each of the 1 cuts"),
        ({"links": PATH, "cut_nodes": 1, "start": 2, "end": 1}, "before start"),
        ({"links": PATH, "per_node": {"rat": X0}}, 'Did you mean "rate"'),
        ({"links": PATH, "per_node": {"rate": X0[::-1] - 3}}, "node 1: rate must be at most 0"),
        ({"links": PATH, "per_node": {"rate": -1}}, "one value for each"),
        ({"links": PATH, "B": [1, 2]}, "B must be"),
        ({"links": PATH, "x0": [1, 2]}, "x0 must be 3 by 1"),
        ({"links": PATH, "node": b.Gain()}, "must have a state"),
        ({"links": PATH, "node": b.UnitDelay(period=1)}, "use a DiscreteFlowNetwork"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(xhat.DiagramError, match=message):
        tanks(**parameters)


def from_files(folder, nodes, links):
    (folder / "nodes.csv").write_text(nodes)
    (folder / "links.csv").write_text(links)
    files = {f"{name}_file": folder / f"{name}.csv" for name in ("nodes", "links")}
    return b.FlowNetwork(node=Tank(), **files)


@pytest.mark.parametrize("names", [("Rome", "Milan", "Turin"), (1, 2, 3)])
def test_tables_may_name_their_nodes(tmp_path, names):
    nodes = "node,level0\n{},1\n{},-2\n{},4\n".format(*names)
    network = from_files(tmp_path, nodes, "from,to\n{2},{0}\n".format(*names))
    close(final(diagram(net=network), "net", 20), [2.5, -2, 2.5], atol=1e-6)


@pytest.mark.parametrize(
    ("nodes", "links", "message"),
    [
        ("node,level0\na,1\nb,2", "a,c", 'names "c", which is not in'),
        ("level0\n1\n2", "a,b", 'names "a", which is not in'),
        ("node,level0\na,1\na,2", "a,a", "name of its own"),
        ("node,level0\n2,1\n1,2", "1,2", "row k of nodes_file is node k"),
    ],
)
def test_tables_whose_names_do_not_fit_are_refused(tmp_path, nodes, links, message):
    with pytest.raises(xhat.DiagramError, match=message):
        from_files(tmp_path, nodes, f"from,to\n{links}")


@pytest.mark.parametrize("names", [("B", "A", "3"), ("High St", "7", "1"), ("205", "101", "310")])
def test_names_may_be_words_or_ids(tmp_path, names):
    first, second, third = names
    nodes = f"node,level0\n{first},1\n{second},2\n{third},3"
    network = from_files(tmp_path, nodes, f"from,to\n{third},{first}\n{first},{second}")
    assert network.graph.ends.tolist() == [[2, 0], [0, 1]]
    close(network.initial(), [1, 2, 3])


def test_weights_under_another_heading_give_a_warning(tmp_path):
    with pytest.warns(xhat.RunWarning, match='no column weight.*"rate"'):
        from_files(tmp_path, "level0\n1\n2", "from,to,rate\n1,2,0.3")


def test_a_sampled_node_that_passes_on_more_than_it_holds_gives_a_warning():
    network = b.DiscreteFlowNetwork(period=1, node=b.UnitDelay(period=1), links=PATH, x0=2)
    made = diagram("u -> net", u=b.Constant(), net=network)
    close(final(made, "net", 0.5, set={"net.weight": 0.5}), [2, 2, 2])
    with pytest.warns(xhat.RunWarning, match="more than it holds"):
        final(made, "net", 2, set={"net.weight": 0.6})
