"""Put results where their input lies, and find which voxels a box stands for."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cli.window.reading import KEY, arranged, axes_of, colormap_of, layer_name, scale_of
from cli.window.sources import Source
from restore.arrays import Array
from restore.errors import InputError
from restore.stacks import StackInfo

# Pixels. Without a box, a preview shows so much of the middle of the field.
_USUAL_SIDE = 256


def first_layer(source: Source) -> Any:
    return next(iter(source.layers.values()))


def layer_axes(source: Source) -> str:
    """An RGB layer's colours are no axis to napari."""
    return source.axes[: first_layer(source).ndim]


def placement(source: Source, corner: Mapping[str, float], axes: str | None = None) -> dict[str, Any]:
    """Give the options of a layer whose first voxel is at this `corner` of the source, however that was moved."""
    layer, own = first_layer(source), layer_axes(source)
    moved = layer.affine.inverse(layer.data_to_world([corner.get(axis, 0) for axis in own]))
    kept = [own.index(axis) for axis in axes or own]
    return {
        "scale": np.take(layer.scale, kept),
        "units": [layer.units[at] for at in kept],
        "axis_labels": [layer.axis_labels[at] for at in kept],
        "translate": np.take(moved, kept),
        "rotate": layer.rotate[np.ix_(kept, kept)],
        "shear": layer.shear if len(kept) == layer.ndim else None,
        "affine": layer.affine.affine_matrix[np.ix_([*kept, -1], [*kept, -1])],
    }


def result_layer(
    source: Source, channel: int, frames: Any, kind: str, corner: Mapping[str, float], grid: StackInfo | None = None
) -> tuple[Any, dict[str, Any]]:
    """Give the data and the options for `frames` (position, time, Z, Y, X) of one channel.

    A result on a `grid` of its own, as a deskewed one is, cannot lie on its input.
    """
    axes = axes_of(grid) if grid else layer_axes(source)
    own, is_shared = source.layers.get(channel), "C" in axes
    options = {
        "name": f"{kind} {layer_name(source.name, source.info, channel)}",
        "metadata": {KEY: kind},
        "colormap": colormap_of(source.info, channel) if own is None or first_layer(source).rgb else own.colormap,
        "blending": "translucent" if is_shared else "additive",
        "rgb": False,
    }
    place = scale_of(grid, axes) if grid else placement(source, {**corner, "C": channel})
    return arranged(frames, axes), options | place


def part_in_view(source: Source, point: Array, box: Array | None, planes: int) -> dict[str, slice]:
    """Give the runs of voxels, by axis, of a `box` in the world's Y and X, around the plane that is looked at."""
    layer, axes, info = first_layer(source), layer_axes(source), source.info
    here = dict(zip(axes, layer.world_to_data(point), strict=True))
    part = {
        axis: _around(here.get(axis, 0), count, length)
        for axis, count, length in (("P", 1, info.positions), ("T", 1, info.times), ("Z", planes, info.shape[0]))
    }
    if box is None:
        sides = zip("YX", info.shape[1:], strict=True)
        return part | {axis: _around(length / 2, _USUAL_SIDE, length) for axis, length in sides}
    corners = np.array([layer.world_to_data([*point[:-2], *corner]) for corner in box])
    for axis, length in zip("YX", info.shape[1:], strict=True):
        ends = corners[:, axes.index(axis)]
        # The voxels whose centres lie in the box.
        part[axis] = slice(max(math.ceil(ends.min() - 1e-3), 0), min(math.floor(ends.max() + 1e-3) + 1, length))
        if part[axis].start >= part[axis].stop:
            raise InputError("the box holds no pixel of the image; move it, or drag another")
    return part


def go_to(dims: Any, position: Array) -> None:
    """Move the viewer's sliders to a position in the world's last axes."""
    dims.point = (*dims.point[: -len(position)], *position)[-dims.ndim :]


def _around(middle: float, count: int, length: int) -> slice:
    start = int(np.clip(round(middle) - count // 2, 0, max(length - count, 0)))
    return slice(start, min(start + count, length))
