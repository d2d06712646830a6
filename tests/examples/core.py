"""Core blocks that need parameters or shaped inputs, each with a value for every input."""

import numpy as np

import xhat_blocks as b
from support import ROOT

PAIR, A = [0.3, -0.8], np.array([[0.5, 1.0], [0.0, -0.2]])

EXAMPLES = [
    (
        b.DataFile(
            path=ROOT / "diagrams/xhat_diagrams/data/nile.csv",
            time="year",
            columns=["volume"],
            between="linear",
        ),
        [],
    ),
    (b.KeyLookup(keys=[7, 3], values=[[1, 2], [3, 4]]), [3.0]),
    (b.Noise(period=0.1, std=[1, 2]), []),
    (b.PRBS(period=0.1), []),
    (b.Pulse(width=0.1, period=0.3), []),
    (b.Gain(gain=A), [PAIR]),
    (b.Demux(), [PAIR]),
    (b.Select(index=[1, 0]), [PAIR]),
    (b.Integrator(lower=-0.1, upper=0.2), [PAIR]),
    (b.PID(ki=1, kd=0.1, upper=0.5), [1.0]),
    (b.StateSpace(A=A, B=[0, 1], C=[1, 0], D=2), [1.0]),
    (b.DiscreteStateSpace(period=0.1, A=A, B=np.eye(2), C=A), [PAIR]),
    (b.TransferFunction(num=[1, 2, 3], den=[2, 3, 4]), [PAIR]),
    (b.DiscreteTransferFunction(period=0.1), [1.0]),
    (b.ZeroOrderHold(period=0.1), [PAIR]),
    (b.UnitDelay(period=0.1), [PAIR]),
    (b.DiscreteIntegrator(period=0.1), [PAIR]),
    (
        b.Equations(
            states={"x": 1}, inputs=["u"], derivatives={"x": "u - x^3"}, outputs={"y": "2*x"}
        ),
        [1.0],
    ),
    (b.KalmanFilter(period=0.1, A=A, B=[0, 1], C=np.eye(2)), [PAIR, 1.0]),
    (b.Assert(lower=-100), [PAIR]),
]
