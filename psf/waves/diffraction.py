"""Compute the image of a point by diffraction, with the aberration of a mismatched sample (the Gibson-Lanni model).

The field is a vector, by Richards and Wolf's integrals, for circularly polarised lasers and dyes that turn freely.

Depths and Z offsets are movements of the focus drive, as in a stack; the point itself lies nearer or deeper.

References: Richards and Wolf, "Electromagnetic diffraction in optical systems, II. Structure of the image field in an
aplanatic system" (1959); Gibson and Lanni, "Experimental test of an analytical model of aberration in an oil-immersion
objective lens used in three-dimensional light microscopy" (1992).
"""

import numpy as np

from psf.complete_optics import CompleteOptics
from restore.arrays import Array

MOST_RAYS = 4000  # a round figure that bounds time and memory, reached only far from focus or very deep
_DISCS, _MOST_RINGS = 12, 1500  # round figures that bound the time of a spinning disk's PSF


def intensity(microscope: CompleteOptics, depth_um: float, z_um: Array, radii_um: Array) -> Array:
    """Give (Z offset, distance from the axis), for a point that appears at about this depth below the coverslip."""
    if microscope.modality in ("widefield", "spinning-disk", "light-sheet"):
        # A camera sees the whole image of each point, as brightly as the point is lit.
        seen = _focus(microscope, microscope.wavelength_um, depth_um, z_um, radii_um)
        if microscope.sheet_thickness_um:
            return np.asarray(seen * lit_by_sheet(microscope.sheet_thickness_um, z_um)[:, None])
        if microscope.pinhole_spacing:
            return np.asarray(seen * _lit_by_disk(microscope, microscope.pinhole_spacing, depth_um, z_um, radii_um))
        return seen
    excited = _focus(microscope, microscope.excitation_um, depth_um, z_um, radii_um)
    if microscope.modality == "two-photon":
        return np.asarray(excited**2)
    pinhole_um = microscope.pinhole_au * airy_radius_um(microscope)
    if microscope.pinhole_au < 0.1:
        return np.asarray(excited * _focus(microscope, microscope.wavelength_um, depth_um, z_um, radii_um))
    step_um = min(airy_radius_um(microscope), pinhole_um) / 16
    rings_um = np.arange(step_um / 2, radii_um.max() + pinhole_um + step_um, step_um)
    emitted = _focus(microscope, microscope.wavelength_um, depth_um, z_um, rings_um)
    return np.asarray(excited * (emitted @ _arcs_inside(rings_um[:, None], radii_um, pinhole_um)))


def axial_profile(microscope: CompleteOptics, depth_um: float) -> tuple[Array, Array]:
    """Give Z offsets and the intensity on the axis, over all the range that the aberration spreads the focus."""
    axial_um = microscope.scale_um[0]
    reach_um = 5 * axial_um + 4 * axial_um * aberration_per_um(microscope) * depth_um
    z_um = np.linspace(-reach_um, reach_um, 2 * int(min(20 * reach_um / axial_um, 600)) + 1)
    profile = intensity(microscope, depth_um, z_um, np.zeros(1))[:, 0]
    return z_um, profile / profile.max()


def fwhm_um(microscope: CompleteOptics, depth_um: float) -> Array:
    """Give the widths along Z, Y and X, through the peak."""
    z_um, profile = axial_profile(microscope, depth_um)
    peak = profile.argmax()
    axial = _half_reach(z_um[peak:], profile[peak:]) + _half_reach(-z_um[peak::-1], profile[peak::-1])
    radii_um = np.linspace(0, 4 * microscope.scale_um[1], 200)
    lateral = 2 * _half_reach(radii_um, intensity(microscope, depth_um, z_um[peak : peak + 1], radii_um)[0])
    return np.array([axial, lateral, lateral])


def aberration_per_um(microscope: CompleteOptics) -> float:
    """Give the root-mean-square phase error, in radians, that each µm of depth adds."""
    _, weights, _, error = rays(microscope, 200)
    return float(2 * np.pi / microscope.wavelength_um * np.sqrt(np.average(error**2, weights=weights)))


def airy_radius_um(microscope: CompleteOptics) -> float:
    return 0.61 * microscope.wavelength_um / microscope.numerical_aperture


def lit_by_sheet(thickness_um: float, z_um: Array) -> Array:
    return np.asarray(0.5 ** (2 * z_um / thickness_um) ** 2)


def disk(microscope: CompleteOptics, spacing: float) -> tuple[float, float, float]:
    """Give a pinhole's diameter in µm, the share of the disk that is open, and the radius of each one's part."""
    diameter_um = 2 * max(microscope.pinhole_au, 0.1) * airy_radius_um(microscope)
    open_share = np.pi / (2 * 3**0.5) / spacing**2
    return diameter_um, open_share, diameter_um / 2 / open_share**0.5


