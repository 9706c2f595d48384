import numpy as np
import pytest
from scipy import fft

from restore.compute import buffers
from restore.operators.blur.cells import Cells
from restore.operators.blur.planes import BAND, LANES, PlaneTransform, band_frequencies, fast_length

# Every radix alone, first and last; odd lengths; and rows and columns that end inside a vector.
SIZES = [(1, 1), (2, 3), (4, 5), (8, 32), (15, 45), (64, 60), (96, 250), (135, 128), (512, 18)]


@pytest.mark.parametrize("size", SIZES, ids=str)
def test_it_is_numpys_transform_and_back(size):
    rng, shape = np.random.default_rng(0), [length - length // 7 for length in size]
    values, weights = rng.standard_normal((2, 2, *shape), np.float32)
    along_y, along_x = band_frequencies(size)
    kept = np.ones((len(along_x), len(along_y)), bool)
    transform = PlaneTransform(size, Cells(shape[0], ()), Cells(shape[1], ()), kept)
    with buffers.borrowed((10**6,)) as stale:
        stale.fill(np.nan)
    transform.to_spectra(spectra := np.empty((2, kept.size, BAND), np.float32), values, weights, weights[0])
    bands = (spectra[..., :LANES] + 1j * spectra[..., LANES:]).reshape(2, *kept.shape, LANES)
    ours = bands.swapaxes(1, 2).reshape(2, size[0], -1)[..., : size[1] // 2 + 1]
    weighted = values * weights * weights[0]
    expected = 2 * np.fft.rfft2(weighted, size)[:, np.rint(along_y * size[0]).astype(int)]
    np.testing.assert_allclose(ours, expected, atol=2e-6 * np.abs(expected).max())

    transform.to_planes(spectra, out := np.zeros_like(values), add=False)
    transform.to_planes(spectra, out, add=True, weights=weights, plane_weights=weights[1])
    np.testing.assert_allclose(out / (2 * np.prod(size)), weighted * (1 + weights * weights[1]), atol=1e-4)


def test_bands_that_are_left_out_count_as_zero():
    size = 40, 120
    along_y, along_x = band_frequencies(size)
    kept = (np.abs(along_y) < 0.3) & (along_x[:, :1] < 0.2)
    transform = PlaneTransform(size, Cells(40, ()), Cells(120, ()), kept)
    values = np.random.default_rng(0).standard_normal((1, *size), np.float32)
    transform.to_spectra(spectra := np.empty((1, kept.sum(), BAND), np.float32), values)
    transform.to_planes(spectra, out := np.empty_like(values), add=False)
    passed = (np.abs(np.fft.fftfreq(40)) < 0.3)[:, None] & (np.arange(61) < np.ceil(24 / LANES) * LANES)
    np.testing.assert_allclose(out / (2 * 40 * 120), np.fft.irfft2(np.fft.rfft2(values) * passed), atol=1e-5)


def test_fast_lengths_have_no_factor_above_five():
    assert [fast_length(n) for n in range(1, 3000)] == [fft.next_fast_len(n, real=True) for n in range(1, 3000)]
