"""Zeiss CZI: each scene is an image, with its tiles laid out as ZEN shows them."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from restore.arrays import Array
from restore.errors import InputError
from restore.stacks.contents import Contents, checked_count, numbered
from restore.stacks.dialects.ome_xml import parse_xml
from restore.stacks.vendors.libraries import blamed_on, library_bytes
from restore.stacks.vendors.recorded import as_far_as_recorded
from restore.stacks.vendors.zeiss.description import Description, describe, scene_name, unfit
from restore.stacks.vendors.zeiss.file import AXES, PIXEL_TYPES, Rectangle, Subblock, open_czi
from restore.stacks.vendors.zeiss.segments import check_structure
from restore.text import printable

# Blocks, views, directions of illumination, rotations and phases all count as positions.
_OUR_AXES = "PPPPPTCZ"
# One wrong coordinate makes a vast image of zeros. This share of it is far below what any mosaic covers.
_LEAST_COVER = 0.001
_SCATTERED = (
    "has tiles or planes so far apart that nearly all of it is empty; if it is not damaged, save them apart in ZEN"
)


@dataclass(eq=False)
class ScenePlanes:
    """Numbered along AXES, and then by sample."""

    path: Path
    scene: int | None
    area: Rectangle
    indices: list[Array]  # what the file calls each entry of each axis
    present: Array
    samples: int
    dtype: np.dtype[Any]

    def __post_init__(self) -> None:
        self.height, self.width = self.area.height, self.area.width

    def read(self, planes: Sequence[int], rows: range, columns: range) -> Array:
        result = np.zeros((len(planes), len(rows), len(columns)), self.dtype)
        area = Rectangle(self.area.left + columns.start, self.area.top + rows.start, len(columns), len(rows))
        with blamed_on(self.path), open_czi(self.path) as file:
            for out, number in zip(result, planes, strict=True):
                place = np.unravel_index(number // self.samples, self.present.shape)
                if self.present[place]:
                    plane = [int(indices[at]) for indices, at in zip(self.indices, place, strict=True)]
                    pixels = file.pixels(self.scene, plane, area)
                    out[...] = pixels[..., number % self.samples % pixels.shape[-1]]
        return result


def read(path: Path) -> list[Contents]:
    check_structure(path)
    with open_czi(path) as file:
        blocks, text = file.blocks(), file.xml()
    root = parse_xml(text, printable(path))
    if root is None:
        raise ValueError("its metadata is no XML")
    scenes: dict[int | None, list[Subblock]] = {}
    for block in blocks:
        scenes.setdefault(block.scene, []).append(block)
    # A plate's hundreds of scenes have the same channels.
    described = functools.cache(functools.partial(describe, root))
    return [_read_scene(path, root, described, scenes[scene]) for scene in sorted(scenes, key=lambda scene: scene or 0)]


def _read_scene(
    path: Path, root: Element, described: Callable[[tuple[int, ...]], Description], all_blocks: list[Subblock]
) -> Contents:
    blocks = [block for block in all_blocks if block.full_size] or all_blocks
    scene, coordinates = blocks[0].scene, np.array([block.plane for block in blocks]).T
    # A file that was cut out of another may keep its numbers. Gaps within Z stay, or the step would be wrong.
    indices = [np.unique(values) for values in coordinates]
    checked_count([int(np.ptp(indices[-1])) + 1, *map(len, indices[:-1])], printable(path))
    indices[-1] = np.arange(indices[-1][0], indices[-1][-1] + 1)
    present = np.zeros(list(map(len, indices)), bool)
    present[tuple(map(np.searchsorted, indices, coordinates))] = True
    if unknown := {block.pixel_type for block in blocks} - set(PIXEL_TYPES):
        raise InputError(
            f"{printable(path)} holds pixels of type {min(unknown)}, which are not intensities; export TIFF"
        )
    dtypes, samples = zip(*{PIXEL_TYPES[block.pixel_type] for block in blocks}, strict=True)
    tiles = {block.place for block in blocks}
    planes = ScenePlanes(path, scene, _around(tiles), indices, present, max(samples), np.result_type(*dtypes))
    lengths = dict(zip(AXES, present.shape, strict=True))
    channels = np.repeat(indices[AXES.index("C")], planes.samples).tolist()
    metadata, notes = described(tuple(channels))
    # A scale is stated for axes that were not scanned, too.
    metadata = replace(
        metadata, z_um=metadata.z_um if lengths["Z"] > 1 else None, y_um=metadata.y_um if planes.height > 1 else None
    )
    if planes.samples == 3:
        metadata = replace(metadata, channel_colors=((255, 0, 0), (0, 255, 0), (0, 0, 255)) * lengths["C"])
    if len({(block.place, block.plane) for block in blocks}) > np.count_nonzero(present):
        notes += ("its tiles are read as one picture, laid out as in ZEN",)
    present = np.repeat(present[..., None], planes.samples, axis=-1)
    contents = Contents(
        format="Zeiss CZI",
        name=scene_name(root, scene or 0),
        planes=planes,
        table=numbered(present.shape),
        axes=_OUR_AXES + "C",
        files=(path,),
        metadata=(metadata,),
        notes=notes,
        rgb=planes.samples == 3,
        unfit=unfit(root, lengths, planes.height, blocks[0].full_size),
        is_scene=True,
        reader_bytes=library_bytes(
            max(tile.width * tile.height for tile in tiles) * planes.samples * planes.dtype.itemsize
        ),
    )
    if contents.unfit:
        return contents
    contents = as_far_as_recorded(contents, present)
    covered = planes.samples * sum(block.place.width * block.place.height for block in blocks)
    is_empty = covered < _LEAST_COVER * contents.table.size * planes.height * planes.width
    return replace(contents, unfit=_SCATTERED) if is_empty else contents


def _around(tiles: set[Rectangle]) -> Rectangle:
    left, top = min(tile.left for tile in tiles), min(tile.top for tile in tiles)
    right, bottom = max(tile.left + tile.width for tile in tiles), max(tile.top + tile.height for tile in tiles)
    return Rectangle(left, top, right - left, bottom - top)
