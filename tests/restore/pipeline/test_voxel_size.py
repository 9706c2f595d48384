"""A wrong voxel size is refused or warned of, and sound stacks that look like one are left in peace."""

import functools

import numpy as np
import pytest
from scipy import ndimage, signal

import psf
import restore
from psf.models.sampled import SampledPsf
from psf.models.theoretical import TheoreticalPsf
from psf.widths import narrowest_um
from restore.damage import screen
from restore.errors import InputError
from restore.pipeline.voxel_size import doubts
from tests.cli.running import refusal, succeed
from tests.cli.stacks import photograph, spot, write

VOXEL_UM, FWHM_UM = (0.2, 0.07, 0.07), (0.7, 0.25, 0.25)
GAUSSIAN = psf.gaussian_psf(FWHM_UM)
IMAGE = SampledPsf(GAUSSIAN.kernels((9, 9, 9), VOXEL_UM), np.zeros(1), VOXEL_UM)
WIDEFIELD = psf.Optics(numerical_aperture=1.3, wavelength_um=0.52, modality="widefield")
THOUSANDFOLD = [np.where(axes, factor, 1) for factor in (1e3, 1e-3) for axes in (*np.eye(3), (0, 1, 1), (1, 1, 1))]


@functools.cache
def light(shape=(24, 64, 64), peak=1000):
    points = np.random.default_rng(1).random(shape) < 2e-3
    blurred = ndimage.gaussian_filter(1.0 * points, np.divide(FWHM_UM, VOXEL_UM) / 2.355)
    return peak * blurred / blurred.max()


def found(stack, factors=1, model=GAUSSIAN):
    volume = screen(np.rint(stack).astype(np.float32)).volume
    return doubts(volume, model, tuple(np.multiply(VOXEL_UM, factors)))


def test_each_kind_of_psf_knows_its_widths():
    np.testing.assert_allclose(narrowest_um(GAUSSIAN), FWHM_UM)
    np.testing.assert_allclose(narrowest_um(IMAGE), FWHM_UM, rtol=0.05)
    assert np.isnan(narrowest_um(psf.gaussian_psf((0, 1, 1)))[0])


@pytest.mark.parametrize("source", [GAUSSIAN, IMAGE, WIDEFIELD, None], ids=["gaussian", "image", "theory", "beads"])
def test_a_thousandfold_voxel_is_refused_before_a_voxel_is_read(source):
    class Unread:
        shape, dtype = (8, 48, 48), np.dtype(np.uint16)

    for factors in THOUSANDFOLD:
        with pytest.raises(InputError, match="voxel size"):
            restore.calibrate(
                Unread(), source, voxel_um=VOXEL_UM * factors, channels=[0], bead_channel=None if source else 0
            )


def test_the_commands_refuse_it_too(folder):
    wrong = write("cells.tif"), "--voxel-size", "0.0003,0.1,0.1"
    assert "voxel size in Z is 0.0003 µm" in refusal("restore", *wrong, "--na", 1.3, "--wavelength", 520)
    assert "voxel size" in refusal("psf-fit", *wrong)
    with pytest.raises(InputError, match="voxel size"):
        psf.fit_beads(photograph(light()), (200, 70, 70))


def test_a_very_fine_step_in_nanometres_is_refused_for_what_the_stack_shows():
    stack = photograph(ndimage.zoom(light()[8:12], (8, 1, 1), order=1))
    assert not found(stack, (1 / 8, 1, 1))
    with pytest.raises(InputError, match="voxel size in Z"):
        found(stack, (1000 / 8, 1, 1))


@pytest.mark.parametrize(
    ("planes", "factors", "said"),
    [
        (np.s_[:], (1, 0.5, 0.5), "detail in Y and X"),
        (np.s_[:], (1, 1, 0.5), "detail in X than"),
        (np.s_[:], (1, 0.1, 0.1), "detail in Y and X"),
        (np.s_[:], (0.4, 1, 1), "detail in Z than"),
        (np.s_[8:14], (0.05, 1, 1), "detail in Z than"),
        (np.s_[:], (100, 1, 1), "in Z looks too large"),
        (np.s_[12:13], (1, 0.5, 0.5), "finer detail"),
    ],
)
def test_a_smaller_error_is_warned_of(planes, factors, said):
    (doubt,) = found(photograph(light()[planes]), factors)
    assert doubt.kind == "voxel_size"
    assert said in doubt.text


