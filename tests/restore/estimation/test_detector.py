import functools

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from restore.damage import screen
from restore.errors import InputError
from restore.estimation.detector.estimate import Detector, detector_in_the_dark, estimate_detector
from restore.settings import Settings
from restore.simulation.optics import deepening_kernels
from restore.simulation.scene import SceneOptions, simulate
from restore.simulation.sensors import SENSORS

SHAPE, VOXEL_UM = (18, 120, 120), (0.3, 0.1, 0.1)
CAMERA = SENSORS["camera"]


@functools.cache
def channels(specimen="mitochondria", detector="camera", photons=None):
    recipe = SceneOptions(shape=SHAPE, voxel_um=VOXEL_UM, specimen=specimen, detector=detector, photons=photons)
    return simulate(recipe, deepening_kernels(1, VOXEL_UM, (0.8, 0.25, 0.25), 1, 0)).channels


def estimate(volume, beads=None, **settings):
    known = None if beads is None else detector_in_the_dark(beads, estimate(beads))
    return estimate_detector([volume], Settings(**settings), known)


def test_a_dark_background_gives_the_offset_to_a_small_fraction_of_a_count():
    found = estimate(channels("puncta")[0])
    assert found.offset == pytest.approx(CAMERA.offset, abs=0.05)
    assert found.read_noise == pytest.approx(CAMERA.read_noise, rel=0.03)
    assert found.offset_doubt == 0


def test_sparse_photon_counts_are_not_taken_for_a_clipped_stack_when_their_gain_is_given():
    draws = (np.random.default_rng(seed).poisson(0.1, (9, 48, 48)).astype(np.float32) for seed in range(12))
    assert [estimate(counts, gain=1).censored for counts in draws] == [False] * 12


def test_texture_does_not_pass_for_noise():
    assert estimate(channels("tissue", photons=20_000)[0]).gain == pytest.approx(CAMERA.gain, rel=0.08)


def test_beads_show_the_offset_that_a_dense_specimen_hides():
    found = estimate(*channels("tissue"))
    assert found.offset == pytest.approx(CAMERA.offset, abs=0.1)
    assert (found.gain, found.read_noise) == pytest.approx((CAMERA.gain, CAMERA.read_noise), rel=0.05)
    assert found.offset_doubt == 0


def test_the_offset_shows_in_the_gaps_of_a_crowded_field():
    assert estimate(channels()[1]).offset == pytest.approx(CAMERA.offset, abs=0.2)


def test_a_hidden_offset_is_taken_low_and_lies_within_its_doubt():
    found = estimate(channels("tissue")[0])
    assert CAMERA.offset - 20 < found.offset < CAMERA.offset < found.offset + found.offset_doubt


def test_a_known_read_noise_places_a_hidden_offset():
    found = estimate(channels("tissue")[0], read_noise=CAMERA.read_noise, gain=CAMERA.gain)
    assert (found.offset, found.offset_doubt) == (pytest.approx(CAMERA.offset, abs=4), 0)


@pytest.mark.parametrize("photons", [1, 3, 10, 100, 2000])
def test_an_even_background_of_light_is_not_taken_for_the_offset(photons):
    found = estimate(channels()[0] + CAMERA.gain * np.random.default_rng(0).poisson(photons, SHAPE))
    assert CAMERA.offset - (1 + photons) * CAMERA.gain / 2 < found.offset < CAMERA.offset + 0.1 * CAMERA.gain * photons


def test_nothing_is_subtracted_from_even_dye_and_all_of_it_is_in_doubt():
    found = estimate(CAMERA.record(np.full(SHAPE, 500.0), np.random.default_rng(0)))
    assert (found.offset, found.offset_doubt) == (0, pytest.approx(found.signal, rel=0.01))


@pytest.mark.parametrize("seed", range(40))
def test_a_chance_slope_in_a_small_field_of_dye_is_no_gain(seed):
    assert estimate(CAMERA.record(np.full((14, 48, 48), 300.0), np.random.default_rng(seed))).offset == 0


