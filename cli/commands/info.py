"""`mmrestore info`: what was understood of a file, and where each figure came from."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from cli.options import Axes, Series, VoxelSize, everyday
from cli.parsing import parse_triple
from cli.streams import readable
from restore.text import printable

if TYPE_CHECKING:
    from restore.stacks import Stack, StackInfo
    from restore.stacks.info import RecordedOptics

JSON_VERSION = 1


def command(
    stack: Annotated[Path, Argument(metavar="STACK", help="The stack to describe.")],
    as_json: Annotated[bool, everyday(None, "Print JSON, for scripts.", "--json")] = False,
    voxel_size: VoxelSize = None,
    series: Series = None,
    axes: Axes = None,
) -> None:
    """Show how a stack is understood, and where each figure came from."""
    voxel_um = parse_triple(voxel_size, "--voxel-size")

    from restore.stacks import open_stack

    with readable(stack) as path:
        opened = replace(open_stack(path, axes=axes, voxel_um=voxel_um, series=series, quiet=True), path=stack)
    print(json.dumps(_record(opened)) if as_json else _table(opened))


def _record(stack: "Stack") -> dict[str, Any]:
    info = stack.info
    lengths = _lengths(info)
    return {
        "version": JSON_VERSION,
        "path": str(stack.path),
        "format": info.format,
        "name": info.name or None,
        "restorable": not info.unfit,
        "files": [str(path) for path in stack.files],
        "axes": "".join(lengths),
        "shape": list(lengths.values()),
        "sizes": dict(zip("PTCZYX", info.full_shape, strict=True)),
        "dtype": info.dtype,
        "voxel_um": info.voxel_um,
        "z_order": info.z_order,
        "skew": info.skew and asdict(info.skew),
        "frame_interval_s": info.frame_interval_s,
        "acquired": info.acquired,
        "objective": info.objective,
        "channels": [
            {"name": info.channel_name(index) or None, "color": _color(info, index)}
            | asdict(info.channel_optics(index))
            for index in range(info.channels)
        ],
        "position_names": info.position_names,
        "sources": info.sources,
        "notes": info.notes,
    }


def _table(stack: "Stack") -> str:
    from restore.stacks.dates import shown

    info, lengths = stack.info, _lengths(stack.info)
    rows = [
        ("format", info.format + (f", in {len(stack.files)} files" if len(stack.files) > 1 else ""), []),
        ("axes", "".join(lengths), ["axes"]),
        ("shape", " × ".join(map(str, lengths.values())), []),
        ("type", info.dtype, []),
    ]
    if info.name:
        rows.insert(1, ("image", info.name, []))
    for axis, size in zip("ZYX", info.voxel_um, strict=True):
        rows.append((f"voxel {axis}", f"{size:.6g} µm" if size else "unknown", [f"{axis.lower()}_um"]))
    if info.z_order:
        rows.append(("Z order", info.z_order, ["z_order"]))
    if info.skew:
        rows.append(("skew", str(info.skew), ["skew"]))
    if info.frame_interval_s:
        rows.append(("frame interval", f"{info.frame_interval_s:.6g} s", ["frame_interval_s"]))
    if info.acquired:
        rows.append(("recorded", shown(info.acquired), ["acquired"]))
    if info.objective:
        rows.append(("objective", info.objective, ["objective"]))
    for index in range(info.channels):
        facts = [info.channel_name(index), _color(info, index), *_optics(info.channel_optics(index))]
        if any(facts):
            figures = ["channel_names", "channel_colors", "optics"]
            rows.append((f"channel {index + 1}", ", ".join(filter(None, facts)), figures))
    rows += [(f"position {index + 1}", name, ["position_names"]) for index, name in enumerate(info.position_names)]
    rows += [("note", note, []) for note in info.notes]
    lines = [str(stack.path)]
    for label, value, figures in rows:
        sources = "; ".join(dict.fromkeys(info.sources[figure] for figure in figures if figure in info.sources))
        lines.append(f"  {label:<15} {value:<14}  ({sources})" if sources else f"  {label:<15} {value}")
    return "\n".join(map(printable, lines))


def _lengths(info: "StackInfo") -> dict[str, int]:
    return {axis: size for axis, size in zip("PTCZYX", info.full_shape, strict=True) if size > 1 or axis in "YX"}


def _color(info: "StackInfo", channel: int) -> str | None:
    color = info.channel_color(channel)
    return "#" + bytes(color).hex() if color else None


def _optics(optics: "RecordedOptics") -> list[str]:
    figures = {
        "{:g}×": optics.magnification,
        "NA {:g}": optics.numerical_aperture,
        "{}": optics.immersion,
        "index {:g}": optics.refractive_index,
        "sample index {:g}": optics.sample_index,
        "excitation {:g} nm": optics.excitation_um and optics.excitation_um * 1000,
        "emission {:g} nm": optics.emission_um and optics.emission_um * 1000,
        "pinhole {:g} µm": optics.pinhole_um,
        "{:.3g} AU": optics.pinhole_au,
        "sheet {:g} µm": optics.sheet_thickness_um,
        "mode {}": optics.acquisition_mode,
    }
    return [wording.format(value) for wording, value in figures.items() if value]
