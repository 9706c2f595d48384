"""What a panel can work on: a file that our reader opened, or any other image layer, which is saved as a file first."""

import itertools
import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import tifffile
from napari.layers import Image

from cli.calling import Job
from cli.restoring.names import as_file_name
from cli.window.reading import KEY, Origin, axes_of, sample_path
from restore.arrays import Array, Shape
from restore.errors import InputError
from restore.stacks import StackInfo, open_stack
from restore.stacks.folders import stack_name
from restore.stacks.info import VoxelSize
from restore.text import printable


@dataclass(frozen=True)
class FileSource:
    path: Path
    series: int | None
    # By channel.
    layers: dict[int, Any]
    info: StackInfo

    @property
    def axes(self) -> str:
        return axes_of(self.info)

    @property
    def name(self) -> str:
        return stack_name(self.path) + (f"_{as_file_name(self.info.name) or self.series}" if self.series else "")

    @property
    def folder(self) -> Path:
        """Results go beside the data, unless that is our own installation or cannot be written to."""
        is_usable = self.path != sample_path() and os.access(self.path.parent, os.W_OK)
        return self.path.parent if is_usable else Path.home()

    @property
    def arguments(self) -> list[str]:
        return [str(self.path), *(["--series", str(self.series)] if self.series else [])]

    shown_arguments = arguments

    def prepare(self, job: Job, *, afresh: bool) -> None:
        """Do nothing, since the command reads the file itself."""


class LayerSource:
    """A layer's array may be anything that was done to a file, so it is the array that is restored."""

    def __init__(self, layer: Any, axes: str) -> None:
        self.axes, self.name = axes, as_file_name(layer.name) or "layer"
        self.data = _finest(layer)
        if len(axes) != self.data.ndim or len(set(axes)) < len(axes) or not set("YX") <= set(axes) <= set("TCZYX"):
            lengths = " × ".join(map(str, self.data.shape))
            raise InputError(
                f"the layer has the shape {lengths}; name each of its axes under “Axes” with one of T, C, Z, Y and X"
            )
        sizes = dict.fromkeys("TCZ", 1) | dict(zip(axes, self.data.shape, strict=True))
        self.info = StackInfo(
            shape=cast(Shape, tuple(sizes[axis] for axis in "ZYX")),
            times=sizes["T"],
            channels=sizes["C"],
            voxel_um=_voxel_um(layer, axes),
            rgb=layer.rgb,
        )
        if not any(self.info.voxel_um) and (recorded := _file_behind(layer)):
            self.info = replace(self.info, voxel_um=recorded.voxel_um)
        self.layers = dict.fromkeys(range(sizes["C"]), layer)
        beside = Path(layer.source.path or "").parent
        self.folder = beside if beside.is_absolute() and os.access(beside, os.W_OK) else Path.home()
        self.path = folder_for(self) / f"{self.name}.ome.tif"
        # In a terminal, the layer's stand-in is the layer saved as a file.
        self.arguments, self.shown_arguments = [str(self.path)], [self.path.name]

    def prepare(self, job: Job, *, afresh: bool) -> None:
        """Save the array in its own type, plane by plane."""
        if self.path.exists() and not afresh:
            return
        dtype, info = np.dtype(self.data.dtype).newbyteorder("="), self.info
        if dtype.kind not in "buif":
            raise InputError(f"the layer holds {dtype}; give one of real numbers")
        if dtype.kind == "b" or dtype.name in ("int64", "uint64", "float16"):  # OME has none of these
            dtype = np.dtype(np.float32)
        shape = info.times, info.channels, *info.shape

        def planes() -> Iterator[Array]:
            for done, place in enumerate(itertools.product(*map(range, shape[:3]))):
                job.advance("Reading the layer", done / math.prod(shape[:3]))
                at: dict[str, int | slice] = dict(zip("TCZ", place, strict=True))
                plane = np.asarray(self.data[tuple(at.get(axis, slice(None)) for axis in self.axes)], dtype)
                yield plane.T if self.axes.index("X") < self.axes.index("Y") else plane

        partial = self.path.with_suffix(".partial")
        options: dict[str, Any] = {"bigtiff": True, "ome": True, "photometric": "minisblack"}
        sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", info.voxel_um, strict=True) if size}
        tifffile.imwrite(partial, planes(), shape=shape, dtype=dtype, metadata={"axes": "TCZYX"} | sizes, **options)
        partial.replace(self.path)


