"""Each of bdsim's blocks gives the same answer there and here."""

import math

import numpy as np
import pytest
from spatialmath import SE2, SE3, SO3

import xhat
from bdsim_bridge.building import new_diagram, on_bdsim, simulator
from support import close
from xhat.bdsim_bridge import family
from xhat.bdsim_bridge.naming import identifier, numbered
from xhat.bdsim_bridge.signals import encoded

# No sample falls on a tick or an edge, where bdsim records the value before and xhat that after.
UNTIL, EVERY, CLOCK = 1.45, 0.0713, object()
M = np.array([[1.0, 0.5], [-0.3, 2.0]])
A = np.array([[-0.5, 0.4], [-0.3, -0.2]])
XS, YS = [-2, -0.5, 0.1, 0.7, 2], [1, 0, 3, -1, 2]
SIGNALS = {
    "s": lambda t: 1.5 * math.sin(4 * t + 0.3),
    "c": lambda t: 2 + math.cos(3 * t),
    "i": lambda t: 1 if t > 0.5 else 0,
    "v": lambda t: np.array([math.sin(4 * t + 0.3), 4 * t - 1.7]),
    "w": lambda t: np.array([1.0, t, -t * t]),
    "m": lambda t: M + t * A,
    "r": lambda t: np.array([[1.0, t, 2.0], [0.5, -1.0, t * t]]),
    "x": lambda t: np.array([0.3, t, -0.2, 0.1, 0.4, t / 2]),
    "p": lambda t: SE3(t, 1, 2) * SE3.Rx(t),
    "q": lambda t: SE2(t, 1, 2 * t),
    "o": lambda t: SO3.Ry(t),
}

