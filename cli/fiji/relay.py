"""Run `restore` for the macro, which can neither read a process as it runs nor stop one.

They share a folder. The macro writes the `request`, the image, a `heartbeat` and at last `finished`. This appends to
`news` lines of a kind, a percent-encoded text and a full stop.
"""

import json
import logging
import shutil
import textwrap
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import parse_qsl, quote_plus

from cli.calling import OPTION, Job, Line, reworded
from cli.fiji import dialog

_POLL_SECONDS = 0.1
# These count polls and not seconds, so that a laptop's sleep is no silence. Java may pause to collect its garbage.
_MOST_MISSED, _BETWEEN_SIGNS_OF_LIFE, _MOST_FOR_OPENING = 100, 50, 18_000
_DIALOG_COLUMNS = 90


def relay(folder: Path) -> None:
    try:
        if _follow(folder):
            for _ in range(_MOST_FOR_OPENING):
                if (folder / "finished").exists():
                    break
                time.sleep(_POLL_SECONDS)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _follow(folder: Path) -> bool:
    """Pass on the news until the work ends, and tell whether the macro is still there."""
    fields, image = dict(parse_qsl((folder / "request").read_text(encoding="ascii").strip())), folder / "image.tif"
    written: list[int] = []

    def work(job: Job) -> None:
        outputs = ["-o", str(folder / "restored.tif"), "--summary", str(summary := folder / "summary.json")]
        job.call(["restore", *dialog.arguments(fields, image), *outputs])
        (record,) = json.loads(summary.read_bytes())["stacks"]
        written.extend(sorted([*(each["channel"] for each in record["channels"]), *record["passed_through"]]))

    def tell(kind: str, text: str) -> None:
        with (folder / "news").open("a", encoding="ascii", newline="\n") as news:
            news.write(f"{kind} {quote_plus(text)} .\n")

    def with_dialog_labels(text: str) -> str:
        text = reworded(text, dialog.TITLES)
        text += " (type such options under “Other options”)" * bool(OPTION.search(text))
        return text.replace(str(image), fields.get("title", "the image"))

    job, told, beat, missed, quiet = Job(work), None, b"", 0, 0
    while True:
        has_ended = job.wait(_POLL_SECONDS)
        while not job.news.empty():
            line = job.news.get()
            assert isinstance(line, Line)
            if line.level == logging.ERROR:
                tell("error", textwrap.fill(with_dialog_labels(line.text), _DIALOG_COLUMNS, break_on_hyphens=False))
            elif not line.text.startswith(f"wrote {folder}"):
                tell("line", "warning: " * (line.level == logging.WARNING) + with_dialog_labels(line.text))
        if has_ended:
            if written:
                tell("written", " ".join(map(str, written)))
            return True
        if (progress := job.progress) != told or (quiet := quiet + 1) > _BETWEEN_SIGNS_OF_LIFE:
            told, quiet = progress, 0
            tell("status", progress[0].rpartition(": ")[2] or "working")
            tell("share", f"{min(progress[1] or 0, 0.99):.2f}")
        last = beat
        with suppress(OSError):
            beat = (folder / "heartbeat").read_bytes()
        if (missed := missed + 1 if beat == last else 0) > _MOST_MISSED:
            job.cancel()
            job.wait()
            return False
