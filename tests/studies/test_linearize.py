import control
import numpy as np
import pytest
from scipy import signal

import xhat
import xhat_blocks as b
from support import Pendulum, close, diagram, final
from xhat.cli.main import main


def test_a_pendulum_matches_the_matrices_by_hand():
    arm = Pendulum(length=0.8)
    point = xhat.trim(arm, "torque", {"angle": 0.7})
    close([*point.x, point.inputs["torque"]], [0.7, 0, 9.81 / 0.8 * np.sin(0.7)], atol=1e-12)
    for system, angle in ((xhat.linearize(arm), 0.5), (xhat.linearize(arm, at=point), 0.7)):
        close(system.A, [[0, 1], [-9.81 / 0.8 * np.cos(angle), -0.1]], atol=1e-12)
        close(np.hstack([system.B, system.C, system.D]), [[0, 1, 0, 0], [1, 0, 1, 0]], atol=1e-12)


def loop(plant):
    return diagram(
        "ref -> e.in1 -> k -> plant -> e.in2",
        ref=b.Step(),
        e=b.Sum(signs="+-"),
        k=b.Gain(gain=2),
        plant=plant,
    )


@pytest.mark.parametrize(
    "plant",
    [
        control.tf([1], [1, 3, 2, 0]),
        control.tf([1, 2], [1, 0.4, 3, 1]),
        control.tf([0.1, 0.05], [1, -1.5, 0.6], 0.1),
    ],
)
def test_loops_and_margins_against_python_control(plant):
    w = np.geomspace(0.05, 20, 9)
    closed = xhat.linearize(loop(plant), "ref", "plant")
    close(
        closed.response(w)[:, 0, 0],
        control.feedback(2 * plant).frequency_response(w).complex,
        rtol=1e-10,
    )
    close(closed.poles, np.sort_complex(closed.to_control().poles()), atol=1e-12)
    close(
        xhat.linearize(loop(plant), "e", "e", opened=True).margins(),
        control.margin(2 * plant),
        rtol=1e-5,
    )


def test_a_trimmed_input_sets_the_point():
    d = diagram(
        "u -> square -> x", u=b.Constant(), square=b.Expression(formula="u^2"), x=b.StateSpace()
    )
    point = xhat.trim(d, "u", {"x": 9})
    for opened in (False, True):
        close(xhat.linearize(d, "u", "x", at=point, opened=opened).B, [[6]], atol=1e-10)


def test_linear_systems_serve_as_blocks_and_models():
    system = xhat.linearize(Pendulum(angle0=0), outputs="angle")
    expected = signal.step(system.to_scipy(), T=np.linspace(0, 2, 5))[1][-1]
    for form in (system, system.to_scipy(), system.to_control()):
        d = diagram(
            "u -> plant -> kf.y; u -> kf.u",
            u=b.Step(),
            plant=form,
            kf=b.KalmanFilter(model=form, period=0.1),
        )
        close([final(d, "plant", 2), final(d, "kf.estimate", 2)[0]], expected, atol=1e-7)


def test_what_has_no_linear_model_is_refused():
    with pytest.raises(xhat.DiagramError, match="of an output has no finite slope"):
        xhat.linearize(b.Expression(formula="sqrt(u)"))
    with pytest.raises(xhat.DiagramError, match="no point of rest: the motion of x"):
        xhat.trim(diagram("u -> x", u=b.Constant(), x=b.Integrator()))


def test_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    xhat.save(loop(b.TransferFunction(den=[1, 3, 2, 0])), "loop.toml")
    assert (
        main(
            [
                "linearize",
                "loop.toml",
                "--input",
                "e",
                "--output",
                "e",
                "--opened",
                "--trim",
                "--out",
                "m.npz",
                "--plot",
                "bode.png",
            ]
        )
        == 0
    )
    assert "gain margin: 9.542 dB at 1.414 rad/s" in capsys.readouterr().out
    close(np.sort(np.linalg.eigvals(np.load("m.npz")["A"])), [-2, -1, 0], atol=1e-12)
