"""Reading OME-Zarr, versions 0.1 to 0.6: the full-resolution level of each image."""

import json
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from restore.arrays import Array
from restore.errors import InputError
from restore.stacks import limits
from restore.stacks.contents import UNNAMED, Contents, Metadata, checked_count
from restore.stacks.dialects.series import choose_series, left_out_note
from restore.stacks.info import Color
from restore.stacks.provenance import recorded_microscope
from restore.stacks.units import length_um, time_s, z_order
from restore.stacks.zarr_groups import attributes_of, collection_metadata, image_folders, inside, read_json
from restore.text import printable

_MARKERS = ("zarr.json", ".zattrs", ".zgroup", ".zarray")
_AXES = {"t": "T", "time": "T", "c": "C", "channel": "C", "z": "Z"}


def is_zarr(path: Path) -> bool:
    return any(os.access(path / marker, os.F_OK) for marker in _MARKERS)


class ZarrPlanes:
    """The planes of arrays that are alike, numbered array by array."""

    def __init__(self, name: str, arrays: Sequence[Any]) -> None:
        self._name, self._arrays = name, arrays
        *outer, self.height, self.width = arrays[0].shape
        self._outer = (len(arrays), *outer)
        self.dtype: np.dtype[Any] = np.dtype(arrays[0].dtype).newbyteorder("=")

    def read(self, planes: Sequence[int], rows: range, columns: range) -> Array:
        indices = [axis.tolist() for axis in np.unravel_index(planes, self._outer)]
        varying = [axis for axis, values in enumerate(indices) if len(set(values)) > 1]
        if varying and (len(varying) > 1 or varying == [0]):
            return np.concatenate([self.read([plane], rows, columns) for plane in planes])
        # One request for all planes, so that a chunk that spans several is decoded once.
        selection = [np.array(values) if axis in varying else values[0] for axis, values in enumerate(indices)]
        rectangle = (slice(rows.start, rows.stop), slice(columns.start, columns.stop))
        try:
            block = self._arrays[indices[0][0]].oindex[(*selection[1:], *rectangle)]
        except MemoryError:
            raise
        except Exception as error:  # each codec has exceptions of its own
            raise InputError(f"{self._name} has a damaged chunk ({printable(error)[:120]}); copy it again") from error
        return np.asarray(block, self.dtype).reshape(len(planes), len(rows), len(columns))


def read_zarr(path: Path, series: int | None) -> Contents:
    name = printable(path)
    try:
        return _read_images(path, name, series)
    except InputError:
        raise
    except Exception as error:  # the metadata may hold anything
        raise InputError(
            f"{name} is damaged or is no OME-Zarr image ({printable(error)[:120]}); copy it again"
        ) from error


def _read_images(path: Path, name: str, series: int | None) -> Contents:
    images = image_folders(path, name)
    attributes = [attributes_of(image) for image in images]
    pyramids = [each.get("multiscales", [{}])[0] for each in attributes]
    levels = [pyramid.get("datasets", [{"path": ""}])[0] for pyramid in pyramids]
    arrays = [_open_array(inside(image, level["path"]), name) for image, level in zip(images, levels, strict=True)]
    shapes = ["×".join(map(str, array.shape)) for array in arrays]
    chosen = choose_series(shapes, [array.size for array in arrays], series, name)
    kinds = [(array.shape, array.dtype, _scale(level)) for array, level in zip(arrays, levels, strict=True)]
    used = [chosen] if series else [index for index, kind in enumerate(kinds) if kind == kinds[chosen]]
    array, pyramid = arrays[chosen], pyramids[chosen]
    axes = _axes(pyramid, array)
    if len(axes) != array.ndim:
        raise InputError(
            f"{name} names {len(axes)} axes for an array of {array.ndim}; give the path of that array, with --axes"
        )
    if [axis["name"].lower() for axis in axes[-2:]] not in (["y", "x"], ["", ""]):
        raise InputError(f"{name} does not end in the axes y and x, as OME-Zarr must; save it anew")
    sizes = [len(used), *array.shape[:-2]]
    letters = [_AXES.get(axis["name"].lower()) or _AXES.get(axis.get("type", ""), UNNAMED) for axis in axes[:-2]]
    channels = attributes[chosen].get("omero", {}).get("channels", [])
    # From version 0.6 on, the image's own transformations lead to other coordinate systems than its own.
    common = [] if "coordinateSystems" in pyramid else _scale(pyramid)
    scales = (_scale(levels[chosen]) or [0] * len(axes), common or [1] * len(axes))
    described, warnings = collection_metadata([images[index] for index in used])
    steps = {}
    if all(_is_scale(scale, len(axes)) for scale in scales):
        named = zip([*letters, "Y", "X"], axes, *scales, strict=True)
        steps = {letter: (own * shared, axis.get("unit")) for letter, axis, own, shared in named}
    else:
        warnings += (f"its scale is not one number for each of its {len(axes)} axes, so it gives no voxel size",)
    z, y, x = (length_um(*steps.get(axis, (0, None))) for axis in "ZYX")
    metadata = Metadata(
        "OME-Zarr metadata",
        z,
        y,
        x,
        frame_interval_s=time_s(*steps.get("T", (0, None))),
        channel_names=tuple(str(channel.get("label") or "") for channel in channels),
        channel_colors=tuple(_color(str(channel.get("color"))) for channel in channels),
        z_order=z_order(steps.get("Z", (0,))[0]),
        position_names=tuple(str(pyramids[index].get("name") or "") for index in used) if len(used) > 1 else (),
    )
    return Contents(
        format="OME-Zarr",
        planes=ZarrPlanes(name, [arrays[index] for index in used]),
        table=np.arange(checked_count(sizes, name)).reshape(sizes),
        axes="P" + "".join(letters),
        files=(path,),
        metadata=(metadata, *recorded_microscope(json.dumps(attributes_of(path).get("mmrestore"))), *described),
        warnings=warnings if series else warnings + left_out_note(shapes, used),
    )


