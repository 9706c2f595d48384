import functools
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psf
from restore.errors import InputError
from restore.estimation.detector.estimate import Detector
from tests.psf.beads import VOXEL_UM, deepening_beads, widths_of

GAUSSIAN, MEASURED = (Path(__file__).with_name(f"version1_{name}.json") for name in ("gaussian", "measured"))
DETAILED, PUPIL = (Path(__file__).with_name(f"version2_{name}.json") for name in ("detailed", "pupil"))
OVER_FIELD, THEORETICAL = (Path(__file__).with_name(f"version3{name}.json") for name in ("", "_theoretical"))
FINAL = Path(__file__).with_name("version4_final.json")
STACK = (11, 9, 9)


def test_version_1_gaussian_is_still_read():
    kernels = psf.load_psf(GAUSSIAN).kernels(STACK, VOXEL_UM)
    np.testing.assert_allclose(widths_of(kernels[0])[1], (0.5 / 0.3, 1, 1), rtol=0.005)
    np.testing.assert_allclose(widths_of(kernels[10])[1], (1 / 0.3, 2, 2), rtol=0.005)


@pytest.mark.parametrize(("source", "planes"), [(MEASURED, [0, 1, 2]), (DETAILED, [0, 5, 10])])
def test_the_images_of_versions_1_and_2_are_still_read(source, planes):
    rows = psf.load_psf(source).kernels(STACK, VOXEL_UM)[planes, 1, 1]
    np.testing.assert_allclose(rows, [(0, 1, 0), (0.125, 0.75, 0.125), (0.25, 0.5, 0.25)], atol=1e-6)


def test_version_2_detailed_is_still_read():
    loaded = psf.load_psf(DETAILED)
    assert loaded.detector == Detector(100, 2, 3)
    np.testing.assert_allclose(loaded.fwhm_at(np.zeros(1))[0], 2.35482 * np.array([0.5, 0.1, 0.1]), rtol=1e-4)


def test_version_3_is_still_read():
    """Its one departure moves light from the middle pixel to those beside it, more so to the right."""
    loaded, shape = psf.load_psf(OVER_FIELD), (11, 10, 20)
    variation = loaded.over_field.sampled(loaded.kernels(shape, VOXEL_UM), shape, VOXEL_UM, None)
    shares = variation.shares_at(np.array([4]), np.array([-0.5, 9.5, 19.5]))[0, 0]
    np.testing.assert_allclose(shares, (-1, 0, 1), atol=1e-6)
    np.testing.assert_allclose(variation.departures[0, 0, 0], (0.125, -0.25, 0.125), atol=1e-6)


def test_version_4_is_still_read():
    """It holds a Gaussian of 0.5, 0.2 and 0.2 µm, which a run narrowed to three quarters."""
    kernel = psf.load_psf(FINAL).kernels((11, 19, 19), VOXEL_UM)[0]
    np.testing.assert_allclose(widths_of(kernel)[1], 0.75 * np.array([0.5 / 0.3, 2, 2]), rtol=0.05)


