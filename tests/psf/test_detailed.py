"""The default model, on beads under diffraction optics and on Gaussian ones."""

import functools
import logging
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal

import psf
from benchmarks.alignment import aligned
from psf.beads.bead import Reason
from psf.beads.finding.pieces import BeadStack
from psf.beads.joint import regions
from psf.beads.joint.grid import grid_for
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import Microscope
from tests.psf.beads import VOXEL_UM, draw, expose, lattice, profile_widths

SHAPE, FINE_UM = (28, 72, 72), (0.25, 0.09, 0.09)
CONFOCAL = Microscope(
    numerical_aperture=1.2, immersion_index=1.515, sample_index=1.38, astigmatism_um=0.02, coma_um=0.03, coma_degrees=60
)
THROUGH_THE_DEPTH, ONE = lattice(4, 4, (3, 24), pitch=18), np.array([(13.3, 35.6, 36.2)])


@functools.cache
def optics(microscope=CONFOCAL, radii=(12, 14, 14)):
    return Diffraction(microscope, SHAPE, FINE_UM, 2.0, radii)


def slide(places, peak=3000, under=0.0, through=None, tiles=1):
    image = (through or optics()).beads(places, np.random.default_rng(0).uniform(0.8, 1.2, len(places)), 0.1)
    return expose(np.tile(np.maximum(image, 0) * peak / image.max() + under, (1, tiles, tiles)))


def fitted(beads, **options):
    return psf.fit_beads(beads, FINE_UM, bead_diameter_um=0.1, **options)


def errors(fit, plane=13, through=None):
    """Of the default and of the Gaussian: how far a blurred specimen is from the truly blurred one, as a share."""
    specimen = ndimage.gaussian_filter((np.random.default_rng(0).random((32, 48, 48)) < 2e-3).astype("f4"), 1)
    truth = signal.fftconvolve(specimen, (through or optics()).kernels()[plane], "same")
    found = []
    for model in (fit.psf, fit.gaussian):
        kernels = model.kernels(SHAPE, FINE_UM)
        blurred = signal.fftconvolve(specimen, kernels[min(plane, len(kernels) - 1)], "same")
        found.append(np.linalg.norm(aligned(truth, blurred) - truth) / np.linalg.norm(truth))
    return found


@functools.cache
def ordinary_fit():
    return fitted(slide(THROUGH_THE_DEPTH))


@pytest.mark.slow
@pytest.mark.parametrize("plane", [6, 13, 20])
def test_the_whole_psf_is_found_at_every_depth(plane):
    default, gaussian = errors(ordinary_fit(), plane)
    assert default < 0.06 < 0.2 < gaussian


@pytest.mark.slow
def test_one_line_says_which_model_was_taken_and_why(caplog):
    with caplog.at_level(logging.DEBUG):
        ordinary_fit().announce()
    assert "took the detailed model, with halo and rings: it fits 16 of 16 test beads better" in caplog.text
    assert not ordinary_fit().warnings


def test_the_profiles_are_those_of_a_point_and_narrower_than_the_gaussian():
    fine = Diffraction(CONFOCAL, (1, 1, 1), (0.05, 0.03, 0.03), radii=(24, 12, 12)).psf(2 + 13 * FINE_UM[0])
    true_um = profile_widths(fine) * (0.05, 0.03, 0.03)
    depth_um = np.array([13 * FINE_UM[0]])
    profiles_um = ordinary_fit().detail.profile_fwhm_at(depth_um)[0]
    # A voxel's own width is part of what the beads show.
    np.testing.assert_allclose(profiles_um, np.hypot(true_um, (0, 0.06, 0.06)), rtol=0.04)
    assert profiles_um[0] < ordinary_fit().gaussian.fwhm_at(depth_um)[0, 0]


def specimen(peak):
    blobs = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=SHAPE), (3, 4, 4))
    return peak * np.maximum(blobs / blobs.max(), 0)


SLIDES = {
    "one bead": (lambda: slide(ONE), 0.08),
    "one very bright bead": (lambda: slide(ONE, 50_000), 0.06),
    "one dim bead": (lambda: slide(ONE, 150), 0.2),
    "a tight crop": (lambda: slide(ONE)[5:22, 28:45, 28:45], 0.2),
    "dim beads": (lambda: slide(THROUGH_THE_DEPTH, 150), 0.15),
    "a coverslip": (lambda: slide(lattice(3, 3, (13, 13.4), pitch=24)), 0.06),
    "a specimen in the channel": (lambda: slide(THROUGH_THE_DEPTH, under=specimen(400)), 0.15),
    "a crowd": (lambda: slide(np.random.default_rng(2).uniform(0, SHAPE, (50, 3))), 0.08),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SLIDES)
def test_a_hard_slide_still_gives_more_than_the_gaussian(name):
    make, most = SLIDES[name]
    default, gaussian = errors(fitted(make()))
    assert default < min(most, 0.75 * gaussian)


@pytest.mark.slow
def test_beads_that_touch_are_fitted_as_their_sum():
    fit = fitted(slide(np.vstack([THROUGH_THE_DEPTH, THROUGH_THE_DEPTH[:8] + np.array([0, 3, 4])])))
    assert sum(bead.reason is Reason.TOUCHING for bead in fit.beads) >= 12
    assert errors(fit)[0] < 0.08


