"""Living with the readers' libraries: the memory that they take, and one line for whatever they raise."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from restore.errors import InputError
from restore.text import printable


def library_bytes(block_bytes: int) -> int:
    """Estimate the memory of a library that decodes blocks of this size: its code, and the buffers that it keeps.

    Measured on Linux, as the peak over that of the same stack in a TIFF.
    """
    return 30_000_000 + 4 * block_bytes


def truncated(path: Path) -> InputError:
    return InputError(f"{printable(path)} is truncated: it ends before its last plane; copy it again")


@contextmanager
def blamed_on(path: Path, format_name: str = "") -> Iterator[None]:
    """Each library has exceptions of its own, and a damaged header can set off any other.

    The format is named while the header is read, when a lack of memory too means that a length in it is wrong.
    """
    name = printable(path)
    try:
        yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"{name} needs the Python package {error.name}, which is missing or broken; "
            "install mmrestore again, with Python 3.12 or 3.13"
        ) from error
    except (PermissionError, FileNotFoundError) as error:
        missing = printable(error.filename or path)
        raise InputError(f"cannot read {missing}: {error.strerror}; check the path and its permissions") from error
    except Exception as error:
        if isinstance(error, MemoryError) and not format_name:
            raise
        fault = f"is truncated, damaged or no {format_name} file" if format_name else "is truncated or damaged"
        raise InputError(f"{name} {fault} ({printable(error)[:120] or type(error).__name__}); copy it again") from error
