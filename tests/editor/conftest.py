import pytest

pytest.importorskip("PySide6.QtWidgets", exc_type=ImportError)

from PySide6.QtCore import QPoint, QPointF, QSettings, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QMessageBox

import xhat
from xhat_gui import filing
from xhat_gui.window import Window

LEFT = Qt.MouseButton.LeftButton


class User:
    """Works one window with real mouse and key events."""

    def __init__(self, qtbot, diagram):
        self.qtbot, self.w = qtbot, Window(diagram)
        self.w.show()
        self.w.activateWindow()
        qtbot.waitUntil(self.w.isActiveWindow)
        self.canvas, self.scene = self.w.canvas, self.w.scene

    @property
    def diagram(self):
        return self.w.document.diagram

    def point(self, where):
        """The screen position of a scene point, a block, or "block.port"."""
        if isinstance(where, str):
            name, _, port = where.partition(".")
            item = self.scene.blocks[name]
            pin = item.pin(port, port in item.face.outputs) if port else None
            where = (pin.x, pin.y) if pin else item.at
        return self.canvas.mapFromScene(QPointF(*where))

    def click(self, where, modifier=Qt.KeyboardModifier.NoModifier):
        QTest.mouseClick(self.canvas.viewport(), LEFT, modifier, self.point(where))

    def double_click(self, where):
        QTest.mouseDClick(self.canvas.viewport(), LEFT, pos=self.point(where))

    def drag(self, start, end):
        a, z, port = self.point(start), self.point(end), self.canvas.viewport()
        QTest.mousePress(port, LEFT, pos=a)
        for share in (0.3, 0.7, 1):
            QTest.mouseMove(
                port, a + QPoint(round((z - a).x() * share), round((z - a).y() * share))
            )
        QTest.mouseRelease(port, LEFT, pos=z)

    def add(self, typed, at):
        self.double_click(at)
        QTest.keyClicks(self.w.popup.search, typed)
        QTest.keyClick(self.w.popup.search, Qt.Key.Key_Return)

    def type(self, field, text):
        inspector = self.w.inspector
        editor = inspector.texts.get(field) or inspector.fields[field].editor
        editor.selectAll()
        QTest.keyClicks(editor, text)
        QTest.keyClick(editor, Qt.Key.Key_Return)

    def press(self, keys):
        self.w.activateWindow()
        self.qtbot.waitUntil(self.w.isActiveWindow)
        self.canvas.setFocus()
        QTest.keySequence(self.canvas, keys)

    def wait_for(self, state):
        session = self.w.session

        def reached():
            assert session.runner.state == state, session.problems

        self.qtbot.waitUntil(reached, timeout=30_000)
        self.qtbot.wait(5)  # the window hears of it through its event queue
        session.draw()

    def trace(self, scope="scope"):
        return next(iter(self.w.scopes.scopes[scope].series.values()))


@pytest.fixture
def prompts(monkeypatch):
    """What the editor asked; the answer is Discard unless a test sets another."""

    class Prompts(list):
        answer = QMessageBox.StandardButton.Discard

    asked = Prompts()
    monkeypatch.setattr(filing, "ask", lambda parent, text, *_: asked.append(text) or asked.answer)
    return asked


@pytest.fixture
def editor(qtbot, tmp_path, prompts):
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(tmp_path))
    users = []

    def open_window(diagram=None):
        users.append(User(qtbot, xhat.Diagram() if diagram is None else diagram))
        return users[-1]

    yield open_window
    prompts.answer = QMessageBox.StandardButton.Discard
    for user in users:
        user.w.close()
        user.w.deleteLater()
