import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from restore.simulation.diffraction import Diffraction
from restore.simulation.microscope import EVERYDAY
from restore.simulation.optics import deepening_kernels
from restore.stacks import open_stack
from tests.cli.running import refusal, succeed

SMALL = ("--shape", "5,24,28", "--fwhm", "0.5,0.2,0.2")
SAMPLE = Path(__file__).parents[2] / "sample_data"


def save(path, array, axes="ZYX"):
    tifffile.imwrite(path, np.asarray(array, np.float32), imagej=True, metadata={"axes": axes})
    return path


def scores(*arguments):
    return json.loads(succeed("mmrestore", "compare", *arguments, "--json").stdout)


def written_kernels(folder, options):
    files = "-o", folder / "a.tif", "--kernels", folder / "k.tif"
    succeed("mmrestore", "simulate", *files, "--shape", "3,8,8", *options.split())
    return tifffile.imread(folder / "k.tif")


def test_simulate_writes_a_calibrated_stack_its_truth_and_the_kernels(tmp_path):
    succeed("mmrestore", "simulate", "-o", tmp_path / "a.tif", "--kernels", tmp_path / "k.tif", *SMALL)
    with open_stack(tmp_path / "a.tif") as stack, open_stack(tmp_path / "a_truth.tif") as truth:
        assert (stack.info.channels, stack.info.dtype, truth.info.channels) == (2, "uint16", 1)
        assert stack.info.shape == truth.info.shape == (5, 24, 28)
        assert stack.info.voxel_um == pytest.approx((0.25, 0.1, 0.1))
    assert tifffile.imread(tmp_path / "k.tif").sum(axis=(1, 2, 3)) == pytest.approx(np.ones(5))


def test_the_seed_decides_the_stack_and_written_kernels_give_the_same_one(tmp_path):
    paths = [tmp_path / f"{name}.tif" for name in "abc"]
    succeed("mmrestore", "simulate", "-o", paths[0], "--kernels", tmp_path / "k.tif", *SMALL)
    succeed("mmrestore", "simulate", "-o", paths[1], "--psf", tmp_path / "k.tif", *SMALL[:2])
    succeed("mmrestore", "simulate", "-o", paths[2], "--seed", 1, *SMALL)
    first, same, other = map(tifffile.imread, paths)
    assert np.array_equal(first, same)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("options", "changes"),
    [
        (
            "--na 0.9 --immersion-index water --sample-index 1.36 --pinhole 0 --wavelength 520nm --excitation 488",
            {"numerical_aperture": 0.9, "immersion_index": 1.333, "sample_index": 1.36, "pinhole_au": 0}
            | {"emission_um": 0.52, "excitation_um": 0.488},
        ),
        (
            "--modality 2p --astigmatism 40nm --astigmatism-angle 0 --coma 0.05 --coma-angle 90 --spherical 0",
            {"modality": "two-photon", "excitation_um": 0.92, "astigmatism_um": 0.04, "astigmatism_degrees": 0}
            | {"coma_um": 0.05, "coma_degrees": 90, "spherical_um": 0},
        ),
        ("--modality two-photon --wavelength 800nm", {"modality": "two-photon", "excitation_um": 0.8}),
        ("--wavelength 500nm --sample-index oil", {"emission_um": 0.5, "excitation_um": 0.4675, "sample_index": 1.515}),
    ],
)
def test_each_optical_option_changes_its_part_of_the_everyday_microscope(tmp_path, options, changes):
    expected = Diffraction(replace(EVERYDAY, **changes), (3, 8, 8), (0.25, 0.1, 0.1), first_depth_um=2).kernels()
    np.testing.assert_allclose(written_kernels(tmp_path, f"{options} --depth-offset 2 --no-beads"), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("option", "gaussian"),
    [
        ("--fwhm 0.5,0.2,0.3", ((0.5, 0.2, 0.3), 1.5, 6)),
        ("--growth 1", ((0.9, 0.3, 0.3), 1, 6)),
        ("--tilt 0", ((0.9, 0.3, 0.3), 1.5, 0)),
    ],
)
def test_any_gaussian_option_gives_a_gaussian(tmp_path, option, gaussian):
    assert np.array_equal(written_kernels(tmp_path, option), deepening_kernels(3, (0.25, 0.1, 0.1), *gaussian))


def test_larger_beads_are_wider_and_no_brighter(tmp_path):
    widths = []
    for diameter in ("100nm", "0.8"):
        options = "--shape", "12,48,48", "--sample-index", "oil", "--bead-diameter", diameter, "--overwrite"
        succeed("mmrestore", "simulate", "-o", tmp_path / "a.tif", *options)
        beads = tifffile.imread(tmp_path / "a.tif")[:, 1] - 100.0
        assert 900 < beads.max() < 1500
        brightest = np.unravel_index(beads.argmax(), beads.shape)
        labels, _ = ndimage.label(beads[brightest[0]] > beads.max() / 2)
        widths.append(2 * 0.1 * np.sqrt((labels == labels[brightest[1:]]).sum() / np.pi))
    # A sphere's projection is at half its height at 0.87 of its diameter; a confocal slice of it is a little narrower.
    assert widths == [pytest.approx(0.27, abs=0.05), pytest.approx(0.65, abs=0.08)]


