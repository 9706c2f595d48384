"""The rows of the panels' forms. A user's text is never taken for markup in them."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt, qVersion
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QSizePolicy,
    QWidget,
)

from cli.window.optics import ASSUMED, NEEDED, READ

# These can be read on napari's dark theme and on its light one.
AMBER, RED, GREY = "#d98a00", "#f0524f", "#8b929c"
_MARK_COLOURS = {NEEDED: RED, ASSUMED: AMBER}


def plain_label(text: str = "", *, wraps: bool = False) -> Any:
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(wraps)
    if wraps:  # a long name must not widen the panel
        label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def check_box(text: str, checked: bool = False) -> Any:
    box = QCheckBox(text.replace("&", "&&"))
    box.setChecked(checked)
    return box


def button(text: str, action: Callable[[], object], hint: str = "") -> Any:
    made = QPushButton(text)
    made.setToolTip(hint)
    made.clicked.connect(lambda: action())
    return made


def combo_box(items: Sequence[str] = ()) -> Any:
    box = QComboBox()
    box.addItems(items)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(6)
    return without_wheel(box)


def row_of(*widgets: Any) -> Any:
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return row


class _WheelGuard(QObject):
    def eventFilter(self, _watched: Any, event: Any) -> bool:
        if is_wheel := bool(event.type() == QEvent.Type.Wheel):
            event.ignore()
        return is_wheel


def without_wheel(widget: Any) -> Any:
    """Scrolling through a panel must not change the values that pass under the pointer."""
    widget.installEventFilter(_WheelGuard(widget))
    return widget


class Form(QFormLayout):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.setContentsMargins(0, 0, 0, 0)
        self.setVerticalSpacing(4)
        self.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, title: str, widget: Any, hint: str = "") -> Any:
        label = plain_label(title)
        label.setMinimumWidth(112)
        label.setToolTip(hint)
        widget.setToolTip(hint)
        widget.setAccessibleName(title)
        self.addRow(label, widget)
        return widget

    def show_row(self, widget: Any, shown: bool) -> None:
        for each in filter(None, (widget, self.labelForField(widget))):
            each.setVisible(shown)


class Field(QWidget):
    """It holds only what was typed. While it is empty it shows the value that holds, and where that comes from."""

    def __init__(self, changed: Callable[[], None], choices: Sequence[str] = ()) -> None:
        super().__init__()
        self._origin, self.mark = "", plain_label()
        editor = self.line = QLineEdit()
        self._inner_style = "padding: 0; min-height: 0" if choices else ""
        if choices:
            editor = combo_box(["", *choices])
            editor.setEditable(True)
            editor.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            self.line = editor.lineEdit()
        self.line.textChanged.connect(self._mark)
        self.line.textChanged.connect(lambda: changed())
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(editor, 1)
        layout.addWidget(self.mark)

    @property
    def text(self) -> str:
        """A comma can only be a decimal one, since a field takes one value."""
        return "" if self.isHidden() else str(self.line.text()).strip().replace(",", ".")

    @property
    def is_lacking(self) -> bool:
        return self._origin == NEEDED and not self.isHidden() and not self.text

    def showEvent(self, _event: Any) -> None:
        """Only now is the theme known. A value that holds must be easier to read than a usual placeholder."""
        self.mark.setFixedWidth(self.mark.fontMetrics().horizontalAdvance(f"{READ}  "))
        if not qVersion().startswith("5."):
            colour = f"#c0{self.palette().text().color().name()[1:]}"
            self.line.setStyleSheet(f"placeholder-text-color: {colour}; {self._inner_style}")

    def otherwise(self, value: str, origin: str) -> None:
        self._origin = origin
        self.line.setPlaceholderText(value)
        self._mark()

    def _mark(self) -> None:
        origin = "" if self.line.text().strip() else self._origin
        self.mark.setText(origin)
        self.mark.setStyleSheet(f"color: {_MARK_COLOURS.get(origin, GREY)}")


class PathField(QWidget):
    def __init__(self, changed: Callable[[], None], kinds: str, *, saves: bool = False) -> None:
        super().__init__()
        self._kinds, self._saves = kinds, saves
        self.line = QLineEdit()
        self.line.textChanged.connect(lambda: changed())
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.line, 1)
        layout.addWidget(button("…", self._browse, "Choose a file"))

    @property
    def path(self) -> Path | None:
        """Explorer puts quotes around a path that is copied from it."""
        text = self.line.text().strip()
        text = text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text
        return Path(os.path.expanduser(text)).absolute() if text else None  # noqa: PTH111 (that one raises)

    def _browse(self) -> None:
        start = str(self.path or "")
        if self._saves:
            keeps = QFileDialog.Option.DontConfirmOverwrite
            chosen, _ = QFileDialog.getSaveFileName(self, self.accessibleName(), start, self._kinds, options=keeps)
        else:
            chosen, _ = QFileDialog.getOpenFileName(self, self.accessibleName(), start, self._kinds)
        if chosen:
            self.line.setText(chosen)
