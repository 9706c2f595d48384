"""Works the panels through their widgets, which it finds by the words on them."""

import time

from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QApplication, QComboBox, QDoubleSpinBox, QFileDialog, QLineEdit, QWidget

from cli.window.fields import Field
from cli.window.launching import open_viewer


class User:
    def __init__(self):
        self.viewer = open_viewer()
        self.turn_to("Restore")

    def turn_to(self, title):
        dock, self.panel = self.viewer.window.add_plugin_dock_widget("mmrestore", title)
        dock.raise_()
        self.pause()

    def open(self, path):
        layers = self.viewer.open(path, plugin="mmrestore")
        self.pause()
        return layers

    def pause(self, seconds=0.05):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            QApplication.processEvents()
            time.sleep(0.005)

    def until(self, condition):
        end = time.monotonic() + 200
        while not condition():
            assert time.monotonic() < end, self.log
            self.pause(0.01)

    def wait(self):
        """Give the panel's last word, once its work is done."""
        self.pause(0.3)
        self.until(lambda: not self.panel.status.job)
        return self.panel.status.label.text()

    @property
    def log(self):
        return self.panel.status.log.toPlainText()

    def shown(self, kind):
        return [each for each in self.panel.findChildren(kind) if each.isVisibleTo(self.panel)]

    def row(self, title):
        (row,) = [each for each in self.shown(QWidget) if each.accessibleName() == title]
        return row

    @property
    def fields(self):
        """By title, the value that each field shows and its mark."""
        return {
            each.accessibleName(): (each.line.text() or each.line.placeholderText(), each.mark.text())
            for each in self.shown(Field)
        }

    def type(self, title, text):
        row = self.row(title)
        line = row if isinstance(row, QLineEdit) else row.line
        line.selectAll()
        line.insert(str(text))

    def choose(self, title, item):
        box = self.row(title)
        assert isinstance(box, QComboBox)
        assert box.findText(item) >= 0
        box.setCurrentText(item)

    def set_strength(self, value):
        self.row("Strength").findChild(QDoubleSpinBox).setValue(value)

    def click(self, text, answer=None):
        """The `answer` is what is chosen in the system's file dialog."""
        (button,) = [each for each in self.shown(QAbstractButton) if each.text() == text]
        assert button.isEnabled()
        dialogs = QFileDialog.getSaveFileName, QFileDialog.getExistingDirectory
        QFileDialog.getSaveFileName, QFileDialog.getExistingDirectory = (
            lambda *_: (str(answer), ""),
            lambda *_: str(answer),
        )
        try:
            QTest.mouseClick(button, Qt.MouseButton.LeftButton, pos=QPoint(8, button.height() // 2))
        finally:
            QFileDialog.getSaveFileName, QFileDialog.getExistingDirectory = dialogs

    def draw_box(self, layer, rows, columns):
        self.click("Draw a box")
        first, last = ([0] * (layer.ndim - 2) + [rows[at] + at - 0.5, columns[at] + at - 0.5] for at in (0, 1))
        box = self.viewer.layers.selection.active
        box.add_rectangles([[box.world_to_data(layer.data_to_world(corner)[-2:]) for corner in (first, last)]])

    def layers(self, word):
        return [layer for layer in self.viewer.layers if layer.name.startswith(word)]

    def leave(self):
        for dock in self.viewer.window.dock_widgets.values():
            if job := dock.status.job:
                dock.status.cancel()
                job.wait()
        self.viewer.close()
        self.pause()
