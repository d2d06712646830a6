import itertools

import numpy as np
import pytest
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QDropEvent
from PySide6.QtTest import QTest

import xhat
import xhat_blocks as b
from support import Pendulum, close, diagram, final
from xhat.cli.main import main
from xhat_gui import assist, menus, pictures


def loop():
    return diagram(
        "ref -> e.in1 -> k -> plant -> e.in2; plant -> scope",
        ref=b.Step(),
        e=b.Sum(signs="+-"),
        k=b.Gain(gain=3),
        plant=b.TransferFunction(),
        scope=b.Scope(),
    )


def test_a_loop_from_an_empty_canvas_to_the_command_line(editor, qtbot, tmp_path, capsys):
    user = editor()
    for typed, x in (
        ("step", -300),
        ("sum", -180),
        ("gain", -60),
        ("transferf", 100),
        ("scope", 260),
    ):
        user.add(typed, (x, 0))
    user.type("name", "view")
    user.click("sum")
    user.type("signs", "+-")
    for start, end in (
        ("step.out", "sum.in1"),
        ("sum.out", "gain.in"),
        ("transfer_function.in", "gain.out"),
        ("transfer_function.out", "view"),
        ("transfer_function.out", "sum.in2"),
    ):
        user.drag(start, end)
    user.press("F5")
    user.wait_for("finished")
    close(user.trace("view").y, 0.5 * (1 - np.exp(-2 * user.trace("view").t)), atol=1e-7)

    QTest.keyClick(user.w.endless, Qt.Key.Key_Space)
    user.press("F5")

    def settles_at(level):
        qtbot.waitUntil(lambda: abs(user.trace("view").y[-1] - level) < 1e-6, timeout=30_000)

    user.wait_for("running")
    user.click("gain")
    user.type("gain", "3")
    settles_at(0.75)
    before = user.w.session.runner.t
    user.drag("sum.in2", (0, 150))  # pulling a wire off holds the run
    user.wait_for("waiting")
    qtbot.waitUntil(lambda: user.w.problems.count() > 0)
    assert 'input "in2" has no wire' in user.w.problems.item(0).text()
    user.drag("gain.out", "sum.in2")
    user.drag("step.out", "transfer_function.in")
    settles_at(1)
    assert user.w.session.runner.t > before
    user.press("Shift+F5")
    user.wait_for("idle")

    built, steps = user.diagram, 0
    while user.w.commands["Undo"].isEnabled():
        user.press("Ctrl+Z")
        steps += 1
    assert steps == 16
    assert not user.diagram.blocks and not user.scene.blocks
    for _ in range(steps):
        user.press("Ctrl+Shift+Z")
    assert user.diagram is built

    user.w.document.path = tmp_path / "loop.toml"
    user.press("Ctrl+S")
    again = editor(xhat.load(tmp_path / "loop.toml"))
    assert again.diagram == built
    assert {n: i.at for n, i in again.scene.blocks.items()} == {
        n: i.at for n, i in user.scene.blocks.items()
    }
    again.press("F5")
    again.wait_for("finished")
    assert main(["run", str(tmp_path / "loop.toml"), "--out", str(tmp_path / "y.csv")]) == 0
    table = np.loadtxt(tmp_path / "y.csv", delimiter=",", skiprows=1)
    close(table.T, [again.trace("view").t, again.trace("view").y])


def test_a_block_dragged_from_the_palette_onto_a_wire_goes_into_it(editor):
    user = editor(loop())
    palette = user.w.palette_panel
    QTest.keyClicks(palette.search, "satur")
    [item] = palette.tree.findItems("Saturation", Qt.MatchFlag.MatchRecursive)
    assert not item.isHidden()
    data, at = (
        palette.tree.mimeData([item]),
        user.point(user.scene.wire_into(("plant", "in")).middle()),
    )
    none = Qt.KeyboardModifier.NoModifier
    user.canvas.dropEvent(
        QDropEvent(QPointF(at), Qt.DropAction.CopyAction, data, Qt.MouseButton.LeftButton, none)
    )
    assert {("k", "saturation"), ("saturation", "plant")} <= set(user.diagram.wires)
    user.press("Ctrl+Z")
    assert user.diagram == loop()


def test_wires_follow_a_move_and_blocks_snap(editor):
    user = editor(loop())
    x, y = user.scene.blocks["k"].at
    user.drag("k", (x + 3, y - 82))
    assert user.diagram.layout["positions"]["k"] == [x, y - 80]
    assert user.scene.wire_into(("k", "in")).points[-1][1] == y - 80
    user.press("Ctrl+I")
    assert user.scene.blocks["k"].pin("in", False).dx == 1


def test_grouping_changes_no_number_and_can_be_entered(editor):
    user = editor(loop())
    k, plant = user.scene.blocks["k"], user.scene.blocks["plant"]
    user.drag((k.at[0] - 40, k.at[1] - 45), (plant.at[0] + 10, plant.at[1] + 5))
    assert user.scene.selected_blocks() == ["k", "plant"]
    user.press("Ctrl+G")
    close(final(user.diagram, "subsystem", 1), final(loop(), "plant", 1))
    user.double_click("subsystem")
    assert user.w.crumbs.isVisible()
    user.click("k")
    user.type("gain", "9")
    user.click("plant_out")
    user.type("name", "y")
    user.press("Esc")
    close(final(user.diagram, "subsystem.y", 9), 0.9, atol=1e-7)


