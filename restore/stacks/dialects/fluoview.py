"""Olympus FluoView and Andor iQ, which share a header that lists the axes, fastest first."""

import math
import re
from dataclasses import replace

from restore.stacks import limits, modes
from restore.stacks.contents import UNNAMED, Contents, Metadata, arrange_pages
from restore.stacks.info import RecordedOptics
from restore.stacks.tiff.file import Tiff
from restore.stacks.units import length_um, time_s, z_order

_AXES = {"Z": "Z", "T": "T", "TIME": "T", "CH": "C", "WAVELENGTH": "C", "XY": "P"}


def read_fluoview(tiff: Tiff) -> Contents | None:
    header = tiff.parser.fluoview_metadata
    if not header or "Dimensions" not in header:
        return None
    dimensions = [(str(name).upper(), size, (step, unit)) for name, size, _, step, unit in header["Dimensions"]]
    outer = [(_AXES.get(name, UNNAMED), size) for name, size, _ in dimensions[:1:-1] if size > 1]
    axes, sizes = "".join(axis for axis, _ in outer), [size for _, size in outer]
    contents = arrange_pages("FluoView", tiff.name, tiff.pages, axes, sizes, tiff.truncated)
    steps = {_AXES.get(name, name): step for name, _, step in dimensions}
    z, y, x = (length_um(*steps.get(axis, (0, ""))) for axis in "ZYX")
    # Andor's cameras also sit on widefield stands.
    camera = re.search(r"andor|ixon|camera", f"{tiff.first.software} {tiff.first.description}", re.IGNORECASE)
    channels = min(math.prod(size for axis, size in outer if axis == "C"), limits.CHANNELS.most)
    metadata = Metadata(
        "FluoView header",
        z,
        y,
        x,
        time_s(*steps.get("T", (0, ""))),
        optics=() if camera else (RecordedOptics(acquisition_mode=modes.CONFOCAL),) * channels,
        z_order=z_order(steps.get("Z", (0,))[0]),
    )
    return replace(contents, metadata=(metadata,))
