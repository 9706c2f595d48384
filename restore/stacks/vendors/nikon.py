"""Nikon ND2: a frame for each step of the experiment's loops, with the channels interleaved."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from restore.arrays import Array
from restore.stacks.contents import UNNAMED, Contents, Planes, checked_count, numbered
from restore.stacks.vendors import nikon_metadata
from restore.stacks.vendors.libraries import blamed_on, truncated
from restore.stacks.vendors.recorded import as_far_as_recorded
from restore.stacks.vendors.strided import NEVER_RECORDED, StridedPlanes
from restore.text import printable

_LOOPS = {"TimeLoop": "T", "NETimeLoop": "T", "XYPosLoop": "P", "ZStackLoop": "Z"}
# A signature, and the lengths of the chunk's name and data. A frame's data begin with its time.
_CHUNK, _SIGNATURE, _TIME_BYTES = struct.Struct("<IIQ"), 0x0ABECEDA, 8
_FRAME = b"ImageDataSeq|"


@dataclass(eq=False)
class EncodedPlanes:
    """Frames that the library has to decode whole. Numbered by frame, and then by component."""

    path: Path
    components: int
    height: int
    width: int
    dtype: np.dtype[Any]

    def read(self, planes: Sequence[int], rows: range, columns: range) -> Array:
        result = np.empty((len(planes), len(rows), len(columns)), self.dtype)
        with blamed_on(self.path), nd2.ND2File(self.path) as file:
            channels = file.attributes.channelCount or 1
            for out, number in zip(result, planes, strict=True):
                frame, component = divmod(number, self.components)
                channel, sample = divmod(component, self.components // channels)
                pixels = file.read_frame(frame).reshape(channels, self.height, self.width, -1)
                out[...] = pixels[channel, rows.start : rows.stop, columns.start : columns.stop, sample]
        return result


def read(path: Path) -> list[Contents]:
    with nd2.ND2File(path) as file:
        attributes, loops = file.attributes, file.experiment
        components = attributes.componentCount
        lengths = [*(loop.count for loop in loops), components]
        checked_count(lengths, printable(path))
        starts = np.zeros(lengths[:-1], int) if file.is_legacy else _frame_starts(path, file, lengths[:-1])
        planes: Planes
        if file.is_legacy or attributes.compressionType:
            planes = EncodedPlanes(path, components, attributes.heightPx, attributes.widthPx, file.dtype)
        else:
            planes = _strided(path, file, starts)
        present = np.repeat((starts != NEVER_RECORDED)[..., None], components, axis=-1)
        metadata, notes = nikon_metadata.describe(file)
        surplus = attributes.sequenceCount - starts.size
        contents = Contents(
            format="Nikon ND2",
            planes=planes,
            table=numbered(lengths),
            axes="".join(_LOOPS.get(loop.type, UNNAMED) for loop in loops) + "C",
            files=(path,),
            metadata=(metadata,),
            notes=notes,
            warnings=(f"its last {surplus} frames are more than its experiment planned, and are left out",)
            if surplus > 0
            else (),
            rgb=file.components_per_channel == 3,
            unfit=nikon_metadata.unfit(file, metadata),
        )
    return [as_far_as_recorded(contents, present)]


def _frame_starts(path: Path, file: Any, lengths: Sequence[int]) -> Array:
    """Find where each frame's pixels begin.

    The library would give zeros for one that is missing, or read past damage.
    """
    starts, size = np.full(math.prod(lengths), NEVER_RECORDED), path.stat().st_size
    with path.open("rb", buffering=0) as stream:
        for name, (offset, _) in file._rdr.chunkmap.items():
            if name.startswith(_FRAME) and (frame := int(name[len(_FRAME) : -1])) < starts.size:
                stream.seek(offset)
                signature, name_bytes, data_bytes = _CHUNK.unpack(stream.read(_CHUNK.size))
                if signature != _SIGNATURE:
                    raise ValueError(f"frame {frame + 1} is not where it should be")
                if offset + _CHUNK.size + name_bytes + data_bytes > size:
                    raise truncated(path)
                starts[frame] = offset + _CHUNK.size + name_bytes + _TIME_BYTES
    return starts.reshape(lengths)


def _strided(path: Path, file: Any, frames: Array) -> StridedPlanes:
    attributes, dtype = file.attributes, np.dtype(file.dtype).newbyteorder("<")
    components = np.arange(attributes.componentCount)
    frames = frames[..., None]
    starts = np.where(frames == NEVER_RECORDED, frames, frames + dtype.itemsize * components)
    strides = (attributes.widthBytes, dtype.itemsize * len(components))
    planes = StridedPlanes(path, starts, attributes.heightPx, attributes.widthPx, dtype, strides)
    if planes.end > path.stat().st_size:
        raise truncated(path)
    return planes