@pytest.mark.slow
def test_a_lone_widefield_bead_keeps_its_cone():
    widefield = optics(replace(CONFOCAL, modality="widefield", sample_index=1.48), (13, 35, 35))
    # This cone is cut off at the stack's faces, past which a pupil, the default, would follow it.
    detailed, gaussian = errors(fitted(slide(ONE, through=widefield), model="detailed"), through=widefield)
    assert detailed < 0.15 < 0.5 < gaussian


def test_a_single_plane_keeps_its_halo():
    def bead(shape, centres):
        return draw(shape, centres) + draw(shape, np.add(centres, (0, 0, 1)), (1, 3, 3), peak=300)

    fit = psf.fit_beads(expose(bead((1, 90, 90), lattice(3, 3, (0, 0), pitch=30))), (None, 0.1, 0.1))
    (kernel,) = fit.psf.kernels((1, 90, 90), (None, 0.1, 0.1))
    truth = bead(kernel.shape, [np.array(kernel.shape) // 2])
    truth /= truth.sum()
    assert np.abs(aligned(truth, kernel) - truth).sum() < 0.08


GAUSSIAN_SLIDES = {
    "one": ((30, 60, 60), [(14.3, 30.2, 29.6)]),
    "four, close": ((24, 40, 40), lattice(2, 2, (8, 15))),
    "a plane": ((1, 60, 60), lattice(3, 3, (0, 0))),
}


@pytest.mark.slow
@pytest.mark.parametrize("peak", [50, 2000, 40_000])
@pytest.mark.parametrize("name", GAUSSIAN_SLIDES)
def test_noise_is_not_taken_for_detail(name, peak):
    fit = psf.fit_beads(expose(draw(*GAUSSIAN_SLIDES[name], peak=peak), seed=peak), VOXEL_UM)
    assert fit.psf is fit.gaussian


@pytest.mark.slow
def test_the_repeated_noise_of_copied_beads_is_not_taken_for_detail():
    beads = expose(draw((32, 80, 80), lattice(4, 4, (6, 26)), peak=100))
    fit = psf.fit_beads(np.tile(beads, (1, 3, 3)), VOXEL_UM)
    assert fit.psf is fit.gaussian
    assert fit.detail.beads <= 16 < len(fit.kept)


@pytest.mark.slow
def test_the_detailed_model_reads_a_bounded_part_of_a_large_stack():
    fit = ordinary_fit()
    places = np.random.default_rng(0).uniform(0, (100, 2048, 2048), (3000, 3))
    beads = [replace(fit.kept[0], position=place, depth_um=place[0] * FINE_UM[0]) for place in places]
    stack = BeadStack(np.broadcast_to(np.uint16(0), (100, 2048, 2048)), FINE_UM)
    chosen = regions.choose_regions([stack], beads, grid_for(fit.stacks, fit.kept, fit.depth_model))
    assert sum(region.voxels for region in chosen) < 0.04 * stack.volume.size
    depths = [bead.position[0] for region in chosen for bead in region.beads]
    assert np.histogram(depths, 5, (0, 100))[0].min() >= 8


@pytest.mark.slow
def test_a_small_memory_budget_holds_and_its_cost_is_told():
    beads = slide(THROUGH_THE_DEPTH, tiles=3)
    ordinary_fit()  # so that no import is counted
    tracemalloc.start()
    try:
        fitted(beads, memory_bytes=50_000_000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 50_000_000
    fit = fitted(beads, memory_bytes=15_000_000)
    assert "--memory" in fit.warnings[0]
    assert errors(fit)[0] < 0.15


def test_a_stack_too_deep_for_whole_kernels_loses_only_their_rim(monkeypatch, caplog):
    whole = ordinary_fit().psf.kernels(SHAPE, FINE_UM)
    monkeypatch.setattr("psf.models.detailed.KERNEL_VOXELS", SimpleNamespace(most=whole.size // 3))
    cut = ordinary_fit().psf.kernels(SHAPE, FINE_UM)
    assert whole.size / 5 < cut.size <= whole.size / 3
    assert "no room for the whole PSF" in caplog.text
    np.testing.assert_allclose(cut.max(axis=(1, 2, 3)), whole.max(axis=(1, 2, 3)), rtol=0.15)


@pytest.mark.slow
def test_spots_of_many_shapes_get_a_warning():
    rng, image = np.random.default_rng(0), np.zeros((24, 80, 80))
    for place in lattice(4, 4, (10, 13)):
        sigma = np.array([1.8, 1.4, 1.4]) * rng.permutation([0.65, 1, 1.5])
        image += draw(image.shape, [place], sigma, shear=rng.uniform(-1, 1))
    assert "not alike" in " ".join(psf.fit_beads(expose(image), VOXEL_UM).warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "voxel_um"), [("confocal_4beads.tif", (0.125, 0.0225, 0.0225)), ("single_bead.tif", (0.1, 0.102, 0.102))]
)
def test_real_beads_are_no_gaussians(real_data, name, voxel_um):
    fit = psf.fit_beads(np.squeeze(tifffile.imread(real_data / "beads" / name)), voxel_um)
    assert fit.psf.summary()["model"] == "detailed"
    assert fit.detail.misfit < 0.15
    assert fit.detail.profile_fwhm_um[0, 0] < fit.gaussian.fwhm_at(np.zeros(1))[0, 0]