def odd_rows_moved(stack):
    stack[:, 1::2] = ndimage.shift(stack[:, 1::2], (0, 0, 0.2), order=1, mode="nearest")
    return stack


SPECKS = np.random.default_rng(2).random((64, 64))
# Each with the factors by which it changes the voxel.
SOUND = {
    "raw": (lambda stack: stack, 1),
    "a plane": (lambda stack: stack[12:13], 1),
    "coarse steps": (lambda stack: stack[::8], (8, 1, 1)),
    "coarse pixels": (lambda stack: stack[:, ::3, ::3], (1, 3, 3)),
    "few photons": (lambda _: np.random.default_rng(0).poisson(light() / 200), 1),
    "enlarged": (lambda stack: stack[:, ::2, ::2].repeat(3, 1).repeat(3, 2), (1, 2 / 3, 2 / 3)),
    "made isotropic": (lambda stack: ndimage.zoom(stack[:12], (3, 1, 1), order=1), (1 / 3, 1, 1)),
    "smoothed": (lambda _: ndimage.gaussian_filter(1.0 * photograph(light() / 20 + 200), 0.8), 1),
    "median": (lambda _: ndimage.median_filter(photograph(light()[:12] / 20 + 200), 3), 1),
    "skewed": (lambda stack: np.array([np.roll(plane, 2 * z, 1) for z, plane in enumerate(stack)]), 1),
    "a scanner's lag": (lambda stack: signal.lfilter([0.5], [1, -0.5], stack - 100) + 100, 1),
    "odd rows": (odd_rows_moved, 1),
    "hot pixels": (lambda stack: stack + 3000 * (SPECKS < 0.005), 1),
    "a pattern in the dark": (lambda _: photograph(0 * light()) + 20 * SPECKS, 1),
    "stripes": (lambda stack: stack + 40 * SPECKS[0] + 40 * SPECKS[:24, :, None], 1),
    "saturated": (lambda stack: np.minimum(stack, 300), 1),
    "clipped": (lambda stack: np.maximum(stack - 130, 0), 1),
    "a gap": (lambda stack: np.where(np.indices((64, 64)).sum(axis=0) < 30, np.nan, stack), 1),
    "a thick layer": (lambda _: photograph(light()[12] * spot((24, 1, 1), sigma=5)), 1),
    "a grating": (
        lambda _: photograph(500 + 400 * np.sin(np.indices((24, 64, 64)).T @ (0, 0.3, 0.5)).T),
        1,
    ),
    "one value": (lambda stack: 0 * stack, 1),
}


def test_smoothed_noise_in_very_fine_steps_is_not_taken_for_detail():
    assert not found(ndimage.gaussian_filter(1.0 * photograph(np.full((24, 64, 64), 2000)), 1), (0.1, 1, 1))


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_stack_gets_no_warning(name):
    change, factors = SOUND[name]
    assert not found(change(1.0 * photograph(light())), factors)


def test_a_film_that_was_saved_as_slices_is_told_to_give_its_axes(folder):
    film = photograph(light()[12, :40, :40] * np.linspace(1, 0.7, 16)[:, None, None])
    options = write("film.tif", film, voxel_um=VOXEL_UM), "--fwhm", "0.7,0.25,0.25", "--max-iterations", 1, "-q"
    assert "--axes TYX" in succeed("restore", *options, "--trust-psf", "--dry-run").stderr


def test_beads_that_beat_the_optics_are_warned_of(folder):
    beads = write("beads.tif", photograph(3000 * spot((16, 32, 32), sigma=1.2)))
    options = beads, "--na", 1.3, "--wavelength", 520, "--model", "gaussian", "-q"
    assert "voxel size" not in succeed("psf-fit", *options).stderr
    assert "narrower in Y and X" in succeed("psf-fit", *options, "--voxel-size", "0.3,0.04,0.04").stderr


@pytest.mark.slow
def test_a_real_stack_shows_its_binning(real_data):
    stack = restore.StackReader(real_data / "specimens" / "embryo_spindle.tif").read()
    theory = TheoreticalPsf(psf.Optics(numerical_aperture=1.4, wavelength_um=0.542, modality="widefield").settled()[0])
    assert not doubts(stack, theory, (0.2, 0.0645, 0.0645))
    assert doubts(stack, theory, (0.2, 0.03225, 0.03225))
