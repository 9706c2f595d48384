import logging
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy import signal, special

import psf
from psf import Optics
from psf.waves import diffraction
from restore.errors import InputError
from restore.stacks.info import RecordedOptics

OIL = {"numerical_aperture": 1.4, "wavelength_um": 0.52}
DISK = RecordedOptics(acquisition_mode="SpinningDiskConfocal")


def complete(**optics):
    return Optics(**optics).settled()[0]


def widths(**optics):
    return diffraction.fwhm_um(complete(**optics), 0.0)[:2]


def axial_scale(aperture, index):
    return 1 / (index - np.sqrt(index**2 - aperture**2))


@pytest.mark.parametrize(("aperture", "index"), [(0.3, 1.0), (0.8, 1.333), (0.9, 1.515)])
def test_at_a_moderate_aperture_widefield_and_ideal_confocal_have_the_textbook_widths(aperture, index):
    optics = {"numerical_aperture": aperture, "immersion_index": index, "wavelength_um": 0.5, "excitation_um": 0.5}
    units = 0.5 * np.array([axial_scale(aperture, index), 1 / aperture])
    np.testing.assert_allclose(widths(**optics) / units, (0.88, 0.51), rtol=0.04)
    np.testing.assert_allclose(widths(**optics, pinhole_au=0) / units, (0.64, 0.37), rtol=0.04)


@pytest.mark.parametrize("aperture", [0.6, 1.05])
def test_two_photon_has_the_widths_of_zipfel_williams_and_webb(aperture):
    lateral = 0.320 / aperture if aperture <= 0.7 else 0.325 / aperture**0.91
    expected = 2 * np.sqrt(np.log(2) / 2) * 0.81 * np.array([0.532 * axial_scale(aperture, 1.333), lateral])
    found = widths(numerical_aperture=aperture, wavelength_um=0.81, immersion_index=1.333, modality="two-photon")
    np.testing.assert_allclose(found, expected, rtol=0.06)


