"""Faults, observers, detectors and the gripper, each with a value for every input."""

import numpy as np

import xhat_blocks as b

PAIR, TRIPLE = [0.3, -0.8], [0.3, -0.8, 0.4]
LINEAR = b.StateSpace(A=[[0, 1], [-2, -1]], B=[0, 1], C=[1, 0])
SWING = b.Equations(
    states={"a": 0, "w": 0},
    inputs=["u"],
    derivatives={"a": "w", "w": "u - c * w - sin(a)"},
    outputs={"a": "a"},
    parameters={"c": 0.5},
)
JOINT = {"model": SWING, "estimate": ["c"], "period": 0.1, "R": 0.1}

EXAMPLES = [
    (b.Bias(start=0.2, cycle=0.4, channels=[1]), [PAIR]),
    (b.Calibration(gain=[1.1, 0.9], end=0.5), [PAIR]),
    (b.Drift(start=0.2), [PAIR]),
    (b.LossOfEffectiveness(start=0.2, ramp=0.5), [PAIR]),
    (b.Freezing(start=0.25, end=0.75), [PAIR]),
    (b.Outliers(probability=0.5), [PAIR]),
    (b.Dropout(probability=0.5), [PAIR]),
    (b.Sensor(period=0.1, std=0.1, resolution=0.01), [PAIR]),
    (b.Luenberger(model=SWING, poles=-3), [0.3, 1.0]),
    (b.DiscreteLuenberger(model=SWING, poles=[0.5, 0.6], period=0.1), [0.3, 1.0]),
    (b.KalmanFilter(model=LINEAR, period=0.1, steady=True, predictor=True), [0.3, 1.0]),
    (b.ExtendedKalmanFilter(**JOINT), [0.3, 1.0]),
    (b.ExtendedKalmanFilter(dual=True, between="hold", **JOINT), [0.3, 1.0]),
    (b.UnscentedKalmanFilter(**JOINT), [0.3, 1.0]),
    (b.RecursiveLeastSquares(period=0.1, P0=1, forgetting=0.5), [1.0, PAIR]),
    (b.NormalizedGradient(period=0.1, gain=0.5), [1.0, PAIR]),
    (b.ChiSquareDetector(period=0.1, window=3), [PAIR, np.eye(2) / 10]),
    (b.CUSUM(period=0.1, threshold=1), [PAIR]),
    (b.MedianVoter(), [TRIPLE]),
    (b.RMSError(period=0.1), [PAIR, [1.0, 1.0]]),
    (b.PeakError(period=0.1), [PAIR, [1.0, 1.0]]),
    (b.SettlingTime(period=0.1, tolerance=5), [PAIR, [1.0, 1.0]]),
    (b.NEES(period=0.1), [PAIR, [1.0, 1.0], np.eye(2)]),
    (b.MicroGripper(J=1e-7, accelerations=True), [3e-9, 0.0]),
    (b.GripperRegression(jaw=4), [[0.01, 1.0, -0.01, 2.0, 1e4, 2e4], 3e-9]),
]
