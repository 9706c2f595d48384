"""Memory that several processes map. It has no name on any disk or mount, so it goes with its last user."""

import mmap
import os
import secrets
import sys
import tempfile
import weakref
from collections.abc import Callable

from restore.errors import WorkError

# A file descriptor, or on Windows the name of a mapping.
Handle = int | str
# Zeros are written in pieces of this size, so that they take no memory to speak of.
_CHUNK_BYTES = 1 << 20


class Segment:
    """Its `size` bytes are all reserved at once: a lack of room is then an error here, not a bus error later."""

    def __init__(self, size: int) -> None:
        self.size = size
        try:
            self.handle: Handle = f"mmrestore-{secrets.token_hex(16)}" if sys.platform == "win32" else _reserved(size)
            if isinstance(self.handle, int):
                weakref.finalize(self, os.close, self.handle)
            self.memory = mapped(self.handle, size)
        except OSError as error:
            raise WorkError(
                f"the workers need {size / 1e6:.0f} MB of shared memory ({error.strerror}); "
                "point TMPDIR at a disk with room, or use --backend 3mg, which needs none"
            ) from error


def mapped(handle: Handle, size: int) -> mmap.mmap:
    if sys.platform == "win32":
        return mmap.mmap(-1, size, tagname=str(handle))
    # All of it will be used, and one call is much cheaper than a fault for each page.
    return mmap.mmap(int(handle), size, flags=mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0))


def _reserved(size: int) -> int:
    try:
        return _filled(_memory_file, size)
    except (OSError, AttributeError):  # only Linux has such files, and a sandbox may forbid them
        return _filled(_unlinked_file, size)


def _memory_file() -> int:
    """It does not count against /dev/shm, which is tiny in containers."""
    return os.memfd_create("mmrestore")


def _unlinked_file() -> int:
    with tempfile.TemporaryFile(prefix="mmrestore-") as file:
        return os.dup(file.fileno())


def _filled(create: Callable[[], int], size: int) -> int:
    descriptor = create()
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, 0, size)
        else:
            while size:
                size -= os.write(descriptor, bytes(min(size, _CHUNK_BYTES)))
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor
