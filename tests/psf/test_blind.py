"""The fit of a theoretical PSF to the specimen. The stacks come from the simulator, which shares no optics with it."""

import functools
import gc
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import psf
from psf.blind import crops, detail, sharpness
from psf.waves.aberrations import Aberrations
from restore import calibrate, deconvolve
from restore.estimation.adjustment import Adjustment
from restore.estimation.cross_validation import CrossValidation, blocks, slabs
from restore.estimation.selection import Selection
from restore.objective.observation import Observation
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import Microscope
from restore.simulation.optics import blur_inside
from restore.stacks import open_stack
from tests.cli.stacks import photograph

SHAPE, VOXEL_UM, RADII = (16, 52, 52), (0.3, 0.11, 0.11), (6, 9, 9)
LENS = Microscope(numerical_aperture=1.2, immersion_index=1.333, sample_index=1.333)
ABERRATED = replace(LENS, astigmatism_um=0.04, coma_um=0.04, coma_degrees=90)
OPTICS = psf.Optics(numerical_aperture=1.2, wavelength_um=0.52, excitation_um=0.488, modality="confocal")
OIL_LENS, OIL_OPTICS = (replace(each, immersion_index=1.515, sample_index=1.333) for each in (LENS, OPTICS))
STORED = Path(__file__).with_name("version3_theoretical.json")


@functools.cache
def stack(lens, softness=0.5, sheet_um=np.inf, depth_um=0.0):
    """Spots of this sigma, in voxels."""
    random = np.random.default_rng(1)
    shape = np.add(SHAPE, np.multiply(2, RADII))
    spots = ndimage.gaussian_filter((random.random(shape) < 2e-3) * random.uniform(0.5, 1, shape), softness)
    lit = 0.5 ** (2 * VOXEL_UM[0] * np.arange(-RADII[0], RADII[0] + 1) / sheet_um) ** 2
    kernels = Diffraction(lens, SHAPE, VOXEL_UM, depth_um, RADII).kernels() * lit[:, None, None]
    image = blur_inside(spots.astype(np.float32), kernels.astype(np.float32))
    return photograph(np.maximum(600 * image / image.max(), 0))


def crops_of(recording, optics):
    volume, grid = recording.astype(np.float32) - 100, crops.crop_grid(optics.settled()[0], SHAPE, VOXEL_UM)
    return crops.choose_crops(volume, grid, lambda region: Observation(volume[region], np.ones(1), 1, 1, 4)), grid


def fitted(volume, optics=OPTICS, **place):
    detector = {"offset": 100, "gain": 1, "read_noise": 2}
    return calibrate(volume, psf.theoretical_psf(optics), voxel_um=VOXEL_UM, **detector, **place).channels[0]


def is_kept(channel):
    return not channel.found and channel.psf.adjustment == Adjustment()


def test_the_pupil_step_has_the_gradient_of_the_sharpness_and_raises_it():
    (chosen, grid), microscope = crops_of(stack(ABERRATED), OPTICS), OPTICS.settled()[0]

    def otfs(coma_um):
        return [sharpness.transfer(microscope, Aberrations(coma_um=(0, coma_um)), 0, grid)]

    measure = sharpness.Sharpness(detail.crops_by_depth(chosen, grid, otfs(0)[0]), grid, otfs(0))
    here = measure.under(otfs(0))
    (gradient,), ((curvature,),) = measure.minorant(here, measure.phase_changes(otfs(0), otfs(0.001))[None] / 0.001)
    slope = (measure.under(otfs(0.002)).total - measure.under(otfs(-0.002)).total) / 0.004
    assert gradient == pytest.approx(slope, 0.1)
    assert measure.under(otfs(gradient / curvature)).total - here.total > gradient**2 / curvature / 2 > 0.001


@pytest.mark.parametrize("hidden", [blocks, slabs])
@pytest.mark.parametrize(("planes", "axial_sigma"), [(6, 0.4), (9, 2.2), (26, 1.2), (32, 4)])
def test_nothing_of_a_hidden_voxel_reaches_the_solve(hidden, planes, axial_sigma):
    kernels = ndimage.gaussian_filter(np.pad(np.ones((1, 1, 1), np.float32), 9), (axial_sigma, 3, 3))[None]
    mask = np.broadcast_to(hidden(Observation(np.zeros((planes, 24, 24)), kernels)), (planes, 24, 24))
    voxels = CrossValidation(Observation(mask.astype(np.float32), kernels, gain=1, floor=0), hidden)
    assert (voxels.enough, voxels.variance.any()) == (True, False)


def test_a_stack_hardly_deeper_than_a_crop_gives_no_crop_twice():
    volume = np.random.default_rng(0).random((36, 64, 64), np.float32)
    grid = crops.CropGrid((32, 32, 32), np.ones(3, int), np.array(VOXEL_UM), np.full(3, 3.0))
    chosen = crops.choose_crops(volume, grid, lambda region: Observation(volume[region], np.ones(1)))
    assert {crop.region[0].start for crop in chosen} == {2}


