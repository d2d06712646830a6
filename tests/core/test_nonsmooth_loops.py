"""PI loops through random chains of hard nonlinearities, against very small Euler steps."""

import numba
import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram

CLIP, DEAD, PLAY, SLEW, ROUND, LATE, HOLD, LAG, KINK = range(9)
BLOCKS = [
    lambda p: b.Saturation(lower=-3 * p, upper=3 * p),
    lambda p: b.DeadZone(lower=-p / 3, upper=p / 3),
    lambda p: b.Backlash(width=p / 2),
    lambda p: b.RateLimiter(rising=5 * p, x0=0),
    lambda p: b.Quantizer(step=p / 4),
    lambda p: b.Delay(delay=round(p / 5, 2)),
    lambda p: b.ZeroOrderHold(period=0.1),
    lambda p: b.TransferFunction(den=[p / 5, 1]),
    lambda p: b.Expression(formula="u + 0.2*abs(u)"),
]
CHANCES = np.array([1, 1, 2.5, 2.5, 0.7, 1, 1, 1, 1]) / 11.7
STEP, PER_SAMPLE, SAMPLES = 5e-5, 2000, 401


@numba.njit
def euler(kinds, sizes, kp, ki, damping, amplitude, frequency):
    steps = PER_SAMPLE * SAMPLES
    out, memory, past = np.zeros(SAMPLES), np.zeros(len(kinds)), np.zeros((len(kinds), steps))
    y = v = area = 0.0
    for step in range(steps):
        tick = step % PER_SAMPLE == 0
        if tick:
            out[step // PER_SAMPLE] = y
        error = 1 + amplitude * np.sin(2 * np.pi * frequency * step * STEP) - y
        u = kp * error + area
        for j in range(len(kinds)):
            kind, p, m = kinds[j], sizes[j], memory[j]
            past[j, step] = u
            if kind == CLIP:
                u = min(max(u, -3 * p), 3 * p)
            elif kind == DEAD:
                u -= min(max(u, -p / 3), p / 3)
            elif kind == PLAY:
                u = min(max(m, u - p / 4), u + p / 4)
            elif kind == SLEW:
                u = m + min(max(u - m, -5 * p * STEP), 5 * p * STEP)
            elif kind == ROUND:
                u = p / 4 * np.rint(u / (p / 4))
            elif kind == LATE:
                then = step - round(round(p / 5, 2) / STEP)
                u = past[j, then] if then >= 0 else 0.0
            elif kind == HOLD:
                u = u if tick else m
            elif kind == LAG:
                u = m + STEP * (u - m) / (p / 5)
            else:
                u += 0.2 * abs(u)
            memory[j] = u
        y, v, area = y + STEP * v, v + STEP * (u - damping * v - y), area + STEP * ki * error
    return out


# The later seeds draw the hardest chains: rate limits behind delays, and play beside them.
@pytest.mark.parametrize("seed", [*range(20), 31, 91, 96, 152, 169, 177, 269])
def test_a_loop_follows_small_euler_steps(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(len(BLOCKS), rng.integers(2, 5), p=CHANCES)
    sizes = rng.uniform(0.3, 1, len(kinds))
    kp, ki, damping = rng.uniform([0.3, 0, 1.4], [2, 0.6, 3])
    amplitude, frequency = rng.choice([0, 0.7]), rng.uniform(0.05, 0.4)
    chain = {f"b{j}": BLOCKS[kind](sizes[j]) for j, kind in enumerate(kinds)}
    d = diagram(
        f"r -> e.in1 -> k -> {' -> '.join(chain)} -> p -> e.in2",
        r=b.Sine(bias=1, amplitude=amplitude, frequency=frequency),
        e=b.Sum(signs="+-"),
        k=b.PID(kp=kp, ki=ki),
        p=b.TransferFunction(den=[1, damping, 1]),
        **chain,
    )
    expected = euler(kinds, sizes, kp, ki, damping, amplitude, frequency)
    simulation = xhat.Simulation(d)
    for solver in ("auto", "rk4" if seed % 2 else "stiff"):
        result = simulation.run(40, every=0.1, record="p", solver=solver, step=0.005)
        close(result["p"], expected, atol=3e-3)
