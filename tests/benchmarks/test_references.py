import numpy as np
import pytest
from scipy import ndimage

from benchmarks.references import explained_db, read

SPECIMEN = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(1, 80, 80)), (0, 1.5, 1.5)).astype(np.float32)


def test_another_microscopes_gain_offset_and_origin_cost_nothing():
    recording = 3 * ndimage.shift(SPECIMEN, (0, 4.4, -5), order=5) + 100
    assert explained_db(SPECIMEN, recording) > 25


def test_noise_as_strong_as_the_specimen_leaves_half_unexplained():
    noisy = SPECIMEN + np.random.default_rng(1).normal(0, SPECIMEN.std(), SPECIMEN.shape)
    assert explained_db(SPECIMEN, noisy) == pytest.approx(10 * np.log10(2), abs=0.4)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SystemExit, match=r"holds no raw/2\.tif"):
        read(tmp_path, "raw/2.tif")
