"""Open our files as napari layers, one for each channel, which read only the planes that are looked at."""

import os
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from cli.messages import explain
from restore.arrays import Array
from restore.stacks import Stack, StackInfo, find_inputs, open_stack
from restore.stacks.colors import channels_in_use
from restore.stacks.output.display import DisplayRange
from restore.text import printable

# As napari takes a layer: its data, its options and its kind.
LayerData = tuple[Any, dict[str, Any], str]

# In a layer's metadata, this holds an `Origin`, or one of the words for the layers that we add.
KEY = "mmrestore"
_USUAL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
# The contrast is set from so many voxels at most, or from one plane.
_MOST_SAMPLED_VOXELS, _MOST_SAMPLED_PLANES = 2**23, 16


@dataclass(frozen=True)
class Origin:
    path: Path
    series: int | None
    # Of the layer's lazy array. One that was cropped or filtered since has another, and is no longer the file.
    array_name: str
    channel: int


def reader_for(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Offer to read one path. Several that napari is to stack up are left to it."""
    return _read if isinstance(path, str) and os.path.lexists(path) else None


def sample_path() -> Path:
    return Path(str(resources.files("mmrestore_sample") / "sample.tif"))


def sample_layers() -> list[LayerData]:
    return layers_of(sample_path())


def layers_of(path: Path) -> list[LayerData]:
    """Describe every image at the path. Of a project or a folder, only the first is visible."""
    inputs = find_inputs([path.absolute()], split_projects=True)
    layers = []
    for number, found in enumerate([each for each in inputs if not each.unfit] or inputs):
        stack = open_stack(found.path, series=found.series, quiet=True)
        title = " ".join(filter(None, (found.name, found.image)))
        for channel in channels_in_use(stack):
            data = arranged(lazy_channel(stack, channel), axes := axes_of(stack.info))
            options = {
                "name": layer_name(title, stack.info, channel),
                "metadata": {KEY: Origin(found.path, found.series, data.name, channel)},
                "visible": number == 0,
                "blending": "additive" if stack.info.channels > 1 else "translucent",
                "colormap": colormap_of(stack.info, channel),
                "contrast_limits": contrast_of(sample_of(stack, channel), stack.info, channel),
            }
            layers.append((data, options | scale_of(stack.info, axes), "image"))
    return layers


def layer_name(title: str, info: StackInfo, channel: int) -> str:
    name = info.channel_name(channel) or f"channel {channel + 1}"
    return printable(f"{name} · {title}" if info.channels > 1 else title)


def axes_of(info: StackInfo) -> str:
    lengths = zip("PTZ", (info.positions, info.times, info.shape[0]), strict=True)
    return "".join(axis for axis, length in lengths if length > 1) + "YX"


def lazy_channel(stack: Stack, channel: int) -> Any:
    """Give a Dask array (position, time, Z, Y, X), with the planes in the file's order."""
    import dask.array

    info, dtype = stack.info, stack.volume().dtype.newbyteorder("=")

    def plane(block_id: tuple[int, ...]) -> Array:
        position, time, z = block_id[:3]
        return stack.volume(channel, time, position)[z].astype(dtype, copy=False)[None, None, None]

    chunks = *((1,) * length for length in (info.positions, info.times, info.shape[0])), *zip(info.shape[1:])
    lazy: Any = dask.array
    return lazy.map_blocks(plane, chunks=chunks, meta=np.empty((0,) * 5, dtype), name=f"{KEY}-{uuid.uuid4().hex}")


def arranged(frames: Any, axes: str) -> Any:
    """Turn an array (position, time, Z, Y, X) to these axes. A channel axis gets the length 1."""
    picked = frames[None][tuple(slice(None) if axis in axes else 0 for axis in "CPTZYX")]
    return picked.transpose([sorted(axes, key="CPTZYX".index).index(axis) for axis in axes])


def scale_of(info: StackInfo, axes: str) -> dict[str, Any]:
    """Give a layer's options for the voxel size and the time step. What is unknown is counted in pixels."""
    steps = dict(zip("TZYX", (info.frame_interval_s, *info.voxel_um), strict=True))
    return {
        "scale": [steps.get(axis) or 1.0 for axis in axes],
        "units": ["pixel" if not steps.get(axis) else "s" if axis == "T" else "um" for axis in axes],
        "axis_labels": list(axes),
    }


def colormap_of(info: StackInfo, channel: int) -> str:
    if color := info.channel_color(channel):
        return f"#{bytes(color).hex()}"
    if info.rgb:
        return ("red", "green", "blue")[channel % 3]
    is_grey = info.channels == 1 or info.channel_optics(channel).transmitted
    return "gray" if is_grey else _USUAL_COLOURS[channel % len(_USUAL_COLOURS)]


def sample_of(stack: Stack, channel: int) -> Array:
    """Read some planes from all depths, in the middle of a series."""
    depth, height, width = stack.info.shape
    count = min(max(_MOST_SAMPLED_VOXELS // (height * width), 1), _MOST_SAMPLED_PLANES, depth)
    volume = stack.volume(channel, stack.info.times // 2)
    return np.stack([volume[depth * (2 * at + 1) // (2 * count)] for at in range(count)])


def contrast_of(sample: Array, info: StackInfo, channel: int) -> tuple[float, float]:
    """Set black at the darkest value, so that a detector's offset is no haze, and white below the rarest peaks."""
    finite = np.isfinite(sample)
    if not finite.any():
        return 0.0, 1.0
    darkest = float(sample[finite].min())
    shown = DisplayRange(is_backdrop=info.channels > 1 and info.channel_optics(channel).transmitted)
    shown.take_in(np.where(finite, sample, darkest) - np.float64(darkest))
    return darkest + shown.black, darkest + shown.white


def _read(path: str) -> list[Any]:
    try:
        return layers_of(Path(path))
    except Exception as error:
        # napari would only say that the reader failed.
        from napari.utils.notifications import show_error

        show_error(explain(error)[0])
        return [(None,)]
