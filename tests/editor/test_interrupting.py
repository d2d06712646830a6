"""What comes in the middle of typing, of a drag, or of a repeated run."""

import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

import xhat_blocks as b
from support import diagram
from xhat_gui.assist import Attachment

LEFT, Modifier = Qt.MouseButton.LeftButton, Qt.KeyboardModifier


@pytest.fixture
def user(editor):
    """Inside a subsystem, whose blocks have namesakes outside."""

    def chain(**more):
        return diagram("u -> k -> scope", u=b.Step(), k=b.Gain(gain=2), scope=b.Scope(), **more)

    user = editor(chain(part=b.Subsystem(diagram=chain())))
    user.double_click("part")
    return user


def start_typing(user, text):
    user.click("k")
    field = user.w.inspector.fields["gain"].editor
    field.setFocus()
    field.selectAll()
    QTest.keyClicks(field, text)
    return field


def gains(user):
    return [user.w.document.root.get(address) for address in ("k.gain", "part/k.gain")]


@pytest.mark.parametrize("command", ["Flip", "Step", "Up one level", "the breadcrumb"])
def test_a_value_being_typed_goes_to_its_own_block_before_a_command(user, command):
    start_typing(user, "7")
    (user.w.commands.get(command) or user.w.crumbs.actions()[0]).trigger()
    assert gains(user) == [2, 7]


def test_escape_drops_what_is_being_typed_and_only_then_leaves_the_level(user):
    field = start_typing(user, "7")
    QTest.keyClick(field, Qt.Key.Key_Escape)
    assert (field.text(), gains(user), user.w.document.trail) == ("2", [2, 2], ["part"])
    QTest.keyClick(user.w.focusWidget(), Qt.Key.Key_Escape)
    assert not user.w.document.trail


@pytest.mark.parametrize(
    ("start", "modifier"),
    [("k.in", Modifier.NoModifier), ("k", Modifier.NoModifier), ("k", Modifier.ControlModifier)],
)
def test_escape_gives_up_a_drag(user, start, modifier):
    def picture():
        places = {name: item.at for name, item in user.scene.blocks.items()}
        return places, [wire.points for wire in user.scene.wires.values()], len(user.scene.items())

    before, at, port = picture(), user.point(start), user.canvas.viewport()
    QTest.mousePress(port, LEFT, modifier, at)
    QTest.mouseMove(port, at + QPoint(0, 90))
    assert picture() != before
    user.press("Esc")
    QTest.mouseMove(port, at + QPoint(0, 100))
    QTest.mouseRelease(port, LEFT, modifier, at + QPoint(0, 100))
    assert user.w.document.trail == ["part"]
    assert picture() == before
    assert not user.w.document.modified


def test_a_repeat_that_is_edited_on_its_way_is_repeated_again(editor, qtbot):
    user = editor(diagram("u -> x -> scope", u=b.Constant(), x=b.Integrator(), scope=b.Scope()))
    user.run()
    user.click("x")
    user.type("x0", "1")
    user.type("x0", "2")

    def shows_the_last_value_beside_the_first():
        scope = user.w.scopes.scopes["scope"]
        traces = [*scope.series.values(), *scope.ghosts.values()]
        assert [(trace.y[0], round(trace.y[-1], 6)) for trace in traces] == [(2, 12), (0, 10)]

    qtbot.waitUntil(shows_the_last_value_beside_the_first, timeout=30_000)


def test_a_form_that_goes_away_writes_nothing_more(user):
    start_typing(user, "7")
    user.w.document.enter([])
    assert gains(user) == [2, 2]


def test_a_value_typed_while_an_observer_is_tuned_is_kept(editor, loop, qtbot):
    user = editor(loop)
    start_typing(user, "7")
    Attachment(user.canvas, "plant")
    qtbot.waitUntil(lambda: "observer" in user.diagram, timeout=60_000)
    assert user.diagram.get("k.gain") == 7
