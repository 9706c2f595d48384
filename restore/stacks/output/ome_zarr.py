"""Writing OME-Zarr 0.4, the version that Fiji, napari and OMERO all read, at one resolution."""

import itertools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from restore.arrays import Array, Shape
from restore.stacks.info import StackInfo
from restore.stacks.output.display import DisplayRange
from restore.stacks.output.ome_xml import ome_xml

# Up to 4 MB of float32: few enough files for a cluster's file system, and little to rewrite at a tile's edge.
_CHUNK = (16, 256, 256)
_COMPRESSOR: dict[str, Any] = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}


class ZarrOutput:
    """Several positions become the images 0, 1, ... of a `bioformats2raw` collection, whose `OME` group lists them."""

    def __init__(self, path: Path, info: StackInfo, dtype: np.dtype[Any], provenance: Mapping[str, Any]) -> None:
        import zarr

        self._path, self._info, self._provenance = path, info, provenance
        self._images = [path / str(position) for position in range(info.positions)] if info.positions > 1 else [path]
        self._arrays: list[Any] = [
            zarr.create_array(
                image / "0",
                shape=info.full_shape[1:],
                chunks=(1, 1, *map(min, info.shape, _CHUNK)),
                dtype=dtype,
                fill_value=0,
                zarr_format=2,
                compressors=_COMPRESSOR,
                chunk_key_encoding={"name": "v2", "separator": "/"},
            )
            for image in self._images
        ]
        self._dtype = dtype

    def write(self, block: Array, channel: int, time: int, position: int, corner: Shape) -> None:
        # Chunk by chunk: given many at once, zarr keeps several copies of ten of them in memory.
        for region in itertools.product(*map(_pieces, corner, block.shape, _CHUNK)):
            part = tuple(slice(piece.start - at, piece.stop - at) for piece, at in zip(region, corner, strict=True))
            self._arrays[position][(time, channel, *region)] = block[part]

    def finish(self, ranges: Sequence[DisplayRange]) -> None:
        """The attributes come last: without them, no program takes the folder for an image."""
        groups: dict[Path, dict[str, Any]] = {self._path: {"bioformats2raw.layout": 3}}
        groups |= {image: self._image_attributes(position, ranges) for position, image in enumerate(self._images)}
        groups[self._path]["mmrestore"] = self._provenance
        if len(self._images) > 1:
            listing = self._path / "OME"
            listing.mkdir()
            groups[listing] = {"series": [image.name for image in self._images]}
            xml = ome_xml(self._info, self._dtype, self._provenance, in_tiff=False)
            (listing / "METADATA.ome.xml").write_bytes(xml)
        for folder, attributes in groups.items():
            (folder / ".zgroup").write_text(json.dumps({"zarr_format": 2}))
            (folder / ".zattrs").write_text(json.dumps(attributes, indent=1, default=str))

    def close(self) -> None:
        """Each chunk is a file that is closed once written."""

    def _image_attributes(self, position: int, ranges: Sequence[DisplayRange]) -> dict[str, Any]:
        info = self._info
        steps = [info.frame_interval_s, None, *info.voxel_um]
        kinds = [("time", "second"), ("channel", ""), *[("space", "micrometer")] * 3]
        # A step that is not known has the scale 1 and no unit.
        axes = [
            {"name": name, "type": kind} | ({"unit": unit} if step else {})
            for name, (kind, unit), step in zip("tczyx", kinds, steps, strict=True)
        ]
        level = {
            "path": "0",
            "coordinateTransformations": [{"type": "scale", "scale": [step or 1.0 for step in steps]}],
        }
        name = info.position_names[position] if info.position_names else ""
        channels = [
            {
                "label": info.channel_name(channel),
                "color": bytes(info.channel_color(channel) or (255, 255, 255)).hex().upper(),
                "active": True,
                "window": {
                    "min": shown.lowest,
                    "max": max(shown.highest, shown.white),
                    "start": shown.black,
                    "end": shown.white,
                },
            }
            for channel, shown in enumerate(ranges)
        ]
        return {
            "multiscales": [{"version": "0.4", "name": name, "axes": axes, "datasets": [level]}],
            "omero": {"version": "0.4", "channels": channels},
        }


def _pieces(start: int, length: int, step: int) -> list[slice]:
    """Cut a stretch of an axis where its chunks meet."""
    edges = [start, *range((start // step + 1) * step, start + length, step), start + length]
    return [slice(*pair) for pair in itertools.pairwise(edges)]
