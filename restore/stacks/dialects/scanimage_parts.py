"""ScanImage starts a new file after a set number of frames, wherever in a volume that falls."""

import re
from dataclasses import dataclass
from pathlib import Path

from restore.stacks.tiff.file import Tiff, open_tiff
from restore.stacks.tiff.pages import Page

_FRAME = re.compile(r"frameNumberAcquisition *= *([0-9]{1,12})")


@dataclass(frozen=True)
class Part:
    """Pages that follow each other in an acquisition."""

    path: Path
    # How many of the acquisition's pages come before them.
    start: int
    pages: list[Page | None]

    @property
    def stop(self) -> int:
        return self.start + len(self.pages)


def whole_volumes(tiff: Tiff, channels: int, averaged: int, period: int) -> Part:
    """Give the file's pages, with those of its neighbours as far as volumes of `period` pages run on."""
    parts = [_part(tiff, channels, averaged)]

    def neighbour(path: Path, by: int) -> Part | None:
        counter = re.fullmatch(r"(.*_)([0-9]{1,9})", path.stem)
        other = counter and path.with_stem(f"{counter[1]}{int(counter[2]) + by:0{len(counter[2])}d}")
        if not (other and other.is_file()):
            return None
        with open_tiff(other) as opened:
            return _part(opened, channels, averaged)

    while parts[0].start % period and (before := neighbour(parts[0].path, -1)) and before.stop == parts[0].start:
        parts.insert(0, before)
    while parts[-1].stop % period and (after := neighbour(parts[-1].path, 1)) and after.start == parts[-1].stop:
        parts.append(after)
    return Part(parts[0].path, parts[0].start, [page for part in parts for page in part.pages])


def _part(tiff: Tiff, channels: int, averaged: int) -> Part:
    def number(index: int) -> int | None:
        found = index < len(tiff.pages) and _FRAME.search(str(tiff.tags(index).valueof(270)))
        return int(found[1]) if found else None

    first = number(0) or 1
    # The numbers may count the scans, or the averages that were saved of them.
    step = 1 if averaged == 1 or number(channels) == first + 1 else averaged
    return Part(tiff.path, (first - 1) // step * channels, list(tiff.pages))
