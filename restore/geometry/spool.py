"""Gather a volume that arrives in blocks, in a temporary file, so that resampling it needs no memory for all of it."""

import math
import tempfile
from pathlib import Path

import numpy as np

from restore.arrays import Array, Region, Shape, region_at
from restore.errors import WorkError
from restore.text import figure


class Spool:
    """Every voxel comes once. It is read as a volume when it `is_whole`."""

    def __init__(self, shape: Shape, folder: Path | None) -> None:
        self.shape, self.dtype = shape, np.dtype(np.float32)
        self._lacking = math.prod(shape)
        # Each block's corner, shape and place in the file.
        self._blocks: list[tuple[Shape, tuple[int, ...], int]] = []
        # It has no name, so not even a killed run leaves it behind.
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    @property
    def is_whole(self) -> bool:
        return not self._lacking

    def add(self, block: Array, corner: Shape) -> None:
        self._blocks.append((corner, block.shape, self._file.tell()))
        try:
            self._file.writelines(np.ascontiguousarray(plane, np.float32).data for plane in block)
            self._file.flush()
        except OSError as error:
            raise WorkError(
                f"cannot write a temporary file for resampling: {error.strerror}; make room for "
                f"{figure(4e-9 * math.prod(self.shape), 2)} GB more beside the output"
            ) from error
        self._lacking -= block.size

    def close(self) -> None:
        self._file.close()

    def __getitem__(self, region: Region, /) -> Array:
        start, stop = np.array([(run.start, run.stop) for run in region]).T
        out = np.empty(stop - start, np.float32)
        for corner, shape, offset in self._blocks:
            low, high = np.maximum(start, corner), np.minimum(stop, np.add(corner, shape))
            if (low < high).all():
                # Mapped anew each time, so that what was read does not stay resident.
                block = np.memmap(self._file, np.float32, "r", offset, shape)
                out[region_at(low - start, high - low)] = block[region_at(low - corner, high - low)]
        return out
