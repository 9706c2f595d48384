"""The dialects of TIFF. Each reader returns None for a file that is not in its dialect."""

from pathlib import Path

from restore.errors import InputError
from restore.stacks.contents import Contents
from restore.stacks.dialects.fluoview import read_fluoview
from restore.stacks.dialects.imagej import read_imagej
from restore.stacks.dialects.lsm import read_lsm
from restore.stacks.dialects.metamorph import read_metaseries, read_stk
from restore.stacks.dialects.micromanager import add_micromanager_metadata, read_micromanager
from restore.stacks.dialects.ome import read_ome
from restore.stacks.dialects.plain import read_plain
from restore.stacks.dialects.scanimage import read_scanimage
from restore.stacks.tiff.file import Tiff, open_tiff

_OF_ONE_IMAGE = (read_lsm, read_imagej, read_scanimage, read_stk, read_metaseries, read_fluoview)


def read_tiff(path: Path, series: int | None = None) -> Contents:
    with open_tiff(path) as tiff:
        if contents := read_micromanager(tiff, series):
            return contents
        contents = read_ome(tiff, series) or _read_one_image(tiff, series) or read_plain(tiff, series)
        return add_micromanager_metadata(tiff, contents)


def _read_one_image(tiff: Tiff, series: int | None) -> Contents | None:
    contents = next(filter(None, (read(tiff) for read in _OF_ONE_IMAGE)), None)
    if contents and series not in (None, 1):
        raise InputError(f"{tiff.name} holds one image only; leave out --series")
    return contents
