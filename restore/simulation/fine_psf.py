"""A microscope's PSF on a grid of its own, fine enough to be read at any place between the samples."""

import math

import numpy as np
from scipy import fft, special

from restore.arrays import Array
from restore.simulation.microscope import Microscope
from restore.simulation.pupil import PlaneWaves

# A windowed sinc that reaches this many samples is exact to a thousandth up to this share of Nyquist's frequency.
_SINC_REACH, _SINC_BAND = 6, 0.65
_SINC_PLACES = np.linspace(-_SINC_REACH, _SINC_REACH, 128 * _SINC_REACH + 1)  # a table of 64 entries a sample
_SINC = np.sinc(_SINC_PLACES) * np.kaiser(len(_SINC_PLACES), 6.5)
# The tangent of the steepest ray that is followed; those near grazing hold little light, and spread it thinly.
_STEEPEST = 3.0


class FinePsf:
    """It holds the light within `axial_um` and `lateral_um` of the source."""

    def __init__(self, microscope: Microscope, axial_um: float, lateral_um: float) -> None:
        self._microscope = microscope
        aperture, wavelengths_um = microscope.usable_aperture, microscope.wavelengths_um
        # The spectrum of a product of two foci has all but vanished well before its limit.
        waves_per_um = sum(1 / length for length in wavelengths_um) / (_SINC_BAND if len(wavelengths_um) == 1 else 0.9)
        self._axial_pitch_um = 1 / (2 * microscope.axial_aperture * waves_per_um)
        self._lateral_pitch_um = 1 / (4 * aperture * waves_per_um)
        self._axial_radius = math.ceil(axial_um / self._axial_pitch_um) + _SINC_REACH
        self._lateral_radius = math.ceil(lateral_um / self._lateral_pitch_um) + _SINC_REACH
        airy_radius_um = 0.61 * microscope.emission_um / microscope.numerical_aperture
        self._pinhole_radius_um = microscope.pinhole_au * airy_radius_um if microscope.modality == "confocal" else 0
        self._pinhole_margin = math.ceil(self._pinhole_radius_um / self._lateral_pitch_um)

        # A sampled pupil repeats its focus sideways; the cones of the copies must stay clear of the grid.
        slope = min(aperture / math.sqrt(microscope.immersion_index**2 - aperture**2), _STEEPEST)
        period_um = 2 * (lateral_um + self._pinhole_radius_um) + slope * axial_um
        self._pupil_side = max(40, math.ceil(2 * aperture * period_um / min(wavelengths_um)))

    @property
    def products(self) -> float:
        """Estimate how many multiplications `at_depth` takes."""
        side = 2.0 * (self._lateral_radius + self._pinhole_margin)
        foci = len(set(self._microscope.wavelengths_um))
        return 10 * foci * self._axial_radius * side * self._pupil_side * (side + self._pupil_side)

    def at_depth(self, depth_um: float) -> Array:
        microscope, pupil = self._microscope, PlaneWaves(self._microscope, self._pupil_side)
        defocus_um = self._axial_pitch_um * _around_zero(self._axial_radius)
        defocus_um = defocus_um + pupil.brightest_defocus_um(microscope.wavelengths_um[0], depth_um)

        def focus(wavelength_um: float, margin: int = 0) -> Array:
            sideways_um = self._lateral_pitch_um * _around_zero(self._lateral_radius + margin)
            return pupil.intensity(wavelength_um, depth_um, defocus_um, sideways_um)

        if microscope.modality == "widefield":
            return focus(microscope.emission_um)
        if microscope.modality == "light-sheet":
            from_sheet_um = self._axial_pitch_um * _around_zero(self._axial_radius)[:, None, None]
            return focus(microscope.emission_um) * np.exp2(
                -((2 * from_sheet_um / microscope.sheet_thickness_um) ** 2), dtype="f4"
            )
        if microscope.modality == "two-photon":
            return focus(microscope.excitation_um) ** 2
        detected = self._through_pinhole(focus(microscope.emission_um, self._pinhole_margin))
        return np.asarray(focus(microscope.excitation_um) * detected)

    def of_sphere(self, image: Array, diameter_um: float) -> Array:
        """Give the image of a solid sphere, from that of a point.

        It is larger by the sphere, and holds the same light.
        """
        if diameter_um == 0:
            return image
        pitches_um = self._axial_pitch_um, self._lateral_pitch_um, self._lateral_pitch_um
        padded = np.pad(image, [(math.ceil(diameter_um / 2 / pitch),) * 2 for pitch in pitches_um])
        size = [fft.next_fast_len(side, real=True) for side in padded.shape]
        # The formula loses its digits near 0, where its value is 1.
        phase = np.maximum(math.pi * diameter_um * _frequencies(size, pitches_um), 1e-3)
        transfer = 3 * (np.sin(phase) - phase * np.cos(phase)) / phase**3
        widened = fft.irfftn(fft.rfftn(padded, size) * transfer.astype(np.float32), size)
        return np.asarray(widened[tuple(map(slice, padded.shape))])

    def sampled(self, image: Array, offsets_um: list[Array], pixel_um: tuple[float, float]) -> Array:
        """Sample `image` in planes at the first of `offsets_um`, averaged over pixels centred at the other two."""
        planes = _reading(offsets_um[0] / self._axial_pitch_um, 0, len(image))
        rows, columns = (
            _reading(centres_um / self._lateral_pitch_um, width_um / self._lateral_pitch_um, image.shape[1])
            for centres_um, width_um in zip(offsets_um[1:], pixel_um, strict=True)
        )
        return np.asarray(np.maximum(rows @ np.tensordot(planes, image, 1) @ columns.T, 0))

    def _through_pinhole(self, emission: Array) -> Array:
        size = [fft.next_fast_len(emission.shape[1], real=True)] * 2
        phase = 2 * math.pi * self._pinhole_radius_um * _frequencies(size, (self._lateral_pitch_um,) * 2) + 1e-9
        passed = fft.irfft2(fft.rfft2(emission, size) * (2 * special.j1(phase) / phase).astype(np.float32), size)
        kept = slice(self._pinhole_margin, emission.shape[1] - self._pinhole_margin)
        return np.asarray(passed[:, kept, kept])


def _around_zero(radius: int) -> Array:
    return np.arange(-radius, radius + 1)


def _frequencies(size: list[int], pitches_um: tuple[float, ...]) -> Array:
    """Give the length of each frequency of a real FFT, per µm."""
    axes = [*map(fft.fftfreq, size[:-1], pitches_um), fft.rfftfreq(size[-1], pitches_um[-1])]
    return np.asarray(np.sqrt(sum(along**2 for along in np.ix_(*axes))))


def _reading(centres: Array, width: float, samples: int) -> Array:
    """Give the matrix that takes samples to their means over `width` at `centres`, counted from the middle sample."""
    apart = centres[:, None] - _around_zero(samples // 2)
    if width == 0:
        return np.asarray(np.interp(apart, _SINC_PLACES, _SINC, 0, 0), np.float32)
    integral = (np.cumsum(_SINC) - _SINC / 2) / _SINC.sum()
    upper, lower = (np.interp(apart + edge, _SINC_PLACES, integral) for edge in (width / 2, -width / 2))
    return np.asarray((upper - lower) / width, np.float32)
