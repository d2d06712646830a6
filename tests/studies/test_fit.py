import numpy as np
import pytest
from scipy.optimize import curve_fit

import xhat
import xhat_blocks as b
from support import SHARED, close, diagram, needs_shared
from xhat.cli.main import main


def lag():
    return diagram(
        "u -> k -> plant",
        {"tau": 1.0, "unused": 1.0},
        u=b.Constant(),
        k=b.Gain(),
        plant=b.TransferFunction(den=["=tau", 1]),
    )


def response(t, gain, tau):
    return gain * (1 - np.exp(-t / tau))


def log(seed):
    rng = np.random.default_rng(seed)
    t = np.append(0, np.sort(rng.uniform(0, 8, 80)))
    return {"t": t, "y": response(t, 3, 2.5) + 0.05 * rng.normal(size=81)}


@pytest.mark.parametrize("seed", range(5))
def test_known_parameters_come_back_with_scipys_standard_errors(seed):
    data = log(seed)
    fit = xhat.fit(lag(), data, {"plant": "y"}, ["k.gain", "tau"])
    values, errors = (np.array(list(part.values())) for part in (fit.values, fit.errors))
    assert np.all(np.abs(values - [3, 2.5]) < 3 * errors)
    expected, covariance = curve_fit(response, data["t"], data["y"], [1, 1])
    close(values, expected, rtol=1e-5)
    close(errors, np.sqrt(np.diag(covariance)), rtol=1e-3)
    assert fit.warnings == []


def test_parameters_that_the_data_cannot_separate():
    fit = xhat.fit(lag(), log(0), {"plant": "y"}, ["k.gain", "u.value", "tau=0:2", "unused"])
    assert fit.warnings == [
        "unused has no effect on the matched signals",
        "the data cannot separate k.gain and u.value: fix one of them",
        "tau ends on a bound",
    ]
    assert fit.errors["k.gain"] == np.inf


def test_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    xhat.save(lag(), "lag.toml")
    rows = "".join(f"{100 + t};{response(t, 3, 2.5)}\n" for t in range(9))
    (tmp_path / "log.csv").write_text(f"Rig 4\ns;speed\n{rows}109;\n".replace(".", ","))
    words = "fit lag.toml --data log.csv --match plant=speed --free tau k.gain --log --start 1 --weight plant=2"
    assert main([*words.split(), "--out", "fitted.toml", "--plot", "fit.png"]) == 0
    assert "tau = 2.5 ±" in capsys.readouterr().out
    close(xhat.load("fitted.toml").get("k.gain"), 3, rtol=1e-6)


@needs_shared
def test_the_glucose_model_fits_a_real_test():
    t, glucose, insulin = xhat.read_table(SHARED / "data" / "ivgtt_pacini_bergman.csv").values()
    data = {"t": t, "G": glucose / 18.016, "I": 6 * insulin}
    free = [
        f"patient.{name}" for name in ["VG", "tau_g", "Kxgi", "Kxi", "gamma", "I_delta", "Gb", "Ib"]
    ]
    match = {"patient.glucose": "G", "patient.insulin": "I"}
    weights = {"patient.glucose": 1 / 0.015, "patient.insulin": 1 / 0.07}
    d = diagram(patient=b.GlucoseInsulin(dose=300 / 180.16))
    assert xhat.fit(d, data, match, free, start=4, weights=weights, log=True).cost < 141.0


def test_parameters_of_very_different_sizes_and_one_that_is_zero():
    d = diagram(
        "u -> plant",
        {"R": 2e8, "C": 1e-9, "offset": 0.3},
        u=b.Expression(formula="R / 1e8 + offset * t", inputs=[]),
        plant=b.TransferFunction(den=["=C * 1e9", 1]),
    )
    t = np.linspace(0, 8, 30)
    fit = xhat.fit(d, {"t": t, "y": response(t, 3, 2.5)}, {"plant": "y"}, ["R", "C", "offset"])
    close([fit.values["R"], fit.values["C"], 1 + fit.values["offset"]], [3e8, 2.5e-9, 1], rtol=1e-6)
    assert np.isfinite(list(fit.errors.values())).all()
    assert not any("no effect" in warning for warning in fit.warnings)
