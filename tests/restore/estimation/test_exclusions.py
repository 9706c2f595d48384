import functools

import numpy as np
import pytest
from scipy import ndimage

from restore.estimation.detector.estimate import Detector, estimate_detector
from restore.estimation.exclusions import find_exclusions
from restore.settings import Settings
from restore.simulation.optics import deepening_kernels
from restore.simulation.scene import SceneOptions, simulate
from restore.simulation.sensors import SENSORS

SHAPE, VOXEL_UM = (12, 96, 96), (0.3, 0.1, 0.1)
KERNELS = deepening_kernels(1, VOXEL_UM, (0.8, 0.25, 0.25), 1, 0)
NONE = {"saturated": 0, "hot": 0}


@functools.cache
def channels(specimen="nuclei", detector="camera", photons=None):
    recipe = SceneOptions(shape=SHAPE, voxel_um=VOXEL_UM, specimen=specimen, detector=detector, photons=photons)
    return simulate(recipe, KERNELS).channels


def exclusions(stack, kernels=KERNELS):
    return find_exclusions(stack, estimate_detector([stack], Settings()), kernels)


@pytest.mark.parametrize("detector", SENSORS)
def test_real_puncta_beads_and_true_zeros_all_stay(detector):
    for stack in channels("puncta", detector):
        assert exclusions(stack)[1] == NONE


@pytest.mark.parametrize(("true_um", "given_um"), [(0.1, 0.1), (0.16, 0.4)], ids=["undersampled", "PSF too wide"])
def test_sharp_puncta_stay(true_um, given_um):
    true, given = (deepening_kernels(1, VOXEL_UM, (0.8, width, width), 1, 0) for width in (true_um, given_um))
    for stack in simulate(SceneOptions(shape=SHAPE, voxel_um=VOXEL_UM, specimen="puncta", photons=5000), true).channels:
        assert exclusions(stack, given)[1] == NONE


@pytest.mark.parametrize("specimen", ["puncta", "tissue"])
def test_hot_pixels_are_found_alone_in_pairs_and_at_edges(specimen):
    hot = np.zeros(SHAPE, bool)
    hot[:, 0, 7] = hot[:, 40, 95] = hot[:, 20, 30:32] = hot[5, 70, 11] = True
    mask, counts, _ = exclusions(channels(specimen)[0] + np.uint16(900) * hot)
    assert np.array_equal(mask, hot)
    assert counts == NONE | {"hot": hot.sum()}


@pytest.mark.parametrize("scale", [1, 0.001])
@pytest.mark.parametrize(("ceiling", "photons"), [(4095, 3000), (65535, 45_000), (3000, 2000)])
def test_saturated_voxels_are_found_at_any_ceiling(ceiling, photons, scale):
    stack = np.minimum(channels(photons=photons)[0], ceiling)
    mask, counts, _ = exclusions(stack * scale)
    assert np.array_equal(mask, stack == ceiling)
    assert counts == NONE | {"saturated": mask.sum()}


def test_a_tile_with_one_saturated_voxel_agrees_with_the_whole():
    stack = np.minimum(channels(photons=2000)[0], 3000)
    tile = np.minimum(stack[:, :40, :40], 2999)
    tile[np.unravel_index(tile.argmax(), tile.shape)] = 3000
    assert find_exclusions(tile, estimate_detector([stack], Settings()), KERNELS)[1]["saturated"] == 1


@pytest.mark.parametrize("ceiling", [4095, 3000])
def test_saturation_that_the_detectors_sample_missed_is_found(ceiling):
    stack = np.minimum(channels(photons=ceiling * 0.6)[0], ceiling)
    mask, *_ = find_exclusions(stack, Detector(offset=100, gain=2.2, read_noise=3.5), KERNELS)
    assert np.array_equal(mask, stack == ceiling)


def test_gaps_are_in_the_mask_and_hide_neither_hot_pixels_nor_a_rare_ceiling():
    stack = np.minimum(channels(photons=1800)[0], 3000).astype(np.float32)
    stack[:, 5], stack[3, 70, 11] = np.nan, 2900
    mask, counts, _ = find_exclusions(stack, Detector(offset=100, gain=2.2, read_noise=3.5), KERNELS)
    assert np.array_equal(mask, np.isnan(stack) | (stack == 3000) | (np.indices(SHAPE).T == (3, 70, 11)).all(axis=3).T)
    assert counts == {"saturated": np.count_nonzero(stack == 3000), "hot": 1}


def test_the_dark_planes_under_a_slab_of_counted_photons_stay():
    light = np.zeros(SHAPE)
    light[:3] = 20
    assert exclusions(np.random.default_rng(0).poisson(ndimage.gaussian_filter(light, 1.3)))[0] is None


def test_a_computed_image_keeps_its_spikes_flat_tops_and_zeros():
    stack = np.zeros(SHAPE)
    stack[6, 10, 10] = 5000
    assert exclusions(stack)[0] is None
    stack = np.zeros(SHAPE)
    stack[2:, 10:, 5:90] = 255
    assert exclusions(ndimage.gaussian_filter(stack, 1.5))[0] is None
