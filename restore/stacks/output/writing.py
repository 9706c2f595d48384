"""Writing a stack region by region."""

import logging
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from restore.arrays import Array, Shape
from restore.errors import WorkError
from restore.stacks.info import StackInfo
from restore.stacks.output.atomic import PathLike, atomic_path, check_output, check_space, is_store, remove_abandoned
from restore.stacks.output.conversion import Conversion, output_dtype
from restore.stacks.output.display import DisplayRange
from restore.stacks.output.ome_zarr import ZarrOutput
from restore.stacks.output.ownership import Kind
from restore.stacks.output.tiff import TiffOutput, tiff_bytes
from restore.stacks.provenance import provenance_of
from restore.text import printable

logger = logging.getLogger(__name__)


class Output(Protocol):
    def write(self, block: Array, channel: int, time: int, position: int, corner: Shape) -> None: ...

    def finish(self, ranges: Sequence[DisplayRange]) -> None: ...

    def close(self) -> None: ...


class BlockWriter:
    """Takes blocks in any order, from any thread."""

    def __init__(self, output: Output, info: StackInfo, conversion: Conversion) -> None:
        self.info = info
        self.conversion = conversion
        self.ranges = [
            DisplayRange(is_backdrop=info.channels > 1 and info.channel_optics(channel).transmitted)
            for channel in range(info.channels)
        ]
        self._output = output
        self._written = np.zeros(info.full_shape[:3], np.int64)
        self._lock = threading.Lock()

    def write(
        self, block: Array, channel: int = 0, time: int = 0, position: int = 0, corner: Shape = (0, 0, 0)
    ) -> None:
        """Put a Z, Y, X block with its first voxel at `corner`. All indices count from 0."""
        start, size = (position, time, channel, *corner), (1, 1, 1, *block.shape)
        room = self.info.full_shape
        if block.ndim != 3 or not all(
            0 <= at <= end - length for at, length, end in zip(start, size, room, strict=True)
        ):
            raise ValueError(f"a block of {block.shape} at {start} does not fit a stack of {room}")
        if block.size:
            with self._lock:
                block = self.conversion(block)
                self.ranges[channel].take_in(block)
                self._output.write(block, channel, time, position, corner)
                self._written[position, time, channel] += block.size

    @property
    def complete(self) -> bool:
        return bool(self._written.min() >= np.prod(self.info.shape))


def require_writable(
    path: Path,
    info: StackInfo,
    *,
    dtype: str,
    overwrite: bool,
    inputs: Iterable[PathLike],
    kind: Kind = "stack",
    late: bool = False,
) -> None:
    """Refuse what `create_stack` would, for a caller that has long work to do before it."""
    size = tiff_bytes(info, output_dtype(dtype))
    check_output(path, overwrite, inputs, kind=kind, late=late)
    remove_abandoned(path)
    check_space(path, size)


@contextmanager
def create_stack(
    path: PathLike,
    info: StackInfo,
    *,
    dtype: str = "float32",
    overwrite: bool = False,
    provenance: Mapping[str, Any] | None = None,
    inputs: Iterable[PathLike] = (),
    late: bool = False,
) -> Iterator[BlockWriter]:
    """Write a stack, which appears under its name only when the block ends well.

    A name that ends in `.ome.tif` gives OME-TIFF, one in `.zarr` OME-Zarr, and any other an ImageJ hyperstack.
    `provenance` is kept in the file as JSON, with our version. No file among `inputs` is ever replaced, and no stack
    that another program wrote. `late` is as for `atomic_path`.
    """
    path = Path(path)
    conversion = Conversion(output_dtype(dtype))
    as_zarr = is_store(path, "stack")
    as_ome = [suffix.lower() for suffix in path.suffixes[-2:-1]] == [".ome"]
    kind: Kind = "simulation" if "simulated" in (provenance or {}) else "stack"
    require_writable(path, info, dtype=dtype, overwrite=overwrite, inputs=inputs, kind=kind, late=late)
    record = provenance_of(provenance or {})
    if info.optics:
        # ImageJ's format and OME-Zarr have no place for the optics, and OME-XML has none for Airy units.
        record["optics"] = [{key: value for key, value in asdict(each).items() if value} for each in info.optics]
    if info.skew:
        record["skew"] = asdict(info.skew)
    if info.positions > 1 and not (as_ome or as_zarr):
        logger.info("%s is written as OME-TIFF, since an ImageJ hyperstack cannot hold positions", printable(path))
        as_ome = True
    with atomic_path(path, overwrite, kind=kind, late=late) as temporary:
        plan = (temporary, info, conversion.dtype, record)
        output: Output = ZarrOutput(*plan) if as_zarr else TiffOutput(*plan, ome=as_ome)
        with closing(output):
            writer = BlockWriter(output, info, conversion)
            yield writer
            if not writer.complete:
                raise WorkError(f"{printable(path)} was not written, as parts of it were never computed; run again")
            output.finish(writer.ranges)
        if loss := conversion.loss():
            logger.warning("%s: %s", printable(path), loss)
