"""The part of a stack that is restored, the margin that it needs, and where its result is written."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self, cast

from restore.arrays import Array, Region, Shape
from restore.errors import InputError
from restore.pipeline.blurs import Blur
from restore.pipeline.recording import Recording
from restore.settings import Settings
from restore.stacks import StackInfo, create_stack
from restore.stacks.output.atomic import PathLike
from restore.tiles.planner import overlaps

# A region's margins, in overlaps of a tile. Its top and bottom are less well determined than its sides; and in
# widefield the depth of smooth light is settled over a much wider area than any one voxel sees.
_CLEAR_OVERLAPS, _HAZY_OVERLAPS = (1.5, 1, 1), (5, 5, 5)

# Takes a block with its shallowest plane first, and its channel, time point, position and corner in the output.
Write = Callable[[Array, int, int, int, Shape], None]


@dataclass(frozen=True)
class Part:
    # With its planes counted from the shallowest.
    region: Region
    times: range

    @classmethod
    def of(cls, recording: Recording, region: Sequence[slice] | None = None, times: slice | None = None) -> Self:
        """An open end is the stack's own. A plane's region may be given as Y and X alone."""
        info, runs = recording.info, [*region] if region else [slice(None)] * 3
        runs = [slice(None)] * (len(runs) == 2 and info.shape[0] == 1) + runs
        if len(runs) != 3 or not all(isinstance(run, slice) for run in runs):
            raise InputError(f"--region needs three ranges for {recording.name}: its planes, rows and columns")
        names, closed = ("planes", "rows", "columns", "time points"), []
        for run, length, name in zip((*runs, times or slice(None)), (*info.shape, info.times), names, strict=True):
            start, stop = run.start or 0, length if run.stop is None else run.stop
            if not 0 <= start < stop <= length or run.step not in (None, 1):
                option = "--time" if name == names[-1] else "--region"
                raise InputError(f"{option} asks for {name} {start + 1}-{stop}; {recording.name} has 1-{length}")
            closed.append(slice(start, stop))
        return cls(cast(Region, tuple(closed[:3])), range(info.times)[closed[3]])

    def extent(self, shape: Shape, blur: Blur, settings: Settings) -> Region:
        """Add the margin beyond which the rest of the stack hardly matters."""
        margins = overlaps(blur.kernels, settings, blur.variation)
        factors = _HAZY_OVERLAPS if blur.hazy else _CLEAR_OVERLAPS
        runs = []
        for run, factor, margin, length in zip(self.region, factors, margins, shape, strict=True):
            # From an even row, since a bidirectional scan's odd rows are moved to the even ones.
            start = max(run.start - round(factor * margin), 0) // 2 * 2
            runs.append(slice(start, min(run.stop + round(factor * margin), length)))
        return cast(Region, tuple(runs))

    def info(self, recording: Recording, channels: Sequence[int]) -> StackInfo:
        shape = cast(Shape, tuple(run.stop - run.start for run in self.region))
        return replace(recording.info.with_channels(channels), shape=shape, times=len(self.times))


@contextmanager
def writing(path: PathLike, info: StackInfo, **options: Any) -> Iterator[Write]:
    """Write a file that has its planes in the order of the input. The `options` are those of `create_stack`."""
    with create_stack(path, info, **options) as writer:

        def write(block: Array, channel: int, time: int, position: int, corner: Shape) -> None:
            if info.deep_first:
                block, corner = block[::-1], (info.shape[0] - corner[0] - len(block), *corner[1:])
            writer.write(block, channel, time, position, corner)

        yield write
