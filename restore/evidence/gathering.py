"""Gather all the evidence on one crop, by restoring it four times: as it is, in two halves, and with added spots."""

from dataclasses import dataclass

import numpy as np

from restore.arrays import Array
from restore.compute import threads
from restore.evidence.crop import Crop
from restore.evidence.disagreement import Disagreement
from restore.evidence.recovery import AddedSpots, Recovery
from restore.evidence.resolution import HalfSpectra, Resolution, sectors
from restore.evidence.spectra import Spectra
from restore.evidence.splitting import of_a_half, split


@dataclass(frozen=True, eq=False)
class Evidence:
    # By direction, "lateral" and "axial". One that cannot be measured is missing.
    resolution: dict[str, Resolution]
    # The crop and its two halves, restored.
    image: Array
    halves: tuple[Array, Array]
    disagreement: Disagreement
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
    return Evidence(
        resolution, image, (first, second), Disagreement.of(image, first, second, crop.focus.widths), recovery
    )