def test_copy_and_paste_between_windows_bring_named_parameters(editor):
    source = loop()
    source.parameters = {"base": 2, "K": "=2 * base", "other": 1}
    source.set("k.gain", "=K")
    first, second = editor(source), editor(loop())
    first.press("Ctrl+A")
    first.press("Ctrl+C")
    second.press("Ctrl+V")
    assert second.diagram.parameters == {"K": "=2 * base", "base": 2}
    close(final(second.diagram, "plant2", 9), 0.8, atol=1e-7)


def test_faults_show_on_their_block_and_the_list_leads_there(editor, qtbot):
    user = editor(loop())
    user.click("plant")
    user.type("den", "[0]")
    user.click((0, -200))
    qtbot.waitUntil(lambda: "den must not be zero" in user.scene.blocks["plant"].problem)
    problems = user.w.problems
    QTest.mouseClick(
        problems.viewport(),
        Qt.MouseButton.LeftButton,
        pos=problems.visualItemRect(problems.item(0)).center(),
    )
    assert user.scene.selected_blocks() == ["plant"]
    assert len(user.scene.wires) == 5


def test_a_slider_repeats_the_run_beside_its_ghost_and_a_click_probes(editor, qtbot):
    user = editor(loop())
    user.press("F5")
    user.wait_for("finished")
    user.click("k")
    for _ in range(3):
        QTest.keyClick(user.w.inspector.fields["gain"].slider, Qt.Key.Key_PageUp)
        user.wait_for("finished")
    gain = user.diagram.get("k.gain")
    assert gain > 3
    qtbot.waitUntil(lambda: abs(user.trace().y[-1] - gain / (1 + gain)) < 1e-7)
    close(next(iter(user.w.scopes.scopes["scope"].ghosts.values())).y[-1], 0.75, atol=1e-7)
    user.click(user.scene.wire_into(("k", "in")).middle())
    user.wait_for("finished")
    close(user.trace("e").y[-1], 1 / (1 + gain), atol=1e-7)


def test_step_pause_and_reset(editor):
    user = editor(loop())
    user.press("F10")
    user.wait_for("paused")
    user.press("F10")
    user.qtbot.waitUntil(lambda: user.w.session.runner.t == 0.01)
    user.w.pace.setCurrentText("×0.1")
    user.press("F5")
    user.qtbot.waitUntil(lambda: user.w.session.runner.t > 0.02)
    user.press("F6")
    user.wait_for("paused")
    assert user.trace().t[-1] < 5
    user.press("Ctrl+R")
    assert not user.w.scopes.scopes["scope"].series


def test_insert_fault_and_attach_observer(editor):
    d = diagram("u -> arm; arm.angle -> scope", u=b.Sine(), arm=Pendulum(), scope=b.Scope())
    user = editor(d)
    wire = user.scene.wire_into(("scope", "in"))
    menu = menus.context_menu(user.w, wire, user.point(wire.middle()))
    faults = next(action.menu() for action in menu.actions() if action.menu())
    next(action for action in faults.actions() if action.text() == "Bias").trigger()
    close(final(user.diagram, "bias", 1), final(d, "arm.angle", 1) + 1)
    assist.attach_observer(user.scene, "arm")
    result = xhat.simulate(user.diagram)
    assert np.abs(result["observer.output_estimate"] - result["arm_outputs"])[100:].max() < 0.02
    assert len(result.plots[-1].bands) == 2


@pytest.mark.parametrize("name", xhat.ready_diagrams())
def test_ready_diagrams_have_a_clean_layout(editor, name):
    scene = editor(xhat.load(name)).scene
    boxes = [item.body.translated(item.pos()) for item in scene.blocks.values()]
    assert not any(a.intersects(z) for a, z in itertools.combinations(boxes, 2))
    assert len(scene.wires) == len(scene.document.diagram.wires)
    for wire in scene.wires.values():
        for a, z in itertools.pairwise(wire.points):
            assert a[0] == z[0] or a[1] == z[1]
            line = QRectF(QPointF(*a), QPointF(*z)).normalized().adjusted(-0.1, -0.1, 0.1, 0.1)
            assert not any(line.intersects(box.adjusted(1, 1, -1, -1)) for box in boxes), wire.wire


def test_every_block_type_gets_a_face_and_a_form(editor):
    user = editor()
    for name in xhat.block_types(families=False):
        added = user.canvas.operations.add(name, (0, 0))
        assert (
            user.w.inspector.fields.keys() == xhat.describe(xhat.block_type(name)).parameters.keys()
        )
        assert user.scene.blocks[added].face.width > 0
        user.canvas.grab()
        user.w.document.travel(redo=False)


