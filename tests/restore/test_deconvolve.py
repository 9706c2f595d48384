"""The default restoration as a whole, through the public function."""

import dataclasses
import functools
import inspect
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import restore
from restore.estimation.adjustment import narrowed
from restore.settings import Settings
from restore.solving.volume import solve
from tests.restore import reference
from tests.restore.tiles import tiled
from tests.restore.tuned import calibrated, tune

SHAPE = (20, 56, 56)
KERNELS = reference.gaussian_kernels(SHAPE[0], (7, 6, 6), top=(1.4, 1.3, 1.3), bottom=(2.0, 1.7, 1.7))
DETECTOR = {"offset": 100, "gain": 2, "read_noise": 3}


@functools.cache
def scene(kind):
    rng = np.random.default_rng(0)
    padded = tuple(length + size - 1 for length, size in zip(SHAPE, KERNELS.shape[1:], strict=True))
    if kind == "bodies":
        field = ndimage.gaussian_filter(rng.normal(size=padded), 4)
        specimen = ndimage.gaussian_filter(1000.0 * (field > field.std() / 2), 0.5)
    else:
        # None on the border, where the stack cannot tell which side of it their light belongs to.
        dots = np.pad(rng.random([length - 6 for length in SHAPE]) < 1.5e-3, [(10, 10), (9, 9), (9, 9)])
        specimen = ndimage.gaussian_filter(20000.0 * dots, 0.8)
    mean = np.maximum(reference.blur(specimen, KERNELS, (7, 6, 6)), 0)
    return (2 * rng.poisson(mean / 2) + rng.normal(100, 3, SHAPE)).astype(np.float32), specimen[7:-7, 6:-6, 6:-6]


def snr(kind, image):
    truth = scene(kind)[1]
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - image))


@functools.cache
def restored(kind, **options):
    return restore.deconvolve(scene(kind)[0], KERNELS, **DETECTOR, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bodies", "dots"])
def test_the_defaults_sharpen_and_keep_the_light(kind):
    observed, truth = scene(kind)
    assert snr(kind, restored(kind)) > snr(kind, observed - 100) + 5
    assert restored(kind).sum() == pytest.approx(truth.sum(), rel=0.02)
    assert restored(kind).min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["geman-mcclure", "welsch"])
def test_a_potential_that_levels_off_does_not_ring(penalty):
    assert snr("bodies", restored("bodies", penalty=penalty)) > snr("bodies", scene("bodies")[0] - 100) + 4


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bodies", "dots"])
def test_more_iterations_do_not_make_it_worse(kind):
    assert snr(kind, restored(kind, tol=0, max_iterations=300)) > snr(kind, restored(kind)) - 0.1


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-3, 1e3, 1e-20])
@pytest.mark.parametrize(("stop", "error"), [({"tol": 0, "max_iterations": 36}, 5e-4), ({}, 1e-2)], ids=["set", "own"])
def test_a_multiplied_stack_gives_the_multiplied_image(factor, stop, error):
    """A step that lies right at the tolerance may move a run's own stop by two."""
    observed = scene("bodies")[0][:10, :40, :40]
    image, scaled = (restore.deconvolve(observed * np.float32(f), KERNELS[:10], **stop) / f for f in (1, factor))
    assert np.linalg.norm(scaled - image) < error * np.linalg.norm(image)


