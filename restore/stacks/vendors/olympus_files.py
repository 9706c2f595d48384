"""The files that make up a FluoView image, in a folder or packed into an OIB file."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import oiffile

from restore.errors import InputError
from restore.stacks.vendors.libraries import truncated
from restore.text import printable

# Where Windows is set to a decimal comma, FluoView writes 0.125 as `0,125.0`.
_WITH_COMMA = re.compile(r"(-?[0-9]+),([0-9]+(?:[eE][-+]?[0-9]+)?)(?:\.0)?")


class OifFiles:
    """A file of settings, and a folder beside it."""

    format = "Olympus OIF"
    names: Collection[str]

    def __init__(self, path: Path) -> None:
        self._folder = path.with_name(path.name + ".files")
        if not self._folder.is_dir():
            raise InputError(f"{printable(path)} lacks its folder {printable(self._folder.name)}; copy that beside it")
        self.paths: tuple[Path, ...] = (path, self._folder)
        self.names = {entry.name for entry in self._folder.iterdir()}
        self.main = _settings(path)

    def open(self, name: str) -> BinaryIO:
        return (self._folder / name).open("rb")

    def settings(self, name: str) -> dict[str, Any]:
        return _settings(self.open(name)) if name in self.names else {}

    def close(self) -> None:
        """A folder holds nothing open."""


class _OibFiles(OifFiles):
    format = "Olympus OIB"

    def __init__(self, path: Path) -> None:
        self.paths = (path,)
        self._file = _Compound(path)
        try:
            if not self._file.is_whole():
                raise truncated(path)
            index = oiffile.SettingsFile(self._file.open_file("OibInfo.txt"))["OibSaveInfo"]
            stored = {name.rpartition("/")[2]: name for name in self._file.files()}
            self.names = self._streams = {
                name.rpartition("/")[2]: stored[key] for key, name in index.items() if key.startswith("Stream")
            }
            self.main = self.settings(index[index["MainFileName"]])
        except BaseException:
            self.close()
            raise

    def open(self, name: str) -> BinaryIO:
        stream: BinaryIO = self._file.open_file(self._streams[name])
        return stream

    def close(self) -> None:
        self._file.close()


class _Compound(oiffile.CompoundFile):  # type: ignore[misc]
    """The library would follow a damaged file's chain of sectors round and round, until the memory ran out."""

    def is_whole(self) -> bool:
        last = next(sector for sector in reversed(range(len(self._fat))) if self._fat[sector] != self.FREESECT)
        return bool(self._sec_read(last))

    def _sec_chain(self, first: int, /) -> Iterator[bytes]:
        return map(self._sec_read, self._chain(first, self._fat))

    def _mini_sec_chain(self, first: int, /) -> Iterator[bytes]:
        return map(self._mini_sec_read, self._chain(first, self._minifat))

    def _chain(self, sector: int, following: list[int]) -> Iterator[int]:
        for _ in range(len(following) + 1):
            if sector == self.ENDOFCHAIN:
                return
            yield sector
            sector = following[sector]
        raise ValueError("its sectors form a loop")


def _settings(file: Path | BinaryIO) -> dict[str, Any]:
    """Give its sections by their titles."""
    return {
        title: {key: _number(value) for key, value in section.items()} if isinstance(section, dict) else section
        for title, section in oiffile.SettingsFile(file).items()
    }


def _number(value: object) -> object:
    match = _WITH_COMMA.fullmatch(value) if isinstance(value, str) else None
    return float(f"{match[1]}.{match[2]}") if match else value


def open_files(path: Path) -> OifFiles:
    return OifFiles(path) if path.suffix.lower() == ".oif" else _OibFiles(path)
