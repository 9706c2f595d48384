"""A CZI file's directory, XML and pixels, through Zeiss's library or, where that has no wheel, through czifile."""

import importlib.util
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from restore.arrays import Array

# By the number that the format gives each type of pixel: the type of a sample, and how many a pixel has.
PIXEL_TYPES = {0: ("u1", 1), 1: ("u2", 1), 2: ("f4", 1), 3: ("u1", 3), 4: ("u2", 3), 8: ("f4", 3)}
AXES = "BVIRHTCZ"


class Rectangle(NamedTuple):
    left: int
    top: int
    width: int
    height: int


@dataclass(frozen=True, slots=True)
class Subblock:
    """One tile of one plane."""

    scene: int | None
    plane: tuple[int, ...]  # along AXES
    place: Rectangle
    pixel_type: int
    full_size: bool  # not a level of a pyramid


class ZeissFile:
    def __init__(self, path: Path) -> None:
        from pylibCZIrw.czi import CziReader

        self._reader = CziReader(str(path))

    def close(self) -> None:
        self._reader.close()

    def xml(self) -> str:
        return str(self._reader.raw_metadata)

    def blocks(self) -> list[Subblock]:
        blocks = []

        def take(_: int, entry: Any) -> bool:
            at, box, stored = entry.coordinate.to_dict(), entry.logicalRect, entry.physicalSize
            plane, full_size = tuple(at.get(axis, 0) for axis in AXES), (stored.w, stored.h) == (box.w, box.h)
            place = Rectangle(box.x, box.y, box.w, box.h)
            blocks.append(Subblock(at.get("S"), plane, place, int(entry.pixelType), full_size))
            return True

        self._reader.enumerate_subblocks(take)
        return blocks

    def pixels(self, scene: int | None, plane: Sequence[int], area: Rectangle) -> Array:
        """Give rows, columns and samples, with red first. Where tiles overlap the later one shows."""
        return np.asarray(self._reader.read(area, dict(zip(AXES, plane, strict=True)), scene))[..., ::-1]


class PortableFile:
    """The same, in pure Python."""

    def __init__(self, path: Path) -> None:
        from czifile import CziFile

        self._file = CziFile(path)
        self._entries = sorted(self._file.subblock_directory, key=lambda entry: entry.mosaic_index)
        self._tiles: dict[object, list[tuple[Rectangle, Any]]] = {}
        for block, entry in zip(self.blocks(), self._entries, strict=True):
            if block.full_size:
                self._tiles.setdefault((block.scene, block.plane), []).append((block.place, entry))

    def close(self) -> None:
        self._file.close()

    def xml(self) -> str:
        return str(self._file.metadata())

    def blocks(self) -> list[Subblock]:
        blocks = []
        for entry in self._entries:
            at, size = (dict(zip(entry.dims, values, strict=True)) for values in (entry.start, entry.shape))
            scene, plane = entry.scene_index if entry.scene_index >= 0 else None, [at.get(axis, 0) for axis in AXES]
            place = Rectangle(at["X"], at["Y"], size["X"], size["Y"])
            blocks.append(
                Subblock(scene, tuple(plane), place, int(entry.pixel_type), entry.shape == entry.stored_shape)
            )
        return blocks

    def pixels(self, scene: int | None, plane: Sequence[int], area: Rectangle) -> Array:
        tiles = self._tiles[scene, tuple(plane)]
        dtype, samples = PIXEL_TYPES[tiles[0][1].pixel_type]
        result = np.zeros((area.height, area.width, samples), dtype)
        for place, entry in tiles:
            down, right = place.top - area.top, place.left - area.left
            target = result[max(down, 0) : max(down + place.height, 0), max(right, 0) : max(right + place.width, 0)]
            if target.size:
                tile = entry.read_segment_data(self._file).data().reshape(place.height, place.width, samples)
                target[...] = tile[max(-down, 0) :, max(-right, 0) :][: target.shape[0], : target.shape[1]]
        return result


def open_czi(path: Path) -> closing[ZeissFile | PortableFile]:
    return closing(ZeissFile(path) if importlib.util.find_spec("pylibCZIrw") else PortableFile(path))
