"""OME-TIFF: which page of which file holds each plane."""

import math
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element

from restore.errors import InputError
from restore.stacks import limits
from restore.stacks.contents import TRUNCATED, Contents, Metadata, arrange_pages, checked_count
from restore.stacks.dialects.ome_xml import image_metadata, parse_xml, pixel_size
from restore.stacks.dialects.plain import doubt_lone_channels, read_plain
from restore.stacks.dialects.series import choose_series, left_out_note
from restore.stacks.tiff.file import Tiff, open_tiff
from restore.stacks.tiff.pages import Page
from restore.text import printable


def read_ome(tiff: Tiff, series: int | None) -> Contents | None:
    if not tiff.first.description.rstrip().endswith("OME>") and "<OME" not in tiff.first.description[:2000]:
        return None
    own = parse_xml(tiff.first.description, tiff.name)
    root, holder = (None, tiff.path) if own is None else _full_metadata(tiff, own)
    if own is None or root is None:
        cause = "is damaged" if holder == tiff.path else f"is in {printable(holder.name)}, which is missing or damaged"
        doubt = f"has OME metadata that {cause}"
        return None if tiff.parser.is_imagej else replace(read_plain(tiff, series), doubt=doubt)
    images = [image for image in root.iterfind("Image") if image.find("Pixels") is not None]
    if not images:
        return None
    files = _FileSet(tiff, own.get("UUID"), list(root.iter("UUID")), has_metadata=root is own)
    contents = _read_images(tiff, root, images, files, series)
    if root.get("Creator", "").startswith("tifffile") and tiff.first.samplesperpixel == 1:
        contents = doubt_lone_channels(contents)
    others = {tiff.path, holder, *files.pages}
    return replace(contents, companions=tuple(sorted(others - set(contents.files))))


def embedded_metadata(tiff: Tiff) -> tuple[Metadata, ...]:
    """Read what the OME-XML says of its first image, for a dialect that knows better where the planes are."""
    root = parse_xml(tiff.first.description, tiff.name) if tiff.first.description.endswith("OME>") else None
    image = None if root is None else root.find("Image[Pixels]")
    return () if root is None or image is None else image_metadata(root, [image])


def _named_file(path: Path, name: str) -> Path:
    """Find a file that the metadata names.

    It is sought below the file that names it, then beside it, and nowhere else.
    """
    relative = PureWindowsPath(name)
    below = path.parent.joinpath(*relative.parts)
    if len(relative.parts) > 1 and not relative.anchor and ".." not in relative.parts and below.is_file():
        return below
    return path.parent / relative.name


def _full_metadata(tiff: Tiff, own: Element) -> tuple[Element | None, Path]:
    """The files of a set may carry only the name of the one that has the metadata."""
    pointer = own.find("BinaryOnly")
    if pointer is None:
        return own, tiff.path
    holder = _named_file(tiff.path, pointer.get("MetadataFile", ""))
    if not holder.is_file():
        return None, holder
    if holder.suffix.lower() in (".ome", ".xml"):
        limits.METADATA_BYTES.check(holder.stat().st_size, printable(holder))
        return parse_xml(holder.read_text("utf-8", "replace"), printable(holder)), holder
    with open_tiff(holder) as other:
        return parse_xml(other.first.description, other.name), holder


def _link_name(link: Element) -> str:
    return link.get("FileName") or (link.text or "").strip()


class _FileSet:
    """The pages of the files of a set, each file opened once."""

    def __init__(self, tiff: Tiff, uuid: str | None, links: list[Element], has_metadata: bool) -> None:
        self.path = tiff.path
        self.pages = {tiff.path: tiff.pages}
        self.missing: dict[Path, None] = {}
        self.truncated = [tiff.path] if tiff.truncated else []
        # Metadata that names a single file means the one that it is in, whatever that is called by now.
        names = set(map(_link_name, links))
        self.alone = has_metadata and len(names) <= 1
        self.own_names = {name for name in names if _named_file(self.path, name) == self.path}
        if len(self.own_names) != 1:  # it was renamed, or parts in other folders have its name
            self.own_names = {_link_name(link) for link in links if (link.text or "").strip() == uuid} or self.own_names

    def is_own(self, link: Element | None) -> bool:
        return link is None or self.alone or _link_name(link) in self.own_names

    def pages_of(self, link: Element | None) -> list[Page | None]:
        if link is None or self.is_own(link):
            return self.pages[self.path]
        name = _link_name(link)
        path = _named_file(self.path, name)
        if path == self.path:
            self.missing[Path(name)] = None
            return []
        if path not in self.pages:
            if path in self.missing or not path.is_file():
                self.missing[path] = None
                return []
            with open_tiff(path) as tiff:
                self.pages[path] = tiff.pages
                self.truncated += [path] if tiff.truncated else []
        return self.pages[path]

    def damage(self) -> str:
        if self.truncated:
            part = self.truncated[0]
            return TRUNCATED if part == self.path else f"has a part, {printable(part.name)}, that {TRUNCATED}"
        names = [printable(path.name) for path in self.missing]
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        return f"belongs to a set of files that is missing {names[0]}{more}" if names else ""