def _lit_by_disk(microscope: CompleteOptics, spacing: float, depth_um: float, z_um: Array, radii_um: Array) -> Array:
    """Give how brightly a point is lit, on average, while the disk is open at each distance from its image.

    That is the laser's focus, spread by the overlap of the pinholes with a shifted copy of themselves. The overlap with
    other pinholes is taken as even, from the edge of a pinhole's own share of the disk outwards.
    """
    diameter_um, open_share, own_radius_um = disk(microscope, spacing)
    # The overlap falls from 1 to 0 over one diameter, and is built of discs that each add an equal step.
    shifts = np.linspace(1, 0, 200)
    overlaps = 2 / np.pi * (np.arccos(shifts) - shifts * np.sqrt(1 - shifts**2))
    discs_um = diameter_um * np.interp((np.arange(_DISCS) + 0.5) / _DISCS, overlaps, shifts)
    step_um = max(min(airy_radius_um(microscope), diameter_um / 2) / 8, (radii_um.max() + own_radius_um) / _MOST_RINGS)
    rings_um = np.arange(step_um / 2, radii_um.max() + own_radius_um + step_um, step_um)
    # The result is smooth, so it is computed at as few distances as there are rings.
    coarse_um = np.arange(0, radii_um.max() + 2 * step_um, step_um)
    weights = sum(_arcs_inside(rings_um[:, None], coarse_um, disc_um) for disc_um in discs_um) / _DISCS
    weights -= open_share * _arcs_inside(rings_um[:, None], coarse_um, own_radius_um)
    excited = _focus(microscope, microscope.excitation_um, depth_um, z_um, rings_um)
    lit = open_share + 2 * step_um * excited @ weights
    return np.array([np.interp(radii_um, coarse_um, row) for row in np.maximum(lit, 0)])


def rays(microscope: CompleteOptics, count: int) -> tuple[Array, Array, Array, Array]:
    """Give each ray's n·sin, its amplitude, its n·cos in the immersion, and its path error for each µm of depth."""
    index = microscope.immersion_index
    angles = (np.arange(count) + 0.5) / count * np.arcsin(microscope.effective_aperture / index)
    sideways, forwards = index * np.sin(angles), index * np.cos(angles)
    weights = np.sqrt(np.cos(angles)) * np.sin(angles)
    in_sample = np.sqrt(microscope.sample_index**2 - sideways**2)
    # The part of the path that is linear in n·cos only moves the focus; what is left is spherical aberration.
    slope, constant = np.polyfit(forwards - forwards.mean(), in_sample, 1, w=np.sqrt(weights))
    return sideways, weights, forwards, (in_sample - constant) / slope - (forwards - forwards.mean())


def _focus(microscope: CompleteOptics, wavelength_um: float, depth_um: float, z_um: Array, radii_um: Array) -> Array:
    """Give the share of the light in each µm² of a plane."""
    from scipy.special import j0, j1

    wavenumber = 2 * np.pi / wavelength_um
    # The phase must turn by well under a radian from one ray to the next.
    phase_range = wavenumber * microscope.effective_aperture * (np.abs(z_um).max() + radii_um.max())
    phase_range += 30 * aberration_per_um(microscope) * depth_um
    sideways, weights, forwards, error = rays(microscope, int(min(100 + 2 * phase_range, MOST_RAYS)))
    phases = wavenumber * (depth_um * error - np.outer(z_um, forwards))
    arguments = wavenumber * np.outer(sideways, radii_um) + 1e-12
    first, second = j0(arguments), j1(arguments)
    amplitudes = weights * polarised(microscope, sideways, forwards)
    phasors = np.concatenate([np.cos(phases), np.sin(phases)])
    bessels = (first, second, 2 * second / arguments - first)
    squares = np.sum(
        [((phasors * part) @ bessel) ** 2 for part, bessel in zip(amplitudes, bessels, strict=True)], axis=0
    )
    # Parseval's theorem, with each ray standing for a ring of the pupil.
    light = 2 * np.pi * np.sum(amplitudes**2 / (wavenumber**2 * sideways * np.gradient(sideways, edge_order=2)))
    return np.asarray((squares[: len(z_um)] + squares[len(z_um) :]) / light)


def polarised(microscope: CompleteOptics, sideways: Array, forwards: Array) -> Array:
    """Give each ray's part in the three integrals, after Fresnel's losses on its way into the sample."""
    outer, inner = microscope.immersion_index, microscope.sample_index
    sine = sideways / inner
    cosine = np.sqrt(1 - sine**2)
    across = 2 * forwards / (forwards + inner * cosine)
    along = 2 * forwards / (inner * forwards / outer + outer * cosine)
    return np.array([across + along * cosine, np.sqrt(2) * along * sine, across - along * cosine])


def _arcs_inside(rings: Array, distances: Array, pinhole: float) -> Array:
    """Give half the length of each ring around the point that falls inside a pinhole at each distance from it."""
    cosines = (rings**2 + distances**2 - pinhole**2) / np.maximum(2 * rings * distances, 1e-12)
    return np.asarray(rings * np.arccos(np.clip(cosines, -1, 1)))


def _half_reach(positions: Array, profile: Array) -> float:
    end = int(np.argmax(profile < profile[0] / 2)) or len(profile) - 1
    return float(np.interp(profile[0] / 2, profile[[end, end - 1]], positions[[end, end - 1]]) - positions[0])
