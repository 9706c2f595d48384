"""`calibrate` and `apply`, as a script uses them."""

import itertools

import numpy as np
import pytest
import tifffile

import restore
from tests.cli.stacks import VOXEL_UM, write
from tests.restore.pipeline.scenes import PSF, SHAPE, agreement_db, peaks, shared, spots


def test_equal_spots_come_out_equal_whatever_else_a_stack_holds():
    control, treated = (restore.apply(stack, shared()) for stack in (spots(), spots(600, 1)))
    np.testing.assert_allclose(peaks(treated.image), peaks(control.image), rtol=0.01)
    assert peaks(control.image)[-1] > 3 * (peaks(spots())[-1] - 100)
    assert control.statistics[0]["tuning"] == treated.statistics[0]["tuning"]
    assert "detector" not in [warning.kind for warning in (*control.warnings, *treated.warnings)]


def test_drafts_come_nearer_to_a_result_that_they_leave_alone():
    drafts, region = [], np.s_[2:10, 4:44, 50:90]
    image = restore.apply(spots(600, 1), shared(), region=region, on_draft=drafts.append).image
    np.testing.assert_array_equal(image, restore.apply(spots(600, 1), shared(), region=region).image)
    assert 10 < agreement_db(image, drafts[0]) < agreement_db(image, drafts[-1]) < 100


def test_deconvolve_is_both_in_one():
    calibration = restore.calibrate(spots(600), PSF, voxel_um=VOXEL_UM)
    whole = restore.deconvolve(spots(600), PSF, voxel_um=VOXEL_UM)
    np.testing.assert_array_equal(restore.apply(spots(600), calibration).image, whole)


def test_apply_estimates_nothing(monkeypatch):
    calibration = shared()
    for name in ("choose", "estimate_detector", "pilot", "first_psfs"):
        monkeypatch.setattr(f"restore.pipeline.calibrating.{name}", None)
    own = restore.apply(spots(50, 5), calibration).statistics[0]["tuning"]
    assert own["prior"]["strength"] == calibration.channels[0].parameters.regularisation.weight


class Lazy:
    shape, dtype = SHAPE, np.dtype(np.uint16)

    def __init__(self):
        self.read = np.zeros(SHAPE, bool)

    def __getitem__(self, region):
        self.read[region] = True
        return spots(600, 1)[region]


def test_a_region_agrees_with_the_whole_and_only_its_margin_is_read():
    stack, region = Lazy(), np.s_[2:10, 15:33, 58:76]
    part = restore.apply(stack, shared(), region=region).image
    assert agreement_db(restore.apply(spots(600, 1), shared()).image[region], part) > 30
    assert stack.read[:, :, 50:84].any(axis=(0, 1)).all()
    assert not stack.read[:, :, :40].any()


def test_a_file_is_restored_into_a_file(tmp_path):
    stack = restore.StackReader(write(tmp_path / "in.tif", spots()))
    held = restore.apply(stack, shared()).image
    assert restore.apply(stack, shared(), output=tmp_path / "out.tif").image is None
    with pytest.raises(restore.InputError, match="exists"):
        restore.apply(stack, shared(), output=tmp_path / "out.tif")
    assert held.shape == (1, 1, 1, *SHAPE)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), held[0, 0, 0])
    np.testing.assert_array_equal(restore.apply(spots(), shared()).image, held[0, 0, 0])


@pytest.mark.parametrize("other", [{"gain": 3}, {"offset": 60}])
def test_noise_that_contradicts_the_detector_is_warned_of(other):
    warnings = restore.apply(spots(600, 2, **other), shared(), max_iterations=2).warnings
    assert "detector" in [warning.kind for warning in warnings]


def test_the_stack_that_it_was_made_for_never_contradicts_it():
    calibration = restore.calibrate(spots(600), PSF, voxel_um=VOXEL_UM, gain=5, trust_psf=True, max_iterations=2)
    assert restore.apply(spots(600), calibration).warnings == ()


@pytest.mark.parametrize(
    ("stack", "options", "message"),
    [
        (spots(), {"voxel_um": (0.3, 0.2, 0.2)}, "its voxel size in Y is 0.2, not 0.1"),
        (spots()[0], {}, "a single plane, not a Z stack"),
        (spots(), {"offset": 90}, "--offset is settled"),
        (spots(), {"lambda_": 3}, "--lambda has no effect"),
        (spots(), {"strenght": 3}, "strenght is no option"),
        (spots(), {"region": np.s_[:, :, 90:200]}, "columns 91-200"),
    ],
)
def test_what_does_not_suit_is_refused_by_name(stack, options, message):
    with pytest.raises(restore.InputError, match=message):
        restore.apply(stack, shared(), **options)


@pytest.mark.parametrize(
    "work",
    [
        lambda **options: restore.calibrate([spots(), spots(600, 1)], PSF, voxel_um=VOXEL_UM, **options),
        lambda **options: restore.apply(spots(), shared(), **options),
    ],
    ids=["calibrate", "apply"],
)
def test_progress_rises_to_one_and_can_cancel(work):
    shares = []
    work(on_progress=shares.append)
    assert (shares[0], shares[-1], shares) == (0, 1, sorted(shares))
    assert len(set(shares)) > 3

    def cancel(share):
        if share > 0.2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        work(on_progress=cancel)


def test_a_trial_solve_is_cancelled_within(monkeypatch):
    calls = itertools.count()
    monkeypatch.setattr("restore.pipeline.api._SECONDS_BETWEEN_CALLS", -1)

    def cancel(share):
        if 0.3 <= share < 1 and next(calls) == 50:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        restore.calibrate(spots(), PSF, voxel_um=VOXEL_UM, on_progress=cancel)
    assert "choose" in [entry.name for entry in caught.traceback]
