import numpy as np
import pytest
from scipy import ndimage

from restore.geometry import drift
from restore.geometry.bleaching import fitted_decay

FRAMES = np.arange(60)
DECAY = 0.3 + 0.4 * np.exp(-FRAMES / 12) + 0.3 * np.exp(-FRAMES / 80)


def series(shifts, shape=(12, 48, 48), organelle=0):
    rng, frames = np.random.default_rng(0), []
    points = np.fft.fftn(rng.random(np.add(shape, 16)) > 0.997)
    spectrum, voxels = ndimage.fourier_gaussian(points, 1.2), np.moveaxis(np.indices(shape), 0, -1)
    for number, shift in enumerate(shifts):
        light = 500 * np.fft.ifftn(ndimage.fourier_shift(spectrum, shift)).real[8:-8, 8:-8, 8:-8].clip(0)
        away = voxels - (shape[0] // 2, 14 + 0.7 * number, 34 - number)
        frames.append(rng.poisson(light + organelle * np.exp(-(away**2).sum(-1) / 12)) + rng.normal(100, 1.5, shape))
    return np.array(frames)


def test_drift_is_followed_past_a_bright_organelle_an_empty_frame_and_a_jump():
    shifts = np.outer(np.arange(14), (0.13, -0.21, 0.34)) + np.outer(np.arange(14) > 9, (0, 6.5, 0))
    shifts[[2, 3, 11]] += (0.4, 0, 0), (0, -0.5, 0.4), (0, 0.3, -0.5)  # a stage that jitters
    frames = series(shifts, organelle=400)
    frames[5], frames[7, :, :10] = np.random.default_rng(1).normal(100, 1.5, frames[5].shape), np.nan
    found = drift.follow(frames, 0, np.full(3, 1.2))
    assert np.flatnonzero(~found.found).tolist() == [5]
    np.testing.assert_allclose(found.shifts, shifts, atol=0.2)


def test_single_planes_drift_only_sideways_and_noise_does_not_drift():
    shifts = np.outer(np.arange(5), (0, 0.6, -0.4))
    planes = series(shifts).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(drift.follow(planes, 0, np.full(3, 1.2)).shifts, shifts, atol=0.2)
    noise = np.random.default_rng(0).normal(size=(4, 8, 32, 32))
    assert np.abs(drift.follow(noise, 0, np.ones(3)).shifts).max() < 0.01


@pytest.mark.parametrize("during", [slice(0, 0), slice(3, 9), slice(20, 40), slice(45, 60)], ids=str)
@pytest.mark.parametrize("height", [1.5, 0.6])
def test_a_transient_and_empty_frames_have_no_say_in_the_decay(during, height):
    light = 50 * DECAY * np.random.default_rng(0).normal(1, 0.005, 60)
    light[during] *= height
    light[[12, 13]] = np.nan, 0.01
    np.testing.assert_allclose(fitted_decay(light), DECAY, rtol=0.04)


@pytest.mark.parametrize("light", [np.full(20, 7.0), np.linspace(5, 9, 20), np.zeros(5), np.full(3, np.nan)])
def test_light_that_does_not_fade_is_left_alone(light):
    np.testing.assert_allclose(fitted_decay(light), 1)
