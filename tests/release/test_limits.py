"""Past a limit, the refusal is clear, also with little memory."""

import resource
import subprocess
import sys

import pytest

import xhat

SUB = '[blocks.{}]\ntype = "Subsystem"\nfile = "{}.toml"\n'
STEP = '[blocks.u]\ntype = "Step"\n'
CASES = {
    "includes itself": (SUB.format("a", "top"), "includes itself"),
    "doubles": (SUB.format("a", "level0") + SUB.format("b", "level0"), "over 200,000 blocks"),
    "deep": ("".join(f"[{'.'.join(['blocks.s.diagram'] * n)}]\n" for n in range(1, 60)), "nested"),
    "brackets": ("a = " + "[" * 5000 + "]" * 5000, "nested"),
    "power": (STEP + 'time = "=9**9**9"', "overflow"),
    "attribute": (STEP + 'time = "=pi.__class__"', "no attributes"),
    "huge array": (STEP + 'after = "=ones(1e5, 1e5)"', "5,000,000 numbers"),
    "large signal": (STEP + 'after = "=ones(4e6)"', "operations"),
    "long formula": (STEP + f'time = "={"1+" * 20000}1"', "longer than"),
    "every": ("run.every = 1e-15\n" + STEP, "every"),
    "period 0": ('[blocks.u]\ntype = "Noise"\nperiod = 0', "period must be above 0"),
    "ticks": ('[blocks.u]\ntype = "Noise"\nperiod = 1e-14', "ticks"),
    "ports": ('[blocks.u]\ntype = "Mux"\ncount = 1e9', "at most"),
    "nan": (STEP + "time = nan", "not nan"),
    "newer": ("format = 99", "upgrade xhat"),
    "file size": ("#" * 50_000_001, "50 MB"),
}


@pytest.mark.parametrize("case", CASES)
def test_refusals(tmp_path, case):
    text, message = CASES[case]
    (tmp_path / "top.toml").write_text(text)
    for n in range(30):
        (tmp_path / f"level{n}.toml").write_text(
            STEP if n == 29 else "".join(SUB.format(k, f"level{n + 1}") for k in "ab")
        )
    done = subprocess.run(
        [sys.executable, "-m", "xhat", "run", tmp_path / "top.toml"],
        capture_output=True,
        text=True,
        check=False,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30)),
        timeout=100,
    )
    assert done.returncode == 2, done.stderr
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_too_many_samples_are_refused_before_the_run():
    with pytest.raises(xhat.DiagramError, match="would record"):
        xhat.simulate(xhat.load("nile"), every=1e-7)
