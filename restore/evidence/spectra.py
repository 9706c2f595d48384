"""Fourier transforms of a crop, with its frequencies in cycles per FWHM of the PSF."""

import numpy as np
from scipy import fft, ndimage

from restore.arrays import Array, region_at
from restore.evidence.crop import Focus

# In cycles per FWHM. Optics pass next to nothing finer, so all that a recording holds there is noise.
ONLY_NOISE = 1.2
# The share of each side over which the Tukey window falls, at each end.
_TAPER = 0.2
# In voxels: the sigma over which a gap is filled and faded out.
_GAP_SIGMA = 2.0


class Spectra:
    """Faces and gaps are faded out first, since their sharp edges would pass for fine detail in any image.

    Even a window lets strong coarse detail leak into the finest, so it is the image's Laplacian that is transformed.
    That prewhitening leaves correlations and ratios of power as they are.
    """

    def __init__(self, observed: Array, focus: Focus) -> None:
        shape, self._gaps = observed.shape, np.isnan(observed)
        z, y, x = (_tukey(length) for length in shape)
        self._window = z[:, None, None] * y[:, None] * x
        if self._gaps.any():
            self._recorded = ndimage.gaussian_filter((~self._gaps).astype(np.float32), _GAP_SIGMA)
            self._window *= np.clip(2 * self._recorded - 1, 0, 1) ** 2
        cycles = list(np.ix_(fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2])))
        if focus.shear and shape[0] > 1:
            cycles[0] = (cycles[0] - focus.shear.pixels * cycles[focus.shear.axis] + 0.5) % 1 - 0.5
        # Pixels may be oblong, and a ring is one of equal lengths.
        sides = np.array(focus.voxel_um[1:] if focus.voxel_um else (1.0, 1.0))
        widths = focus.widths[0], *(np.mean(focus.widths[1:] * sides) / sides)
        steps = np.array([(1, *focus.lean), (0, 1, 0), (0, 0, 1)])
        self._axes = list(zip(widths, steps, strict=True))
        self.axial = np.abs(cycles[0] * widths[0]).astype(np.float32)
        self.lateral = np.hypot(cycles[1] * widths[1], cycles[2] * widths[2]).astype(np.float32)
        self.radius: Array = np.hypot(self.axial, self.lateral)
        # The finest frequency and the step between frequencies, laterally and axially.
        self.finest = min(widths[1:]) / 2, widths[0] / 2
        self.steps = max(widths[1] / shape[1], widths[2] / shape[2]), widths[0] / shape[0]
        self.fwhm_um = focus.voxel_um and (float(widths[2] * sides[1]), float(widths[0] * focus.voxel_um[0]))

    def of(self, volume: Array) -> Array:
        if self._gaps.any():
            around = ndimage.gaussian_filter(np.where(self._gaps, 0, volume), _GAP_SIGMA)
            volume = np.where(self._gaps, around / np.maximum(self._recorded, 0.1), volume)
        laplacian = np.zeros(volume.shape, np.float32)
        for width, step in self._axes:
            room = np.abs(step)
            padded = np.pad(volume, np.column_stack([room, room]), "edge")
            ahead, behind = (padded[region_at(room + sign * step, volume.shape)] for sign in (1, -1))
            laplacian += np.float32(width**2) * (ahead + behind - 2 * volume)
        return np.asarray(fft.rfftn(laplacian * self._window))


def _tukey(length: int) -> Array:
    from_face = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_face / (_TAPER * length), 1)) ** 2, np.float32)
