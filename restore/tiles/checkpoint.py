"""Finished tiles, kept in a hidden folder beside the output until the output is complete.

It is only a cache, so one of another release or version is never read. `checkpoint.json` holds the format, the version,
a digest of all that shapes the result but the voxels, and the budget that the tiles were planned for. `tile-NAME.npz`
holds `image` and, as JSON in `record`, a digest of the voxels that it was solved from, its statistics, its counts of
excluded voxels and its `check`. `calibration.json` spares a resumed run all fitting.
"""

import json
import logging
import os
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from restore.checks.measures import Check
from restore.errors import InputError
from restore.solvers.driver import Statistics
from restore.solving.volume import Restoration
from restore.tiles.planner import CardRoom

logger = logging.getLogger(__name__)

FORMAT = "mmrestore-checkpoint"
VERSION = 2
_STATISTICS = ("backend", "iterations", "converged", "objective", "seconds", "device")
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Manifest:
    run: str
    memory: int
    cards: CardRoom | None = None


class Checkpoint:
    """It never makes a run fail: what is damaged is solved again, and a full disk only ends the saving."""

    def __init__(self, output: Path) -> None:
        self._output = output
        # Shortened to stay within the 255 bytes that file systems allow.
        name = output.name if len(output.name) <= 50 else f"{output.name[:50]}{zlib.crc32(os.fsencode(output.name)):x}"
        self.folder = output.with_name(f".{name}.checkpoint")
        self._manifest_path = self.folder / "checkpoint.json"
        self.calibration_path = self.folder / "calibration.json"
        # Writes the calibration there. It is called only for a run that keeps its tiles.
        self.keep_calibration: Callable[[], None] = lambda: None
        self._saving: Manifest | None = None
        self._told_of_change = False

    def stored(self) -> Manifest | None:
        with suppress(*_DAMAGE):
            content = json.loads(self._manifest_path.read_bytes())
            if content["version"] == VERSION:
                room = CardRoom(*map(int, content["cards"])) if content["cards"] else None
                return Manifest(content["run"], int(content["memory"]), room)
        return None

    def begin(self, manifest: Manifest, needed_bytes: int, output_bytes: int) -> None:
        """Keep what an earlier run with the same manifest left, and check that there is room for the rest."""
        if self.count() and self.stored() != manifest:
            logger.warning(
                "%s: the input, the settings, the memory or mmrestore have changed; starting over", self._output.name
            )
            self.remove()
        elif self.count():
            logger.info("%s: resuming from %d finished tiles", self._output.name, self.count())
        needed = needed_bytes - sum(path.stat().st_size for path in self._tiles())
        # A TIFF's room is reserved when it is created, but a Zarr takes its own as it goes.
        free = shutil.disk_usage(self.folder.parent).free - (output_bytes if self._output.suffix == ".zarr" else 0)
        self._saving = manifest
        if needed > free:
            self._stop_saving(f"they need {needed / 1e6:,.0f} MB and the disk can spare {max(free, 0) / 1e6:,.0f} MB")
            return
        with suppress(OSError):  # the first tile will tell
            self.folder.mkdir(exist_ok=True)
            self.keep_calibration()

    def load(self, name: str, observed_digest: str) -> Restoration | None:
        with suppress(*_DAMAGE), self._path(name).open("rb") as file, np.load(file) as archive:
            record = json.loads(archive["record"].item())
            if record["observed"] == observed_digest:
                statistics = Statistics(**record["statistics"], history=())
                stored = record["check"].items()
                check = Check(**{name: tuple(value) if isinstance(value, list) else value for name, value in stored})  # type: ignore[arg-type]
                return Restoration(archive["image"], statistics, record["excluded"], check=check)
            if not self._told_of_change:
                logger.warning("%s: the input has changed; the tiles concerned are solved again", self._output.name)
                self._told_of_change = True
        return None

    def save(self, name: str, observed_digest: str, restoration: Restoration) -> None:
        """A file that a kill cuts short fails its checksum, so it needs no temporary name."""
        if self._saving is None:
            return
        statistics = {field: getattr(restoration.statistics, field) for field in _STATISTICS}
        record = {"observed": observed_digest, "statistics": statistics, "excluded": restoration.excluded}
        record["check"] = asdict(restoration.check)
        try:
            if self.stored() != self._saving:
                self.folder.mkdir(exist_ok=True)
                self._manifest_path.write_text(
                    json.dumps({"format": FORMAT, "version": VERSION, **asdict(self._saving)})
                )
            np.savez(self._path(name), image=restoration.image, record=json.dumps(record, default=np.generic.item))
        except OSError as error:
            self.remove()  # the output may need the room
            self._stop_saving(error.strerror or str(error))

    def count(self) -> int:
        return len(self._tiles())

    def remove(self) -> None:
        with suppress(OSError):
            for path in (*self._tiles(), self._manifest_path, self.calibration_path):
                path.unlink(missing_ok=True)
            self.folder.rmdir()

    def _stop_saving(self, cause: str) -> None:
        self._saving = None
        logger.warning("%s: no checkpoints are kept (%s), so a stopped run would start over", self._output.name, cause)

    def _path(self, name: str) -> Path:
        return self.folder / f"tile-{name}.npz"

    def _tiles(self) -> list[Path]:
        return list(self.folder.glob("tile-*.npz"))


@contextmanager
def keep_checkpoint(output: Path | None) -> Iterator[Checkpoint | None]:
    """Give the output's checkpoint, which is removed if the block succeeds. A pipe or a device has none."""
    if output is None or not output.name or output.is_fifo() or output.is_char_device():
        yield None
        return
    checkpoint = Checkpoint(output.resolve())
    try:
        yield checkpoint
    except BaseException as error:
        if checkpoint.count() and not isinstance(error, InputError):
            logger.info(
                "%d finished tiles are kept in %s; the same command resumes", checkpoint.count(), checkpoint.folder
            )
        raise
    checkpoint.remove()
