"""The foot of a panel: it runs one job at a time, and shows its progress and what it has to say."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from queue import Empty

from qtpy.QtCore import QTimer
from qtpy.QtGui import QColor, QTextCharFormat, QTextCursor
from qtpy.QtWidgets import QApplication, QProgressBar, QTextEdit, QVBoxLayout, QWidget

from cli.calling import OPTION, Job, Line, reworded
from cli.messages import explain
from cli.window.fields import AMBER, GREY, RED, button, plain_label, row_of

logger = logging.getLogger(__name__)

_POLL_MS = 40
# Each makes Qt compose the whole window anew, which without a graphics card takes from the work's cores.
_SECONDS_BETWEEN_DRAWINGS = 0.5
_LOOKS = {logging.INFO: ("", GREY), logging.WARNING: ("Warning: ", AMBER), logging.ERROR: ("Error: ", RED)}


class Status(QWidget):
    def __init__(self, titles: Mapping[str, str], on_change: Callable[[], None]) -> None:
        """`titles` gives, by option, the field that stands for it. `on_change` hears when a job starts or ends."""
        super().__init__()
        self._titles, self._on_change = titles, on_change
        self.job: Job | None = None
        self._last: Job | None = None
        self._lines: list[Line] = []
        self._done, self._next_drawing = "", 0.0
        self.label, self.bar, self.log = plain_label(wraps=True), QProgressBar(), QTextEdit()
        self.cancel_button = button("Cancel", self.cancel)
        self._running = row_of(self.bar, self.cancel_button)
        self._running.hide()
        self.log.setReadOnly(True)
        self.log.setFixedHeight(7 * self.fontMetrics().lineSpacing())
        self.log.setPlaceholderText("Warnings and notes appear here.")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget in (self.label, self._running, self.log):
            layout.addWidget(widget)
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)

    def start(self, work: Callable[[Job], None], done: str, *, lasting: bool, keep_lines: int = 0) -> None:
        """Run the `work` in place of any other. A `lasting` one is finished even if the window closes."""
        self.cancel()
        self._show(self._lines[:keep_lines])
        self._done, self._next_drawing = done, 0.0
        self.job = self._last = job = Job(work, self._last)
        quitting = QApplication.instance().aboutToQuit

        def leave() -> None:
            if not lasting:
                job.cancel()
            elif not job.wait(0):
                logger.info("the window is closed, and its work is being finished")
            job.wait()
            while lasting and not job.news.empty():
                if isinstance(news := job.news.get(), Line):
                    logger.log(news.level, "%s", news.text)

        quitting.connect(leave)
        self._forget: Callable[[], object] = lambda: quitting.disconnect(leave)
        self.label.setText(job.progress[0])
        self._running.show()
        self._timer.start()
        self._on_change()

    def cancel(self) -> None:
        if self.job:
            self.job.cancel()
            self._end("Cancelled.")

    @property
    def line_count(self) -> int:
        return len(self._lines)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Show a failure of the window's own thread as one line."""
        try:
            yield
        except Exception as error:
            self._show([*self._lines * bool(self.job), Line(logging.ERROR, explain(error)[0])])
            self.label.setText("")

    def _poll(self) -> None:
        if not (job := self.job):
            return
        has_ended, count = job.wait(0), len(self._lines)
        with suppress(Empty):
            while True:
                if isinstance(news := job.news.get_nowait(), Line):
                    self._lines.append(news)
                else:
                    with self.explaining():
                        news()
        if self.job is not job:  # adding a layer may let Qt's other events in
            return
        if len(self._lines) > count:
            self._show(self._lines)
        if time.monotonic() >= self._next_drawing:
            self._next_drawing, (label, share) = time.monotonic() + _SECONDS_BETWEEN_DRAWINGS, job.progress
            self.label.setText(label)
            self.bar.setRange(0, 0 if share is None else 100)
            self.bar.setValue(round(100 * (share or 0)))
        if has_ended:
            doubts = sum(line.level == logging.WARNING for line in self._lines)
            self._end(
                "Failed." if job.failed else self._done + f" Read the warning{'s' * (doubts > 1)}." * bool(doubts)
            )

    def _end(self, words: str) -> None:
        self.job = None
        self._forget()
        self._timer.stop()
        self._running.hide()
        self.label.setText(words)
        self._on_change()

    def _show(self, lines: list[Line]) -> None:
        """What is gravest comes first, since only a few lines are in view."""
        self._lines = list(dict.fromkeys(lines))
        self.log.clear()
        cursor = QTextCursor(self.log.document())
        for line in sorted(self._lines, key=lambda line: -line.level):
            (head, colour), look = _LOOKS[line.level], QTextCharFormat()
            look.setForeground(QColor(colour))
            cursor.insertText(f"{head}{self._with_field_titles(line)}\n", look)
        self.log.moveCursor(QTextCursor.MoveOperation.Start)

    def _with_field_titles(self, line: Line) -> str:
        text = reworded(line.text, self._titles)
        has_others = line.level > logging.INFO and OPTION.search(text)
        return text + " (type such options under More)" * bool(has_others)