@pytest.mark.parametrize("seed", range(5))
def test_the_skew_of_a_few_photons_places_the_offset_under_them(seed):
    rng = np.random.default_rng(seed)
    found = estimate(np.rint(10 * rng.poisson(3, (6, 84, 84)) + rng.normal(100, 3, (6, 84, 84))))
    assert (found.offset, found.gain) == (pytest.approx(99, abs=3), pytest.approx(10, rel=0.1))


def test_an_empty_field_is_dark_once_it_is_large_enough_to_lack_the_skew_of_light():
    found = estimate(CAMERA.record(np.zeros((24, 160, 160)), np.random.default_rng(0)))
    assert (found.offset, found.offset_doubt) == (pytest.approx(CAMERA.offset, abs=0.1), 0)


@pytest.mark.parametrize("shape", [(1, 800, 800), (24, 160, 160)])
def test_dye_whose_skew_is_hidden_by_the_pixels_uneven_gains_is_not_dark(shape):
    rng = np.random.default_rng(0)
    assert estimate(CAMERA.record(5000 * rng.normal(1, 0.03, shape[1:]) * np.ones(shape), rng)).offset == 0


def test_bright_and_sharp_points_do_not_make_a_recording_noiseless():
    rng = np.random.default_rng(0)
    light = ndimage.gaussian_filter(5e4 * (rng.random(SHAPE) < 5e-4), 0.6)
    assert not estimate(CAMERA.record(light, rng)).noiseless


def test_the_darkest_frame_of_a_series_shows_the_offset_for_all():
    rng, light = np.random.default_rng(0), 20 + (channels()[0][:6] - CAMERA.offset).clip(0) / CAMERA.gain
    frames = [CAMERA.record(share * ndimage.gaussian_filter(light, 1.5), rng) for share in (1, 0.3, 0)]
    assert estimate(frames[0]).offset_doubt > 1
    assert estimate_detector(frames, Settings()).offset == pytest.approx(CAMERA.offset, abs=0.1)


TOUCHES = {
    "smoothed": lambda stack: ndimage.gaussian_filter(stack, (0, 1, 1)),
    "smoothed in depth too": lambda stack: ndimage.gaussian_filter(stack, 0.8),
    "mean of 3×3": lambda stack: ndimage.uniform_filter(stack, (1, 3, 3)),
    "enlarged": lambda stack: ndimage.zoom(stack[:, :64, :64], (1, 2, 2), order=1, grid_mode=True, mode="nearest"),
    "pixels doubled": lambda stack: stack[:, :64, :64].repeat(2, axis=1).repeat(2, axis=2),
}


@pytest.mark.parametrize("touch", TOUCHES.values(), ids=TOUCHES)
def test_filtered_noise_is_a_correlation_and_hides_no_offset(touch):
    found = estimate(np.rint(touch(channels("puncta")[0].astype(float))))
    dark = np.rint(touch(CAMERA.record(np.zeros(SHAPE), np.random.default_rng(0)).astype(float)))
    assert (found.noiseless, found.offset) == (False, pytest.approx(CAMERA.offset, abs=0.3))
    assert found.read_noise == pytest.approx(dark.std(), rel=0.25)
    neighbours = np.corrcoef(dark[..., 1:].ravel(), dark[..., :-1].ravel())[0, 1]
    assert found.resampled[2] == pytest.approx(neighbours, abs=0.15)


def test_zeros_are_censored_where_they_were_clipped_and_measured_where_they_were_counted():
    assert estimate(np.maximum(channels()[0], 106) - np.uint16(106)).censored
    for photons in (1, 4, 100):
        found = estimate(channels(detector="counting", photons=photons)[0])
        assert (found.censored, found.offset) == (False, 0)


@pytest.mark.parametrize("shift", [-60, 60])
def test_the_offset_of_another_channels_detector_is_not_borrowed(shift):
    stack, beads = channels("puncta")
    assert estimate(stack, beads.astype(int) + shift).offset == pytest.approx(CAMERA.offset, abs=0.05)


