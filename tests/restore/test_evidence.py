from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from psf import gaussian_psf
from restore.estimation.detector.estimate import Detector
from restore.estimation.tuning import usual_parameters
from restore.evidence.crop import Crop, Focus
from restore.evidence.gathering import gather
from restore.evidence.resolution import sectors
from restore.evidence.spectra import Spectra
from restore.evidence.splitting import split
from restore.geometry.shear import Shear
from restore.operators.haze import focus_widths
from restore.settings import Settings

SHAPE, VOXEL_UM, FWHM_UM = (24, 72, 72), (0.2, 0.07, 0.07), (0.6, 0.22, 0.22)
CAMERA = Detector(100, 2, 3)


def blurred(specimen):
    return ndimage.gaussian_filter(specimen, np.divide(FWHM_UM, VOXEL_UM) / 2.355 * (np.array(specimen.shape) > 1))


def recorded(photons, seed=0):
    rng = np.random.default_rng(seed)
    return (100 + 2 * rng.poisson(photons) + rng.normal(0, 3, photons.shape)).astype(np.float32)


def crop_of(observed, detector=CAMERA, strength=1.0):
    kernels = gaussian_psf(FWHM_UM).kernels(observed.shape, VOXEL_UM)
    parameters = usual_parameters(detector, float(np.nanmean(observed)), VOXEL_UM)
    focus = Focus(focus_widths(kernels), VOXEL_UM)
    return Crop((slice(None),) * 3, observed, kernels, None, Settings(strength=strength), parameters, focus)


def blobs(shape=SHAPE, seed=1):
    points = np.random.default_rng(seed).random(shape) < 2e-4 * SHAPE[0] ** (shape[0] == 1)
    specimen = ndimage.gaussian_filter(points.astype(float), 2)
    return 200 * specimen / specimen.max()


def true_nm(image, truth, focus):
    spectra = Spectra(image, focus)
    pair = spectra.of(image), spectra.of(truth.astype(np.float32))
    return [1000 * um / each.crossing(each.correlation(*pair), 0.5) for each, um in sectors(spectra).values()]


@pytest.mark.parametrize(
    ("smoothing", "detector"),
    [(0, CAMERA), (0, replace(CAMERA, gain=1.3)), ((0, 0, 0.7), CAMERA), (0.6, CAMERA)],
    ids=["white", "with a wrong gain", "from a slow amplifier", "interpolated"],
)
def test_the_halves_add_up_to_the_recording_and_their_noise_is_independent(smoothing, detector):
    crop = crop_of(ndimage.gaussian_filter(recorded(np.full(SHAPE, 20)), smoothing), detector)
    first, second = split(crop, Spectra(crop.observed, crop.focus), np.random.default_rng(5))
    np.testing.assert_allclose((first + second) / 2, crop.observed, rtol=1e-5)
    for coarseness in (0, 1):
        pair = (ndimage.gaussian_filter(each, coarseness).ravel() for each in (first, second))
        assert abs(np.corrcoef(*pair)[0, 1]) < 0.08


def test_a_lone_photon_goes_to_one_half():
    counts = np.random.default_rng(0).poisson(0.05, SHAPE).astype(np.float32)
    crop = crop_of(counts, Detector(0, 1, 0))
    halves = split(crop, Spectra(counts, crop.focus), np.random.default_rng(1))
    assert np.abs(np.minimum(*halves)[counts == 1]).mean() < 0.1


@pytest.mark.parametrize("shape", [SHAPE, (1, 256, 256)])
@pytest.mark.slow
def test_the_resolution_is_that_at_which_an_image_correlates_with_the_truth_by_a_half(shape):
    specimen = blobs(shape)
    crop = crop_of(recorded(blurred(specimen)))
    evidence = gather(crop)
    found = evidence.resolution.values()
    assert list(evidence.resolution) == ["lateral", "axial"][: 1 + (shape[0] > 1)]
    assert [each.before_nm for each in found] == pytest.approx(true_nm(crop.observed, specimen, crop.focus), rel=0.15)
    assert [each.after_nm for each in found] == pytest.approx(true_nm(evidence.image, specimen, crop.focus), rel=0.15)


@pytest.mark.slow
def test_a_heavy_penalty_makes_the_halves_agree_and_that_is_not_taken_for_resolution():
    rng, grid = np.random.default_rng(3), np.moveaxis(np.indices(SHAPE), 0, -1) * VOXEL_UM
    distances = (np.linalg.norm(grid - rng.random(3) * grid[-1, -1, -1], axis=-1) for _ in range(30))
    balls = 200 * sum(np.clip((rng.uniform(0.15, 0.35) - each) / 0.07 + 0.5, 0, 1) for each in distances)
    evidence = gather(crop := crop_of(recorded(blurred(balls)), strength=10))
    lateral = evidence.resolution["lateral"]
    assert lateral.restored.min() > 0.5
    assert lateral.after_nm == pytest.approx(true_nm(evidence.image, balls, crop.focus)[0], rel=0.2)


@pytest.mark.slow
def test_pure_noise_has_no_resolution_even_with_gaps_and_its_peaks_are_doubted():
    noise = recorded(np.full(SHAPE, 5))
    noise[11], noise[:, 20:30, 40:] = np.nan, np.nan
    evidence = gather(crop_of(noise))
    assert [(each.before_nm, each.after_nm) for each in evidence.resolution.values()] == [(None, None)] * 2
    assert evidence.disagreement.stand_out.mean() < 0.1


def test_the_axial_sector_of_a_skewed_stack_follows_the_optical_axis():
    shear, (z, _, x) = Shear(2, 3.0, VOXEL_UM), np.indices(SHAPE)
    spectra = Spectra(np.zeros(SHAPE), Focus(np.full(3, 3.0), VOXEL_UM, shear))
    along_the_axis = np.abs(spectra.of(np.cos(2 * np.pi * (x + shear.pixels * z) / 8)))
    assert spectra.axial[np.unravel_index(along_the_axis.argmax(), along_the_axis.shape)[0], 0, 9] == pytest.approx(0)


@pytest.mark.slow
def test_real_beads_on_a_filament_stand_out_and_those_of_noise_do_not():
    filaments, beads = np.zeros((2, *SHAPE))
    filaments[6::12, 9::18], beads[6::12, 9::18, 12:40:16] = 100, 800
    found = gather(crop_of(recorded(blurred(filaments + beads) + 0.2))).disagreement
    is_true = ndimage.maximum_filter(beads, 5)[*found.peaks.T] > 0
    assert found.stand_out[is_true].sum() == np.count_nonzero(beads)
    assert np.count_nonzero(~is_true) > 20
    assert found.stand_out[~is_true].mean() < 0.25


@pytest.mark.slow
def test_added_spots_are_lost_in_the_noise_and_keep_their_light_above_it():
    recovery = gather(crop_of(recorded(np.full(SHAPE, 10)))).recovery
    dimmest, brightest = recovery.brightnesses[0], recovery.brightnesses[-1]
    assert recovery.background == pytest.approx(20, rel=0.1)
    assert (dimmest.kept.mean() < 0.5, brightest.kept.all(), 0 < recovery.dimmest_kept <= 3) == (True, True, True)
    assert brightest.recovered == pytest.approx(1, abs=0.1)
