"""DeltaVision: a header, a record for each plane, and the planes back to back."""

import math
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mrc
import numpy as np
from mrc import lenses

from restore.errors import InputError
from restore.stacks import light, modes
from restore.stacks.contents import Contents, Metadata, numbered
from restore.stacks.info import Color, RecordedOptics
from restore.stacks.units import length_um, positive, time_s
from restore.stacks.vendors import refusals
from restore.stacks.vendors.libraries import truncated
from restore.stacks.vendors.sim_phases import shows_phases
from restore.stacks.vendors.strided import StridedPlanes, plane_starts
from restore.text import printable

_HEADER_BYTES = 1024
# By the header's number for it: the order of the planes, slowest first.
_ORDERS = "PCTZ PTZC PTCZ TCPZ TPCZ TPZC ZTPC ZTCP ZCTP TCZP TZCP TZPC ZPTC ZPCT ZCPT".split()  # noqa: SIM905
# Files of this type count their stage positions, at this place.
_WITH_PANELS, _PANELS_AT = 100, 880
# The file has no colours, so each channel gets that of the first of these emissions (µm) that lies above its own.
_COLORS: dict[float, Color] = {0.49: (0, 0, 255), 0.56: (0, 255, 0), 0.65: (255, 0, 0), math.inf: (255, 0, 255)}


def read(path: Path) -> list[Contents]:
    with mrc.DVFile(path) as file:
        header, extended, dtype = file.hdr, file.ext_hdr, file.dtype
    if dtype.kind == "c":
        raise InputError(f"{printable(path)} holds complex numbers, as a transfer function does; give a stack")
    with path.open("rb") as stream:
        raw = stream.read(_HEADER_BYTES)
    lengths = {"T": max(header.nt, 1), "C": max(header.nc, 1), "P": _panels(header, raw, dtype.str[0])}
    lengths["Z"], rest = divmod(header.n_sections, math.prod(lengths.values()))
    if rest:
        raise ValueError("its planes do not fill its channels and time points")
    axes = _ORDERS[header.img_seq] if 0 <= header.img_seq < len(_ORDERS) else _ORDERS[0]
    strides = (header.width * dtype.itemsize, dtype.itemsize)
    first = _HEADER_BYTES + header.ext_hdr_len
    starts = plane_starts(first, [header.n_sections], [header.height * strides[0]], printable(path))
    planes = StridedPlanes(path, starts, header.height, header.width, dtype, strides)
    if planes.end > path.stat().st_size:
        raise truncated(path)
    table = numbered([lengths[axis] for axis in axes])
    by_axis = table.transpose([axes.index(axis) for axis in "PTCZ"])
    has_records = extended and header.n_floats >= 14 and len(extended.buffer) >= 4 * 14 * header.n_sections

    def records(numbers: Any) -> list[Any]:
        return [extended.frame(number) for number in numbers.tolist()] if has_records else []

    visits = records(by_axis[0, :, 0, 0])
    if (places := _places(visits, header.width * header.dx)) > 1:
        at = axes.index("T")
        table = table.reshape(*table.shape[:at], -1, places, *table.shape[at + 1 :])
        axes, visits = axes.replace("T", "TP"), visits[::places]
    notes = ["its rows are kept in the stored order, which softWoRx and Bio-Formats show upside down"]
    if b"DECON3D" in raw:
        notes.append("its log says that softWoRx has deconvolved it already; the raw stack would restore better")
    is_sim = shows_phases(planes, by_axis[0, 0, 0], [record.stageZCoord for record in records(by_axis[0, 0, 0, :6])])
    contents = Contents(
        format="DeltaVision",
        planes=planes,
        table=table,
        axes=axes,
        files=(path,),
        metadata=(_metadata(header, lengths["C"], records(by_axis[0, 0, :, 0]), visits),),
        notes=tuple(notes),
        unfit=f"{refusals.RAW_SIM}, or give --axes if its planes are depths after all" if is_sim else "",
    )
    return [contents]


def _panels(header: Any, raw: bytes, byte_order: str) -> int:
    (count,) = struct.unpack_from(byte_order.replace("|", "<") + "i", raw, _PANELS_AT)
    # Programs that know nothing of panels keep the type, and put their log there.
    return int(count) if header.img_type == _WITH_PANELS and count > 0 and header.n_sections % count == 0 else 1


def _places(visits: Sequence[Any], field_um: float) -> int:
    """Older files count each visit to a stage position as a time point."""
    stage = np.array([(visit.stageXCoord, visit.stageYCoord) for visit in visits]).reshape(-1, 2)
    is_back = [np.hypot(*(place - stage[0])) < field_um / 2 for place in stage[1:]]
    count = [*is_back, True].index(True) + 1
    return count if visits and len(visits) % count == 0 else 1


def _metadata(header: Any, channels: int, records: Sequence[Any], visits: Sequence[Any]) -> Metadata:
    lens = lenses.D.get(header.lens_num, {})
    waves = [getattr(header, f"wave{number}", 0) for number in range(1, channels + 1)]
    optics = tuple(
        RecordedOptics(
            numerical_aperture=positive(lens.get("lensNA")),
            magnification=positive(lens.get("magnification")),
            immersion=lens.get("immersion"),
            emission_um=light.wavelength_um(wave),
            excitation_um=light.wavelength_um(records[index].exWavelen) if records else None,
            # Transmitted light is taken through the polariser, to which softWoRx gives a negative wavelength.
            acquisition_mode=modes.BRIGHTFIELD if wave < 0 else modes.WIDEFIELD,
        )
        for index, wave in enumerate(waves)
    )
    z, y, x = (length_um(f"{size:.7g}") for size in (header.dz, header.dy, header.dx))
    times = [visit.timeStampSeconds for visit in visits]
    return Metadata(
        "DeltaVision header",
        z,
        y,
        x,
        frame_interval_s=time_s((times[-1] - times[0]) / (len(times) - 1)) if len(times) > 1 else None,
        channel_names=tuple(f"{wave} nm" if wave > 0 else "" for wave in waves),
        channel_colors=tuple(
            next(color for edge, color in _COLORS.items() if each.emission_um < edge) if each.emission_um else None
            for each in optics
        ),
        optics=optics,
    )
