"""On random diagrams, the compiled run agrees with a plain evaluator that calls blocks on floats."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import xhat
import xhat_blocks as b
from support import close

TICK, UNTIL = 0.125, 2.0


def random_diagram(rng):
    """Blocks in an order in which only those without feedthrough read later ones."""

    def number():
        return float(rng.uniform(-1.5, 1.5))

    def clock():
        return {"period": TICK * int(rng.integers(1, 4)), "offset": TICK * int(rng.integers(2))}

    lagging = [
        lambda: b.Integrator(x0=number()),
        lambda: b.TransferFunction(num=[number()], den=[1, 1 + abs(number()), 2]),
        lambda: b.UnitDelay(x0=number(), **clock()),
        lambda: b.DiscreteIntegrator(gain=number(), x0=number(), **clock()),
    ]
    direct = [
        lambda: b.Sum(signs="+-"),
        lambda: b.Gain(gain=number()),
        lambda: b.Saturation(lower=-abs(number()), upper=0.6),
        lambda: b.DeadZone(lower=-0.1, upper=0.2),
        lambda: b.Expression(formula="sin(u * v) + (u if u > v else v) / 2", inputs=["u", "v"]),
        lambda: b.TransferFunction(num=[number(), 1], den=[1, 2]),
        lambda: b.ZeroOrderHold(**clock()),
        lambda: b.DiscreteStateSpace(A=0.5, B=number(), D=number(), **clock()),
    ]
    blocks = [b.Sine(frequency=abs(number()), phase=number()), b.Constant(value=number())]
    blocks += [rng.choice(lagging)() for _ in range(4)] + [rng.choice(direct)() for _ in range(9)]
    sources = [
        rng.integers(len(blocks) if n < 6 else n, size=len(block.inputs))
        for n, block in enumerate(blocks)
    ]
    return blocks, sources


def plain_run(blocks, sources):
    sampled = [isinstance(block, xhat.SampledBlock) for block in blocks]
    states = [block.initial() if hasattr(block, "initial") else None for block in blocks]
    flowing = [n for n, block in enumerate(blocks) if hasattr(block, "derivative")]
    held = [getattr(block, "x0", 0.0) for block in blocks]

    def signals(t, due=()):
        values = [0.0] * len(blocks)
        for n, block in enumerate(blocks):
            fresh = not sampled[n] or n in due
            values[n] = (
                block.output(t, states[n], *(values[s] for s in sources[n])) if fresh else held[n]
            )
        return values

    def unpack(flat):
        items = iter(flat)
        for n in flowing:
            states[n] = (
                tuple(next(items) for _ in states[n])
                if isinstance(states[n], tuple)
                else next(items)
            )

    def derivative(t, flat):
        unpack(flat)
        values = signals(t)
        return np.hstack(
            [
                [],
                *(
                    blocks[n].derivative(t, states[n], *(values[s] for s in sources[n]))
                    for n in flowing
                ),
            ]
        )

    rows = []
    for t in np.arange(0, UNTIL + TICK, TICK):
        due = [
            n
            for n, k in enumerate(blocks)
            if sampled[n] and t >= k.offset and (t - k.offset) % k.period == 0
        ]
        rows.append(held := signals(t, due))
        for n in due:
            if states[n] is not None:
                states[n] = blocks[n].update(t, states[n], *(held[s] for s in sources[n]))
        if flowing:
            start = np.hstack([states[n] for n in flowing])
            unpack(
                solve_ivp(
                    derivative, (t, t + TICK), start, rtol=1e-11, atol=1e-12, max_step=0.01
                ).y[:, -1]
            )
    return rows


@pytest.mark.parametrize("seed", range(20))
def test_random_diagrams(seed):
    rng = np.random.default_rng(seed)
    blocks, sources = random_diagram(rng)
    names = [f"b{n}" for n in rng.permutation(len(blocks))]
    d = xhat.Diagram()
    for name, block, feeding in zip(names, blocks, sources, strict=True):
        d.add(name, block)
        for port, source in zip(block.inputs, feeding, strict=True):
            d.connect(names[source], f"{name}.{port}")
    result = xhat.simulate(d, UNTIL, every=TICK, record=names, rtol=1e-10, atol=1e-12)
    close(np.column_stack([result[name] for name in names]), plain_run(blocks, sources), atol=1e-7)
