"""Networks and epidemics, each with a value for every input."""

import xhat_blocks as b

PATH, LEVELS = [[1, 2], [2, 3]], [0.3, -0.8, 0.5]
TANKS = b.FlowNetwork(node=b.StateSpace(), per_node={"A": [-1, -2, -3]}, links=PATH)
STEPS = b.DiscreteFlowNetwork(period=0.1, node=b.UnitDelay(period=0.1), links=PATH, weight=0.1)

EXAMPLES = [
    (b.SIR(), []),
    (b.DemographicSIR(), []),
    (b.LinearSIR(), []),
    (TANKS, [LEVELS]),
    (STEPS, [LEVELS]),
    (
        b.FlowNetwork(
            node=b.SIR(),
            per_node={"I0": [100, 0, 0]},
            links=PATH,
            cut_nodes=[1],
            start=0.2,
            end=0.4,
        ),
        [],
    ),
    (b.CutDetector(model=TANKS, period=0.1, substeps=1, candidate_links=PATH), [LEVELS, LEVELS]),
    (b.CutDetector(model=STEPS, period=0.1), [LEVELS, LEVELS]),
]
