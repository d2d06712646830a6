"""How a linear model is printed and drawn."""

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram
from xhat.cli.main import main


def loop(den, num=(1,)):
    return diagram(
        "ref -> e.in1; e -> plant -> e.in2", ref=b.Constant(value=0), e=b.Sum(signs="+-"),
        plant=b.TransferFunction(num=num, den=den),
    )  # fmt: skip


@pytest.mark.parametrize(
    ("options", "is_loop_gain"),
    [
        ("--input e --output e --opened", True),
        ("--input e --output e", False),
        ("--input ref --output plant", False),
        ("--input ref --output plant --opened", False),
    ],
)
def test_only_a_loop_gain_is_printed_with_margins(options, is_loop_gain, tmp_path, capsys):
    xhat.save(loop([1, 3, 2, 0]), tmp_path / "loop.toml")
    assert main(["linearize", str(tmp_path / "loop.toml"), *options.split()]) == 0
    printed = capsys.readouterr().out
    assert ("phase margin:" in printed) == is_loop_gain
    assert ("For a loop's margins" in printed) != is_loop_gain


def test_a_bode_plot_has_a_title_and_the_margins_values(tmp_path):
    d = loop([1, 3, 2, 0])
    figure = xhat.linearize(d, "e", "e", opened=True).plot(tmp_path / "a.png")
    assert figure.get_suptitle() == "The loop gain at e"
    assert [axes.get_title("left") for axes in figure.axes[:2]] == [
        f"gain margin: {20 * np.log10(6):.4g} dB at 1.414 rad/s",
        "phase margin: 53.41° at 0.4457 rad/s",
    ]
    figure = xhat.linearize(d, "ref", "plant").plot(tmp_path / "a.png")
    assert figure.get_suptitle() == "From ref to plant"
    assert not figure.axes[1].get_title("left")


def test_the_phase_of_two_integrators_and_a_lag_stays_below_minus_180(tmp_path):
    figure = xhat.linearize(loop([1, 1, 0, 0]), "e", "e", opened=True).plot(tmp_path / "a.png")
    w, degrees = figure.axes[1].lines[0].get_data()
    close(degrees, -180 - np.degrees(np.arctan(w)), atol=1e-9)


def test_the_gain_at_a_pole_is_infinite():
    system = xhat.linearize(loop([1, 0]), "e", "e", opened=True)
    close(np.abs(system.response([0, 2])).ravel(), [np.inf, 0.5])


@pytest.mark.parametrize(
    ("gain", "den", "crossover"), [(1e8, [1, 1], 1e8), (1e-7, [1, 1, 0], 1e-7)]
)
def test_a_crossover_far_from_the_poles_is_found(gain, den, crossover):
    margins = xhat.linearize(loop(den, [gain]), "e", "e", opened=True).margins()
    close([margins.phase, margins.phase_frequency], [90, crossover], rtol=1e-6)


def test_an_undamped_pole_is_no_gain_margin():
    assert xhat.linearize(loop([1, 1, 1, 1]), "e", "e", opened=True).margins().gain == np.inf
