"""The compiled equivalents of bdsim's blocks, each with a value for every input."""

import xhat

PAIR, M = [0.3, -0.8], [[0.5, 1.0], [0.1, -0.2]]
POSE = [[0.6, -0.8, 1.0], [0.8, 0.6, 2.0], [0.0, 0.0, 1.0]]
CONTROLLER = {"P": 2, "I": 1, "D": 0.1, "I_limit": 0.2}


def example(name, *inputs, **values):
    return xhat.block_type(f"bdsim:{name}")(**values), list(inputs)


EXAMPLES = [
    example("WAVEFORM", wave="triangle"),
    example("PIECEWISE", seq=[[0, 1], [0.25, 3]]),
    example("SUM", PAIR, PAIR, mode="cC"),
    example("PROD", M, PAIR, 2.0, ops="**/"),
    example("GAIN", PAIR, K=M),
    example("DEADBAND", PAIR, d=0.5),
    example("FUNCTION", 1.0, PAIR, func="in1 * in2", nin=2, nout=2),
    example("INTERPOLATE", PAIR, x=[-9, 0, 1, 9], y=[1, 0, 2, 1], kind="cubic"),
    example("DEMUX", PAIR, nout=2),
    example("INDEX", PAIR, index="::-1"),
    example("SLICE2", M, rows=[1]),
    example("DET", M),
    example("POSE_POSTMUL", POSE, pose=POSE),
    example("TRANSFORM_VECTOR", POSE, PAIR),
    example("INTEGRATOR", PAIR, min=-0.1, max=0.2),
    example("INTEGRATOR_S", PAIR, x0=[0, 0], max=0.1),
    example("LTI_SS", 1.0, 2.0, A=M, B=M, C=M),
    example("LTI_SISO_S", 1.0, num=[1, 2], den=[2, 1]),
    example("PID", 1.0, 2.0, **CONTROLLER),
    example("PID_S", 1.0, 2.0, **CONTROLLER),
    example("ZOH", PAIR, x0=[1, 2]),
    example("ANOISE_S", PAIR, sigma=[1, 2]),
]