def _read_images(tiff: Tiff, root: Element, images: list[Element], files: _FileSet, series: int | None) -> Contents:
    """Images that are alike are the positions of one stack."""
    all_pixels = [next(image.iterfind("Pixels")) for image in images]
    sizes = [tuple(int(pixels.attrib[f"Size{axis}"]) for axis in "TCZYX") for pixels in all_pixels]
    kinds = [(size, pixels.get("Type"), pixel_size(pixels)) for size, pixels in zip(sizes, all_pixels, strict=True)]
    shapes = ["×".join([*(str(length) for length in size[:3] if length > 1), *map(str, size[3:])]) for size in sizes]
    # Of a set whose files hold unlike images, the user means one that is in the file they named.
    here = [any(files.is_own(entry.find("UUID")) for entry in pixels.iterfind("TiffData")) for pixels in all_pixels]
    voxels = [math.prod(size) if own or not any(here) else 0 for size, own in zip(sizes, here, strict=True)]
    chosen = choose_series(shapes, voxels, series, tiff.name)
    alike = [chosen] if series else [index for index, kind in enumerate(kinds) if kind == kinds[chosen]]
    checked_count([len(alike), *sizes[chosen][:3]], tiff.name)
    limits.SIDE.check(max(sizes[chosen][3:]), tiff.name)

    axes = all_pixels[chosen].get("DimensionOrder", "XYZCT")[:1:-1]
    lengths = dict(zip("TCZ", sizes[chosen], strict=False))
    samples = next((int(channel.get("SamplesPerPixel", 1)) for channel in all_pixels[chosen].iterfind("Channel")), 0)
    lengths["C"] = max(1, lengths["C"] // (samples or tiff.first.samplesperpixel))
    lengths = {axis: lengths[axis] for axis in axes}
    count = math.prod(lengths.values())
    found = {index: _image_pages(all_pixels[index], lengths, files, index * count, tiff.name) for index in alike}
    # A lab that copies one position's file away from the others has lost nothing of that position.
    used = [index for index in alike if any(found[index]) or not files.missing] or alike
    pages = [page for index in used for page in found[index]]
    if len(images) == 1 and files.alone and not any(pages):
        pages = tiff.pages[:count]
    contents = arrange_pages("OME-TIFF", tiff.name, pages, "P" + axes, [len(used), *lengths.values()])
    if (contents.planes.height, contents.planes.width) != sizes[chosen][3:]:
        contents = replace(contents, doubt="has pages of another size than its OME metadata says")
    elif root.find(".//ModuloAlongZ") is not None:
        contents = replace(contents, doubt="stores angles, phases or tiles as if they were Z planes")
    warnings = () if series else left_out_note(shapes, alike)
    if len(used) < len(alike):
        warnings += (f"only {len(used)} of its {len(alike)} positions are read: the files of the others are missing",)
    metadata = image_metadata(root, [images[index] for index in used])
    whole = len(pages) == len(used) * count and all(pages)
    return replace(contents, metadata=metadata, warnings=warnings, damage="" if whole else files.damage())


def _image_pages(pixels: Element, lengths: dict[str, int], files: _FileSet, start: int, name: str) -> list[Page | None]:
    """`start` is where the image's pages begin if the metadata does not say."""
    count = math.prod(lengths.values())
    pages: list[Page | None] = [None] * count
    placed = 0
    for entry in pixels.findall("TiffData") or [Element("TiffData", IFD=str(start), PlaneCount=str(count))]:
        firsts = {axis: int(entry.get(f"First{axis}", 0)) for axis in lengths}
        directory = int(entry.get("IFD", 0))
        if directory < 0 or not all(0 <= firsts[axis] < length for axis, length in lengths.items()):
            continue  # left behind by a program that cropped the stack
        index = 0
        for axis, length in lengths.items():
            index = index * length + firsts[axis]
        run = int(entry.get("PlaneCount") or entry.get("NumPlanes") or ("IFD" in entry.attrib)) or count
        part = files.pages_of(entry.find("UUID"))[directory : directory + max(0, min(run, count - index))]
        pages[index : index + len(part)] = part
        placed += len(part)
        if placed > 2 * limits.PLANES.most:
            raise InputError(f"{name} is damaged: its OME metadata lists the same planes over and over; save it anew")
    return pages
