"""Opening a stack, whatever its format."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, cast, get_args

from restore.arrays import Array
from restore.errors import InputError
from restore.stacks import limits
from restore.stacks.axes import Arrangement, arrange, refuse_incomplete
from restore.stacks.contents import Contents, Metadata
from restore.stacks.dialects import read_tiff
from restore.stacks.folders import read_planes, with_export_metadata
from restore.stacks.info import StackInfo, VoxelSize, ZOrder
from restore.stacks.inputs import find_inputs
from restore.stacks.projects import choose_image, images_of
from restore.stacks.skew import Skew
from restore.stacks.stack import Stack
from restore.stacks.vendors import format_of
from restore.stacks.zarr_input import is_zarr, read_zarr
from restore.text import printable

logger = logging.getLogger(__name__)


def open_stack(
    path: str | os.PathLike[str],
    *,
    axes: str | None = None,
    voxel_um: Sequence[float | None] | None = None,
    z_order: str | None = None,
    skew_angle: float | None = None,
    skew_axis: str | None = None,
    series: int | None = None,
    quiet: bool = False,
) -> Stack:
    """Read a stack's description; its voxels are read when they are asked for.

    `axes`, `voxel_um`, `z_order` and the skew overrule the file. `series`, from 1, picks one image of a file with
    several. What had to be assumed is in `info.notes`, and is logged unless `quiet`.
    """
    path = Path(path)
    name = printable(path)
    contents = _read_contents(path, series, as_one=axes is not None)
    arrangement = arrange(contents, name, axes)
    info = _describe(contents, arrangement, _given_voxel(voxel_um), _given_order(z_order)).skewed(skew_angle, skew_axis)
    limits.CHANNELS.check(info.channels, name)
    # A codec that is missing, or that was not what the header says, should show before any long work.
    contents.planes.read([int(arrangement.table.flat[0])], range(1), range(1))
    for note in () if quiet or info.unfit else info.notes:
        amiss = note in contents.warnings + arrangement.warnings
        logger.log(logging.WARNING if amiss else logging.INFO, "%s: %s", name, note)
    return Stack(
        path, contents.files + contents.companions, info, contents.planes, arrangement.table, contents.reader_bytes
    )


def read_array(path: str | os.PathLike[str]) -> tuple[Array, VoxelSize, Skew | None]:
    """Read a small file whole, in stored order without its axes of length 1, whatever they are called: for PSFs.

    Only a negative Z step or a reversed scan changes the order, so that the shallowest plane is the first.
    """
    path = Path(path)
    contents = _read_contents(path, None)
    refuse_incomplete(contents, printable(path))
    planes, table = contents.planes, contents.table.squeeze()
    # Only a TIFF's fourth axis is a kernel for each plane.
    others = [size for axis, size in zip(contents.axes, contents.table.shape, strict=True) if axis not in "Z?"]
    if (math.prod(others) > 1 or contents.unfit) and format_of(path):
        raise InputError(f"{printable(path)} is not a single volume; make a PSF file of it with psf-fit")
    limits.KERNEL_VOXELS.check(table.size * planes.height * planes.width, printable(path))
    array = planes.read(table.ravel().tolist(), range(planes.height), range(planes.width))
    figures, _ = _most_trusted(contents.metadata, {})
    skew = figures.get("skew")
    if skew.angle_deg < 0 if skew else figures.get("z_order") == "deep-first":
        array, skew = array[::-1], skew and replace(skew, angle_deg=-skew.angle_deg)
    return array.reshape(*table.shape, planes.height, planes.width), _take_voxel(figures), skew


def _read_contents(path: Path, series: int | None, as_one: bool = False) -> Contents:
    """With `as_one`, a folder's planes are one stack, whichever images they were exported from."""
    name = printable(path)
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{name} does not exist; check the path") from None
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}; check the path and its permissions") from error
    if not (path.is_file() or path.is_dir()):
        raise InputError(f"{name} is neither a file nor a folder; to read from a pipe, give -")
    if is_zarr(path):
        return read_zarr(path, series)
    if not (as_one and series is None and path.is_dir()) and (images := images_of(path)):
        return choose_image(images, series, name)
    if path.is_file():
        return with_export_metadata(read_tiff(path, series), [path])
    if contents := read_planes(path):
        return contents
    first, *others = find_inputs([path])
    if others:
        raise InputError(f"{name} holds {len(others) + 1} separate images; name one, such as {printable(first.path)}")
    return _read_contents(first.path, series)


def _given_voxel(voxel_um: Sequence[float | None] | None) -> Metadata:
    sizes = (None, None, None) if voxel_um is None else voxel_um
    if len(sizes) != 3 or not all(size is None or (math.isfinite(size) and size > 0) for size in sizes):
        raise InputError(f"--voxel-size {','.join(map(str, sizes))} is no size; give three lengths above 0, as Z,Y,X")
    z, y, x = (None if size is None else float(size) for size in sizes)
    return Metadata("--voxel-size", z, y, x)


def _given_order(z_order: str | None) -> Metadata:
    if z_order not in (None, *get_args(ZOrder)):
        raise InputError(f"--z-order {printable(z_order)} is unknown; choose from {', '.join(get_args(ZOrder))}")
    return Metadata("--z-order", z_order=cast(ZOrder | None, z_order))


def _describe(contents: Contents, arrangement: Arrangement, given: Metadata, order: Metadata) -> StackInfo:
    positions, times, channels, depth = arrangement.table.shape
    lengths = {"channel_names": channels, "channel_colors": channels, "optics": channels, "position_names": positions}
    figures, sources = _most_trusted((given, order, *contents.metadata), lengths)
    # A note that offers an option has had its answer once the option is given.
    answered = {"--axes": arrangement.source == "--axes", "--voxel-size": given.z_um}
    notes = tuple(note for note in contents.notes if not any(answered[key] and key in note for key in answered))
    if depth > 1 and figures.get("z_order") == "deep-first" and not order.z_order and "skew" not in figures:
        notes += ("its Z runs backwards, so the first plane is taken for the deepest; --z-order overrules this",)
    unfit = "" if answered["--axes"] and "--axes" in contents.unfit else contents.unfit
    notes += (f"it {unfit}",) if unfit else ()
    return StackInfo(
        shape=(depth, contents.planes.height, contents.planes.width),
        dtype=contents.planes.dtype.name,
        positions=positions,
        times=times,
        channels=channels,
        voxel_um=_take_voxel(figures),
        format=contents.format,
        name=contents.name,
        rgb=contents.rgb and channels % 3 == 0 and arrangement.source != "--axes",
        unfit=unfit,
        sources={"axes": arrangement.source, **sources},
        notes=contents.warnings + arrangement.warnings + notes + arrangement.notes,
        **figures,
    )


def _most_trusted(metadata: Sequence[Metadata], lengths: dict[str, int]) -> tuple[dict[str, Any], dict[str, str]]:
    """Give the first value given for each figure, and its source. A list that does not fit the axes is passed over."""
    figures, sources = {}, {}
    for part in reversed(metadata):
        for name in (field.name for field in fields(part) if field.name != "source"):
            value = getattr(part, name)
            if (len(value) == lengths.get(name) and any(value)) if isinstance(value, tuple) else value:
                figures[name], sources[name] = value, part.source
    return figures, sources


def _take_voxel(figures: dict[str, Any]) -> VoxelSize:
    return (figures.pop("z_um", None), figures.pop("y_um", None), figures.pop("x_um", None))
