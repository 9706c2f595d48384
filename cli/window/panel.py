"""What the two panels have in common: a form that scrolls, above buttons and a status that stay in view."""

import webbrowser
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QApplication, QFrame, QLineEdit, QScrollArea, QVBoxLayout, QWidget

from cli.calling import split_options
from cli.window.chooser import Chooser
from cli.window.fields import Field, Form, button, check_box, plain_label
from cli.window.sources import Source
from cli.window.status import Status
from restore.errors import InputError


class Panel(QWidget):
    """A subclass adds its rows to `body` and to `more`, and its buttons to `foot`, and then calls `open`."""

    def __init__(self, viewer: Any, titles: Mapping[str, str]) -> None:
        super().__init__()
        self.viewer, self._is_still = viewer, True
        self._report: Path | None = None
        self.status = Status(titles, self.refresh)
        self.chooser = Chooser(viewer, self._take_source, self.refresh)
        content, scroll = QWidget(), QScrollArea()
        scroll.setWidget(content)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        self.body, self.foot = QVBoxLayout(content), QVBoxLayout(self)
        self.body.setContentsMargins(0, 0, 4, 0)
        self.foot.addWidget(scroll, 1)
        self.body.addWidget(self.chooser)
        self._more = QWidget()
        self.more = Form(self._more)
        self.more_box = check_box("More")
        self.more_box.toggled.connect(self._more.setVisible)
        self.other_options = QLineEdit()
        self.other_options.textChanged.connect(lambda: self.refresh())
        self.command = QLineEdit()
        self.command.setReadOnly(True)
        self.copy_button = button("Copy", lambda: QApplication.clipboard().setText(self.command.text()))
        self.report_button = button("Open the report", self._open_report)

    def sizeHint(self) -> Any:
        return QSize(400, 800)

    def open(self) -> None:
        self.more.add("Other options", self.other_options, "Any other options of the command, as typed in a terminal")
        self._more.hide()
        self.body.addWidget(self.more_box)
        self.body.addWidget(self._more)
        self.body.addStretch()
        self.foot.addWidget(self.status)
        self.chooser.look_again()

    def section(self, title: str) -> Form:
        heading, rows = plain_label(title), QWidget()
        heading.setStyleSheet("font-weight: bold; padding-top: 4px")
        self.body.addWidget(heading)
        self.body.addWidget(rows)
        return Form(rows)

    def action(self, text: str, act: Callable[[], object], hint: str = "") -> Any:
        """Make a button whose failures are shown in the panel."""

        def guarded() -> None:
            with self.status.explaining():
                act()

        return button(text, guarded, hint)

    def typed_options(self) -> list[str]:
        return split_options(self.other_options.text(), "--region", "--time")

    def require_fields(self) -> None:
        if lacking := [f"“{each.accessibleName()}”" for each in self.findChildren(Field) if each.is_lacking]:
            raise InputError(f"the file does not say everything; fill in {', '.join(lacking)}")

    def offer_report(self, path: Path | None) -> None:
        self._report = path if path and path.exists() else None
        self.refresh()

    def refresh(self) -> None:
        """Bring all that is shown up to date with the fields."""
        if self._is_still:
            return
        self._is_still = True
        try:
            self.describe()
            self.report_button.setEnabled(self._report is not None)
            try:
                self.command.setText(self.command_text() if self.chooser.source else "")
            except InputError:
                self.command.clear()
            self.command.setCursorPosition(0)
            self.copy_button.setEnabled(bool(self.command.text()))
        finally:
            self._is_still = False

    def begin(self, source: Source | None) -> None:
        """Set the fields for another image."""
        raise NotImplementedError

    def describe(self) -> None:
        """Show and enable what the present values call for."""
        raise NotImplementedError

    def command_text(self) -> str:
        raise NotImplementedError

    def _take_source(self) -> None:
        self._is_still = True
        self.begin(self.chooser.source)
        self._is_still = False
        self.refresh()

    def _open_report(self) -> None:
        if self._report:
            webbrowser.open(self._report.as_uri())