@pytest.mark.parametrize(
    ("source", "place", "value", "message"),
    [
        (OVER_FIELD, "field.extent_um", [1, 0], "'extent_um' that is not above 0"),
        (OVER_FIELD, "field.shares", [[1, 2], [3, 4]], "tables of finite numbers in 'shares'"),
        (OVER_FIELD, "field.shares", [[[1, 2]]], "2×2 or more"),
        (OVER_FIELD, "field.shares", [[[1, 2], [3, 4]]] * 2, "do not match its 'shape'"),
        (OVER_FIELD, "field.share", 1, "unknown key 'share' in 'field'"),
        (PUPIL, "model.sine", 1.2, "sine"),
        (PUPIL, "model.sine", "a", "sine"),
        (PUPIL, "model.z_scale", 0, "z_scale"),
        (PUPIL, "model.aberrations", [0], "aberrations"),
        (PUPIL, "model.blur_um2", [-1, 0], "blur_um2"),
        (PUPIL, "model.reach_um", [0, 1, 1], "reach_um"),
        (THEORETICAL, "model.optics.numerical_aperture", 9, "'optics' that no microscope has"),
        (THEORETICAL, "model.optics.modality", ["a"], "'optics' that no microscope has"),
        (THEORETICAL, "model.optics.pinhole", 1, "unknown key 'pinhole' in 'optics'"),
        (THEORETICAL, "model.flaws.coma_um", 0.1, "2 finite numbers in 'coma_um'"),
        (THEORETICAL, "model.flaws.width", 0, "'width' from 0.25 to 4"),
    ],
)
def test_a_wrong_value_is_named(tmp_path, source, place, value, message):
    document, (*tables, key) = json.loads(source.read_text()), place.split(".")
    functools.reduce(dict.get, tables, document)[key] = value
    (tmp_path / "psf.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        psf.load_psf(tmp_path / "psf.json")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["gaussian", "detailed"])
def test_a_saved_fit_gives_the_same_kernels_and_detector(tmp_path, model):
    volume = deepening_beads(shear=0.2)
    fit = psf.fit_beads(volume, VOXEL_UM, model=model)
    psf.save_psf(fit, tmp_path / "psf.json")
    loaded = psf.load_psf(tmp_path / "psf.json").kernels(volume.shape, VOXEL_UM)
    assert len(loaded) == 30
    np.testing.assert_allclose(loaded, fit.psf.kernels(volume.shape, VOXEL_UM), atol=1e-7)
    assert psf.load_psf(tmp_path / "psf.json").detector.offset == pytest.approx(fit.psf.detector.offset)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_saved_by_a_windows_editor_reads_the_same(tmp_path, encoding):
    (tmp_path / "psf.json").write_bytes(GAUSSIAN.read_text().replace("\n", "\r\n").encode(encoding))
    np.testing.assert_array_equal(
        psf.load_psf(tmp_path / "psf.json").covariances_um2, psf.load_psf(GAUSSIAN).covariances_um2
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"depths_um"', '"depth_ums"', "unknown key 'depth_ums' in 'model' .for 'depths_um'"),
        ('"format"', '"fromat"', "unknown key 'fromat'"),
        ('"version": 1', '"version": 5', "version 5.*upgrade"),
        ("mmrestore-psf", "other", "'format'"),
        ("[0.25,", "[-0.25,", "positive definite"),
        ("[0.25,", "[NaN,", "finite numbers in 'covariances_um2'"),
        ('"depths_um": [0.0, 3.0]', '"depths_um": [3.0, 0.0]', "do not increase"),
        ("\n }\n}", "", "whole JSON"),
    ],
)
def test_a_fault_in_the_file_is_named(tmp_path, old, new, message):
    (tmp_path / "psf.json").write_text(GAUSSIAN.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        psf.load_psf(tmp_path / "psf.json")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.json"):
        psf.load_psf(tmp_path / "absent.json")


def usable_or_refused(path):
    try:
        loaded = psf.load_psf(path)
        kernels = loaded.kernels((2, 9, 9), VOXEL_UM)
        if loaded.over_field:
            loaded.over_field.sampled(kernels, (2, 9, 9), VOXEL_UM, (0, 0))
    except InputError as error:
        return "\n" not in str(error)
    return np.allclose(kernels.sum(axis=(1, 2, 3)), 1, atol=1e-3)


@pytest.mark.slow
@settings(max_examples=100)
@given(st.sampled_from([GAUSSIAN, MEASURED, DETAILED]), st.integers(0, 1000), st.integers(0, 3), st.binary(max_size=2))
def test_damaged_bytes_give_a_result_or_one_line(tmp_path_factory, source, place, lost, added):
    content = source.read_bytes()
    place %= len(content)
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_bytes(content[:place] + added + content[place + lost :])
    assert usable_or_refused(path)


ODD_VALUES = [None, True, "x", {}, [], [[]], [0], [1, [2]], -1, 1e400, 10**400]
ODD_ARRAYS = [[1, 1, 1], [1e8] * 3, [[[0] * 3] * 3] * 2]


@pytest.mark.slow
@pytest.mark.parametrize("source", [GAUSSIAN, MEASURED, DETAILED, OVER_FIELD, FINAL])
def test_any_value_under_any_key_gives_a_result_or_one_line(tmp_path, source):
    document = json.loads(source.read_text())
    for table in (document, *(document.get(key, {}) for key in ("model", "detector", "field", "adjustment"))):
        for key, original in list(table.items()):
            for value in ODD_VALUES + ODD_ARRAYS:
                table[key] = value
                (tmp_path / "psf.json").write_text(json.dumps(document))
                assert usable_or_refused(tmp_path / "psf.json"), (key, value)
            table[key] = original
