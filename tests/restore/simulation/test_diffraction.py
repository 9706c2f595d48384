from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, special

from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import Microscope
from restore.simulation.optics import blur_inside
from tests.psf.beads import profile_widths

# At so low an aperture the textbook's paraxial formulas hold. Lateral lengths scale with 2.5 µm, axial ones with 25.
GENTLE = Microscope(
    modality="widefield", numerical_aperture=0.2, immersion_index=1, sample_index=1, emission_um=0.5, excitation_um=0.5
)
GENTLE_VOXEL_UM = (2.0, 0.1, 0.1)
OIL_INTO_WATER = Microscope(numerical_aperture=1.2, immersion_index=1.515, sample_index=1.333)
ABERRATED = replace(OIL_INTO_WATER, astigmatism_um=0.02, coma_um=0.02, coma_degrees=60)
VOXEL_UM = (0.2, 0.08, 0.08)


def psf_of(microscope, voxel_um=GENTLE_VOXEL_UM, radii=(16, 30, 30), depth_um=0.0):
    return Diffraction(microscope, (1, 1, 1), voxel_um, radii=radii).psf(depth_um)


def offsets(psf):
    return np.ix_(*(np.arange(side) - side // 2 for side in psf.shape))


def test_a_perfect_focus_is_airys_pattern_across_and_a_squared_sinc_along():
    psf = psf_of(GENTLE)
    z, _, x = (along.ravel() * side for along, side in zip(offsets(psf), GENTLE_VOXEL_UM, strict=True))
    phase = 2 * np.pi * 0.2 * x / 0.5 + 1e-9
    np.testing.assert_allclose(psf[16, 30] / psf.max(), (2 * special.j1(phase) / phase) ** 2, atol=0.01)
    np.testing.assert_allclose(psf[:, 30, 30] / psf.max(), np.sinc(z * (1 - 0.96**0.5) / 0.5) ** 2, atol=0.005)


@pytest.mark.parametrize(
    ("changes", "axial", "lateral"),
    [
        ({}, 0.886, 0.514),
        ({"modality": "confocal", "pinhole_au": 0}, 0.638, 0.370),
        ({"modality": "confocal", "pinhole_au": 6, "emission_um": 0.55}, 0.886, 0.514),
        ({"modality": "two-photon", "emission_um": 0.3}, 0.638, 0.370),
    ],
)
def test_each_modality_has_the_textbooks_widths(changes, axial, lateral):
    expected_um = axial * 0.5 / (1 - 0.96**0.5), lateral * 2.5, lateral * 2.5
    found_um = profile_widths(psf_of(replace(GENTLE, **changes))) * GENTLE_VOXEL_UM
    assert found_um == pytest.approx(expected_um, rel=0.02)


def test_a_confocal_psf_is_the_lasers_focus_times_the_emission_that_falls_in_the_pinhole():
    voxel_um, radii = (4.0, 0.1, 0.1), (8, 20, 20)
    emission = psf_of(replace(GENTLE, emission_um=0.6), voxel_um, (8, 40, 40))
    pinhole = np.hypot(*np.ogrid[-20:21, -20:21]) * 0.1 < 0.61 * 0.6 / 0.2
    expected = psf_of(GENTLE, voxel_um, radii) * signal.fftconvolve(emission, pinhole[None], "valid")
    confocal = psf_of(replace(GENTLE, modality="confocal", emission_um=0.6), voxel_um, radii)
    np.testing.assert_allclose(confocal, expected / expected.sum(), atol=0.01 * confocal.max())


def test_polarisation_widens_a_steep_focus():
    steep = replace(GENTLE, numerical_aperture=1.4, immersion_index=1.515, sample_index=1.515)
    width_um = 0.02 * profile_widths(psf_of(steep, (0.1, 0.02, 0.02), (1, 20, 20)))[2]
    assert 1.07 < width_um / (0.514 * 0.5 / 1.4) < 1.15


def test_every_widefield_plane_holds_the_same_light():
    light = psf_of(replace(GENTLE, spherical_um=0.03), (8.0, 1.0, 1.0), (3, 25, 25)).sum(axis=(1, 2))
    np.testing.assert_allclose(light, 1 / 7, rtol=0.003)


@pytest.mark.parametrize("aberration", ["astigmatism_um", "coma_um", "spherical_um"])
def test_an_aberration_dims_the_peak_as_marechal_says(aberration):
    aberrated, perfect = (
        psf_of(scope, (2.0, 0.4, 0.4), (0, 80, 80)) for scope in (replace(GENTLE, **{aberration: 0.025}), GENTLE)
    )
    assert aberrated.max() / perfect.max() == pytest.approx(np.exp(-((2 * np.pi * 0.025 / 0.5) ** 2)), abs=0.01)


def test_coma_flares_towards_its_angle():
    psf = psf_of(replace(GENTLE, coma_um=0.04, coma_degrees=120), (2.0, 0.2, 0.2), (0, 30, 30))
    _, y, x = ((psf * along).sum() for along in offsets(psf))
    assert np.degrees(np.arctan2(y, x)) == pytest.approx(120, abs=3)


def test_astigmatism_draws_a_point_out_along_its_angle_before_the_focus_and_across_it_after():
    psf = psf_of(replace(GENTLE, astigmatism_um=0.05, astigmatism_degrees=30))
    _, y, x = offsets(psf)
    stretch = (psf**2 * (x + 1j * y) ** 2).sum(axis=(1, 2))
    assert np.degrees(np.angle(stretch[[12, 20]])) / 2 == pytest.approx([30, -60], abs=2)


@pytest.mark.parametrize(("changes", "side"), [({}, 1), ({"numerical_aperture": 0.9, "immersion_index": 1.0}, -1)])
def test_the_tail_of_side_lobes_lies_where_the_steepest_rays_come_to_focus(changes, side):
    on_axis = psf_of(replace(OIL_INTO_WATER, **changes), VOXEL_UM, (15, 1, 1), depth_um=12)[:, 1, 1]
    maxima = signal.find_peaks(on_axis)[0]
    lobe, peak = maxima[np.argsort(on_axis[maxima])[-2:]]
    assert abs(peak - 15) <= 1
    assert np.sign(lobe - peak) == side
    assert on_axis[lobe] > 0.05 * on_axis[peak]


def test_spherical_aberration_above_0_adds_to_that_of_oil_into_water():
    microscopes = (replace(OIL_INTO_WATER, spherical_um=error_um) for error_um in (-0.03, 0, 0.03))
    peaks = [psf_of(microscope, VOXEL_UM, (8, 6, 6), depth_um=5).max() for microscope in microscopes]
    assert (np.diff(np.log(peaks)) < -0.1).all()


def test_only_a_mismatch_makes_the_psf_change_with_depth():
    mismatched = Diffraction(OIL_INTO_WATER, (1, 1, 1), VOXEL_UM, radii=(12, 8, 8))
    lengths = [profile_widths(mismatched.psf(depth_um))[0] for depth_um in (0, 10, 20)]
    assert (np.diff(np.log(lengths)) > 0.1).all()
    matched = Diffraction(replace(ABERRATED, sample_index=1.515), (1, 1, 1), VOXEL_UM, radii=(4, 4, 4))
    assert np.array_equal(matched.psf(0), matched.psf(50))


def test_a_pixel_is_the_sum_of_the_smaller_pixels_in_it():
    coarse, fine = psf_of(ABERRATED, (0.2, 0.21, 0.15), (3, 3, 4)), psf_of(ABERRATED, (0.2, 0.07, 0.05), (3, 10, 13))
    np.testing.assert_allclose(fine.reshape(7, 7, 3, 9, 3).sum(axis=(2, 4)), coarse, atol=0.002 * coarse.max())


@pytest.fixture(scope="module")
def deepening():
    return Diffraction(ABERRATED, (14, 21, 23), VOXEL_UM, first_depth_um=4, radii=(5, 6, 7))


def test_the_kernels_give_each_source_the_psf_of_its_own_depth(deepening):
    specimen = np.zeros((24, 33, 37), np.float32)
    specimen[5 + 8, 6 + 10, 7 + 11] = 1
    image, psf = blur_inside(specimen, deepening.kernels()), deepening.psf(4 + 8 * 0.2)
    assert psf.sum() == pytest.approx(1)
    np.testing.assert_allclose(image[3:, 4:17, 4:19], psf, atol=1e-7)


def test_points_on_voxels_in_view_and_out_of_it_are_what_the_kernels_make(deepening):
    positions, brightnesses = np.array([(-2, 3, 4), (6, 22, 10), (9, 9, -1), (13, 15, 20)]), [3, 1, 2, 5]
    specimen = np.zeros((24, 33, 37), np.float32)
    specimen[tuple((positions + deepening.radii).T)] = brightnesses
    expected = blur_inside(specimen, deepening.kernels())
    np.testing.assert_allclose(deepening.beads(positions, brightnesses, diameter_um=0), expected, atol=1e-6)
    assert not deepening.beads([(40, 5, 5)]).any()


@pytest.mark.parametrize("modality", ["confocal", "widefield"])
def test_a_point_between_planes_far_apart_is_placed_without_ringing(modality):
    microscope = replace(ABERRATED, modality=modality, sample_index=1.515)
    sparse = Diffraction(microscope, (5, 9, 9), (0.9, 0.08, 0.08), radii=(3, 5, 5)).beads([(2 + 1 / 3, 4, 4)], 1, 0)
    dense = psf_of(microscope, (0.3, 0.08, 0.08), (11, 5, 5))[4:17:3, 1:-1, 1:-1]
    np.testing.assert_allclose(sparse / sparse.max(), dense / dense.max(), atol=0.002)


def test_a_bead_is_the_points_that_fill_its_sphere():
    optics = Diffraction(replace(ABERRATED, sample_index=1.515), (9, 15, 15), VOXEL_UM, radii=(6, 10, 10))
    centre, lattice_um = np.array([4.3, 6.6, 7.2]), 0.05 * (np.indices((8, 8, 8)).reshape(3, -1).T - 3.5)
    points_um = lattice_um[np.linalg.norm(lattice_um, axis=1) < 0.2]
    diameter_um = 0.05 * (6 * len(points_um) / np.pi) ** (1 / 3)
    expected = optics.beads(centre + points_um / VOXEL_UM, 1 / len(points_um), diameter_um=0)
    np.testing.assert_allclose(optics.beads([centre], 1, diameter_um), expected, atol=0.015 * expected.max())