@pytest.mark.parametrize(
    "known", [{"offset": 97.0}, {"gain": 3.0}, {"read_noise": 0.0}, {"offset": 0.0, "gain": 0.0, "read_noise": 5.0}]
)
def test_what_the_user_gives_is_kept(known):
    found = estimate(channels()[0], **known)
    assert {name: getattr(found, name) for name in known} == known


def test_a_detector_without_any_noise_is_refused():
    with pytest.raises(InputError, match="both be 0"):
        estimate(channels()[0], gain=0, read_noise=0)


def test_only_a_bounded_sample_of_a_huge_stack_is_read():
    class Huge:
        shape, dtype, read = (2000, 40_000, 50), np.dtype("float32"), 0

        def __getitem__(self, region):
            shape = [part.stop - part.start for part in region]
            self.read += np.prod(shape)
            return np.random.default_rng(self.read).normal(50, 2, shape)

    stack = Huge()
    found = estimate(stack)
    assert (found.offset, found.gain, found.read_noise) == pytest.approx((50, 0, 2), abs=0.05)
    assert stack.read < 10_000_000


@pytest.mark.slow
@pytest.mark.parametrize("specimen", ["mitochondria", "tissue"])
@pytest.mark.parametrize("name", SENSORS)
def test_every_detectors_noise_is_found(name, specimen):
    sensor, stack = SENSORS[name], channels(specimen, name)[0]
    found = estimate(stack)
    level = np.percentile(stack, 99)
    variance = found.gain * (level - found.offset) + found.read_noise**2
    assert variance == pytest.approx(sensor.gain * (level - sensor.offset) + sensor.read_noise**2, rel=0.08)
    assert found.correlation[:2] == pytest.approx((sensor.memory, sensor.memory**2) if sensor.memory else (), abs=0.05)
    assert found.saturation is None
    if specimen == "mitochondria" or name == "counting":
        assert found.offset == pytest.approx(sensor.offset, abs=0.04 * sensor.gain)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1000, 0.001, 1e-12, 1e12])
@pytest.mark.parametrize(("specimen", "name"), [("tissue", "pmt"), ("mitochondria", "counting"), ("puncta", "camera")])
def test_the_estimate_scales_with_the_stack(specimen, name, factor):
    stack = channels(specimen, name)[0]
    plain, scaled = estimate(stack), estimate((stack * float(factor)).astype(np.float32))
    expected = [plain.offset, plain.gain, plain.read_noise]
    assert np.divide([scaled.offset, scaled.gain, scaled.read_noise], factor) == pytest.approx(expected, 1e-4, 1e-4)
    assert scaled.correlation == pytest.approx(plain.correlation, abs=1e-4)


def test_noise_that_was_resampled_keeps_its_whole_variance():
    noise = np.random.default_rng(0).normal(500, 10, SHAPE)
    shifted = ndimage.shift(noise, (0, 0.15, 0.15), order=1, mode="reflect")
    assert estimate(shifted).read_noise == pytest.approx(shifted.std(), rel=0.05)


def spoiled(kind):
    stack = channels("nuclei")[0].copy()
    if kind == "hot pixels":
        y, x = np.random.default_rng(0).integers(0, SHAPE[1], (2, 15))
        stack[:, y, x] += np.linspace(300, 9000, 15).astype(np.uint16)
    elif kind == "borders":
        stack[:3], stack[:, :17], stack[:, :, -8:] = 0, 0, 0
    elif kind == "wedges":
        stack = ndimage.rotate(stack, 8, (1, 2), reshape=False, order=0)
    return np.minimum(stack, 400) if kind == "saturation" else stack


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hot pixels", "borders", "wedges", "saturation"])
def test_voxels_that_were_not_measured_do_not_mislead(kind):
    found = estimate(screen(spoiled(kind)).volume)
    assert found.offset == pytest.approx(CAMERA.offset, abs=0.15)
    assert (found.gain, found.read_noise) == pytest.approx((CAMERA.gain, CAMERA.read_noise), rel=0.08)
    assert found.saturation == (400 if kind == "saturation" else None)