def test_strength_multiplies_the_automatic_choice():
    observed = scene("bodies")[0][:8, :32, :32]
    calibration = restore.calibrate(observed, KERNELS[:8], max_iterations=1)
    usual, strong = (restore.apply(observed, calibration, strength=s).statistics[0]["tuning"]["prior"] for s in (1, 4))
    assert strong["strength"] == pytest.approx(4 * usual["strength"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("width", "trust", "narrows"), [(1, False, False), (1.15, False, True), (1.25, False, True), (1.25, True, False)]
)
def test_only_a_psf_that_is_too_wide_is_narrowed(width, trust, narrows):
    found = calibrated(scene("bodies")[0], narrowed(KERNELS, width), Settings(trust_psf=trust, **DETECTOR))
    assert (found.psf.adjustment.width < 1) == narrows


def test_few_photons_keep_their_light():
    observed, truth = scene("dots")
    share = 0.05 / truth.mean()
    photons = np.random.default_rng(0).poisson(share * np.maximum(observed - 100, 0) * (observed > 110))
    image = restore.deconvolve(photons, KERNELS, offset=0, gain=1, read_noise=0)
    assert image.sum() == pytest.approx(photons.sum(), rel=0.04)


@pytest.mark.slow
def test_hot_pixels_and_gaps_have_no_say():
    observed, settings = scene("bodies")[0].astype(np.float32), Settings(**DETECTOR)
    tuning = tune(observed, KERNELS, settings)
    observed[5, 30, 30], observed[:, :, :4] = 30000, np.nan
    result = solve(observed, KERNELS, settings, tuning)
    assert result.excluded == {"saturated": 0, "hot": 1}
    assert result.check.voxels == 20 * 56 * (observed.shape[2] - 4) - 1
    assert np.abs(result.image - restored("bodies"))[3:8, 27:34, 27:34].max() < 100


def test_a_plane_with_an_even_unnormalised_kernel_keeps_its_place_and_light():
    profile = np.exp(-0.5 * ((np.arange(10) - 5) / 1.2) ** 2)
    plane = np.zeros((31, 37))
    plane[10:20, 15:25] = 500 * np.outer(profile, profile)
    image = restore.deconvolve(plane, 7 * np.outer(profile, profile))
    assert np.unravel_index(image.argmax(), plane.shape) == (15, 20)
    assert image.sum() == pytest.approx(plane.sum(), rel=0.02)


@pytest.mark.parametrize(
    ("stack", "psf", "options", "cause"),
    [
        (np.ones(5), KERNELS[0], {}, "Z, Y, X"),
        (np.ones((3, 5, 5)), KERNELS, {}, "each of the 3 planes"),
        (np.ones((3, 5, 5)), np.zeros((3, 3, 3)), {}, "no light"),
        (np.full((3, 5, 5), np.nan), KERNELS[0], {}, "NaN"),
        (np.ones((3, 5, 5)), KERNELS[0], {"strenght": 2}, "strenght is no option"),
    ],
)
def test_bad_arguments_are_named(stack, psf, options, cause):
    with pytest.raises(restore.InputError, match=cause):
        restore.deconvolve(stack, psf, **options)


def test_the_keywords_are_the_settings_and_reach_them(monkeypatch):
    defaults, seen = dataclasses.asdict(Settings()), []
    for name in ("correct_drift", "drift_channel", "correct_bleaching"):  # one volume has no time
        del defaults[name]
    keywords = {name: each.default for name, each in inspect.signature(restore.deconvolve).parameters.items()}
    assert defaults.items() <= keywords.items()
    assert keywords.keys() - defaults == {
        "stack",
        "psf",
        "voxel_um",
        "skew_angle",
        "skew_axis",
        "beads",
        "depth_offset_um",
        "field_offset_um",
        "on_progress",
        "unknown",
    }
    monkeypatch.setattr("restore.settings.Settings.__post_init__", lambda settings: seen.append(vars(settings)))
    with pytest.raises(restore.InputError, match="--backend"):
        restore.deconvolve(np.ones((5, 5)), KERNELS[0], **{name: name for name in defaults})
    assert {name: name for name in defaults}.items() <= seen[-1].items()


def test_progress_rises_through_the_tiles_to_one_and_can_stop_the_work():
    options, shares = vars(tiled.with_tiles(tiled.QUICK, 4)) | {"trust_psf": True}, []
    restore.deconvolve(tiled.stack(), tiled.KERNELS, on_progress=shares.append, **options)
    assert (shares[0], shares[-1], shares) == (0, 1, sorted(shares))
    assert len(set(shares)) > 4 * options["max_iterations"]
    with pytest.raises(ZeroDivisionError):
        restore.deconvolve(tiled.stack(), tiled.KERNELS, on_progress=lambda share: 1 / (share < 0.5), **options)


@pytest.mark.slow
def test_the_example_in_the_readme_reaches_the_quality_that_the_manual_gives(tmp_path, monkeypatch):
    root = Path(__file__).resolve().parents[2]
    monkeypatch.chdir(shutil.copytree(root / "sample_data", tmp_path / "sample_data").parent)
    exec(re.search(r"```python\n(.*?)```", (root / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1], {})
    truth, image = (restore.StackReader(name).read() for name in ("sample_data/truth.tif", "restored.ome.tif"))
    assert 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - image)) > 10.8
