import numpy as np
import pytest
from scipy import ndimage

from restore.estimation.detector.estimate import estimate_detector
from restore.settings import Settings
from tests.restore.damage.lab import SHAPE, camera, screened, specimen, with_odd_rows_shifted

LIGHT = specimen()[1]
STACK = camera(LIGHT)
RANDOM = np.random.default_rng(0)
PATTERNS = {
    "columns": RANDOM.normal(0, 5, SHAPE[2]),
    "rows": RANDOM.normal(0, 5, (SHAPE[1], 1)),
    "rows, new in each plane": RANDOM.normal(0, 8, (*SHAPE[:2], 1)),
    "one warm column": 60.0 * (np.arange(SHAPE[2]) == 30),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_the_offsets_of_lines_are_taken_off(name):
    left = screened(STACK + PATTERNS[name]).volume[:, :, :] - STACK
    assert left.std() < 0.55 * PATTERNS[name].std()


def test_a_specimen_of_straight_lines_is_no_pattern():
    ruled = ndimage.gaussian_filter1d(2000.0 * (RANDOM.random(SHAPE[2]) < 0.15), 1.3) * np.ones(SHAPE)
    assert not screened(camera(ruled)).mended.stripes


def test_saturation_still_shows_once_a_pattern_is_taken_off():
    stack = np.minimum(np.rint(STACK + PATTERNS["columns"]), 450)
    found = screened(stack)
    assert found.mended.stripes
    assert estimate_detector([found.volume], Settings()).saturation == 450


@pytest.mark.parametrize("pixels", [0.5, 1, 2, -3.4])
def test_odd_rows_are_moved_back_in_any_region(pixels):
    found = screened(camera(with_odd_rows_shifted(LIGHT, pixels)))
    assert found.mended.odd_row_shift == pytest.approx(pixels, abs=0.11)
    whole = found.volume[:, :, :]
    assert np.nanstd(whole - LIGHT) < 1.1 * np.std(STACK - LIGHT)
    np.testing.assert_array_equal(found.volume[2:5, 7:20, 30:62], whole[2:5, 7:20, 30:62])


def test_slanting_lines_are_no_shift_of_the_odd_rows():
    _, y, x = np.indices(SHAPE)
    assert screened(camera(500 + 500 * np.sin((x + 2 * y) / 3))).mended.odd_row_shift == 0


def test_flicker_goes_from_haze_and_bleaching_stays():
    haze = ndimage.gaussian_filter(LIGHT, (30, 4, 4)).repeat(3, axis=0) * np.linspace(11, 9, 48)[:, None, None]
    assert screened(camera(haze), hazy=True).mended.flicker is None
    gains = RANDOM.normal(1, 0.03, (48, 1, 1))
    steadied = screened(camera(haze * gains), hazy=True).volume[:, :, :]
    assert np.std((steadied - 100).sum(axis=(1, 2)) / haze.sum(axis=(1, 2))) < 0.5 * gains.std()


@pytest.mark.parametrize("shift", [(0, 0, 0.5), (0, 0.25, 0.25), (0, 4.5, -6.5), (0.5, 0.5, 0.5)])
def test_resampled_noise_is_measured_in_full_and_does_not_hide_the_offset(shift):
    light = np.concatenate([LIGHT, 0 * LIGHT[:, :, :24]], axis=2)
    moved = np.rint(ndimage.shift(camera(light).astype(float), shift, order=1))
    found = estimate_detector([screened(moved).volume], Settings())
    shares = np.mod(shift, 1)
    kept = shares**2 + (1 - shares) ** 2
    assert found.resampled == pytest.approx(shares * (1 - shares) / kept, abs=0.06)
    assert (found.offset, found.gain / kept.prod()) == (pytest.approx(100, abs=0.3), pytest.approx(2, rel=0.25))
