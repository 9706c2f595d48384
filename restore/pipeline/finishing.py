"""Carry out a result's corrections as its blocks arrive. All that moves it is one map, so it is resampled once."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import cast

import numpy as np

from restore.arrays import Array, Shape, Volume, corner_of
from restore.compute import threads
from restore.geometry.frames import translation
from restore.geometry.remapping import remapped
from restore.geometry.spool import Spool
from restore.pipeline.corrections import Corrections
from restore.pipeline.part import Write


@contextmanager
def finishing(
    write: Write, corrections: Corrections, channels: Sequence[int], workers: int | None, folder: Path | None
) -> Iterator[Write]:
    """Take the blocks of the corrections' part, and `write` those of the result. Tiles wait in the `folder`."""
    part, spools = corrections.part, cast(dict[tuple[int, int, int], Spool], {})
    shape = cast(Shape, tuple(run.stop - run.start for run in part.region))

    def finish(block: Array, slot: int, time: int, position: int, corner: Shape) -> None:
        place, frame = (slot, time, position), (part.times[time], position)
        factor = corrections.timeline.factor(channels[slot], frame)

        def write_evened(block: Array, corner: Shape) -> None:
            write(block if factor == 1 else block * np.float32(factor), *place, corner)

        def resample(volume: Volume) -> None:
            rest = corrections.move(channels[slot], frame).rest
            matrix = translation(np.negative(corner_of(part.region))) @ rest @ corrections.matrix
            with threads.limited_to(workers):
                for strip in remapped(volume, matrix, corrections.info.shape, corrections.shear):
                    write_evened(*strip)

        if not corrections.resamples:
            write_evened(block, corner)
        elif block.shape == shape:
            resample(block)
        else:
            spool = spools[place] = spools.get(place) or Spool(shape, folder)
            spool.add(block, corner)
            if spool.is_whole:
                resample(spool)
                spools.pop(place).close()

    try:
        yield finish
    finally:
        for spool in spools.values():
            spool.close()