@pytest.mark.parametrize(("detector", "dtype"), [("counting", "uint8"), ("signed", "float32"), ("float", "float32")])
def test_each_detectors_values_survive_the_file(tmp_path, detector, dtype):
    succeed("mmrestore", "simulate", "-o", tmp_path / "a.tif", "--detector", detector, "--no-beads", *SMALL)
    stack = tifffile.imread(tmp_path / "a.tif")
    assert (stack.shape, stack.dtype) == ((5, 24, 28), dtype)
    assert (stack.min() < 0) == (detector != "counting")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--specimen yeti", "choose from cell"),
        ("--detector eye", "choose from camera"),
        ("--photons 0", "--photons"),
        ("--seed -1", "--seed"),
        ("--growth nan", "--growth"),
        ("--tilt 90", "--tilt"),
        ("--fwhm 900,300,300", "in µm"),
        ("--shape 10,1000000,1000000", "memory"),
        ("--truth simulated.tif", "would both be written"),
        ("-o -", "standard output"),
        ("--modality sted", "choose from"),
        ("--immersion-index air", "lower --na"),
        ("--sample-index honey", "--sample-index"),
        ("--wavelength green", "such as 520nm"),
        ("--modality two-photon --wavelength 520", "no two-photon laser"),
        ("--modality widefield --pinhole 1", "--pinhole has no meaning"),
        ("--coma 30", "--coma is 30"),
        ("--coma-angle nan", "--coma-angle"),
        ("--depth-offset -1", "--depth-offset"),
        ("--bead-diameter 100", "--bead-diameter"),
        ("--voxel-size 250,100,100", "--voxel-size"),
        ("--voxel-size 1nm,1nm,1nm", "larger --voxel-size"),
        ("--growth 2 --na 1.2", "--growth replaces the optics that --na"),
        ("--psf psf.json --coma 0", "--psf replaces the optics that --coma"),
    ],
)
def test_simulate_refuses_and_leaves_nothing(folder, options, said):
    assert said in refusal("mmrestore", "simulate", *options.split())
    assert list(folder.iterdir()) == []


def test_compare_gives_snr_and_total_intensity(tmp_path):
    truth = np.random.default_rng(0).random((5, 8, 9))
    files = save(tmp_path / "t.tif", truth), save(tmp_path / "e.tif", 0.9 * truth + 7)
    assert scores(*files, "--offset", 7) == pytest.approx({"snr_db": 20, "intensity_ratio": 0.9}, rel=1e-4)
    assert "20.00 dB" in succeed("mmrestore", "compare", *files, "--offset", 7).stdout
    assert scores(files[0], files[0]) == {"snr_db": None, "intensity_ratio": 1}


def test_compare_takes_the_channel_asked_for(tmp_path):
    truth = np.ones((5, 8, 9))
    files = save(tmp_path / "t.tif", truth), save(tmp_path / "e.tif", np.stack([2 * truth, 3 * truth], 1), "ZCYX")
    assert scores(*files)["intensity_ratio"] == 2
    assert scores(*files, "--channel", 2)["intensity_ratio"] == 3


@pytest.mark.parametrize(
    ("truth", "said"),
    [(np.ones((5, 8, 8)), "one grid"), (np.zeros((5, 8, 9)), "all zeros"), (np.full((5, 8, 9), np.nan), "NaN")],
)
def test_compare_refuses_what_has_no_snr(tmp_path, truth, said):
    files = save(tmp_path / "t.tif", truth), save(tmp_path / "e.tif", np.ones((5, 8, 9)))
    assert said in refusal("mmrestore", "compare", *files)


@pytest.mark.slow
def test_the_sample_is_small_and_is_what_simulate_makes_by_default(tmp_path):
    succeed("mmrestore", "simulate", "-o", tmp_path / "a.tif")
    assert (SAMPLE / "stack.tif").stat().st_size < 2_000_000
    assert (scores(SAMPLE / "truth.tif", tmp_path / "a_truth.tif")["snr_db"] or np.inf) > 60
    # One count that rounds the other way changes all the noise after it, so the stacks agree only to within noise.
    made, kept = (tifffile.imread(path) - 100.0 for path in (tmp_path / "a.tif", SAMPLE / "stack.tif"))
    assert np.mean((made - kept) ** 2 / (2.2 * np.maximum(made + kept, 0) + 2 * 3.5**2)) < 1.05