# The block's name, a letter for each input's signal, and its arguments.
CASES = [
    ("CONSTANT", "", {"value": [1, 2]}),
    ("CONSTANT", "", {"value": SE3(1, 2, 3)}),
    ("TIME", "", {}),
    ("STEP", "", {"off": [1, 2], "on": [3, 5]}),
    ("RAMP", "", {"T": 0.5, "off": 1, "slope": -2}),
    ("WAVEFORM", "", {"freq": 2, "duty": 0.3, "phase": 0.1, "min": 0, "max": 3}),
    ("WAVEFORM", "", {"wave": "triangle", "phase": 0.2, "offset": 1}),
    ("WAVEFORM", "", {"wave": "sine", "freq": 3, "unit": "rad/s", "phase": 0.25}),
    ("PIECEWISE", "", {"seq": [(0.2, 1), (0.6, -2), (1.1, 4)]}),
    ("SUM", "svs", {"signs": "-+-"}),
    ("SUM", "vv", {"signs": "++", "mode": "Cl"}),
    ("SUM", "cc", {"signs": "++", "mode": "c"}),
    ("SUM", "mm", {"signs": "++", "mode": "rc"}),
    ("PROD", "scc", {"ops": "*/*"}),
    ("PROD", "vv", {}),
    ("PROD", "mvs", {"ops": "/**"}),
    ("PROD", "pp", {}),
    ("GAIN", "v", {"K": M}),
    ("GAIN", "v", {"K": M, "premul": True}),
    ("GAIN", "v", {"K": np.array([2.0, 3.0])}),
    ("GAIN", "v", {"K": [2.0, 3.0]}),
    ("GAIN", "s", {"K": np.array([2.0, 3.0])}),
    ("POW", "c", {"p": 1.5}),
    ("POW", "m", {"p": 3, "matrix": True}),
    ("POW", "m", {"p": 2}),
    ("SQRT", "v", {}),
    ("SIGN", "v", {}),
    ("ABS", "v", {}),
    ("CLIP", "v", {"min": -0.5, "max": [0.2, 1]}),
    ("DEADBAND", "s", {"d": 0.5}),
    ("DEADBAND", "v", {"d": [-0.2, 0.7]}),
    ("SWITCH", "scs", {}),
    ("SWITCH", "sci", {}),
    ("SWITCH", "scs", {"threshold": 0.4}),
    ("FUNCTION", "sv", {"func": lambda s, v: np.array([math.sin(s), v[1]]), "nin": 2}),
    (
        "FUNCTION",
        "s",
        {"func": lambda s, k, b=0: [k * s, b], "nout": 2, "fargs": [3], "fkwargs": {"b": 2}},
    ),
    ("FUNCTION", "s", {"func": [lambda s: s if s > 0 else 0.0, math.exp], "nout": 2}),
    ("FUNCTION", "i", {"func": lambda i: (5.0, 7.0)[i]}),
    *(
        ("INTERPOLATE", "s", {"x": XS, "y": YS, "kind": kind})
        for kind in ("linear", "cubic", "quadratic", "previous", "next", "nearest", "zero")
    ),
    ("INTERPOLATE", "", {"xy": np.array([[0, 1, 2], [1, 3, 0], [9, 0, 1]]), "time": True}),
    ("MUX", "svm", {"nin": 3}),
    ("DEMUX", "w", {"nout": 3}),
    ("DICT", "sv", {"keys": ["a", "b"]}),
    ("INDEX", "w", {"index": [2, 1]}),
    ("INDEX", "w", {"index": "1:"}),
    ("INDEX", "w", {"index": [1]}),
    ("SLICE1", "w", {"index": (None, None, -1)}),
    ("SLICE2", "r", {"cols": [0, 2]}),
    ("FLATTEN", "r", {"order": "F"}),
    ("TRANSPOSE", "r", {}),
    ("TRANSPOSE", "v", {}),
    ("INVERSE", "m", {}),
    ("INVERSE", "r", {}),
    ("NORM", "w", {}),
    ("NORM", "w", {"ord": np.inf}),
    ("NORM", "r", {"ord": 1, "axis": 0}),
    ("DET", "m", {}),
    ("COND", "m", {}),
    ("POSE_POSTMUL", "p", {"pose": SE3.Rz(1)}),
    ("POSE_PREMUL", "q", {"pose": SE2(1, 2, 3)}),
    ("POSE_INVERSE", "p", {}),
    ("TRANSFORM_VECTOR", "pw", {}),
    ("TRANSFORM_VECTOR", "ow", {}),
    ("POSEINTEGRATOR", "x", {"x0": SE3(1, 2, 3)}),
    ("POSEINTEGRATOR_S", "x", {"clock": CLOCK}),
    ("INTEGRATOR", "v", {"x0": [1, 2], "gain": 2}),
    ("INTEGRATOR", "s", {"min": -0.1, "max": 0.4}),
    ("INTEGRATOR", "cs", {"x0": 1, "enable": True}),
    ("LTI_SS", "sc", {"A": A, "B": M, "C": M, "D": A, "x0": [1, -1]}),
    *(
        ("LTI_SISO", "s", {"num": [1, 2, 3], "den": [2, 1, 5], "x0": [1, 2], "form": f, "order": o})
        for f in ("ccf", "ocf")
        for o in ("forward", "backward")
    ),
    ("DERIV", "s", {"alpha": 8, "y0": 0.1, "gain": 2}),
    ("DERIV2", "s", {"wn": 2, "unit": "Hz", "zeta": 0.7, "x0": [1, 2]}),
    *(
        ("PID", "sc", {"P": 2, "I": 3, "D": 0.5, "D_pole": 4, "I_limit": 2.5, "structure": s})
        for s in ("parallel", "series", "standard")
    ),
    ("ZOH", "v", {"clock": CLOCK, "x0": [3, 4]}),
    ("HYSTERESIS_S", "s", {"clock": CLOCK, "output_off": -2}),
    ("INTEGRATOR_S", "s", {"clock": CLOCK, "gain": 3, "x0": 0.2, "max": 1}),
    ("INTEGRATOR_S", "s", {"clock": CLOCK, "enable": lambda t, u, x: u[0] > -1}),
    ("DERIV_S", "s", {"clock": CLOCK, "gain": 2}),
    ("LTI_SS_S", "s", {"clock": CLOCK, "A": A, "B": M[0], "C": M[1], "D": 2, "x0": [1, 0]}),
    ("LTI_SISO_S", "s", {"clock": CLOCK, "num": [1, 0.2], "den": [1, -0.5, 0.1]}),
    *(
        ("PID_S", "sc", {"clock": CLOCK, "P": 2, "I": 3, "D": 0.5, "I_band": 3, "structure": s})
        for s in ("parallel", "series", "ideal")
    ),
    ("ANOISE_S", "v", {"clock": CLOCK, "sigma": [1, 2], "seed": 3}),
    ("MNOISE_S", "s", {"clock": CLOCK, "sigma": 0.1, "seed": 4}),
]
# Those that test_from_bdsim.py runs, since they have no output or need other blocks.
ELSEWHERE = """ITEM STATE STATE_S SUBSYSTEM INPORT OUTPORT STOP EVENT NULL WATCH PRINT SCOPE SCOPEXY
SCOPEXY1 ANIMATION"""
IN_PYTHON = {
    "DICT",
    "INVERSE",
    "COND",
    "POSEINTEGRATOR",
    "POSEINTEGRATOR_S",
    "ANOISE_S",
    "MNOISE_S",
}


