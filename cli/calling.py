"""Work that a window has done for it on another thread, here or by calling the command, and what it hears back."""

import logging
import os
import queue
import re
import shlex
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from cli import messages
from cli.progress import FOR_A_WINDOW, MARK
from restore.errors import InputError, WorkError

# A command that was told to stop has so long to remove its temporary files.
_SECONDS_TO_STOP = 3.0
# It leaves the working directory off the path, where a user's own psf.py may lie.
PYTHON_OPTIONS = ("-P", "-X", "utf8")
# With the capitals that stand for its value, if it has them.
OPTION = re.compile(r"(?<![^\s(])(--[a-z]+(?:-[a-z]+)*)( [A-Z]+(,[A-Z0-9.]+)*(?!\w))?")
_OF_THE_WINDOW = ("-o", "--output", "--strength", "--dry-run", "-h", "--help", "--version")


class CancelledError(BaseException):
    """The user no longer wants this work. Like Ctrl-C, it is no failure of the stack in hand."""


@dataclass(frozen=True)
class Line:
    level: int
    text: str


class Job:
    """A job is one piece of work. Its window polls `progress` and `news`, so the work never touches a window."""

    def __init__(self, work: Callable[["Job"], None], after: "Job | None" = None) -> None:
        """Start the `work`, once the job that it comes `after` has ended."""
        self.progress: tuple[str, float | None] = "Starting", None
        # Lines to show, and functions for the window to call on its own thread.
        self.news: queue.SimpleQueue[Line | Callable[[], None]] = queue.SimpleQueue()
        self.cancelled = self.failed = False
        self._child: subprocess.Popen[str] | None = None
        self._thread = threading.Thread(target=self._run, args=(work, after), name="mmrestore")
        self._thread.start()

    def wait(self, seconds: float | None = None) -> bool:
        """Wait for the end, and tell whether it has come."""
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def cancel(self) -> None:
        self.cancelled = True
        if child := self._child:
            child.terminate()
            insist = threading.Timer(_SECONDS_TO_STOP, child.kill)
            insist.daemon = True
            insist.start()

    def advance(self, label: str, share: float | None = None) -> None:
        """Note how far the work is. This is also where it ends if it was cancelled."""
        if self.cancelled:
            raise CancelledError
        self.progress = label, share

    def call(self, arguments: Sequence[str]) -> None:
        """Run `mmrestore` with these arguments in a process of its own, which outlives even a window that crashes."""
        with subprocess.Popen(
            [sys.executable, *PYTHON_OPTIONS, "-m", "cli", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {FOR_A_WINDOW: "1"},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        ) as self._child:
            if self.cancelled:
                self.cancel()
            errors: list[str] = []
            for text in (line.rstrip() for line in self._child.stdout or ()):
                # A batch's table of failures follows its error line.
                if text.startswith("error: ") or (errors and text.startswith("  ")):
                    errors.append(text.removeprefix("error: "))
                else:
                    self._hear(text)
        code, self._child = self._child.returncode, None
        self.advance(*self.progress)
        if code:
            killed = (
                f"mmrestore was stopped by the system (code {code}), probably because the memory ran out; give a "
                "smaller --memory"
            )
            raise (InputError if code == 2 else WorkError)("\n".join(errors) or killed)

    def _hear(self, text: str) -> None:
        if text.startswith(MARK):
            share, _, label = text.removeprefix(MARK).partition(" ")
            self.progress = label, None if share == "-" else float(share)
        elif text.startswith("warning: "):
            self.news.put(Line(logging.WARNING, text.removeprefix("warning: ")))
        elif text:
            self.news.put(Line(logging.INFO, text))

    def _run(self, work: Callable[["Job"], None], after: "Job | None") -> None:
        if after:
            after.wait()
        with suppress(CancelledError), messages.heard_by(lambda level, text: self.news.put(Line(level, text))):
            try:
                self.advance(*self.progress)
                work(self)
            except Exception as error:
                self.failed = True
                self.news.put(Line(logging.ERROR, messages.explain(error)[0]))


def split_options(text: str, *taken: str) -> list[str]:
    """Split options that were typed into a field. Quotes group words, and a backslash is a letter of a path.

    Those that are `taken` would make another result than the window is going to show.
    """
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""
    try:
        words = list(lexer)
    except ValueError:
        raise InputError(f"a quote is not closed in the other options, {text}; close it") from None
    for option in {word.partition("=")[0] for word in words} & {*_OF_THE_WINDOW, *taken}:
        raise InputError(f"the other options cannot have '{option}'; use the window's own field, or a terminal")
    return words


def reworded(text: str, titles: Mapping[str, str]) -> str:
    """Name each option in a message by the title of the field that stands for it, if there is one."""
    return OPTION.sub(lambda found: f"“{titles[found[1]]}”" if found[1] in titles else found[0], text)


def command_line(arguments: Sequence[str]) -> str:
    """Spell the arguments for this system's shell, which on Windows is PowerShell."""
    if sys.platform != "win32":
        return shlex.join(arguments)
    # PowerShell takes typographic quotes for quotes too, and a comma for a list.
    doubled = {ord(quote): 2 * quote for quote in "'‘’‚‛"}
    is_plain = [word.replace("-", "").replace(".", "").isalnum() and word.isascii() for word in arguments]
    return " ".join(
        word if plain else f"'{word.translate(doubled)}'" for word, plain in zip(arguments, is_plain, strict=True)
    )
