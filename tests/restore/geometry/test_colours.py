import json
from pathlib import Path

import numpy as np
import pytest

import psf
import restore
from psf.models.multicolour import Colour, MulticolourPsf
from restore.damage import screen
from restore.estimation.detector.estimate import Detector
from restore.geometry.chromatic import ChromaticShift
from restore.geometry.warped import Warped
from restore.stacks import RecordedOptics, StackInfo
from tests.cli.stacks import photograph
from tests.restore.geometry.scenes import FWHM_UM, SIGMA_UM, VOXEL_UM, draw, moments, places_um

SHAPE, BLUR = (15, 66, 66), psf.gaussian_psf(FWHM_UM)
PLACES, STORED = places_um(SHAPE), Path(__file__).parents[2] / "psf" / "version4_colours.json"
SHIFT = ChromaticShift((0.41, -0.17, 0.26), 1.01, 0.7, (6.6, 6.6))


def field(seed):
    grid = np.indices((1, 3, 3)).reshape(3, -1).T * 1.8 - (0, 1.8, 1.8)
    return grid + np.random.default_rng(seed).uniform(-0.3, 0.3, grid.shape)


def moved(spots_um, shift=SHIFT):
    lateral = (spots_um[:, 2] + 1j * spots_um[:, 1]) * shift.magnification * np.exp(1j * np.radians(shift.rotation_deg))
    return np.column_stack([spots_um[:, 0], lateral.imag, lateral.real]) + shift.shift_um


@pytest.mark.slow
def test_the_shift_is_fitted_to_shared_beads_and_kept_in_the_file(tmp_path):
    images = (
        draw(PLACES, field(0), 3000),
        draw(PLACES, moved(field(0)), 3000, 1.1 * SIGMA_UM),
        draw(PLACES, field(1), 3000),
    )
    channels = {name: photograph(image, seed) for seed, (name, image) in enumerate(zip("gro", images, strict=True))}
    psf.save_psf(psf.fit_colours(channels, VOXEL_UM, model="gaussian"), tmp_path / "psf.json")
    green, red, other = psf.load_psf(tmp_path / "psf.json").colours
    assert (green.shift, green.is_unaligned, other.shift, other.is_unaligned) == (None, False, None, True)
    np.testing.assert_allclose(red.shift.shift_um, SHIFT.shift_um, atol=0.004)
    assert (red.shift.magnification, red.shift.rotation_deg) == (
        pytest.approx(1.01, abs=1e-3),
        pytest.approx(0.7, abs=0.05),
    )
    np.testing.assert_allclose(red.psf.fwhm_at(np.zeros(1))[0], 1.1 * np.array(FWHM_UM), rtol=0.03)


@pytest.mark.parametrize(
    "shift", [SHIFT, ChromaticShift((-0.15, 0.05, 0.35), 1.0, 0.0, (6.6, 6.6))], ids=["warped", "moved"]
)
def test_an_aligned_colour_has_the_references_places_widths_and_light(shift):
    spots_um, blur = field(2), MulticolourPsf((Colour(BLUR, shift=shift),))
    reference, shifted = (photograph(draw(PLACES, each, 2000)) for each in (spots_um, moved(spots_um, shift)))
    calibration = restore.calibrate(shifted, blur, voxel_um=VOXEL_UM, trust_psf=True, offset=100)
    images = (
        restore.apply(shifted, calibration).image,
        restore.apply(reference, calibration, align_channels=False).image,
    )
    (centres, widths), (true, plain) = (moments(each, spots_um / VOXEL_UM + (7, 32.5, 32.5)) for each in images)
    assert (np.abs(centres - true) * VOXEL_UM < (0.025, 0.01, 0.01)).all()
    np.testing.assert_allclose(widths.mean(axis=0), plain.mean(axis=0), rtol=0.03)
    assert images[0].sum() == pytest.approx(images[1].sum(), rel=0.01)
    assert images[0].min() >= 0
    part = restore.apply(shifted, calibration, region=(region := np.s_[3:12, 22:44, 4:44])).image
    assert np.linalg.norm(part - images[0][region]) < 0.1 * np.linalg.norm(part)


def test_a_warp_spreads_no_hot_pixel_saturation_or_gap():
    recorded = np.minimum(photograph(draw(PLACES, [(0, 0, 0)], 6000)), 4095).astype(np.float32)
    recorded[3, 10, 12], recorded[4, 50, 50] = 3000, np.nan
    matrix, kernel = np.eye(4), BLUR.kernels(SHAPE, VOXEL_UM)[0]
    matrix[1:3, 3] = 0.4, -2.3
    warped = Warped(screen(recorded, nan_only=True), matrix, Detector(100, 1, 2, saturation=4095), kernel)
    values = warped[:, :, :]
    assert values[3, 10, 14] == 3000
    assert (values[3, :20, 2:30] > 120).sum() == 1
    assert np.nanmax(values) == 4095
    assert np.isnan(values[:, :, :2]).all()
    assert np.argwhere(np.isnan(values[:, :, 2:])).tolist() == [[4, 50, 50]]
    np.testing.assert_allclose(warped[2:9, 20:40, 25:41], values[2:9, 20:40, 25:41], atol=0.5)


@pytest.mark.parametrize(
    ("names", "emissions", "numbers"),
    [
        (("mcherry ", "GFP"), (), [2, 1]),
        (("a", "b"), (0.6, 0.51), [2, 1]),
        (("GFP", "mCherry"), (0.61, 0.53), [2, 1]),
        ((), (), [1, 2]),
        (("a", "b"), (), None),
        ((), (0.46, 0.52), None),
    ],
)
def test_a_stored_file_is_matched_by_name_wavelength_or_number_and_never_guessed(names, emissions, numbers):
    colours, optics = psf.load_psf(STORED), tuple(RecordedOptics(emission_um=each) for each in emissions)
    info = StackInfo(shape=SHAPE, channels=2, channel_names=names, optics=optics)
    assert colours.channel("mCherry").colours[0].shift == ChromaticShift((0.2, 0.04, -0.06), 1.002, 0.0, (25.6, 25.6))
    if numbers:
        assert [colours.colour_for(info, index).number for index in range(2)] == numbers
    else:
        with pytest.raises(restore.InputError, match="--psf-channel 1="):
            colours.colour_for(info, 0)


@pytest.mark.parametrize(("key", "value"), [("magnification", 0), ("shift_um", [1, 2]), ("scale", 1)])
def test_a_damaged_shift_is_named(tmp_path, key, value):
    document = json.loads(STORED.read_text())
    document["colours"][1]["chromatic_shift"][key] = value
    (tmp_path / "psf.json").write_text(json.dumps(document))
    with pytest.raises(restore.InputError, match=key):
        psf.load_psf(tmp_path / "psf.json")
