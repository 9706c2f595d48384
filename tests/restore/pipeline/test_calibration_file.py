import functools
import json
from pathlib import Path

import numpy as np
import pytest

import psf
import restore
from tests.cli.stacks import VOXEL_UM, photograph, spot, write
from tests.psf import test_file as stored_psfs
from tests.psf.beads import deepening_beads
from tests.restore.pipeline.scenes import PSF, peaks, spots

VERSION_1 = Path(__file__).with_name("calibration_version1.json")
SMALL = photograph(500 * spot((11, 12, 20)))
OPTICS = psf.Optics(numerical_aperture=1.2, wavelength_um=0.52, modality="confocal")
SOURCES = {
    "gaussian": lambda _: psf.gaussian_psf((0.8, 0.3, 0.3)),
    "beads": lambda _: psf.fit_beads(deepening_beads(), VOXEL_UM, model="detailed").psf,
    "image": lambda folder: psf.load_psf(write(folder / "psf.tif", spot((7, 7, 7), sigma=1.2).astype(np.float32))),
    "pupil": lambda _: psf.load_psf(stored_psfs.PUPIL),
    "field": lambda _: psf.load_psf(stored_psfs.OVER_FIELD),
    "optics": lambda _: OPTICS,
    "kernel": lambda _: spot((4, 6, 7), sigma=1.1),
    "kernels": lambda _: [spot((5, 7, 7), sigma=1 + z / 20) for z in range(len(SMALL))],
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", SOURCES)
def test_a_saved_calibration_gives_the_very_same_result(kind, tmp_path):
    made = restore.calibrate(SMALL, SOURCES[kind](tmp_path), voxel_um=VOXEL_UM, max_iterations=4)
    restore.save_calibration(made, tmp_path / "kept.json")
    loaded = restore.load_calibration(tmp_path / "kept.json")
    np.testing.assert_array_equal(restore.apply(SMALL, loaded).image, restore.apply(SMALL, made).image)


def test_version_1_is_still_read():
    """It was made as `shared` is."""
    result = restore.apply(spots(), restore.load_calibration(VERSION_1))
    stored = json.loads(VERSION_1.read_text())["calibration"]["channels"][0]["parameters"]
    assert result.statistics[0]["iterations"] == stored["stopping"]["least_iterations"]
    assert result.statistics[0]["tuning"]["detector"]["offset"] == stored["detector"]["offset"]
    alike = restore.calibrate([spots(), spots(600, 1)], PSF, voxel_um=VOXEL_UM, offset=stored["detector"]["offset"])
    np.testing.assert_allclose(peaks(result.image)[2:], peaks(restore.apply(spots(), alike).image)[2:], rtol=0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-200], "not valid JSON"),
        (lambda text: "", "not valid JSON"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "has version 2"),
        (lambda text: stored_psfs.GAUSSIAN.read_text(), "a PSF goes with --psf"),
        (lambda text: text.replace('"weight"', '"wieght"'), "channels.0.parameters.regularisation"),
        (lambda text: text.replace('"weight": ', '"weight": -'), "out of range"),
        (lambda text: text.replace('"seed": 0', '"scheduler": "cluster.json"'), "sets 'scheduler'"),
    ],
)
def test_a_fault_in_the_file_is_named(change, message, tmp_path):
    (tmp_path / "kept.json").write_text(change(VERSION_1.read_text()))
    with pytest.raises(restore.InputError, match=message):
        restore.load_calibration(tmp_path / "kept.json")


def places(value, path=()):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield (*path, key)
        yield from places(inner, (*path, key)) if key != "model" else ()


@pytest.mark.slow
@pytest.mark.parametrize("value", [None, "x", [], {}, -1, 0, 1e400], ids=repr)
def test_any_value_under_any_key_gives_a_result_or_one_line(value, tmp_path):
    for *tables, key in places(json.loads(VERSION_1.read_text())):
        document = json.loads(VERSION_1.read_text())
        functools.reduce(lambda table, key: table[key], tables, document)[key] = value
        (tmp_path / "kept.json").write_text(json.dumps(document))
        try:
            image = restore.apply(SMALL, restore.load_calibration(tmp_path / "kept.json"), max_iterations=1).image
            is_handled = np.isfinite(image).all()
        except restore.InputError as error:
            is_handled = "\n" not in str(error)
        assert is_handled, (*tables, key)
