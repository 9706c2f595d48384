"""Which voxels of a volume are no measurements, and why, kept in little memory."""

import functools
import zlib
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from restore.arrays import Array, Region

# Most faults are the same in every plane.
_unpacked = functools.lru_cache(maxsize=4)(zlib.decompress)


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
        # By plane, and then by the first row and column of a part of it: its shape, and its labels compressed.
        self._planes: dict[int, dict[tuple[int, int], tuple[tuple[int, ...], bytes]]] = {}
        self._counts: dict[tuple[int, int, int], Array] = {}

    def __bool__(self) -> bool:
        return bool(self._planes)

    def put(self, z: int, block: Region, labels: Array) -> None:
        if labels.any():
            corner = block[1].start, block[2].start
            self._planes.setdefault(z, {})[corner] = labels.shape, zlib.compress(labels.tobytes(), 1)
            self._counts[z, *corner] = np.array([np.count_nonzero(labels == np.uint8(label)) for label in Label])

    def add(self, block: Region, labels: ArrayLike) -> None:
        """On top of those that a block has. They broadcast to its shape."""
        for z, plane in enumerate(np.broadcast_to(labels, [part.stop - part.start for part in block]), block[0].start):
            if plane.any():
                self.put(z, block, np.maximum(self[slice(z, z + 1), *block[1:]][0], plane))

    def counts(self, label: Label, planes: int) -> Array:
        """In each plane."""
        counts = np.zeros(planes, np.int64)
        for (z, _, _), part in self._counts.items():
            counts[z] += part[label]
        return counts

    def __getitem__(self, region: Region) -> Array:
        """The region's slices have a start and a stop. What lies outside the volume counts as measured."""
        out = np.zeros([part.stop - part.start for part in region], np.uint8)
        for z, plane in enumerate(out, region[0].start):
            for corner, (shape, packed) in self._planes.get(z, {}).items():
                low = np.maximum(corner, (region[1].start, region[2].start))
                high = np.minimum(np.add(corner, shape), (region[1].stop, region[2].stop))
                if (low < high).all():
                    labels = np.frombuffer(_unpacked(packed), np.uint8).reshape(shape)
                    place = (region[1].start, region[2].start)
                    plane[*map(slice, low - place, high - place)] = labels[*map(slice, low - corner, high - corner)]
        return out
