"""A folder with one file for each plane, read as one stack."""

import functools
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from restore.errors import InputError
from restore.stacks.contents import LOST, UNNAMED, Contents, Metadata, checked_count
from restore.stacks.dialects import read_tiff
from restore.stacks.dialects.micromanager_json import folder_metadata
from restore.stacks.plane_names import Naming, natural_order, read_names
from restore.stacks.tiff.pages import Page, PagePlanes
from restore.stacks.vendors import SUFFIXES, state_of
from restore.stacks.vendors.leica.export import description_of, export_metadata
from restore.text import printable

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".stk", ".lsm")
_FOLDER = "folder of planes"
# A result whose name was taken has a number after it.
_RESULT = re.compile(r"_restored(-[0-9]+)?$")


def stack_name(path: Path) -> str:
    """Give the name without the endings that only give its format."""
    name = path.resolve().name if path.name in ("", "..") else path.name
    for suffixes in ((*TIFF_SUFFIXES, *SUFFIXES, ".zarr"), (".ome",)):
        if Path(name).suffix.lower() in suffixes:
            name = Path(name).stem
    return name


def list_folder(folder: Path) -> list[Path]:
    """List a folder in natural order, without hidden files, MetaMorph's thumbnails and our own results."""
    try:
        entries = sorted(folder.iterdir(), key=lambda entry: (natural_order(entry.name), entry.name))
    except OSError as error:
        raise InputError(f"cannot read {printable(folder)}: {error.strerror}; check its permissions") from error
    return [
        entry
        for entry in entries
        if not (entry.name.startswith(".") or "_thumb" in entry.name.lower() or _RESULT.search(stack_name(entry)))
    ]


def is_tiff(path: Path) -> bool:
    return path.suffix.lower() in TIFF_SUFFIXES and not path.is_dir()


def read_planes(folder: Path) -> Contents | None:
    """Give None if the folder holds stacks, or pictures that have nothing to do with each other."""
    return _read_as_planes(folder, list(filter(is_tiff, list_folder(folder))))


def read_exports(folder: Path) -> list[Contents]:
    """Give the images of a folder into which a Leica project was exported, if there are several."""
    if not (folder / "MetaData").is_dir():
        return []
    files = tuple(filter(is_tiff, list_folder(folder)))
    return _exports(folder, files, tuple(map(state_of, (*files, *list_folder(folder / "MetaData")))))


@functools.lru_cache(maxsize=1)
def _exports(folder: Path, files: Sequence[Path], _state: object) -> list[Contents]:
    """The images are remembered, since the folder is opened again for each of its images."""
    groups: dict[Path | None, list[Path]] = {}
    for tiff in files:
        groups.setdefault(description_of(tiff), []).append(tiff)
    images = []
    for description, tiffs in groups.items() if len(groups) > 1 else ():
        image = _read_as_planes(folder, tiffs) if len(tiffs) > 1 else with_export_metadata(read_tiff(tiffs[0]), tiffs)
        if not (image and description):
            return []
        images.append(replace(image, name=description.stem))
    return images


def with_export_metadata(contents: Contents, tiffs: Sequence[Path]) -> Contents:
    """Add what Leica's software wrote beside these files, if it did."""
    # A file that another program has saved again knows better.
    description = description_of(tiffs[0]) if contents.format in ("TIFF", _FOLDER) else None
    if description is None or description_of(tiffs[-1]) != description:
        return contents
    metadata = export_metadata(description, tiffs, 3 if contents.rgb else 1)
    return replace(contents, metadata=(*metadata, *contents.metadata))


def _read_as_planes(folder: Path, tiffs: Sequence[Path]) -> Contents | None:
    paths = {stack_name(path): path for path in tiffs}
    naming = read_names(list(paths)) if len(paths) == len(tiffs) > 1 else None
    if naming is None:
        return None
    members: dict[str, Contents] = {}
    faults = []
    for name, path in paths.items():
        try:
            member = read_tiff(path)
        except InputError:
            faults.append(name)
            continue
        if not _is_one_plane(member):
            return None
        members[name] = member
    used = [name for name in members if name in naming.places]
    if not used:
        return None
    first = members[used[0]]
    unlike = [name for name in used if _pages(members[name])[0].encoding != _pages(first)[0].encoding]
    unlike += [name for name in used if members[name].table.size != first.table.size]
    if unlike and "Z" not in naming.axes:
        return None
    causes = [f"{printable(paths[name].name)}, which is damaged" for name in faults if name in naming.places]
    causes += [f"{printable(paths[name].name)}, which differs in size or type" for name in unlike]
    causes += [f"number {naming.gap}"] if naming.gap else []
    strays = [printable(path.name) for name, path in paths.items() if name not in naming.places]
    contents = _assemble(folder, naming, {name: members[name] for name in used if name not in unlike})
    return replace(
        with_export_metadata(contents, [paths[name] for name in used]),
        files=tuple(tiffs),
        damage=f"lacks the plane in file {causes[0]}" if causes else "",
        warnings=(f"files that are not named like the planes are left out: {', '.join(strays[:5])}",) if strays else (),
    )


def _is_one_plane(member: Contents) -> bool:
    lengths = [size for axis, size in zip(member.axes, member.table.shape, strict=True) if axis != "C"]
    return max(lengths, default=1) == 1 and len(member.files) == 1 and LOST not in member.table


def _pages(member: Contents) -> Sequence[Page]:
    assert isinstance(member.planes, PagePlanes)
    return member.planes.pages


def _assemble(folder: Path, naming: Naming, members: dict[str, Contents]) -> Contents:
    first = next(iter(members.values()))
    checked_count([*naming.sizes, first.table.size], printable(folder))
    table = np.full((*naming.sizes, first.table.size), LOST)
    pages: list[Page] = []
    for name, member in members.items():
        table[naming.places[name]] = member.table.ravel() + len(pages) * _pages(first)[0].encoding.planes
        pages += _pages(member)
    # The names of the first file's channels are those of the stack only if the files do not differ by channel.
    metadata = (*folder_metadata(folder), *first.metadata, Metadata("file names", channel_names=naming.words))
    if "C" in naming.axes and naming.words:
        metadata = (metadata[-1], *(replace(part, channel_colors=()) for part in metadata))
    note = f"its {len(members)} files are read as one stack; to treat them one by one in 2D, name the files themselves"
    return Contents(
        format=_FOLDER,
        planes=PagePlanes(pages),
        table=table,
        axes=naming.axes + "C",
        files=(),
        metadata=metadata,
        rgb=first.rgb,
        notes=(note,) if UNNAMED in naming.axes else (),
    )
