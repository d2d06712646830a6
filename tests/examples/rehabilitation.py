"""The blocks of the rehabilitation robot, each with a value for every input."""

import xhat_blocks as b

PAIR = [0.3, -0.8]
MOTOR = b.LinearMotor(mass=2, damping=1, stiffness=3)

EXAMPLES = [
    (b.LinearMotor(mass=[1, 2], damping=1, stiffness=3, friction=0.5), [PAIR]),
    (b.LinearMotor(friction=0.5, smoothing=0.1), [1.0]),
    (b.RehabRobot(effort=0.5), [[9.0, -8.0], [0.01, 0.02], PAIR, PAIR]),
    (b.RehabRobot(arm_mass=[[1, 2], [3, 1], [2, 2]], position0=PAIR), [[9.0, -8.0], *[PAIR] * 3]),
    (b.Encoder(period=0.1, resolution=0.07), [PAIR]),
    (b.Accelerometer(period=0.1, bias=0.2, reading="mean"), [PAIR]),
    (b.AccelerationAidedFilter(period=0.1, resolution=0.01), [0.3, -0.8]),
    (b.ARMAXEstimator(period=0.1, nf=1, memory=5, P0=1), [0.3, -0.8, 1.0]),
    (b.ImpedanceEstimator(period=0.1, scale=1, P0=1, min_speed=0.01), [0.3, 0.8, 1.0]),
    (b.BartlettTest(period=0.01, segment=8), [PAIR]),
    (b.DiscretePID(period=0.1, ki=1, kd=0.1, upper=0.5), [PAIR]),
    (b.LQR(model=MOTOR), [PAIR]),
    (b.DiscreteLQR(period=0.1, model=MOTOR, follow=["position"], integral=True), [PAIR, 1.0, 0.3]),
    (b.StateFeedback(model=MOTOR, poles=[[-1, 1], [-1, -1]], follow=["position"]), [PAIR, 1.0]),
    (b.DiscreteStateFeedback(period=0.1, model=MOTOR, poles=[0.5, 0.5]), [PAIR]),
    (b.GainScheduler(wrap=2, levels=[0, 1], gains=[[1, 2], [3, 5]]), [1.3, [0.2, 0.7]]),
    (b.GainScheduler(gains_by="signal"), [0.3, PAIR]),
    (b.LQRTable(model=MOTOR, per_point={"mass": [1, 2]}, levels=[1, 10], period=0.1), []),
    (b.FrictionCompensation(smoothing=0.5), [PAIR]),
    (b.CircularReference(period=0.1, lead=0.5), [[0.3, 0.1]]),
    (b.AssistAsNeeded(period=0.1), [PAIR, 1.0]),
]
