"""The scopes: their views, which the layout keeps, and their exports."""

import numpy as np
import pytest
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import xhat
import xhat_blocks as b
from support import close, diagram
from xhat_gui.scopes.axes import number
from xhat_gui.scopes.choices import Choices
from xhat_gui.scopes.series import Series


@pytest.fixture
def user(editor):
    user = editor(
        diagram(
            "a -> scope.a; c -> scope.c",
            a=b.Sine(frequency=5, amplitude=2),
            c=b.Time(),
            scope=b.Scope(inputs=["a", "c"], unit="V"),
        )
    )
    user.run()
    return user


def shown(user, name="scope"):
    scope = user.w.scopes.scopes[name]
    user.qtbot.waitUntil(lambda: not scope.stale)
    return scope


def test_each_view_shows_the_right_numbers_on_the_right_axes(user):
    scope = shown(user)

    def labels():
        return [scope.axes.getAxis(side).labelText for side in ("bottom", "left")]

    user.right_click(scope, "Cursors")
    shown(user).cursors[0].setValue(2.05)
    assert "a: 2 →" in scope.readout.text().replace("\xa0", " ")
    user.right_click(scope, "XY")
    assert labels() == ["a (V)", "c (V)"]
    x, y = shown(user)._lines[0].getData()
    close(x, 2 * np.sin(10 * np.pi * y), atol=1e-9)
    user.right_click(scope, "Spectrum")
    assert labels() == ["frequency (Hz)", "amplitude (V)"]
    frequencies, amplitudes = shown(user)._lines[0].getData()
    close([frequencies[amplitudes.argmax()], amplitudes.max()], [5, 2], rtol=0.01)
    user.right_click(scope, "Heat map")
    assert shown(user)._map.image.shape[0] == 2
    assert scope.legend.text().endswith(" 10 V")


def test_a_view_is_saved_follows_its_scope_and_undoes(user, editor, tmp_path):
    user.right_click(shown(user), "Spectrum")
    user.right_click(shown(user), "Logarithmic y")
    QTest.mouseClick(legend := shown(user).legend, Qt.MouseButton.LeftButton, pos=QPoint(14, 9))
    assert "line-through" in legend.text()
    assert not len(shown(user)._lines[0].getData()[0])
    chosen = Choices("spectrum", log_y=True, hidden=("a",))
    user.click("scope")
    user.type("name", "view")
    user.press("Ctrl+G")
    user.w.filing.save(tmp_path / "a.toml")
    again = editor(xhat.load(tmp_path / "a.toml"))
    again.run()
    assert shown(again, "subsystem/view").choices == chosen
    for _ in range(4):
        user.press("Ctrl+Z")
    assert user.diagram.layout == {"scopes": {"scope": {"style": "spectrum"}}}
    user.click("scope")
    user.w.inspector.fields["style"].editor.textActivated.emit("heatmap")
    assert "scopes" not in user.diagram.layout


@pytest.mark.parametrize("views", [3, {"scope": 3}, {"scope": {"style": [], "log_x": "yes"}}])
def test_a_view_that_a_file_got_wrong_is_ignored(editor, loop, views):
    loop.layout["scopes"] = views
    user = editor(loop)
    user.run()
    assert shown(user).choices == Choices()


def test_exports_get_a_suffix_and_hold_what_is_shown(user, file_dialog, tmp_path):
    file_dialog(tmp_path / "out")
    user.right_click(shown(user), "Export data…")
    table = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    close(table[:, 1], xhat.simulate(user.diagram)["a"])
    for name, mark in (("a.png", b"PNG"), ("a.svg", b"<svg")):
        file_dialog(tmp_path / name)
        user.right_click(shown(user), "Export picture…")
        assert mark in (tmp_path / name).read_bytes()
    for name, mark in (("b.png", b"PNG"), ("b.svg", b">scope<")):
        file_dialog(tmp_path / name)
        user.w.commands["Export the diagram"].trigger()
        assert mark in (tmp_path / name).read_bytes()