def test_a_low_aperture_gives_the_airy_pattern():
    optics = Optics(numerical_aperture=0.1, wavelength_um=0.5)
    plane = psf.theoretical_psf(optics).kernels((1, 64, 64), (None, 0.5, 0.8))[0, 0]
    y, x = (step * (np.arange(size) - size // 2) for step, size in zip((0.5, 0.8), plane.shape, strict=True))
    argument = 2 * np.pi * 0.1 / 0.5 * np.hypot(y[:, None], x) + 1e-9
    np.testing.assert_allclose(plane / plane.max(), (2 * special.j1(argument) / argument) ** 2, atol=2e-3)


def test_the_pinhole_is_a_convolution_with_a_disc():
    microscope, widefield = complete(**OIL, excitation_um=0.52, pinhole_au=1.5), complete(**OIL)
    axis = 0.01 * np.arange(-100, 101)
    distance = np.hypot(axis[:, None], axis)
    rings, z_um = 0.005 * np.arange(300), np.array([0.3])
    focus = np.interp(distance, rings, diffraction.intensity(widefield, 0, z_um, rings)[0])
    expected = (focus * signal.fftconvolve(focus, distance <= 1.5 * 0.61 * 0.52 / 1.4, "same"))[100, 100:160]
    found = diffraction.intensity(microscope, 0, z_um, axis[100:160])[0]
    np.testing.assert_allclose(found / found[0], expected / expected[0], atol=0.01)


@pytest.mark.slow
def test_a_mismatched_sample_spreads_the_focus_with_depth_but_does_not_move_it():
    mismatched = psf.theoretical_psf(Optics(**OIL, modality="confocal", sample_index=1.4))
    kernels = mismatched.kernels((40, 32, 32), (0.25, 0.08, 0.08))
    middle = tuple(size // 2 for size in kernels.shape[1:])
    assert len(kernels) == 40
    assert all(np.unravel_index(kernel.argmax(), kernel.shape) == middle for kernel in kernels)
    np.testing.assert_allclose(kernels.sum(axis=(1, 2, 3)), 1, atol=1e-4)
    assert kernels[-1].max() < 0.6 * kernels[0].max()
    deep = mismatched.kernels((40, 32, 32), (0.25, 0.08, 0.08), depth_offset_um=39 * 0.25)[0]
    assert deep.max() == pytest.approx(kernels[-1].max(), rel=0.05)


def test_the_aberration_is_that_of_gibson_and_lanni():
    """A point 8 µm into water under oil, by their path difference on a plain grid of the pupil."""
    microscope = complete(numerical_aperture=1.2, wavelength_um=0.52, immersion_index=1.515, sample_index=1.333)
    sine = 1.2 * (np.arange(1000) + 0.5) / 1000
    in_oil, in_water = np.sqrt(1.515**2 - sine**2), np.sqrt(1.333**2 - sine**2)
    drive_um = np.arange(6, 14, 0.01)
    # What Fresnel's equations let through, of each polarisation's part along the focal plane.
    passed = in_oil / (in_oil + in_water) + in_oil * in_water * 1.515 / (in_oil * 1.333**2 + in_water * 1.515**2)
    pupil = passed * sine / np.sqrt(in_oil) * np.exp(2j * np.pi / 0.52 * (8 * in_water - np.outer(drive_um, in_oil)))
    expected = np.abs(pupil.sum(1)) ** 2
    apparent_um = 8 * np.polyfit(in_oil, in_water, 1, w=np.sqrt(sine / np.sqrt(in_oil)))[0]
    found = diffraction.intensity(microscope, apparent_um, drive_um - apparent_um, np.zeros(1))[:, 0]
    np.testing.assert_allclose(found / found.max(), expected / expected.max(), atol=0.01)


def test_coarse_pixels_give_the_focal_plane_no_more_light_than_its_neighbours():
    (kernel,) = psf.theoretical_psf(Optics(**OIL)).kernels((9, 64, 64), (0.3, 0.5, 0.5))
    light = kernel.sum(axis=(1, 2))
    assert light[len(light) // 2] == pytest.approx(light[len(light) // 2 + 2], rel=0.05)


@pytest.mark.slow
def test_it_is_like_a_real_widefield_bead(real_data):
    bead = tifffile.imread(real_data / "beads" / "widefield_bead.tif")
    measured = psf.fit_beads(bead, (0.3, 0.13, 0.13)).gaussian.fwhm_at(np.zeros(1))[0, :2]
    ratio = measured / widths(numerical_aperture=0.85, wavelength_um=0.52)
    assert ((ratio > 1) & (ratio < 1.6)).all()


def test_metadata_fill_only_what_was_not_given():
    recorded = replace(DISK, numerical_aperture=1.2, immersion="Water", emission_um=0.6, excitation_um=0.56)
    whole = Optics(
        numerical_aperture=1.1, wavelength_um=0.6, excitation_um=0.56, modality="spinning-disk", immersion_index=1.333
    )
    assert Optics(numerical_aperture=1.1).completed_from(recorded) == whole
    assert Optics(wavelength_um=0.9, modality="two-photon").completed_from(recorded).settled()[0].wavelength_um == 0.9
    assert not Optics().completed_from(RecordedOptics(numerical_aperture=0.0, emission_um=0.5)).sufficient


def test_what_was_assumed_is_said(caplog):
    with caplog.at_level(logging.INFO):
        psf.theoretical_psf(Optics(**OIL))
    assert "assumed: --modality widefield, --immersion-index oil" in caplog.text


@pytest.mark.parametrize(
    ("optics", "option"),
    [
        ({"wavelength_um": 0.5}, "--na"),
        ({"numerical_aperture": 1.0}, "--wavelength"),
        (OIL | {"immersion_index": 1.33}, "--immersion-index"),
        (OIL | {"numerical_aperture": float("nan")}, "--na"),
        (OIL | {"modality": "sted"}, "--modality"),
        (OIL | {"modality": "widefield", "pinhole_au": 1}, "--pinhole"),
        (OIL | {"modality": "confocal", "sheet_thickness_um": 2}, "--sheet-thickness"),
        (OIL | {"pinhole_spacing": 0.5}, "--pinhole-spacing"),
    ],
)
def test_impossible_optics_name_their_option(optics, option):
    with pytest.raises(InputError, match=option):
        psf.theoretical_psf(Optics(**optics))


@pytest.mark.parametrize(
    ("aperture", "immersion", "sample", "expected_um"),
    [
        (1.2, 1.333, 1.333, (0.6287, 0.2435)),
        (1.49, 1.515, 1.515, (0.3983, 0.2019)),
        (1.3, 1.515, 1.333, (0.6304, 0.2316)),
    ],
)
def test_polarisation_gives_the_widths_of_another_vectorial_model(aperture, immersion, sample, expected_um):
    """The figures are from psfmodels 0.3.3, at 520 nm. A scalar focus is 9 to 12% narrower across."""
    found = widths(numerical_aperture=aperture, wavelength_um=0.52, immersion_index=immersion, sample_index=sample)
    np.testing.assert_allclose(found, expected_um, rtol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("spacing", [5, 10])
def test_a_spinning_disk_is_like_a_true_lattice_of_pinholes(spacing):
    optics = {"numerical_aperture": 0.9, "wavelength_um": 0.52, "excitation_um": 0.52}
    disk, widefield = complete(**optics, pinhole_spacing=spacing), complete(**optics)
    z_um, rings, diameter = np.array([0, 0.5, 1.5, 5]), 0.02 * np.arange(900), 1.22 * 0.52 / 0.9
    y, x = np.meshgrid(*[0.06 * np.arange(-240, 241)] * 2, indexing="ij")
    centres = [
        spacing * diameter * np.array([row * 0.75**0.5, at + row / 2]) for row in range(-5, 6) for at in range(-7, 8)
    ]
    pinholes = sum(np.hypot(y - row, x - column) < diameter / 2 for row, column in centres)
    own = np.hypot(y, x) < diameter / 2
    overlap = signal.fftconvolve(pinholes, own / own.sum(), "same")
    seen = diffraction.intensity(widefield, 0, z_um, rings)
    expected = [(np.interp(np.hypot(y, x), rings, row) * overlap).sum() * 0.06**2 for row in seen]
    found = diffraction.intensity(disk, 0, z_um, np.zeros(1))[:, 0] / seen[:, 0]
    np.testing.assert_allclose(found, expected, rtol=0.1, atol=0.004)
    assert found[-1] > 0.8 * 0.907 / spacing**2  # the haze that passes the other pinholes


def test_a_light_sheet_gives_each_plane_the_light_of_its_profile():
    optics = Optics(numerical_aperture=0.6, wavelength_um=0.52, immersion_index=1.333, sheet_thickness_um=2)
    (kernel,) = psf.theoretical_psf(optics).kernels((40, 64, 64), (0.5, 0.2, 0.2))
    light = kernel.sum(axis=(1, 2))[len(kernel) // 2 :]
    np.testing.assert_allclose(light[[2, 4]] / light[0], (1 / 2, 1 / 16), rtol=0.03)


def test_a_disk_in_a_file_has_yokogawas_pinhole_unless_one_is_given():
    recorded = replace(DISK, numerical_aperture=1.4, magnification=60, emission_um=0.52)
    assert Optics().completed_from(recorded).pinhole_au == pytest.approx(1.84, abs=0.01)
    assert Optics(pinhole_au=1).completed_from(recorded).settled()[0].describe().startswith("spinning-disk")
    assert Optics(modality="widefield").completed_from(recorded).pinhole_au is None