def test_matrices_are_edited_in_a_table(editor):
    user = editor(diagram(k=b.Gain(gain=[[1, 2], [3, 4]])))
    user.click("k")
    field = user.w.inspector.fields["gain"]
    QTest.mouseClick(field.button, Qt.MouseButton.LeftButton)
    field.dialog.table.item(1, 0).setText("2*pi")
    field.dialog.accept()
    close(user.diagram.get("k.gain"), [[1, 2], [2 * np.pi, 4]])


def test_scope_views_and_exports(editor, tmp_path):
    from xhat_gui.scopes.area import export

    d = diagram(
        "a -> scope.a; c -> scope.c",
        a=b.Sine(frequency=5, amplitude=2),
        c=b.Time(),
        scope=b.Scope(inputs=["a", "c"]),
    )
    user = editor(d)
    user.press("F5")
    user.wait_for("finished")
    area, scope = user.w.scopes, user.w.scopes.scopes["scope"]

    user.qtbot.waitUntil(lambda: not scope.stale)

    def choose(text):
        next(action for action in area.menu(scope).actions() if action.text() == text).toggle()
        area.redraw()

    choose("Cursors")
    scope.cursors[0].setValue(2.05)
    assert "a: 2 →" in scope.readout.text()
    for text in ("Heat map", "XY", "Logarithmic y", "Logarithmic y", "Spectrum"):
        choose(text)
    frequencies, amplitudes = scope._lines[0].getData()
    close([frequencies[amplitudes.argmax()], amplitudes.max()], [5, 2], rtol=0.01)
    for suffix in ("csv", "png", "svg"):
        export(scope, tmp_path / f"scope.{suffix}")
    close(
        np.loadtxt(tmp_path / "scope.csv", delimiter=",", skiprows=1)[:, 1], xhat.simulate(d)["a"]
    )
    for suffix, mark in (("png", b"PNG"), ("svg", b">scope<")):
        pictures.export_diagram(user.canvas, tmp_path / f"diagram.{suffix}")
        assert mark in (tmp_path / f"diagram.{suffix}").read_bytes()


def test_a_long_trace_keeps_its_peaks_and_a_bounded_window():
    from xhat_gui.scopes.series import Series

    series, rng = Series(), np.random.default_rng(0)
    y = rng.normal(size=900_000)
    for part in np.array_split(np.arange(len(y)), 71):
        series.extend(part * 1.0, y[part], most=400_000)
    assert 200_000 <= series.size <= 400_200
    close(series.y, y[-series.size :])
    _, shown = series.visible(0, 1e6, 200, False)
    assert len(shown) < 1000
    assert (shown.min(), shown.max()) == (series.y.min(), series.y.max())


def test_study_panels_run_show_and_cancel(editor, qtbot):
    from xhat_gui.studies import panels

    user = editor(loop())

    def study(title, **answers):
        panel = panels.open(user.w, title)
        for label, text in answers.items():
            panel.answers[label].setText(text)
        QTest.mouseClick(panel.buttons["Start"], Qt.MouseButton.LeftButton)
        return panel

    def text(panel):
        qtbot.waitUntil(panel.buttons["Start"].isEnabled, timeout=60_000)
        return panel.text.toPlainText()

    assert "poles: -4" in text(panel := study("Linearize", Inputs="ref", Outputs="plant"))
    assert panel.picture.pixmap().width() > 300
    assert "plant: from 0.5 to 0.75" in text(study("Sweep", Vary="k.gain = 1, 3"))
    panel = study("Sweep", Seeds="1000000")
    QTest.mouseClick(panel.buttons["Cancel"], Qt.MouseButton.LeftButton)
    assert text(panel) == "Cancelled."
    assert "out" in text(study("Choose sensors", Plant="plant", Count="1"))


def test_a_typo_does_not_end_the_repeating_and_a_stray_wire_stays_in_reach(editor, qtbot):
    user = editor(loop())
    user.press("F5")
    user.wait_for("finished")
    user.click("k")
    user.type("gain", "nope")
    user.wait_for("idle")
    user.type("gain", "9")
    qtbot.waitUntil(
        lambda: user.w.session.runner.state == "finished" and not user.w.problems.count()
    )
    qtbot.waitUntil(lambda: abs(user.trace().y[-1] - 0.9) < 1e-7)
    user.click("e")
    user.type("signs", "+")
    user.drag("e.in2", (0, -300))
    assert xhat.check(user.diagram).problems == []


def test_renaming_and_grouping_keep_a_live_state(editor):
    user = editor(diagram("u -> x -> scope", u=b.Constant(), x=b.Integrator(), scope=b.Scope()))
    for step, edit in enumerate(
        (lambda: None, lambda: user.type("name", "y"), lambda: user.press("Ctrl+G"))
    ):
        user.click(next(name for name in ("x", "y") if name in user.diagram))
        edit()
        user.press("F10")
        user.qtbot.waitUntil(
            lambda step=step: (
                user.w.session.runner.state == "paused"
                and user.w.session.runner.t > 0.01 * step - 1e-9
            )
        )
    user.w.session.draw()
    series = list(user.w.scopes.scopes["scope"].series.values())[-1]
    close(series.y[-1], 0.02, atol=1e-12)
