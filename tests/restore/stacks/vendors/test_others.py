"""DeltaVision, Olympus, Imaris and ICS."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import psf
from restore.stacks import find_inputs, open_stack
from tests.restore.stacks.samples import everything, ramp, read, refusal
from tests.restore.stacks.vendors.writers import deltavision, ics, imaris, oib, oif

TCZYX = ramp(2, 2, 4, 5, 7)


@pytest.mark.parametrize(("axes", "dtype"), [("CTZ", "<u2"), ("TZC", ">u2"), ("TCZ", "<u2")])
def test_deltavision_in_each_order(tmp_path, axes, dtype):
    stored = TCZYX.transpose(*map("TCZ".index, axes), 3, 4).astype(dtype)
    stack = open_stack(deltavision(tmp_path / "a.dv", stored, axes, waves=(525, -50)))
    assert_array_equal(everything(stack)[0], TCZYX, strict=True)
    green, lamp = stack.info.optics
    assert stack.info.voxel_um == (0.3, 0.1, 0.1)
    assert (green.numerical_aperture, green.immersion, green.emission_um) == (1.42, "Oil", 0.525)
    assert lamp.transmitted


def test_deltavisions_visits_to_other_places_are_positions(tmp_path):
    array = ramp(1, 6, 1, 5, 7)
    stage = [(500 * (visit % 3) + 0.01 * visit, 0, 0) for visit in range(6)]
    found = everything(open_stack(deltavision(tmp_path / "a.dv", array, stage=stage)))
    assert_array_equal(found.squeeze(), array.reshape(2, 3, 5, 7).swapaxes(0, 1))


@pytest.mark.parametrize(("phase_step", "is_sim"), [(2 * np.pi / 5, True), (0, False)])
def test_stripes_that_walk_are_raw_sim_but_those_of_a_muscle_are_not(tmp_path, phase_step, is_sim):
    random = np.random.default_rng(0)
    specimen = 1e4 * ndimage.gaussian_filter(random.random((30, 48, 48)), 2)
    stripes = 1 + 0.3 * np.cos(1.3 * np.arange(48) + phase_step * np.arange(30)[:, None, None])
    path = deltavision(tmp_path / "a.dv", random.poisson(specimen * stripes).astype("u2")[None, None])
    assert ("SIM" in open_stack(path).info.unfit) == is_sim
    assert not open_stack(path, axes="ZYX").info.unfit


def test_a_focus_that_stands_still_for_five_planes_is_raw_sim(tmp_path):
    stage = [(0, 0, plane // 5 * 0.125) for plane in range(30)]
    assert "SIM" in open_stack(deltavision(tmp_path / "a.dv", np.ones((1, 1, 30, 4, 4), "u2"), stage=stage)).info.unfit


@pytest.mark.parametrize(("write", "name"), [(oib, "a.oib"), (oif, "a [1].oif")])
def test_olympus(tmp_path, write, name):
    stack = open_stack(write(tmp_path / name, TCZYX.transpose(1, 2, 0, 3, 4)))
    info, green = stack.info, stack.info.optics[0]
    assert_array_equal(everything(stack)[0], TCZYX, strict=True)
    assert (info.voxel_um, info.z_order, info.frame_interval_s) == ((0.4, 0.2, 0.1), "deep-first", 3)
    assert (green.emission_um, green.excitation_um, green.immersion) == (0.515, 0.488, "Oil")
    assert info.optics[1].transmitted
    assert green.pinhole_au == pytest.approx(1.11, abs=0.01)
    assert len(find_inputs([tmp_path])) == len(find_inputs(sorted(tmp_path.iterdir()))) == 1
    assert "line scan" in open_stack(write(tmp_path / f"line {name}", ramp(2, 1, 1, 5, 7), "XT")).info.unfit


def test_an_oif_that_has_lost_a_plane_is_refused(tmp_path):
    path = oif(tmp_path / "a.oif", ramp(2, 3, 1, 5, 7))
    (tmp_path / "a.oif.files" / "s_C001Z002T001.tif").unlink()
    assert "lost the plane" in refusal(path)


@pytest.mark.parametrize("lz4", [False, True])
def test_imaris_without_its_padding(tmp_path, lz4):
    facts = {
        "Name": "Gfp µ",
        "Color": "0 1.0 0.5",
        "LSMEmissionWavelength": "500-550 nm",
        "MicroscopeMode": "Spinning Disk",
    }
    stack = open_stack(imaris(tmp_path / "a.ims", TCZYX, lz4, **facts))
    info, optics = stack.info, psf.Optics().completed_from(stack.info.optics[0])
    assert_array_equal(everything(stack)[0], TCZYX, strict=True)
    assert_array_equal(stack.volume(1, 1)[::2, 3:, 2:6], TCZYX[1, 1, ::2, 3:, 2:6])
    assert (info.voxel_um, info.frame_interval_s) == ((0.3, 0.2, 0.1), 60)
    assert (info.channel_names[0], info.channel_colors[0]) == ("Gfp µ", (0, 255, 128))
    assert optics == psf.Optics(numerical_aperture=1.2, wavelength_um=0.525, modality="spinning-disk")


@pytest.mark.parametrize(
    ("order", "dtype", "options"),
    [("x y z ch t", "<u2", {}), ("ch x y t z", ">u2", {"version": 1}), ("x y z t ch", "<f4", {"packed": True})],
)
def test_ics_in_any_order(tmp_path, monkeypatch, order, dtype, options):
    monkeypatch.setattr("restore.stacks.vendors.gzipped._PIECE_BYTES", 100)
    stored = TCZYX.transpose([["t", "ch", "z", "y", "x"].index(axis) for axis in order.split()[::-1]]).astype(dtype)
    stack = open_stack(ics(tmp_path / "a.ics", stored, order, **options))
    assert_array_equal(everything(stack)[0], TCZYX)
    assert (stack.info.voxel_um, stack.info.frame_interval_s) == ((0.3, 0.2, 0.1), 2)
    assert len(find_inputs([tmp_path])) == len(find_inputs(sorted(tmp_path.iterdir(), reverse=True))) == 1


def test_ics_with_the_optics_that_huygens_writes(tmp_path):
    values = ["NumAperture 1.3", "RefrInxLensMedium 1.518", "LambdaEm 520 610", "LambdaEx 488 920", "ExPhotonCnt 1 2"]
    lines = [f"sensor s_params {value}" for value in (*values, "PinholeRadius 0.244 0.244", "PinholeSpacing 2.44")]
    path = ics(tmp_path / "a.ics", TCZYX[0], "x y z p", "sensor type nipkow confocal", *lines, version=1)
    assert_array_equal(read(path.with_suffix(".ids")), TCZYX[0])
    disk, scanner = (psf.Optics().completed_from(each).settled()[0] for each in open_stack(path).info.optics)
    assert disk.describe() == "spinning-disk, NA 1.3, 488/520 nm, pinhole 1 AU every 5 diameters, index 1.518"
    assert scanner.describe() == "two-photon, NA 1.3, 920 nm, index 1.518"
