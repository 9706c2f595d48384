"""The few crops of a stack on which a PSF is tried: those with most contrast, at several depths."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from psf.complete_optics import CompleteOptics
from psf.optics import THIN_SHEET
from restore.arrays import Array, Region, Triple, Volume
from restore.estimation.crop import contrasts, places
from restore.objective.observation import Observation

# In axial widths. A crop holds the tails of an aberrated focus, and is thin enough to stand for one depth.
_AXIAL_WIDTHS, _PLANES = 11, (16, 32)
# A small stack gives smaller crops, since a finding must hold in several.
_SIDES = (32, 64)
# Finer voxels than this many to a width add work and no detail.
_VOXELS_PER_WIDTH = 2.6
# So many places are looked at, in up to so many layers, and so many of them are taken.
_PLACES, _LAYERS, _CROPS, _CROPS_PER_LAYER = 72, 4, 12, 5
_OVERLAP = 0.4  # the share that neighbouring crops may have in common; with more they would show the same things
# Of the greatest contrast. A crop with less is background.
_FAINTEST = 0.25
# Of a crop's voxels. With more that were never recorded, its restoration is mostly a guess.
_MOST_GAPS = 0.3


@dataclass(frozen=True)
class CropGrid:
    """This is the grid of the crops, once they are binned."""

    shape: tuple[int, ...]
    bins: Array
    voxel_um: Array
    widths: Array
    """These are the widths of a widefield focus, in these voxels."""


@dataclass(frozen=True)
class Crop:
    region: Region
    observation: Observation
    """It is binned, but its kernels are not."""


def crop_grid(microscope: CompleteOptics, shape: tuple[int, ...], voxel_um: Triple) -> CropGrid:
    axial_um, lateral_um = microscope.scale_um
    if microscope.sheet_thickness_um:  # which may prove much thinner than was said
        axial_um = min(axial_um, microscope.sheet_thickness_um, THIN_SHEET * lateral_um)
    widths = np.array([axial_um, lateral_um, lateral_um]) / voxel_um
    bins = np.clip(widths // _VOXELS_PER_WIDTH, 1, shape).astype(int)
    widths, lengths = widths / bins, shape // bins
    planes = np.clip(8 * math.ceil(_AXIAL_WIDTHS * widths[0] / 8), *_PLANES)
    sizes = np.minimum([planes, *np.clip(lengths[1:] // 16 * 8, *_SIDES)], lengths)
    return CropGrid(tuple(sizes.tolist()), bins, bins * voxel_um, widths)


def choose_crops(volume: Volume, grid: CropGrid, observed_in: Callable[[Region], Observation]) -> list[Crop]:
    """Choose the crops, from the greatest contrast down."""
    sizes = grid.shape * grid.bins
    depths = _layers(volume.shape[0], int(sizes[0]))
    across = math.isqrt(_PLACES // len(depths))
    _, rows, columns = places(volume.shape, sizes, (1, across, across), _OVERLAP)
    ranked: list[tuple[float, Region]] = []
    for z in depths:
        regions = [(z, y, x) for y in rows for x in columns]
        layer = zip(contrasts(volume, [(z, _inner(y), _inner(x)) for _, y, x in regions]), regions, strict=True)
        ranked += sorted(layer, key=lambda pair: -pair[0])[: max(_CROPS // len(depths), _CROPS_PER_LAYER)]
    ranked.sort(key=lambda pair: -pair[0])
    chosen = [region for value, region in ranked if value > _FAINTEST * ranked[0][0]]
    crops = (Crop(region, _binned(observed_in(region), grid)) for region in chosen)
    return [crop for crop in crops if crop.observation.gaps is None or crop.observation.gaps.mean() < _MOST_GAPS]


def _layers(planes: int, size: int) -> list[slice]:
    """Two that share nearly all their planes would show the same things twice, and be counted as two."""
    count = min(1 + round((planes - size) / (size * (1 - _OVERLAP))), _LAYERS)
    starts = np.linspace(0, planes - size, count).astype(int).tolist() if count > 1 else [(planes - size) // 2]
    return [slice(start, start + size) for start in starts]


def _inner(run: slice) -> slice:
    """What lies at a crop's rim is cut, and shows little of the PSF."""
    rim = (run.stop - run.start) // 8
    return slice(run.start + rim, run.stop - rim)


def _binned(crop: Observation, grid: CropGrid) -> Observation:
    """A bin's mean has less noise, which the unit follows."""

    def sums(values: Array) -> Array:
        return np.asarray(values.reshape(np.column_stack([grid.shape, grid.bins]).ravel()).sum(axis=(1, 3, 5)))

    root = math.sqrt(grid.bins.prod())
    excluded, gaps = (None if mask is None else sums(mask) > 0 for mask in (crop.excluded, crop.gaps))
    data = sums(crop.data) / np.float32(root)
    binned = replace(crop, data=data, unit=crop.unit / root, gain=crop.gain / root, excluded=excluded, gaps=gaps)
    return replace(binned, clipped=None, saturated=None)
