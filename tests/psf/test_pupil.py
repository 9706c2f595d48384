"""The pupil model, on beads under vector diffraction, which shares no code with it, and on a real one."""

import functools
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import special

import psf
from psf.waves.pupil import ZERNIKE, Pupil
from restore.errors import InputError
from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import Microscope
from tests.psf.beads import common_middle, expose, lattice

SHAPE, RADII, VOXEL_UM = (30, 84, 84), (20, 36, 36), (0.3, 0.12, 0.12)
LENS = Microscope(
    modality="widefield",
    numerical_aperture=1.05,
    immersion_index=1.333,
    sample_index=1.4,
    coma_um=0.02,
    coma_degrees=60,
)
STORED = Path(__file__).with_name("version2_pupil.json")


@functools.cache
def optics():
    return Diffraction(LENS, SHAPE, VOXEL_UM, 2.0, RADII)


@functools.cache
def slide():
    image = optics().beads(lattice(2, 3, (6, 24), pitch=26), 1.0, 0.1)
    return expose(np.maximum(image, 0) * 6000 / image.max())


@functools.cache
def fitted():
    return psf.fit_beads(slide(), VOXEL_UM, bead_diameter_um=0.1)


def ideal(**changes):
    flat = Pupil(1.0, 0.2, 1.0, np.zeros((2, len(ZERNIKE))), np.zeros((2, 3)), np.zeros(4), np.zeros(2))
    return replace(flat, **changes)


def test_an_ideal_pupil_gives_airys_pattern_and_the_same_light_in_each_plane():
    image = ideal().image(0, np.array([1.0, 0.1, 0.1]), np.array([4, 60, 60]))
    phases = 2 * np.pi * 0.1 * np.arange(1, 20)
    np.testing.assert_allclose(
        image[4, 60, 61:80] / image[4, 60, 60], (2 * special.j1(phases) / phases) ** 2, atol=4e-3
    )
    np.testing.assert_allclose(image.sum(axis=(1, 2)), 1, atol=0.02)


def test_coarse_pixels_hold_the_same_light():
    blurred = ideal(blur_um2=np.array([0, 0.3**2]))
    assert blurred.image(0, np.array([1.0, 0.7, 0.7]), np.array([0, 9, 9])).sum() == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_the_lens_is_found_from_the_beads_alone(caplog):
    pupil = fitted().psf.pupil
    assert pupil.aperture_per_um == pytest.approx(1.05 / LENS.emission_um, rel=0.03)
    assert pupil.sine == pytest.approx(1.05 / 1.333, abs=0.06)
    with caplog.at_level(logging.DEBUG):
        fitted().announce()
    assert "took the pupil model" in caplog.text
    assert not fitted().warnings


@pytest.mark.slow
@pytest.mark.parametrize("plane", [8, 21])
def test_its_kernels_hold_the_whole_cone_and_end_where_the_beads_light_does(plane):
    found, true = fitted().psf.kernels(SHAPE, VOXEL_UM)[plane], optics().kernels()[plane]
    np.testing.assert_allclose(found.shape, true.shape, atol=2)
    found, true = common_middle(found, true)
    assert np.linalg.norm(found - true) < 0.12 * np.linalg.norm(true)
    np.testing.assert_allclose(found.sum(axis=(1, 2)), true.sum(axis=(1, 2)), rtol=0.15)


@pytest.mark.slow
def test_a_saved_pupil_is_small_and_gives_the_same_kernels_on_any_grid(tmp_path):
    psf.save_psf(fitted(), tmp_path / "psf.json")
    assert (tmp_path / "psf.json").stat().st_size < 30_000
    for shape, voxel_um in (((4, 9, 9), (0.5, 0.2, 0.25)), ((1, 9, 9), (None, 0.1, 0.1))):
        loaded = psf.load_psf(tmp_path / "psf.json").kernels(shape, voxel_um)
        np.testing.assert_allclose(loaded, fitted().psf.kernels(shape, voxel_um), atol=1e-4 * loaded.max())
    assert loaded.shape[:2] == (1, 1)


def test_version_2_pupil_is_still_read():
    [kernel] = psf.load_psf(STORED).kernels((5, 9, 9), (1.0, 0.1, 0.1))
    expected = ideal().image(0, np.array([1.0, 0.1, 0.1]), np.array([3, 20, 20]))
    np.testing.assert_allclose(kernel, expected / expected.sum(), atol=1e-7)


@pytest.mark.slow
def test_optics_that_are_known_not_to_be_widefield_get_no_pupil():
    fit = psf.fit_beads(slide()[:, :40, :40], VOXEL_UM, optics=psf.Optics(modality="confocal"))
    assert fit.psf.summary()["model"] == "detailed"


def test_one_plane_is_refused():
    with pytest.raises(InputError, match="through focus"):
        psf.fit_beads(slide()[6:7], VOXEL_UM, model="pupil")


@pytest.mark.slow
@pytest.mark.parametrize(
    "known", [None, psf.Optics(numerical_aperture=0.85, wavelength_um=0.52)], ids=["alone", "optics"]
)
def test_a_real_beads_middle_planes_predict_the_others(real_data, known):
    bead, voxel_um = tifffile.imread(real_data / "beads/widefield_bead.tif"), (0.3, 0.13, 0.13)
    fit = psf.fit_beads(bead[7:18], voxel_um, optics=known)
    assert fit.psf.pupil.aperture_per_um == pytest.approx(0.85 / 0.52, rel=0.03)
    [kernel] = fit.psf.kernels(bead.shape, voxel_um)
    z, y, x = np.array(kernel.shape) // 2
    assert y == 60
    for offset in (-12, -9, -6, 6, 9, 12):
        predicted, seen = kernel[z + offset, y - 30 : y + 31, x - 30 : x + 31], bead[12 + offset, 98:159, 101:162]
        assert np.corrcoef(predicted.ravel(), seen.ravel())[0, 1] > 0.9