Source = FileSource | LayerSource


def folder_for(owner: object) -> Path:
    """Make a temporary folder that lasts as long as its owner."""
    folder = Path(tempfile.mkdtemp(prefix="mmrestore-"))
    weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
    return folder


def candidates(layers: Sequence[Any]) -> dict[str, list[Any]]:
    """Group the image layers by what they show, under titles to choose from. Our own results are left out."""
    groups: dict[object, list[Any]] = {}
    for layer in layers:
        if isinstance(layer, Image) and not isinstance(layer.metadata.get(KEY), str):
            origin = origin_of(layer)
            groups.setdefault((origin.path, origin.series) if origin else layer.unique_id, []).append(layer)
    titled: dict[str, list[Any]] = {}
    for group in groups.values():
        origin = origin_of(group[0])
        title = origin.path.name + f", image {origin.series}" * bool(origin.series) if origin else group[0].name
        titled[printable(f"{title} ({len(titled) + 1})" if printable(title) in titled else title)] = group
    return titled


def named_beads(info: StackInfo) -> list[int]:
    """List the channels whose names say that they hold beads."""
    return [at for at in range(info.channels) if "bead" in info.channel_name(at).casefold()]


def origin_of(layer: Any) -> Origin | None:
    origin = layer.metadata.get(KEY)
    return origin if isinstance(origin, Origin) and getattr(layer.data, "name", None) == origin.array_name else None


def source_of(layers: Sequence[Any], axes: str) -> Source:
    """The `axes` are only for a layer that is not ours."""
    if not (origin := origin_of(layers[0])):
        return LayerSource(layers[0], axes)
    info = open_stack(origin.path, series=origin.series, quiet=True).info
    return FileSource(origin.path, origin.series, {each.metadata[KEY].channel: each for each in layers}, info)


def likely_axes(layer: Any) -> str:
    """Go by the layer's labels, or by the file that it came from. More than three axes are never guessed."""
    shape, colours = layer.level_shapes[0][: layer.ndim], "C" if layer.rgb else ""
    labels = "".join(str(label)[:1].upper() for label in layer.axis_labels)
    if set(labels) <= set("TCZYX"):
        return labels + colours
    if recorded := _file_behind(layer):
        sizes = {"T": recorded.times, "C": recorded.channels, "Z": recorded.shape[0]}
        matches = [[axis for axis, size in sizes.items() if size == length] for length in shape[:-2]]
        if all(len(each) == 1 for each in matches):
            return "".join(each[0] for each in matches) + "YX" + colours
    return "ZYX"[-len(shape) :] + colours if len(shape) <= 3 else ""


def _finest(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def _file_behind(layer: Any) -> StackInfo | None:
    """napari's own reader keeps a TIFF's voxels, but not their size."""
    with suppress(Exception):
        info = open_stack(layer.source.path, quiet=True).info
        if info.voxels == math.prod(_finest(layer).shape) and info.shape[2] == layer.level_shapes[0][layer.ndim - 1]:
            return info
    return None


def _voxel_um(layer: Any, axes: str) -> VoxelSize:
    """Most readers scale a layer in µm without saying so. A scale of 1 with no unit is no voxel size."""
    steps = {axis: (abs(float(step)), unit) for axis, step, unit in zip(axes, layer.scale, layer.units, strict=False)}
    # A scale such as (3, 1, 1) only gives the voxel its shape.
    is_scaled = steps.get("X", (1,))[0] != 1

    def size_um(axis: str) -> float | None:
        step, unit = steps.get(axis, (1.0, None))
        if unit is not None and unit.is_compatible_with("um"):
            return float((step * unit).to("um").magnitude)
        return step if is_scaled and axis in steps else None

    return size_um("Z"), size_um("Y"), size_um("X")
