"""What `mmrestore trend` does: gather the checks in a folder, and write their page and their table."""

import json
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from cli.outputs import check_outputs
from cli.reports.trend import trend_page
from cli.reports.trend_table import Entry, by_lens_and_channel, latest, trend_csv
from cli.streams import is_stdout
from psf.beads.check.record import FAIL
from psf.beads.check.stored import is_psf_file, stored_checks
from psf.decoding import FORMAT, FormatError
from psf.file import LARGEST_FILE_BYTES
from restore.errors import InputError
from restore.stacks.output.atomic import atomic_path
from restore.stacks.plane_names import natural_order

logger = logging.getLogger(__name__)

_FIRST_BYTES = 200  # a PSF file names its format within these


def run(folder: Path, page: Path | None, table: Path | None, overwrite: bool) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give the folder that holds the PSF files")
    page = page or folder / "trend.html"
    table = table or (folder / "trend.csv" if is_stdout(page) else page.parent / f"{page.stem}.csv")
    inputs = sorted(_json_files(folder), key=lambda path: natural_order(str(path)))
    check_outputs({"the page (-o)": (page, "text"), "--table": (table, "text")}, overwrite, inputs)
    entries, left_out = _gather(folder, inputs)
    if not entries:
        raise InputError(
            f"{folder} holds no PSF file from beads; make one with psf-fit BEADS -o {folder / 'NAME.json'}"
        )
    texts = {page: trend_page(folder.resolve().name, entries, left_out).html(), table: trend_csv(entries)}
    # Both files take their names only when both are written.
    with ExitStack() as files:
        for path, text in texts.items():
            if not is_stdout(path):
                files.enter_context(atomic_path(path, overwrite, inputs, late=True)).write_bytes(text.encode())
    for path in filter(is_stdout, texts):
        sys.stdout.buffer.write(texts[path].encode())
    _announce(entries, [path for path in texts if not is_stdout(path)])


def _json_files(folder: Path) -> Iterator[Path]:
    def unreadable(error: OSError) -> None:
        logger.warning(f"{error.filename} is left out: {error.strerror}")

    for parent, folders, names in os.walk(folder, onerror=unreadable):
        folders[:] = [name for name in folders if not (name.startswith(".") or name.lower().endswith(".zarr"))]
        paths = (Path(parent, name) for name in names if name.lower().endswith(".json") and not name.startswith("."))
        yield from filter(Path.is_file, paths)


def _gather(folder: Path, paths: list[Path]) -> tuple[list[Entry], list[str]]:
    """Give the checks, and a line for each PSF file that has none. Other JSON files are passed over."""
    entries, left_out = [], []
    for path in paths:
        name = path.relative_to(folder).as_posix()
        try:
            if is_psf_file(document := _document(path)):
                entries += [Entry(name, stored) for stored in stored_checks(document)]
            else:
                logger.debug(f"{name} is no PSF file")
        except FormatError as error:
            left_out.append(f"{name} is left out, since it {error}")
            logger.warning(left_out[-1])
    return entries, left_out


def _document(path: Path) -> object:
    try:
        content = path.read_bytes() if path.stat().st_size <= LARGEST_FILE_BYTES else b""
    except OSError as error:
        raise FormatError(f"cannot be read ({error.strerror})") from None
    try:
        return json.loads(content)
    except (ValueError, RecursionError):
        if FORMAT.encode() in content[:_FIRST_BYTES]:
            raise FormatError("is damaged") from None
        return None


def _announce(entries: list[Entry], written: list[Path]) -> None:
    logger.info(f"read {len({entry.file for entry in entries})} PSF file(s); wrote {' and '.join(map(str, written))}")
    if undated := {entry.file for entry in entries if not entry.check.acquired}:
        logger.info(
            f"those with no date ({len(undated)}) are shown apart; run psf-fit on their beads again, with --date"
        )
    for title, group in by_lens_and_channel(entries).items():
        if (last := latest(group)) and last.check.verdict == FAIL:
            logger.warning(f"{title} failed its latest check ({last.file})")
