"""Which channels of a stack are restored, and what is settled once for each: its PSF and its tuning."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cli.progress import Meter
from cli.restoring.psfs import Psfs
from cli.restoring.recipe import Recipe
from psf import Psf
from restore import pipeline
from restore.arrays import Array, Volume
from restore.errors import InputError
from restore.stacks import Stack
from restore.tiles import Engine
from restore.tuning.tuning import Tuning

logger = logging.getLogger(__name__)

_SAMPLED_FRAMES = 9


@dataclass(frozen=True)
class Channel:
    index: int
    psf: Psf
    kernels: Array
    tuning: Tuning


def chosen_channels(stack: Stack, recipe: Recipe) -> list[int]:
    """In the input's order, whatever the order of the options."""
    beads = None if recipe.bead_channel is None else stack.channel_index(recipe.bead_channel)
    if recipe.channel:
        return sorted({stack.channel_index(name) for name in recipe.channel})
    others = [index for index in range(stack.info.channels) if index != beads]
    if not others:
        raise InputError(f"{stack.path} has no channel but the beads; add --channel 1 to restore the beads themselves")
    return others


def frames(stack: Stack) -> list[tuple[int, int]]:
    """Every time point and position, in the order of the output."""
    pairs = itertools.product(range(stack.info.positions), range(stack.info.times))
    return [(time, position) for position, time in pairs]


def prepare_channels(stack: Stack, indices: Sequence[int], psfs: Psfs, engine: Engine, meter: Meter) -> list[Channel]:
    """Everything that can refuse a channel happens here, before the first of them is solved."""
    for index in indices:
        _refuse_gaps(stack, index)
    meter("PSF", None)
    blurs = psfs.for_channels(stack, indices)
    meter("noise and strength", None)
    voxel_um = None if None in stack.info.voxel_um else stack.require_voxel_um()
    beads = next(iter(psfs.bead_volumes(stack)), None)
    channels = []
    for index, (model, kernels) in zip(indices, blurs, strict=True):
        engine.plan(stack.info.shape, kernels)  # refuses a memory budget that no tile fits
        # A bead channel is judged directly, against each channel's own floor.
        known = model.detector if beads is None else None
        tuning = engine.run(pipeline.tune, _typical(stack, index), kernels, engine.settings, voxel_um, beads, known)
        logger.debug("channel %d: kernels of %s, %s", index + 1, kernels.shape, tuning)
        channels.append(Channel(index, model, kernels, tuning))
    return channels


def _typical(stack: Stack, index: int) -> Volume:
    """The frame that tunes a series: of middling contrast, since the first may be blank and the last bleached."""
    volumes = [stack.volume(index, *frame) for frame in frames(stack)]
    if len(volumes) == 1:
        return volumes[0]
    sample = volumes[:: -(-len(volumes) // _SAMPLED_FRAMES)]
    sample.sort(key=lambda volume: float(volume[volume.shape[0] // 2].std(dtype=np.float64)))
    return sample[len(sample) // 2]


def _refuse_gaps(stack: Stack, index: int) -> None:
    """The solver would refuse them too, but only on reaching their frame, and without knowing its name."""
    if np.dtype(stack.info.dtype).kind != "f":
        return
    for (time, position), z in itertools.product(frames(stack), range(stack.info.shape[0])):
        if not np.isfinite(stack.volume(index, time, position)[z]).all():
            frame = f", time point {time + 1}" * (stack.info.times > 1)
            frame += f", position {position + 1}" * (stack.info.positions > 1)
            raise InputError(
                f"{stack.path} holds NaN or infinite values (channel {index + 1}{frame}, plane {z + 1}); "
                "replace them first, in Fiji with Process > Noise > Remove NaNs"
            )
