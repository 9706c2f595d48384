"""Fit each colour of multicolour beads, and the chromatic shifts between them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from psf.beads.fit import BeadFit, fit_beads
from psf.beads.pairing import fitted_shift, shared_beads
from psf.models.multicolour import Colour, MulticolourPsf
from psf.optics import Optics
from psf.sampling import VoxelSize
from restore.arrays import Volume
from restore.errors import InputError

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ColourFit:
    psf: MulticolourPsf
    # One of each for every colour.
    fits: tuple[BeadFit, ...]
    lines: tuple[str, ...]

    def announce(self) -> None:
        for colour, line in zip(self.psf.colours, self.lines, strict=True):
            level = logging.WARNING if colour.is_unaligned else logging.INFO if colour.shift else logging.DEBUG
            logger.log(level, "channel %s: %s", colour, line)


def fit_colours(
    channels: Mapping[str, Volume | Sequence[Volume]],
    voxel_um: VoxelSize,
    *,
    optics: Mapping[str, Optics] | None = None,
    **options: Any,
) -> ColourFit:
    """Fit multicolour beads. The result's `.psf` gives each channel of a stack its own PSF, and aligns them.

    `save_psf` writes the result to a file. For an array, which has no channel's name, take `.psf.channel(name)`.

    - `channels`: each colour's volumes as for `fit_beads`, by its name. They show the same fields in the same order.
    - `optics`: by the same names. Their wavelengths match the colours to a stack's channels if the names do not.
    - `voxel_um`, `options`: as for `fit_beads`.
    """
    own, colours, fits = optics or {}, [], []
    for number, (name, volumes) in enumerate(channels.items(), start=1):
        fits.append(fit_beads(volumes, voxel_um, optics=own.get(name), **options))
        colours.append(Colour(fits[-1].psf, number, name, own.get(name, Optics()).wavelength_um))
    if len({tuple(stack.volume.shape for stack in fit.stacks) for fit in fits}) != 1:
        raise InputError("the channels differ in their volumes, or there are none; give the same fields for each")
    result = registered(colours, fits, len(fits))
    result.announce()
    return result


def registered(colours: Sequence[Colour], fits: Sequence[BeadFit], channels: int) -> ColourFit:
    """Register the colours to a reference: the first of those that share their beads with most others."""
    shared = [[[] if one is other else shared_beads(one, other) for other in fits] for one in fits]
    chosen = max(range(len(fits)), key=lambda index: sum(map(bool, shared[index])))
    reference, placed, lines = colours[chosen], [], []
    for colour, fit, pairs in zip(colours, fits, shared[chosen], strict=True):
        if pairs:
            shift, scatter_um = fitted_shift(fits[chosen], fit, pairs)
            scatter = ", ".join(f"{1000 * each:.0f}" for each in scatter_um)
            placed.append(replace(colour, shift=shift))
            lines.append(
                f"{shift} against channel {reference}, from {len(pairs)} beads (standard deviation {scatter} nm)"
            )
        else:
            placed.append(replace(colour, is_unaligned=colour is not reference))
            unaligned = (
                f"it shares no beads with channel {reference}, and is left unaligned; image multicolour beads, "
                "or if one of the two shows a specimen, name the beads' channel with --channel"
            )
            lines.append("the reference for the chromatic shift" if colour is reference else unaligned)
    return ColourFit(MulticolourPsf(tuple(placed), channels), tuple(fits), tuple(lines))
