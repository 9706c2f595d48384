"""Which channels of a stack are restored, and what is settled once for each: its damage, its PSF and its tuning."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from cli.progress import Meter
from cli.restoring.psfs import Psfs
from cli.restoring.recipe import Recipe, names_one
from psf import Psf
from psf.models.theoretical import TheoreticalPsf
from restore import pipeline
from restore.arrays import Array
from restore.checks.findings import Finding, of_tuning
from restore.damage import Screening, screen
from restore.damage.words import describe
from restore.errors import InputError
from restore.operators.haze import is_widefield
from restore.operators.variation import Variation
from restore.settings import Settings
from restore.stacks import Stack
from restore.stacks.colors import channels_in_use
from restore.tiles import Engine
from restore.tuning.tuning import Tuning

logger = logging.getLogger(__name__)

# Of the greatest in a series.
_LIT_CONTRAST = 0.25


@dataclass(frozen=True)
class Channel:
    index: int
    psf: Psf
    kernels: Array
    tuning: Tuning
    # In the order of `frames`.
    frames: list[Screening]
    # What was found amiss before the solve.
    doubts: list[Finding]
    variation: Variation | None
    # What the specimen showed of its PSF, if anything.
    found: str

    @property
    def psf_width(self) -> float:
        """The share of the PSF's widths that is used, whichever step narrowed it."""
        flaws = self.psf.flaws if self.found and isinstance(self.psf, TheoreticalPsf) else None
        return self.tuning.psf_width * (flaws.width if flaws else 1)

    def psf_summary(self) -> dict[str, Any]:
        return self.psf.summary() | {"varies_over_field": self.variation is not None, "found": self.found or None}


def chosen_channels(stack: Stack, recipe: Recipe) -> list[int]:
    """In the input's order, whatever the order of the options."""
    beads = None if recipe.bead_channel is None else stack.channel_index(recipe.bead_channel)
    if recipe.channel:
        return sorted({stack.channel_index(name) for name in recipe.channel})
    others = [index for index in channels_in_use(stack) if index != beads]
    if not others:
        raise InputError(f"{stack.path} has no channel but the beads; add --channel 1 to restore the beads themselves")
    return others


def passed_through(stack: Stack, recipe: Recipe, indices: Sequence[int]) -> list[int]:
    """Those of transmitted light, unless one is given a PSF or a wavelength of its own."""
    keys = {key for values in (recipe.psf, recipe.fwhm, recipe.wavelength) for key in values or () if names_one(key)}
    named = {stack.channel_index(key) for key in keys}
    return [index for index in indices if stack.info.channel_optics(index).transmitted and index not in named]


def frames(stack: Stack) -> list[tuple[int, int]]:
    """Every time point and position, in the order of the output."""
    pairs = itertools.product(range(stack.info.positions), range(stack.info.times))
    return [(time, position) for position, time in pairs]


def prepare_channels(stack: Stack, indices: Sequence[int], psfs: Psfs, engine: Engine, meter: Meter) -> list[Channel]:
    """Everything that can refuse a channel happens here, before the first of them is solved."""
    meter("looking for damage", None)
    screenings = {index: _screened(stack, index, engine.settings) for index in indices}
    if not any(frame.planes for found in screenings.values() for frame in found):
        raise InputError(f"{stack.path} holds nothing but NaN or infinite values; check how it was made")
    meter("PSF", None)
    blurs = psfs.for_channels(stack, indices)
    meter("noise and strength", None)
    voxel_um = None if None in stack.info.voxel_um else stack.require_voxel_um()
    beads = next((screen(volume).volume for volume in psfs.bead_volumes(stack)), None)
    channels = []
    for index, (model, kernels, variation) in zip(indices, blurs, strict=True):
        found = screenings[index]
        engine.plan(stack.info.shape, kernels, variation=variation)  # refuses a memory budget that no tile fits
        model, kernels, doubts = psfs.checked(stack, index, model, kernels, _typical(found).volume)
        if engine.settings.objective == "default" and is_widefield(kernels):
            found = [frame.steadied() for frame in found]
        label, typical = f"channel {stack.info.channel_label(index)}", _typical(found)
        for line in describe(found):
            logger.info("%s: %s", label, line)
        model, kernels, fit = psfs.fitted(stack, model, kernels, typical)
        if fit.psf:
            logger.info("%s: %s", label, fit.line)
        # A bead channel is judged directly, against each channel's own floor.
        known = model.detector if beads is None else None
        tune = partial(pipeline.tune, fill=typical.fill, variation=variation, from_specimen=model.from_specimen)
        tuning = engine.run(tune, typical.volume, kernels, engine.settings, voxel_um, beads, known)
        logger.debug("%s: kernels of %s, %s", label, kernels.shape, tuning)
        doubts += *fit.doubts, *of_tuning(tuning, kernels)
        for doubt in doubts:
            logger.warning("%s: %s", label, doubt.text)
        channels.append(Channel(index, model, kernels, tuning, found, doubts, variation, fit.words))
    return channels


def _screened(stack: Stack, index: int, settings: Settings) -> list[Screening]:
    found = [screen(stack.volume(index, *frame), nan_only=settings.objective == "published") for frame in frames(stack)]
    blank = [frame for frame in found if frame.only_value is not None]
    # Among frames that were recorded, one of a single value was not.
    for frame in blank if len(blank) < len(found) and settings.objective == "default" else ():
        frame.leave_out_all()
    return found


def _typical(found: Sequence[Screening]) -> Screening:
    """The frame that tunes a series: a middling one of those that show the specimen, which may come late or bleach."""
    ranked = sorted(found, key=lambda frame: (frame.planes > 0, frame.contrast))
    lit = [frame for frame in ranked if frame.planes and frame.contrast >= _LIT_CONTRAST * ranked[-1].contrast]
    return lit[(len(lit) - 1) // 2] if lit else ranked[-1]
