"""The files of bdsim's editor, and the block types that they use."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import xhat
from bdsim_bridge.building import bd_text
from support import SHARED, close, final, needs_shared, run
from xhat.bdsim_bridge.bd_files import read
from xhat.cli.main import main

FILES = SHARED / "data" / "bdsim-files"
SEA = {"m1": 0.5, "m2": 1, "Ks": 5, "force_lim": 2, "obstacle_pos": 0.8}
LQR = [169.9563, 62.9010, -19.9563, 71.1092]


def applied(kind, parameters, value="=np.array([1.0, 2.0, 3.0])"):
    blocks = {"u": ("CONSTANT", 0, 1, {"value": value}), "y": (kind, 1, 1, parameters)}
    return read(bd_text(blocks, "u>y"))


@needs_shared
def test_every_sample_file_converts_with_its_blocks_wires_and_layout(tmp_path):
    files = sorted(FILES.glob("*.bd"))
    assert len(files) == 26
    for file in files:
        records = json.loads(file.read_text())["blocks"]
        real = [block for block in records if block["block_type"] not in ("CONNECTOR", "MAIN")]
        fed = {wire["end_socket"] for wire in json.loads(file.read_text())["wires"]}
        wires = sum(socket["id"] in fed for block in real for socket in block["inputs"])
        assert main(["convert", str(file), str(tmp_path / "out.toml")]) == 0
        diagram = xhat.load(tmp_path / "out.toml")
        assert diagram == xhat.load(file)
        kept = [n for n, spec in diagram.blocks.items() if spec.type not in ("Input", "Output")]
        assert [diagram.blocks[n].label or n for n in kept] == [block["title"] for block in real]
        assert len(diagram.wires) == wires + len(diagram.blocks) - len(kept)
        assert diagram.layout["positions"].keys() == diagram.blocks.keys()
        assert len(diagram.layout["flipped"]) == sum(block.get("flipped", 0) for block in real)
        assert not [p for p in xhat.check(diagram).problems if " no input" in p.message]
        assert not [p for p in xhat.check(diagram).problems if " no output" in p.message]


@needs_shared
def test_eg1_is_its_closed_form():
    t, y = run(xhat.load(FILES / "eg1.bd"), "Lti_siso_Block", 5, 0.01)
    close(y, 5 / 6 * (1 - np.exp(-3 * np.maximum(t - 1, 0))), atol=1e-7)


@needs_shared
def test_the_elastic_actuator_follows_its_equations():
    def motion(t, x, free):
        force = np.clip(np.dot(LQR, [1, 0, 1, 0] - x * [1, 1, 1, free]), -2, 2)
        spring = 5 * (x[0] - x[2])
        return [x[1], (force - spring) / 0.5, x[3] * free, spring / 1]

    def contact(t, x, free):
        return x[2] - 0.8

    contact.terminal = True
    options = {"rtol": 1e-11, "atol": 1e-13, "dense_output": True, "method": "DOP853"}
    before = solve_ivp(motion, (1, 5), np.zeros(4), args=(1,), events=contact, **options)
    after = solve_ivp(motion, (before.t[-1], 5), before.y[:, -1], args=(0,), **options)

    diagram = xhat.load(FILES / "SEA.bd")
    with pytest.raises(xhat.DiagramError, match="--set m1="):
        xhat.simulate(diagram)
    diagram = diagram.changed(SEA | {"LQR": LQR})
    assert not xhat.check(diagram).callbacks
    t, state = run(diagram, "state", 5, 0.01)
    moving, blocked = before.sol(np.maximum(t, 1)).T, after.sol(t).T * [1, 1, 1, 0]
    pieces = np.where(t[:, None] < before.t[-1], moving, blocked)
    close(state, pieces, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "parameters", "expected"),
    [
        ("GAIN", {"K": "=np.array([1, 0, 2])"}, 7),
        ("GAIN", {"K": [1, 0, 2]}, [1, 0, 6]),
        ("GAIN", {"K": "[1] + [2] * 2"}, [1, 4, 6]),
        ("GAIN", {"K": "np.array([[1, 0, 0], [0, 1, 1]]).T"}, [1, 5]),
        ("GAIN", {"K": "float64([1, 1, 1])"}, 6),
        ("GAIN", {"K": "2 * math.pi / np.e"}, 2 * np.pi / np.e * np.arange(1, 4)),
        ("SLICE1", {"index": "(None, None, -1)"}, [3, 2, 1]),
        ("INDEX", {"index": "1:"}, [2, 3]),
        ("SLICE1", {"index": "[2,0]"}, [3, 1]),
        ("NORM", {"ord": "np.inf"}, 3),
        ("FUNCTION", {"func": "lambda t: np.r_[t[1:], np.linalg.norm(t) ** 2]"}, [2, 3, 14]),
        ("FUNCTION", {"func": "=lambda x, k, b=1: k * x[0] + b", "fargs": [4]}, 5),
        ("FUNCTION", {"func": "np.abs"}, [1, 2, 3]),
        ("FUNCTION", {"func": "lambda x: 0 if x[0] >= 1 else 1"}, 0),
    ],
)
def test_python_text_keeps_its_meaning(kind, parameters, expected):
    diagram = xhat.loads(xhat.dumps(applied(kind, parameters)))
    close(final(diagram, "y", 1), expected, atol=1e-12)


def test_factors_of_a_polynomial_and_a_clock():
    diagram = applied("LTI_SISO", {"N": 2, "D": "[[1, 1], [1, a]]"}, value=1)
    close(final(diagram, "y", 1, set={"a": 2}), (1 - np.exp(-1)) ** 2, atol=1e-7)
    diagram = applied("DINTEGRATOR", {"clock": "=fast"}, value=1)
    close(final(diagram, "y", 1.1, set={"fast": 0.25}), 1)


@pytest.mark.parametrize(("levels", "chosen"), [((0, 1), 2), ((0.0, 1.0), 1)])
def test_a_switch_tells_integers_from_floats_as_bdsim_does(levels, chosen):
    blocks = {
        "a": ("CONSTANT", 0, 1, {"value": 1}),
        "b": ("CONSTANT", 0, 1, {"value": 2}),
        "s": ("STEP", 0, 1, {"off": levels[0], "on": levels[1]}),
        "y": ("SWITCH", 3, 1, {}),
    }
    assert final(read(bd_text(blocks, "a>y:0 b>y:1 s>y:2")), "y", 0.5) == chosen


@pytest.mark.parametrize("text", ["open({}, 'w')", "__import__('os').mkdir({})", "2 ^ 3", "a.b"])
def test_what_is_no_formula_is_asked_for_and_never_run(text, tmp_path):
    text = text.format(repr(str(tmp_path / "made")))
    diagram = applied("GAIN", {"K": f"={text}"}, value=2)
    assert text in diagram.description
    with pytest.raises(xhat.DiagramError, match="--set y_K="):
        xhat.simulate(diagram)
    assert final(diagram, "y", 1, set={"y_K": 4}) == 8

    diagram = applied("FUNCTION", {"func": f"=lambda x: {text}"}, value=2)
    with pytest.raises(xhat.DiagramError, match="never runs code: give func a formula of in"):
        xhat.simulate(diagram)
    assert final(diagram, "y", 1, set={"y.func": "in^3"}) == 8
    assert not list(tmp_path.iterdir())


def test_a_file_is_a_subsystem_of_another(tmp_path):
    inner = {
        "ports": ("INPORT", 0, 2, {}),
        "sum": ("SUM", 2, 1, {"signs": "+-"}),
        "area": ("INTEGRATOR", 1, 1, {}),
        "all": ("STATE", 0, 1, {}),
        "out": ("OUTPORT", 1, 0, {}),
    }
    outer = {
        "t": ("TIME", 0, 1, {}),
        "one": ("CONSTANT", 0, 1, {"value": 1}),
        "part": ("SUBSYSTEM", 2, 1, {"subsys": "inner.bd"}),
    }
    (tmp_path / "inner.bd").write_text(bd_text(inner, "ports>sum ports:1>sum:1 sum>area all>out"))
    (tmp_path / "outer.bd").write_text(bd_text(outer, "t>part one>part:1"))
    close(final(xhat.load(tmp_path / "outer.bd"), "part", 4), 4, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not valid JSON"),
        ("[]", "not a bdsim diagram"),
        ('{"blocks": []}', "lacks 'wires'"),
        ("[" * 100_000, "nested too deeply"),
        (bd_text({"k": ("GAIN", 1, 1, {"gain": 2})}), 'unknown parameter "gain"'),
    ],
    ids=range(5),
)
def test_a_bad_file_is_explained(text, words, tmp_path):
    (tmp_path / "bad.bd").write_text(text)
    with pytest.raises(xhat.DiagramError, match=f"bad.bd: .*{words}"):
        xhat.load(tmp_path / "bad.bd")


def test_convert_writes_only_diagram_files(tmp_path, capsys):
    assert main(["convert", "nile", str(tmp_path / "nile.bd")]) == 2
    assert "must end in .toml" in capsys.readouterr().err


def test_a_missing_toolbox_is_named_and_its_block_kept():
    diagram = applied("VISJAC_P", {"camera": "=camera", "depth": 3.0})
    assert "pip install machinevision-toolbox-python" in str(xhat.check(diagram).problems)
    assert xhat.loads(xhat.dumps(diagram)) == diagram


TOOLBOX = '''
import numpy as np
from bdsim.block import ContinuousBlock, FunctionBlock

class Unicycle(ContinuousBlock):
    """A vehicle on one wheel."""
    nin = 2
    nout = 1

    def __init__(self, speed_max=np.inf, x0=None, **blockargs):
        super().__init__(nstates=3, x0=x0, **blockargs)
        self.speed_max = speed_max

    def output(self, t, u, x):
        return [x]

    def deriv(self, t, u, x):
        speed = min(u[0], self.speed_max)
        return np.array([speed * np.cos(x[2]), speed * np.sin(x[2]), u[1]])

class TR2T(FunctionBlock):
    nin = 1
    nout = 3

    def output(self, t, u, x):
        return list(u[0].t)
'''
SCRIPT = """
import sys, xhat
names = [name for name in xhat.block_types() if name.startswith("bdsim:")]
assert "bdsim:UNICYCLE" in names and "bdsim:BICYCLE" not in names
assert {xhat.describe(xhat.block_type(name)).category for name in names} == {"bdsim"}
diagram = xhat.load("drive.bd")
assert not {"bdsim", "roboticstoolbox", "matplotlib"} & sys.modules.keys()
result = xhat.simulate(diagram, 1, record=["cart", "place.out3"])
print(*result["cart"][-1], result["place.out3"][-1])
"""


def test_an_installed_toolbox_is_listed_without_importing_it_and_runs(tmp_path):
    folder = tmp_path / "roboticstoolbox" / "blocks"
    folder.mkdir(parents=True)
    for file in (folder / "__init__.py", folder.parent / "__init__.py"):
        file.touch()
    (folder / "mobile.py").write_text(TOOLBOX)
    blocks = {
        "v": ("CONSTANT", 0, 1, {"value": 2}),
        "cart": ("UNICYCLE", 2, 1, {"speed_max": 1, "x0": [5, 0, 0], "vlim": 3}),
        "pose": (
            "CONSTANT",
            0,
            1,
            {"value": [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 7], [0, 0, 0, 1]]},
        ),
        "place": ("TR2T", 1, 3, {}),
    }
    (tmp_path / "drive.bd").write_text(bd_text(blocks, "v>cart v>cart:1 pose>place"))
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True)
    assert b"does not take vlim = 3" in done.stderr
    expected = [5 + np.sin(2) / 2, (1 - np.cos(2)) / 2, 2, 7]
    close(np.array(done.stdout.split(), dtype=float), expected, atol=1e-7)
