"""Which voxels of a volume are no measurements, and why, kept in little memory."""

import itertools
import zlib
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from restore.arrays import Array, Region

# The side of the pieces that are compressed, so that a small region costs little to read.
_PIECE = 256


class Label(IntEnum):
    """Of two reasons, the later one holds."""

    MEASURED = 0
    # Beside a fill and mixed with it, or a copy of the plane before.
    DOUBTFUL = 1
    DARK = 2
    FILLED = 3
    NAN = 4


class Labels:
    def __init__(self) -> None:
        # By plane, and then by the first row and column of a piece of it: its shape, and its labels compressed.
        self._planes: dict[int, dict[tuple[int, int], tuple[tuple[int, ...], bytes]]] = {}
        # By plane, and the first row and column of a block.
        self._counts: dict[tuple[int, int, int], Array] = {}

    def __bool__(self) -> bool:
        return bool(self._planes)

    def put(self, z: int, block: Region, labels: Array) -> None:
        """Label one plane of a block. Blocks do not overlap, and a label is never taken back."""
        counts = np.zeros(len(Label), np.int64)
        for y, x in itertools.product(*(range(0, length, _PIECE) for length in labels.shape)):
            if (piece := labels[y : y + _PIECE, x : x + _PIECE].copy()).any():
                corner = block[1].start + y, block[2].start + x
                self._planes.setdefault(z, {})[corner] = piece.shape, zlib.compress(piece.tobytes(), 1)
                counts += [np.count_nonzero(piece == np.uint8(label)) for label in Label]
        self._counts[z, block[1].start, block[2].start] = counts

    def add(self, block: Region, labels: ArrayLike) -> None:
        """Add labels on top of those that a block has. They broadcast to its shape."""
        if not np.any(labels):
            return
        for z, plane in enumerate(np.broadcast_to(labels, [part.stop - part.start for part in block]), block[0].start):
            if plane.any():
                self.put(z, block, np.maximum(self[slice(z, z + 1), *block[1:]][0], plane))

    def counts(self, label: Label, planes: int) -> Array:
        """Count the voxels with this label in each plane."""
        counts = np.zeros(planes, np.int64)
        for (z, _, _), part in self._counts.items():
            counts[z] += part[label]
        return counts

    def __getitem__(self, region: Region) -> Array:
        """The region's slices have a start and a stop. What lies outside the volume counts as measured."""
        out = np.zeros([part.stop - part.start for part in region], np.uint8)
        rows, columns = region[1:]
        for z, plane in enumerate(out, region[0].start):
            for (y, x), (shape, packed) in self._planes.get(z, {}).items():
                top, bottom = max(y, rows.start), min(y + shape[0], rows.stop)
                left, right = max(x, columns.start), min(x + shape[1], columns.stop)
                if top < bottom and left < right:
                    piece = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(shape)
                    place = plane[top - rows.start : bottom - rows.start, left - columns.start : right - columns.start]
                    place[...] = piece[top - y : bottom - y, left - x : right - x]
        return out
