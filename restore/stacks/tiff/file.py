"""One TIFF file, trusted in nothing: its tags through tifffile, and its pages as far as they are really there."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import tifffile

from restore.errors import InputError
from restore.stacks import limits
from restore.stacks.tiff.directories import Directories, walk_directories
from restore.stacks.tiff.pages import Encoding, Page
from restore.text import printable

logger = logging.getLogger(__name__)

# By TIFF's numbers for compression.
_BEST_RATIOS = {
    1: 1,
    5: limits.LZW_RATIO,
    8: limits.DEFLATE_RATIO,
    32946: limits.DEFLATE_RATIO,
    32773: limits.PACKBITS_RATIO,
    50000: limits.ZSTANDARD_RATIO,
}
# A decoder keeps its file's metadata alive, so the thousands of files of a set must share one.
_encodings: WeakValueDictionary[tuple[object, ...], Encoding] = WeakValueDictionary()
_parsing: ContextVar[bool] = ContextVar("parsing", default=False)


def _divert_messages(record: logging.LogRecord) -> bool:
    """What tifffile says of private tags is for --verbose; whatever matters, we find and say ourselves."""
    if _parsing.get():
        logger.debug("tifffile: %s", printable(record.getMessage()))
    return not _parsing.get()


logging.getLogger("tifffile").addFilter(_divert_messages)


@dataclass(frozen=True)
class Tiff:
    path: Path
    size: int
    parser: tifffile.TiffFile
    directories: Directories
    pages: list[Page | None]  # None where the pixels are not in the file

    @property
    def first(self) -> tifffile.TiffPage:
        return self.parser.pages.first

    @property
    def name(self) -> str:
        return printable(self.path)

    @property
    def truncated(self) -> bool:
        return self.directories.broken or any(page is None for page in self.pages)

    def tags(self, index: int) -> tifffile.TiffTags:
        self.parser.filehandle.seek(self.directories.offsets[index])
        return tifffile.TiffPage(self.parser, index).tags


@contextmanager
def open_tiff(path: Path) -> Iterator[Tiff]:
    """Whatever goes wrong in the block is blamed on the file: its metadata may hold anything."""
    name = printable(path)
    token = _parsing.set(True)
    try:
        size = path.stat().st_size
        with path.open("rb") as file, np.errstate(all="ignore"):
            directories = walk_directories(file, size, name)
            file.seek(0)
            # For ScanImage, tifffile would guess where the pages are instead of looking, and lose the last.
            # Its mending of LSM files takes a second page for granted.
            flags: dict[str, Any] = {"is_scanimage": False} | ({} if directories.offsets[1:] else {"is_lsm": False})
            with tifffile.TiffFile(file, **flags) as parser:
                for text in (parser.pages.first.description, parser.pages.first.description1):
                    if text.startswith(("ImageJ=", "SCIFIO=", "{")):
                        limits.SETTINGS_BYTES.check(len(text), name)
                yield Tiff(path, size, parser, directories, _locate_pages(parser, directories, path, size))
    except InputError:
        raise
    except (PermissionError, FileNotFoundError, IsADirectoryError) as error:
        raise InputError(f"cannot read {name}: {error.strerror}; check the path and its permissions") from error
    except Exception as error:
        raise InputError(f"{name} is truncated or damaged ({printable(error)[:120]}); copy it again") from error
    finally:
        _parsing.reset(token)


def _locate_pages(parser: tifffile.TiffFile, directories: Directories, path: Path, size: int) -> list[Page | None]:
    keyframes: dict[int, tuple[tifffile.TiffPage, Encoding]] = {}
    pages: list[Page | None] = []
    least_bytes = 0.0
    for index, (offset, kind) in enumerate(zip(directories.offsets, directories.kinds, strict=True)):
        frame: tifffile.TiffPage | tifffile.TiffFrame
        if kind not in keyframes:
            parser.filehandle.seek(offset)
            frame = tifffile.TiffPage(parser, index) if index else parser.pages.first
            keyframes[kind] = frame, _encoding(frame, printable(path))
        keyframe, encoding = keyframes[kind]
        if parser.is_lsm:
            frame = parser.pages[index]  # with the offsets and lengths that tifffile has mended
        elif offset == keyframe.offset:
            frame = keyframe
        else:
            frame = tifffile.TiffFrame(parser, index, offset=offset)
        pages.append(_locate(frame, keyframe, encoding, path, size))
        if page := pages[-1]:
            least_bytes += _least_bytes(keyframe, page)
    limits.check_held(least_bytes, size, printable(path))
    return pages


def _encoding(page: tifffile.TiffPage, name: str) -> Encoding:
    separate, depth, height, width, interleaved = (int(size) for size in page.shaped)
    if min(page.shaped) < 1:
        raise InputError(f"{name} is damaged: page {page.index + 1} has no size; copy it again")
    if page.dtype is None or page.dtype.kind not in "buif":
        raise InputError(f"{name} holds samples that are not intensities; save it as 8, 16 or 32-bit greyscale")
    limits.SIDE.check(max(height, width), name)
    limits.CHANNELS.check(separate * interleaved, name)
    limits.PLANES.check(separate * depth * interleaved, name)
    block = (page.tiledepth, page.tilelength, page.tilewidth) if page.is_tiled else (1, page.rowsperstrip, width)
    block_shape = (int(block[0]), int(block[1]) or height, int(block[2]))
    if not page.is_final:
        limits.BLOCK_BYTES.check(math.prod(block_shape) * interleaved * page.dtype.itemsize, name)
    dtype = np.dtype(np.uint8) if page.dtype.kind == "b" else page.dtype
    order, reduced = page.parent.byteorder, page.is_reduced
    encoding = Encoding(height, width, depth, separate, interleaved, dtype, order, block_shape, page.decode, reduced)
    return _encodings.setdefault((page.hash, order, reduced), encoding)


def _least_bytes(keyframe: tifffile.TiffPage, page: Page) -> float:
    encoding = page.encoding
    stored_share = 1 if page.blocks is None else np.count_nonzero(page.blocks[:, 1]) / len(page.blocks)
    depth = keyframe.bitspersample if isinstance(keyframe.bitspersample, int) else 1  # RGB565 has one for each sample
    bits = encoding.planes * encoding.height * encoding.width * depth
    return float(stored_share * bits / 8 / _BEST_RATIOS.get(keyframe.compression, limits.IMAGE_CODEC_RATIO))


def _locate(
    frame: tifffile.TiffPage | tifffile.TiffFrame,
    keyframe: tifffile.TiffPage,
    encoding: Encoding,
    path: Path,
    size: int,
) -> Page | None:
    if keyframe.is_final and len(frame.dataoffsets) == 1:  # the common case, which can do without arrays
        return _unencoded(path, encoding, int(frame.dataoffsets[0]), size)
    count = math.prod(encoding.block_counts)
    offsets = np.array(frame.dataoffsets[:count], np.int64)
    lengths = np.array((frame.databytecounts or keyframe.databytecounts)[:count], np.int64)
    if not offsets.size:
        return None
    in_one_run = offsets.min() >= 8 and np.array_equal(np.diff(offsets), lengths[:-1])
    if keyframe.is_final and in_one_run and lengths.sum() >= encoding.nbytes:
        return _unencoded(path, encoding, int(offsets[0]), size)
    if not offsets.size == lengths.size == count:
        return None
    stored = (offsets >= 8) & (lengths >= 1) & (lengths <= size - offsets)
    # Stitchers leave empty tiles out. A page with no tile at all is one whose writer was stopped.
    empty = (offsets == 0) & (lengths == 0) & keyframe.is_tiled
    if not (stored.any() and (stored | empty).all()):
        return None
    page = Page(path, encoding, blocks=np.stack([offsets, lengths], axis=1), jpeg_tables=frame.jpegtables)
    return page if lengths.sum() >= _least_bytes(keyframe, page) else None


def _unencoded(path: Path, encoding: Encoding, start: int, size: int) -> Page | None:
    return Page(path, encoding, start) if 8 <= start <= size - encoding.nbytes else None