def test_two_traces_of_one_label_are_both_exported(editor, file_dialog, tmp_path):
    d = diagram("u -> scope", u=b.Constant(value=[1, 2]), scope=b.Scope(names=["x", "x"]))
    user = editor(d)
    user.run()
    file_dialog(tmp_path / "out.csv")
    user.right_click(shown(user), "Export data…")
    assert (tmp_path / "out.csv").read_text().splitlines()[:2] == ["t,x,x", "0.0,1.0,2.0"]


def test_a_zoomed_scope_rolls_with_a_live_run(editor, loop):
    user = editor(loop)
    user.press("F10")
    user.wait_for("paused")
    port, at = shown(user).widget.viewport(), QPointF(80, 60)
    keys, buttons = Qt.KeyboardModifier.NoModifier, Qt.MouseButton.NoButton
    phase = Qt.ScrollPhase.NoScrollPhase
    QApplication.sendEvent(
        port,
        QWheelEvent(
            at, port.mapToGlobal(at), QPoint(), QPoint(0, 600), buttons, keys, phase, False
        ),
    )
    width = np.ptp(shown(user).span)
    assert width < 5
    user.run()
    close(shown(user).span, [10 - width, 10], atol=1e-9)


def test_a_probe_takes_the_unit_of_time_from_the_scopes(editor, loop):
    loop.set("scope.time_unit", "days")
    user = editor(loop)
    user.click(user.scene.wire_into(("k", "in")).middle())
    user.run()
    assert shown(user, "e").axes.getAxis("bottom").labelText == "time (days)"


def test_cursors_and_heat_maps_invent_no_value_and_miss_no_peak():
    series, t = Series(), np.arange(100_001.0)
    series.extend(t, 7.0 * (t == 51_234))
    assert [series.at(51_234.5, True), series.at(51_234.5)] == [7, 3.5]
    assert np.isnan(series.at(2e5))
    assert set(series.peaks(0, 1e5, 400)) == {0, 7}
    assert abs(series.peaks(0, 1e5, 400).argmax() - 51_234 // 250) <= 1


def test_ticks_are_written_plainly():
    ticks = [0.0, 0.1 + 0.2, 1000.0, 4e6, -2.5e-7, 1000001.0]
    assert list(map(number, ticks)) == ["0", "0.3", "1000", "4e6", "-2.5e-7", "1.000001e6"]


def test_a_long_trace_keeps_its_peaks_and_a_bounded_window():
    series, rng = Series(), np.random.default_rng(0)
    y = rng.normal(size=900_000)
    for part in np.array_split(np.arange(len(y)), 71):
        series.extend(part * 1.0, y[part], most=400_000)
    assert 200_000 <= series.size <= 400_200
    close(series.y, y[-series.size :])
    _, shown = series.visible(0, 1e6, 200, False)
    assert len(shown) < 1000
    assert (shown.min(), shown.max()) == (series.y.min(), series.y.max())


def test_an_axis_of_large_negative_numbers_can_turn_logarithmic(editor):
    d = diagram("u -> scope", u=b.Ramp(slope=-1e6), scope=b.Scope())
    d.run["until"] = 5000
    user = editor(d)
    user.run()
    for entry in ("Cursors", "Logarithmic x", "Logarithmic y"):
        user.right_click(shown(user), entry)
        shown(user).grab()
    assert not np.isfinite(shown(user)._lines[0].getData()[1]).any()
    assert all(0 < cursor.value() < np.log10(5000) for cursor in shown(user).cursors)


@pytest.mark.parametrize("side", ["", "lower", "upper"])
@pytest.mark.parametrize("slope", [-1, 1])
def test_a_thinned_slope_gets_no_teeth(side, slope):
    series, t = Series(), np.arange(10_000.0)
    series.extend(t, slope * t)
    x, y = series.visible(0, 1e4, 100, False, side)
    assert len(x) < 300
    assert (slope * np.diff(y[:-3]) > 0).all()
    assert {"": y == slope * x, "lower": y <= slope * x, "upper": y >= slope * x}[side][:-3].all()
