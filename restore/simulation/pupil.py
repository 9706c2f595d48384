"""The plane waves that an objective sends through a coverslip, and the intensity that they add up to.

This is Richards and Wolf's vector theory for unpolarised light. By reciprocity it is also the image of a dye that
turns freely. A wave is known by n sin θ along Y and along X, which refraction keeps.

Reference: Richards and Wolf, "Electromagnetic diffraction in optical systems, II. Structure of the image field in an
aplanatic system" (1959).
"""

import math

import numpy as np

from restore.arrays import Array
from restore.simulation.microscope import Microscope


class PlaneWaves:
    """The pupil is sampled on a square of `side` by `side` waves."""

    def __init__(self, microscope: Microscope, side: int) -> None:
        aperture, outer, inner = microscope.usable_aperture, microscope.immersion_index, microscope.sample_index
        step = 2 * aperture / (side - 1)
        self._sines = step * (np.arange(side) - (side - 1) / 2)
        along_y, along_x = np.ix_(self._sines, self._sines)
        azimuth, sine = np.arctan2(along_y, along_x), np.hypot(along_y, along_x)
        # A wave on the rim counts by the part of its square that lies inside, or the pupil would have corners.
        inside = np.clip((aperture - sine) / step + 0.5, 0, 1)
        sine = np.minimum(sine, aperture - step / 4)
        outer_cosine, inner_cosine = (np.sqrt(1 - (sine / index) ** 2) for index in (outer, inner))

        # The sine condition, times Fresnel's transmission for light polarised across and along the plane of incidence.
        amplitude = 2 * outer * inside * np.sqrt(outer_cosine)
        across = amplitude / (outer * outer_cosine + inner * inner_cosine)
        along = amplitude / (inner * outer_cosine + outer * inner_cosine)
        sideways, axial, cos, sin = along * inner_cosine, along * sine / inner, np.cos(azimuth), np.sin(azimuth)
        # Two polarisations have three components each; the two crossed ones are equal, and are taken as one.
        crossed = math.sqrt(2) * (sideways - across) * cos * sin
        parallel = sideways * cos**2 + across * sin**2, sideways * sin**2 + across * cos**2
        self._components = np.array([*parallel, crossed, axial * cos, axial * sin], np.float32)

        self._axial_aperture = microscope.axial_aperture
        self._weights = across / across.sum()
        self._path_per_defocus = self._centred(outer * outer_cosine)
        # A depth is the travel of the stage to where the wavefront is flattest. The source itself lies at another
        # distance from the coverslip, which only stretches Z.
        in_sample = self._centred(inner * inner_cosine)
        stretch = self._mean(self._path_per_defocus**2) / self._mean(self._path_per_defocus * in_sample)
        self._path_per_depth = self._path_per_defocus - stretch * in_sample
        self._aberrations_um = _zernike_um(microscope, sine / microscope.numerical_aperture, azimuth)

    @property
    def error_per_depth(self) -> float:
        """Give the root-mean-square error of the wavefront that each µm of the sample adds, in µm."""
        return math.sqrt(self._mean(self._path_per_depth**2))

    def error_um(self, depth_um: float) -> float:
        return math.sqrt(self._mean(self._centred(self._aberrations_um + depth_um * self._path_per_depth) ** 2))

    def brightest_defocus_um(self, wavelength_um: float, depth_um: float) -> float:
        """Take a mean over the bright part of the axis, since the peak itself jumps from lobe to lobe with depth."""
        reach_um = (2 * wavelength_um + 10 * self.error_um(depth_um)) / self._axial_aperture
        trials_um = np.linspace(
            -reach_um, reach_um, 1 + math.ceil(12 * reach_um * self._axial_aperture / wavelength_um)
        )
        in_focus_um = self._aberrations_um + depth_um * self._path_per_depth
        paths_um = (in_focus_um + trial * self._path_per_defocus for trial in trials_um)
        on_axis = np.abs([(self._weights * _phasors(2 * math.pi / wavelength_um * path)).sum() for path in paths_um])
        return float(np.average(trials_um, weights=on_axis**8))

    def intensity(self, wavelength_um: float, depth_um: float, defocus_um: Array, sideways_um: Array) -> Array:
        """Give the intensity around a source at this depth, at the same offsets along Y and X.

        Its scale is arbitrary.
        """
        wavenumber = 2 * math.pi / wavelength_um
        waves = _phasors(wavenumber * np.outer(self._sines, sideways_um)) / len(self._sines)
        in_focus_um = self._aberrations_um + depth_um * self._path_per_depth
        planes = np.empty((len(defocus_um), len(sideways_um), len(sideways_um)), np.float32)
        for plane, defocus in zip(planes, defocus_um, strict=True):
            pupils = self._components * _phasors(-wavenumber * (in_focus_um + defocus * self._path_per_defocus))
            fields = waves.T @ pupils @ waves
            plane[:] = (fields.real**2 + fields.imag**2).sum(axis=0)
        return planes

    def _mean(self, values: Array) -> float:
        return float((self._weights * values).sum())

    def _centred(self, values: Array) -> Array:
        return values - self._mean(values)


def _phasors(phases: Array) -> Array:
    single = phases.astype(np.float32)
    return np.asarray(np.cos(single) + 1j * np.sin(single))


def _zernike_um(microscope: Microscope, radius: Array, azimuth: Array) -> Array:
    """Each polynomial has a mean square of 1 over the unit disc."""
    astigmatism = math.sqrt(6) * radius**2 * np.cos(2 * (azimuth - math.radians(microscope.astigmatism_degrees)))
    coma = math.sqrt(8) * radius * (3 * radius**2 - 2) * np.cos(azimuth - math.radians(microscope.coma_degrees))
    spherical = math.sqrt(5) * (1 - 6 * radius**2 * (1 - radius**2))
    return np.asarray(
        microscope.astigmatism_um * astigmatism + microscope.coma_um * coma + microscope.spherical_um * spherical
    )
