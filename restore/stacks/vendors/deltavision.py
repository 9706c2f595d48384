"""DeltaVision: a header, a record for each plane, and the planes back to back."""

import functools
import math
import struct
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import mrc
import numpy as np

from restore.arrays import Array
from restore.errors import InputError
from restore.stacks import light, modes
from restore.stacks.contents import Contents, Metadata, numbered
from restore.stacks.info import Color
from restore.stacks.units import length_um, time_s, z_order
from restore.stacks.vendors import refusals
from restore.stacks.vendors.deltavision_lenses import objective
from restore.stacks.vendors.libraries import truncated
from restore.stacks.vendors.sim_phases import shows_phases
from restore.stacks.vendors.strided import StridedPlanes, plane_starts
from restore.text import printable

_HEADER_BYTES, _SIGNATURE_AT = 1024, 96
# By the header's number for it: the order of the planes, slowest first.
_ORDERS = "PCTZ PTZC PTCZ TCPZ TPCZ TPZC ZTPC ZTCP ZCTP TCZP TZCP TZPC ZPTC ZPCT ZCPT".split()  # noqa: SIM905
# Files of this type count their stage positions, at this place.
_WITH_PANELS, _PANELS_AT = 100, 880
# The file has no colours, so each channel gets that of the first of these emissions (µm) that lies above its own.
_COLORS: dict[float, Color] = {0.49: (0, 0, 255), 0.56: (0, 255, 0), 0.65: (255, 0, 0), math.inf: (255, 0, 255)}


class _Record(NamedTuple):
    """When and where on the stage a plane was taken, and with what light."""

    time_s: float
    x_um: float
    y_um: float
    z_um: float
    excitation_nm: float


def read(path: Path) -> list[Contents]:
    with mrc.DVFile(path) as file:
        header, extended, dtype = file.hdr, file.ext_hdr, file.dtype
    if dtype.kind == "c":
        raise InputError(f"{printable(path)} holds complex numbers, as a transfer function does; give a stack")
    with path.open("rb") as stream:
        raw = stream.read(_HEADER_BYTES)
    byte_order = "<" if raw[_SIGNATURE_AT] == 0xA0 else ">"
    lengths = {"T": max(header.nt, 1), "C": max(header.nc, 1), "P": _panels(header, raw, byte_order)}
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
    records = functools.partial(_records, header, extended.buffer if extended else b"", byte_order)
    visits = records(by_axis[0, :, 0, 0])
    if (places := _places(visits, header.width * header.dx)) > 1:
        at = axes.index("T")
        table = table.reshape(*table.shape[:at], -1, places, *table.shape[at + 1 :])
        axes, visits = axes.replace("T", "TP"), visits[::places]
    notes = ["its rows are kept in the stored order, which softWoRx and Bio-Formats show upside down"]
    if b"DECON3D" in raw:
        notes.append("its log says that softWoRx has deconvolved it already; the raw stack would restore better")
    is_sim = shows_phases(planes, by_axis[0, 0, 0], [record.z_um for record in records(by_axis[0, 0, 0, :6])])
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


def _records(header: Any, stored: bytes, byte_order: str, planes: Array) -> list[_Record]:
    """Each plane has some integers and then its floats. The library takes for granted that the integers are eight."""
    fields, size = struct.Struct(byte_order + "4x4f20xf"), 4 * (header.n_ints + header.n_floats)
    if header.n_ints < 0 or 4 * header.n_floats < fields.size or len(stored) < size * header.n_sections:
        return []
    return [_Record(*fields.unpack_from(stored, size * plane + 4 * header.n_ints)) for plane in planes.tolist()]


def _panels(header: Any, raw: bytes, byte_order: str) -> int:
    (count,) = struct.unpack_from(byte_order + "i", raw, _PANELS_AT)
    # Programs that know nothing of panels keep the type, and put their log there.
    return int(count) if header.img_type == _WITH_PANELS and count > 0 and header.n_sections % count == 0 else 1


def _places(visits: Sequence[_Record], field_um: float) -> int:
    """Older files count each visit to a stage position as a time point."""
    stage = np.array([(visit.x_um, visit.y_um) for visit in visits]).reshape(-1, 2)
    is_back = [np.hypot(*(place - stage[0])) < field_um / 2 for place in stage[1:]]
    count = [*is_back, True].index(True) + 1
    return count if visits and len(visits) % count == 0 else 1


def _metadata(header: Any, channels: int, records: Sequence[_Record], visits: Sequence[_Record]) -> Metadata:
    lens = objective(header.lens_num)
    waves = [getattr(header, f"wave{number}", 0) for number in range(1, channels + 1)]
    optics = tuple(
        replace(
            lens,
            emission_um=light.wavelength_um(wave),
            excitation_um=light.wavelength_um(records[index].excitation_nm) if records else None,
            # Transmitted light is taken through the polariser, to which softWoRx gives a negative wavelength.
            acquisition_mode=modes.BRIGHTFIELD if wave < 0 else modes.WIDEFIELD,
        )
        for index, wave in enumerate(waves)
    )
    z, y, x = (length_um(f"{size:.7g}") for size in (header.dz, header.dy, header.dx))
    times = [visit.time_s for visit in visits]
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
        z_order=z_order(header.dz) if z else None,
    )
