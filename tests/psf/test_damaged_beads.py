import csv
import logging
from pathlib import Path

import numpy as np
import pytest

import psf
from restore.errors import InputError
from tests.cli.running import succeed
from tests.cli.stacks import write
from tests.psf.beads import VOXEL_UM, deepening_beads, draw, expose, fwhm_um, lattice

SHAPE = (20, 60, 80)
LAYER = expose(draw(SHAPE, lattice(3, 4, (9.8, 10.2))))
GAPS = {"the plane of focus": np.s_[10], "a column": np.s_[:, :, 30], "most of the field": np.s_[:, :, 36:]}


@pytest.mark.slow
@pytest.mark.parametrize(("model", "fill"), [("auto", 0), ("measured", np.nan), ("detailed", 100)])
@pytest.mark.parametrize("name", GAPS)
def test_what_is_no_measurement_has_no_say_in_the_psf(name, model, fill, caplog):
    beads = LAYER.astype(np.float32)
    beads[GAPS[name]] = fill
    with caplog.at_level(logging.INFO):
        fit = psf.fit_beads(beads, VOXEL_UM, model=model)
    assert "left out voxels" in caplog.text
    assert not fit.warnings
    np.testing.assert_allclose(np.median([bead.fwhm_um for bead in fit.kept], axis=0), fwhm_um(), rtol=0.03)
    (kernel,) = fit.psf.kernels(SHAPE, VOXEL_UM)
    true = draw(kernel.shape, [np.array(kernel.shape) // 2])
    assert np.linalg.norm(kernel - true / true.sum()) < 0.05 * np.linalg.norm(kernel)


@pytest.mark.parametrize("pitch", [5, 7, 9])
def test_crowded_beads_are_used_or_the_crowding_is_named(pitch):
    beads = expose(draw((20, 63, 63), lattice(63 // pitch, 63 // pitch, (9, 11), pitch), peak=20000))
    try:
        outcome = np.median([bead.fwhm_um for bead in psf.fit_beads(beads, VOXEL_UM, model="gaussian").kept], axis=0)
    except InputError as error:
        outcome = str(error)
    assert "crowded" in outcome if isinstance(outcome, str) else outcome == pytest.approx(fwhm_um(), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("options", "spacing"), [(("--z-order", "deep-first"), 0.3), ((), -0.3)])
def test_deep_first_beads_give_the_same_psf_and_keep_their_own_plane_numbers(tmp_path, monkeypatch, options, spacing):
    monkeypatch.chdir(tmp_path)
    beads = deepening_beads(shear=0.2)
    common = "--model", "gaussian", "--table"
    succeed("psf-fit", write("down.tif", beads), "-o", "down.json", *common, "down.csv")
    succeed("psf-fit", write("up.tif", beads[::-1], spacing=spacing), "-o", "up.json", *common, "up.csv", *options)
    down, up = (psf.load_psf(Path(f"{name}.json")).kernels((30, 8, 8), VOXEL_UM) for name in ("down", "up"))
    np.testing.assert_allclose(up, down, atol=1e-6)
    down, up = (next(csv.DictReader(Path(f"{name}.csv").read_text().splitlines())) for name in ("down", "up"))
    assert (up["z_um"], float(up["z_voxel"])) == (down["z_um"], pytest.approx(29 - float(down["z_voxel"]), abs=1e-3))
