"""Gather all the evidence on one crop, by restoring it four times: as it is, in two halves, and with added spots."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from restore.arrays import Array
from restore.compute import threads
from restore.evidence.crop import Crop
from restore.evidence.recovery import AddedSpots, Recovery
from restore.evidence.resolution import HalfSpectra, Resolution, sectors
from restore.evidence.spectra import Spectra
from restore.evidence.splitting import of_a_half, split

# In FWHM. Less than this is a shift within a spot, and no difference in what is there.
_TOLERANCE = 0.25


@dataclass(frozen=True, eq=False)
class Evidence:
    # By direction, "lateral" and "axial". One that cannot be measured is missing.
    resolution: dict[str, Resolution]
    # The crop and its two halves, restored.
    image: Array
    halves: tuple[Array, Array]
    # In each voxel, their difference over their sum: 0 where they agree, and 1 where only one of them has light.
    disagreement: Array
    # The mean of that over the light.
    disagreeing_share: float
    # None if the crop has no room for the spots.
    recovery: Recovery | None


def gather(crop: Crop) -> Evidence:
    """The draws follow from the settings' seed, so that a report can be repeated."""
    rng, spectra = np.random.default_rng(crop.settings.seed), Spectra(crop.observed, crop.focus)
    recorded = split(crop, spectra, rng)
    first, second = crop.restored(recorded, of_a_half(crop.parameters))
    pairs = recorded, (first, second), (crop.blur.forward(first), crop.blur.forward(second))
    halves = HalfSpectra(*(threads.run(spectra.of, pair) for pair in pairs))
    resolution = {name: Resolution.of(*sector, halves) for name, sector in sectors(spectra).items()}
    del spectra, halves, pairs, recorded
    spots = AddedSpots(crop, rng)
    image, *with_spots = crop.restored([crop.observed, *([spots.recording(rng)] if spots.have_room else [])])
    recovery = spots.recovery(with_spots[0] - image, (first - second) / 2) if with_spots else None
    return Evidence(resolution, image, (first, second), *_disagreement(first, second, crop.focus.widths), recovery)


def _disagreement(first: Array, second: Array, widths: Array) -> tuple[Array, float]:
    sigmas = _TOLERANCE * widths
    difference = np.abs(ndimage.gaussian_filter(first - second, sigmas))
    # One draw of a difference passes through zero here and there, so it is averaged over a spot's width.
    difference = ndimage.gaussian_filter(difference, 2 * sigmas)
    total = ndimage.gaussian_filter(first + second, np.sqrt(5) * sigmas)
    shares = np.divide(difference, total, out=np.zeros_like(total), where=total > 0)
    return shares.clip(0, 1), float(difference.sum(dtype=float) / (total.sum(dtype=float) or 1))