def _open_array(folder: Path, name: str) -> Any:
    import zarr

    header = read_json(folder / "zarr.json") or read_json(folder / ".zarray")
    if "pickle" in json.dumps([header.get(key) for key in ("compressor", "filters", "codecs")]):
        raise InputError(f"{name} is stored as Python pickles, which can run code when read; save it anew")
    array = zarr.open_array(folder, mode="r")
    # OME-Zarr nested its chunks in folders before Zarr had a key to say so; zarr would find none, and give zeros.
    if header["zarr_format"] == 2 and "dimension_separator" not in header and _has_numbered_folders(folder):
        array = zarr.Array.from_dict(array.store_path, header | {"dimension_separator": "/"})
    if array.ndim < 2 or np.dtype(array.dtype).kind not in "uif" or not array.size:
        raise InputError(f"{name} holds no image of intensities; check the path")
    limits.SIDE.check(max(array.shape[-2:]), name)
    limits.BLOCK_BYTES.check(math.prod(array.chunks) * np.dtype(array.dtype).itemsize, name)
    return array


def _has_numbered_folders(folder: Path) -> bool:
    return any(entry.name.isdecimal() and entry.is_dir() for entry in folder.iterdir())


def _axes(pyramid: dict[str, Any], array: Any) -> list[dict[str, str]]:
    """Before version 0.3 the axes were always these five, and before 0.4 they were bare names."""
    names = list("tczyx") if pyramid and array.ndim == 5 else getattr(array.metadata, "dimension_names", None)
    axes = pyramid.get("axes") or _own_system(pyramid).get("axes") or names or [""] * array.ndim
    return [axis if isinstance(axis, dict) else {"name": axis or ""} for axis in axes]


def _own_system(pyramid: dict[str, Any]) -> dict[str, Any]:
    """From version 0.6 on, the axes are in the coordinate system that the levels' transformations lead to."""
    if not (systems := pyramid.get("coordinateSystems")):
        return {}
    output = pyramid["datasets"][0]["coordinateTransformations"][0].get("output")
    name = output.get("name") if isinstance(output, dict) else output
    return dict(next((system for system in systems if system.get("name") == name), systems[-1]))


def _scale(owner: dict[str, Any]) -> list[float]:
    """It may stand alone, or in a sequence."""
    steps = (
        part for step in owner.get("coordinateTransformations") or [] for part in step.get("transformations", [step])
    )
    return next((step["scale"] for step in steps if "scale" in step), [])


def _is_scale(scale: object, axes: int) -> bool:
    return isinstance(scale, list) and len(scale) == axes and all(isinstance(each, int | float) for each in scale)


def _color(text: str) -> Color | None:
    if not re.fullmatch(r"#?[0-9A-Fa-f]{6}", text):
        return None
    red, green, blue = bytes.fromhex(text.lstrip("#"))
    return red, green, blue