@pytest.mark.slow
@pytest.mark.parametrize(("part", "coma_um"), [(np.s_[600:900, 500:800], -0.055), (np.s_[100:400, 100:400], -0.045)])
def test_the_coma_of_a_real_lens_is_found_from_its_optics_alone(real_data, part, coma_um):
    """The beads' side lobes lie towards +X. They are wider than the theory, so that must not be narrowed."""
    with open_stack(real_data / "beads/leica_export") as beads:
        volume, voxel_um = beads.volume(1)[8:60, *part], beads.require_voxel_um()
    theory = psf.theoretical_psf(replace(OPTICS, numerical_aperture=1.4, wavelength_um=0.615, excitation_um=0.514))
    (found,) = calibrate(volume, theory, voxel_um=voxel_um).channels
    np.testing.assert_allclose(found.psf.model.aberrations.coma_um, (coma_um, -0.005), atol=0.015)
    assert (found.warnings, found.psf.adjustment) == ((), Adjustment())


@pytest.mark.slow
@pytest.mark.parametrize("trust", [False, True])
def test_deconvolve_fits_the_theory_unless_it_is_trusted(trust, caplog):
    with caplog.at_level(logging.INFO):
        deconvolve(stack(ABERRATED), psf.theoretical_psf(OPTICS), voxel_um=VOXEL_UM, max_iterations=1, trust_psf=trust)
    assert ("fitted to the specimen: astigmatism" in caplog.text) != trust


@pytest.mark.slow
@pytest.mark.parametrize("softness", [0.5, 3.0, (4, 0.6, 0.6)])
def test_a_theory_that_is_right_is_kept(softness):
    assert is_kept(fitted(stack(LENS, softness)))


@pytest.mark.slow
def test_the_trials_are_let_go_without_a_garbage_collection():
    """Their kernels would else add to the peak of the solve's memory."""
    gc.collect()
    gc.disable()
    try:
        fitted(stack(LENS)[5:10])
        assert not any(type(each) is Selection for each in gc.get_objects())
    finally:
        gc.enable()


@pytest.mark.slow
def test_a_thin_stack_narrows_a_theory_that_is_far_too_wide():
    found = fitted(stack(ABERRATED)[5:10], replace(OPTICS, wavelength_um=0.83, excitation_um=0.78))
    assert found.psf.adjustment.width == 0.66


@pytest.mark.slow
def test_a_theory_that_is_too_wide_is_narrowed_with_a_warning():
    found = fitted(stack(LENS), replace(OPTICS, wavelength_um=0.72, excitation_um=0.68))
    assert (0.65 < found.psf.adjustment.width < 0.9, [doubt.kind for doubt in found.warnings]) == (
        True,
        ["psf_narrowed"],
    )


@pytest.mark.slow
@pytest.mark.parametrize(("order", "side", "kinds"), [(-1, 52, ["z_order"]), (-1, 32, ["z_order"]), (1, 52, [])])
def test_a_stack_that_is_upside_down_shows_it(order, side, kinds):
    """The small one has too few crops for a fit of phases."""
    volume = stack(OIL_LENS, depth_um=2.0)[::order, :side, :side]
    found = fitted(volume, OIL_OPTICS, depth_offset_um=2.0)
    assert [doubt.kind for doubt in found.warnings] == kinds


@pytest.mark.slow
@pytest.mark.parametrize(
    ("softness", "true_um", "given_um", "found_um"), [(0.5, 2, None, 2), (0.5, 1, 3, 1), (4, 1, 1, 1)]
)
def test_a_sheets_thickness_is_found(softness, true_um, given_um, found_um):
    volume = stack(replace(LENS, modality="widefield", numerical_aperture=0.8), softness, true_um)
    optics = psf.Optics(numerical_aperture=0.8, wavelength_um=0.52, modality="light-sheet", immersion_index=1.333)
    found = fitted(volume, replace(optics, sheet_thickness_um=given_um)).psf.model
    assert 0.65 * found_um < found.microscope.sheet_thickness_um < 1.15 * found_um


@pytest.mark.slow
def test_a_mismatch_is_found_in_a_stack_too_small_for_phases_and_its_option_is_named(caplog):
    with caplog.at_level(logging.INFO):
        found = fitted(stack(OIL_LENS)[:, :32, :32], replace(OIL_OPTICS, sample_index=None))
    # A denser sample that is upside down has its tails on the same side as a watery one.
    assert (found.psf.model.microscope.sample_index, found.psf.adjustment.flip) in ((1.35, None), (1.56, "reversed"))
    assert not found.warnings
    assert "--sample-index" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("planes", [1, 8])
def test_sted_pairs_that_are_called_confocal_stay_apart(planes):
    points = np.zeros((planes, 96, 96))
    points[planes // 2, 8::16, 6::16] = points[planes // 2, 8::16, 11::16] = 1
    image = ndimage.gaussian_filter(points, (1.2, 1.3, 1.3), mode="constant")
    options = {"voxel_um": (0.2, 0.02, 0.02), "offset": 100, "gain": 1, "read_noise": 2}
    result = deconvolve(photograph(100 * image / image.max()), psf.theoretical_psf(OPTICS), **options)
    profile = result[planes // 2, 8::16].reshape(-1, 16).mean(axis=0)
    assert profile[8:10].mean() < 0.5 * profile[[6, 11]].mean()


@pytest.mark.parametrize("volume", [np.full(SHAPE, 100.0), photograph(np.zeros(SHAPE))])
def test_an_empty_stack_shows_nothing(volume):
    assert is_kept(fitted(volume))


def test_version_3_theoretical_is_still_read():
    loaded = psf.load_psf(STORED)
    assert loaded.microscope == replace(OPTICS, sample_index=1.36).settled()[0]
    assert loaded.aberrations == Aberrations(astigmatism_um=(0.01, 0), coma_um=(0, -0.04), depth_shift_um=2, width=0.87)