def built(name, letters, arguments):
    bd = new_diagram()
    if "clock" in arguments:
        arguments = arguments | {"clock": bd.clock(0.2, offset=0.03)}
    block, time = getattr(bd, name)(name="tested", **arguments), bd.TIME()
    for port, letter in enumerate(letters):
        source = bd.FUNCTION(SIGNALS[letter], name=f"source{port}")
        bd.connect(time, source)
        bd.connect(source, block[port])
    return bd, block


def answers(bd, block):
    """Poses and dicts go through `encoded`, since bdsim can record neither."""
    plugs = []
    for port in range(block.nout):
        plugs.append(bd.FUNCTION(lambda value: encoded(value), name=f"numbers{port}"))
        bd.connect(block[port], plugs[-1])
    flat = [bd.MUX() for _ in plugs]
    for plug, joined in zip(plugs, flat, strict=True):
        bd.connect(plug, joined)
    return on_bdsim(bd, flat, UNTIL, EVERY)


def agrees(diagram, times, expected):
    record = [f"tested.{port}" for port in numbered("out", len(expected))]
    result = xhat.simulate(diagram, UNTIL, every=EVERY, record=record, rtol=1e-10)
    for name, values in zip(record, expected, strict=True):
        found = result[name][1 : len(times)]
        close(found.reshape(len(found), -1), values[1:].reshape(len(found), -1), atol=1e-6)


@pytest.mark.parametrize(("name", "letters", "arguments"), CASES, ids=[case[0] for case in CASES])
def test_same_answer(name, letters, arguments):
    bd, block = built(name, letters, arguments)
    diagram = xhat.from_bdsim(bd)
    times, expected = answers(*built(name, letters, arguments))
    agrees(diagram, times, expected)

    slow = {path for path in xhat.check(diagram).callbacks if path.startswith("tested")}
    objects = (name == "PROD" and letters == "pp") or letters == "i" or "axis" in arguments
    assert not slow or name in IN_PYTHON or objects

    # bdsim's composite blocks arrive in pieces, so their own types need a run of their own.
    if block.blockclass == "subsystem" or name.startswith("POSEINTEGRATOR"):
        values = {key: encoded(v).tolist() if key == "x0" else v for key, v in arguments.items()}
        if values.pop("clock", None):
            values |= {"period": 0.2, "offset": 0.03}
        for part in [part for part in diagram.blocks if part.startswith("tested")]:
            diagram.remove(part)
        diagram.add("tested", xhat.block_type(f"bdsim:{name}")(**values))
        for place, port in enumerate(numbered("in", len(letters))):
            diagram.connect(f"source{place}", f"tested.{port}")
        agrees(diagram, times, expected)


def test_every_block_of_bdsim_is_listed_and_tested():
    theirs = {name for name, info in simulator().block_library.items() if not info["deprecated"]}
    assert theirs <= set(family.names())
    assert theirs == {case[0] for case in CASES} | set(ELSEWHERE.split())


@pytest.mark.parametrize(
    ("title", "name"),
    [("gain.0", "gain_0"), ("1/m1", "_1_m1"), ("t", "t_2"), ("ω*", "ω"), ("*", "block")],
)
def test_titles_become_names(title, name):
    assert identifier(title) == name
