"""The images of a microscope's own file, or of a Leica export, and the choice among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from restore.arrays import Array
from restore.stacks.contents import Contents, Metadata, Planes, checked_count
from restore.stacks.dialects.series import choose_series, left_out_note
from restore.stacks.folders import read_exports
from restore.stacks.vendors import format_of, read_images
from restore.text import printable


def images_of(path: Path) -> Sequence[Contents]:
    """List the images in the order that --series counts.

    There are none for a TIFF or a Zarr, whose readers choose for themselves.
    """
    if path.is_dir():
        return read_exports(path)
    format_ = format_of(path)
    return read_images(path, format_) if format_ else ()


def are_positions(images: Sequence[Contents]) -> bool:
    """Say whether they are scenes of one experiment, and of one size."""
    kinds = {(each.table.shape, each.planes.height, each.planes.width, each.planes.dtype) for each in images}
    return len(kinds) == 1 and all(image.is_scene for image in images)


def choose_image(images: Sequence[Contents], series: int | None, name: str) -> Contents:
    """Give the image that was asked for; else all as positions, or the largest that can be restored."""
    if series is None and len(images) > 1 and are_positions(images):
        return _as_positions(images, name)
    voxels = [0 if each.unfit else each.table.size * each.planes.height * each.planes.width for each in images]
    shapes = list(map(_shape, images))
    chosen = images[index := choose_series(shapes, voxels, series, name)]
    if len(images) == 1:
        return replace(chosen, name="")
    if series is None:
        return replace(chosen, warnings=(*left_out_note(shapes, [index]), *chosen.warnings))
    return chosen


def _shape(image: Contents) -> str:
    named = sorted(zip(image.axes, image.table.shape, strict=True), key=lambda pair: "PTCZ".find(pair[0]))
    lengths = (*(length for _, length in named if length > 1), image.planes.height, image.planes.width)
    return f"{printable(image.name)}, {'×'.join(map(str, lengths))}"


@dataclass(eq=False)
class _JoinedPlanes:
    """Each part has `count` numbers."""

    parts: Sequence[Planes]
    count: int

    def __post_init__(self) -> None:
        self.height, self.width, self.dtype = self.parts[0].height, self.parts[0].width, self.parts[0].dtype

    def read(self, planes: Sequence[int], rows: range, columns: range) -> Array:
        parts, numbers = np.divmod(planes, self.count)
        if (parts == parts[0]).all():
            return self.parts[int(parts[0])].read(numbers.tolist(), rows, columns)
        return np.concatenate([self.read([plane], rows, columns) for plane in planes])


def _as_positions(images: Sequence[Contents], name: str) -> Contents:
    first, count = images[0], max(int(image.table.max()) for image in images) + 1
    checked_count([len(images), first.table.size], name)
    names = Metadata(first.metadata[0].source, position_names=tuple(image.name for image in images))
    return replace(
        first,
        name="",
        planes=_JoinedPlanes([image.planes for image in images], count),
        table=np.stack([image.table + count * index for index, image in enumerate(images)]),
        axes="P" + first.axes,
        metadata=(*first.metadata, names),
        warnings=tuple(dict.fromkeys(warning for image in images for warning in image.warnings)),
    )