def one_voxel():
    stack = np.zeros((16, 32, 32), np.uint16)
    stack[8, 16, 16] = 5000
    return stack


@pytest.mark.parametrize(
    "stack",
    [np.zeros((8, 32, 32)), np.full((8, 32, 32), 700), one_voxel(), ndimage.gaussian_filter(one_voxel() + 10.0, 2)],
    ids=["zeros", "constant", "one voxel", "blob"],
)
def test_a_stack_without_noise_keeps_all_its_light_and_says_what_was_assumed(stack):
    found = estimate(stack)
    assert (found.offset, found.gain, found.saturation) == (0, 0, None)
    assert 0 < found.read_noise <= max(1, 0.002 * stack.max())
    assert "no noise" in found.notes[0]


@pytest.mark.parametrize("shape", [(1, 120, 120), (2, 64, 64), (13, 37, 41), (18, 1, 120), (18, 5, 7)])
def test_small_stacks_give_about_the_right_noise(shape):
    found = estimate(CAMERA.record(np.full(shape, 20.0), np.random.default_rng(0)))
    variance = found.gain * (CAMERA.offset + 20 * CAMERA.gain - found.offset) + found.read_noise**2
    assert variance == pytest.approx(20 * CAMERA.gain**2 + CAMERA.read_noise**2, rel=0.4)


@given(arrays(np.int16, array_shapes(min_dims=3, max_dims=3, max_side=14)))
def test_any_stack_gives_a_usable_detector(stack):
    found = estimate(stack, stack)
    assert np.isfinite([found.offset, found.gain, found.read_noise]).all()
    assert min(found.gain, found.read_noise) >= 0
    assert max(found.gain, found.read_noise) > 0


def test_the_resampled_noise_of_a_real_nucleus_is_measured_in_full(real_data):
    stack = tifffile.imread(real_data / "specimens" / "nucleus_confocal_and_widefield.tif")[:, 1]
    found, corner = estimate(stack), stack[:, 5:25, 5:25].astype(float)
    variance = found.gain * (corner.mean() - found.offset) + found.read_noise**2
    assert variance == pytest.approx(np.diff(corner, axis=0).var() / 2, rel=0.15)
    assert found.offset < corner.mean()


def test_the_detector_of_a_bead_stack_places_a_hidden_offset():
    specimen, beads = channels("tissue")
    known = detector_in_the_dark(beads, estimate(beads))
    found = estimate_detector([specimen], Settings(), known=known)
    assert found.offset == pytest.approx(CAMERA.offset, abs=0.3)
    assert found.gain == pytest.approx(CAMERA.gain, rel=0.05)
    assert "beads" in found.notes[0]


@pytest.mark.parametrize("known", [Detector(100, 4, 3), Detector(100, 1, 3), Detector(400, 2, 3), Detector(0, 2, 3)])
def test_a_detector_with_other_settings_is_not_believed(known):
    specimen = channels("tissue")[0]
    assert estimate_detector([specimen], Settings(), known=known) == estimate(specimen)


def test_a_stacks_own_dark_and_the_users_offset_come_before_the_beads():
    known = Detector(CAMERA.offset - 2, CAMERA.gain, CAMERA.read_noise)
    assert estimate_detector([channels("puncta")[0]], Settings(), known=known) == estimate(channels("puncta")[0])
    assert estimate_detector([channels("tissue")[0]], Settings(offset=90), known=known).offset == 90


def test_dark_counts_are_taken_off_only_where_an_empty_field_has_them_too():
    rng = np.random.default_rng(0)
    spots = ndimage.gaussian_filter((rng.random(SHAPE) < 1e-4) * 3000.0, 1.5)
    stack, beads, darker = (rng.poisson(spots + dark).astype(np.uint8) for dark in (0.3, 0.3, 0.02))
    same, other = (detector_in_the_dark(volume, estimate(volume)) for volume in (beads, darker))
    assert estimate_detector([stack], Settings(), known=same).offset == pytest.approx(0.3, abs=0.02)
    assert estimate_detector([stack], Settings(), known=other).offset <= 0.02
