"""Widefield stacks, most of whose light is haze."""

import functools
import logging
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal

import psf
import restore
from restore.compute.memory import PROCESS_BYTES
from restore.estimation.adjustment import Adjustment, stretched
from restore.settings import Settings
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import Microscope
from restore.solving.catalogue import BACKENDS
from restore.solving.volume import solve
from restore.tiles import Job, open_engine
from tests.restore.tiles.tiled import Canvas, with_tiles
from tests.restore.tuned import calibrated

SHAPE, RADII, VOXEL_UM = (20, 42, 42), (11, 14, 14), (0.35, 0.13, 0.13)
DETECTOR = Settings(offset=100, gain=2, read_noise=3)


@functools.cache
def kernels():
    lens = Microscope(modality="widefield", numerical_aperture=1.1, immersion_index=1.333, sample_index=1.333)
    return Diffraction(lens, SHAPE, VOXEL_UM, radii=RADII).psf(0)[None]


@functools.cache
def scene(kind, shape=SHAPE):
    """`cells` are dark above and below the stack; `tissue` goes on there."""
    rng, padded = np.random.default_rng(0), np.add(shape, 2 * np.array(RADII))
    field = ndimage.gaussian_filter(rng.normal(size=padded), (2, 3, 3))
    specimen = ndimage.gaussian_filter(0.05 + (field > field.std()) + 12 * (rng.random(padded) < 1e-3), 0.7)
    if kind == "cells":
        specimen *= np.abs(np.arange(padded[0]) - padded[0] / 2)[:, None, None] < 7
    mean = signal.fftconvolve(8000 * specimen, kernels()[0], "valid").clip(0)
    observed = 2 * rng.poisson(mean / 2) + rng.normal(100, 3, shape)
    return observed.astype(np.float32), 8000 * specimen[tuple(slice(radius, -radius) for radius in RADII)]


@functools.cache
def channel(kind):
    return calibrated(scene(kind)[0], kernels(), DETECTOR, VOXEL_UM)


def tuning(kind):
    return replace(channel(kind).parameters, stopping=None)


@functools.cache
def restored(kind, **options):
    return solve(scene(kind)[0], kernels(), replace(DETECTOR, **options), tuning(kind))


def snr(truth, image):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - image))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cells", "tissue"])
def test_the_haze_goes_and_the_light_stays_whatever_lies_outside(kind):
    observed, truth = scene(kind)
    assert channel(kind).psf.adjustment == Adjustment()
    assert snr(truth, restored(kind).image) > snr(truth, observed - 100) + 9
    assert restored(kind).image.sum() == pytest.approx(truth.sum(), rel=0.06)


@pytest.mark.slow
def test_the_stop_is_not_the_regulariser():
    truth, usual = scene("cells")[1], restored("cells")
    longer = restored("cells", tol=0, max_iterations=3 * usual.statistics.iterations)
    assert snr(truth, longer.image) > snr(truth, usual.image) - 0.2


@pytest.mark.slow
@pytest.mark.parametrize("crop", [np.s_[7:12], np.s_[:, 12:28, 12:28]], ids=["five planes", "tight"])
def test_a_thin_or_tight_stack_is_restored_too(crop):
    observed, truth = (volume[crop] for volume in scene("tissue"))
    image = solve(observed, kernels(), DETECTOR, tuning("tissue")).image
    assert snr(truth, image) > snr(truth, observed - 100) + 4


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in BACKENDS if name != "3mg"])
def test_every_backend_takes_haze_away(name):
    observed, truth = scene("cells")
    image = restored("cells", backend=name, workers=1, max_iterations=30 // BACKENDS[name].pace).image
    assert snr(truth, image) > snr(truth, observed - 100) + (0 if name == "abgd" else 2.5)


@pytest.mark.slow
def test_tiles_agree_with_the_whole_and_keep_to_the_budget():
    shape = (16, 30, 130)
    observed, truth = scene("cells", shape)
    brief = replace(DETECTOR, max_iterations=60)
    settings, canvas = with_tiles(brief, 2, shape, kernels()), Canvas(shape)
    whole = solve(observed, kernels(), brief, tuning("cells")).image
    tracemalloc.start()
    with open_engine(settings) as engine:
        [outcome] = engine.restore([Job(observed, kernels(), tuning("cells"), canvas.write)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert outcome.tiles >= 2
    # The process's own share has room for NumPy's temporaries, which are as large for so small a tile as for any.
    assert peak < settings.memory - PROCESS_BYTES + 3e6
    assert snr(truth, canvas.image) > snr(truth, whole) - 0.3
    assert np.linalg.norm(canvas.image - whole) < 0.4 * np.linalg.norm(whole - truth)


@pytest.mark.slow
@pytest.mark.parametrize(("trust", "lowest", "highest"), [(False, 1.5, 2.5), (True, 1, 1)])
def test_a_cone_that_is_steeper_than_the_stacks_is_stretched(trust, lowest, highest):
    steep = kernels().copy()
    steep[:, 6:17], steep[:, :6], steep[:, 17:] = kernels()[:, 1::2], kernels()[:, :1], kernels()[:, -1:]
    found = calibrated(scene("cells")[0], steep / steep.sum(), replace(DETECTOR, trust_psf=trust), VOXEL_UM)
    assert lowest <= found.psf.adjustment.stretch <= highest


def test_stretching_keeps_the_sum_and_moves_the_planes():
    longer = stretched(kernels(), 2.0)
    assert longer.sum() == pytest.approx(1, rel=1e-4)
    np.testing.assert_allclose(longer[0, 17] / longer.max(), kernels()[0, 14] / kernels().max(), rtol=1e-4)


@pytest.mark.slow
def test_a_stack_that_has_lost_its_haze_keeps_its_faint_parts_and_is_warned_of(caplog):
    sharp = ndimage.gaussian_filter(scene("cells")[1], 1)
    observed = (2 * np.random.default_rng(0).poisson(sharp / 2) + 100).astype(np.float32)
    with caplog.at_level(logging.WARNING):
        image = restore.deconvolve(observed, kernels(), offset=100, gain=2, read_noise=1, max_iterations=40)
    assert "already deconvolved" in caplog.text
    faint = (sharp > 300) & (sharp < 600)
    assert image[faint].mean() > 0.5 * sharp[faint].mean()


@pytest.mark.slow
def test_a_real_nucleus_loses_its_haze_and_gains_no_grain_or_moat(real_data):
    stack = tifffile.imread(real_data / "specimens/widefield_nucleus.tif")
    lens = psf.theoretical_psf(psf.Optics(numerical_aperture=1.45, wavelength_um=0.461))
    image = restore.deconvolve(stack, lens, voxel_um=(0.3, 0.13, 0.13))
    middle, raw = image[18:22], stack[18:22].mean(0)
    nucleus = ndimage.binary_fill_holes(raw > 0.62 * np.percentile(raw, 95))
    ripple = middle - ndimage.gaussian_filter(middle, (0, 1, 1))
    distance = ndimage.distance_transform_edt(~nucleus)
    rings = [middle[:, (distance > near) & (distance <= near + 4)].mean() for near in (5, 9, 13, 25)]
    assert image[[0, 1, -2, -1]].mean() < 0.2 * middle.mean()
    assert ripple[:, ndimage.binary_erosion(nucleus, iterations=4)].std() < 0.06 * middle[:, nucleus].mean()
    assert min(rings[:-1]) > 0.7 * rings[-1]
