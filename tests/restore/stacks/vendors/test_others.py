"""DeltaVision, Olympus and Imaris."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import psf
from restore.stacks import find_inputs, open_stack
from tests.restore.stacks.samples import everything, microscope, ramp, refusal
from tests.restore.stacks.vendors.writers import deltavision, imaris, oib, oif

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


@pytest.mark.parametrize(
    ("lens", "words"),
    [
        (10615, "NA 1.3, 525 nm, index 1.406"),
        (10417, "NA 1.25, 525 nm, index 1.406"),
        (12302, "NA 0.95, 525 nm, index 1.333"),
        (12610, "NA 1.27, 525 nm, index 1.333"),
        (18109, "NA 0.45, 525 nm, index 1"),
        (10414, "NA 0.6, 525 nm, index 1"),
    ],
)
def test_deltavisions_lenses(tmp_path, lens, words):
    assert microscope(deltavision(tmp_path / "a.dv", ramp(1, 1, 2, 5, 7), lens=lens)) == f"widefield, {words}"


@pytest.mark.parametrize(("z_um", "order"), [(0.2, None), (-0.2, "deep-first")])
def test_the_sign_of_deltavisions_step(tmp_path, z_um, order):
    info = open_stack(deltavision(tmp_path / "a.dv", ramp(1, 1, 2, 5, 7), z_um=z_um)).info
    assert (info.voxel_um[0], info.z_order) == (0.2, order)


@pytest.mark.parametrize(("integers", "dtype"), [(8, "<u2"), (0, "<u2"), (3, ">u2")])
def test_deltavisions_visits_to_other_places_are_positions(tmp_path, integers, dtype):
    array = ramp(1, 6, 1, 5, 7)
    stage = [(500 * (visit % 3) + 0.01 * visit, 0, 0) for visit in range(6)]
    stack = open_stack(deltavision(tmp_path / "a.dv", array.astype(dtype), stage=stage, integers=integers))
    assert_array_equal(everything(stack).squeeze(), array.reshape(2, 3, 5, 7).swapaxes(0, 1))
    assert stack.info.optics[0].excitation_um == 0.475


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


def test_fluoviews_decimal_commas(tmp_path):
    path = oif(tmp_path / "a.oif", ramp(2, 3, 1, 5, 7))
    for file in (path, *tmp_path.glob("*/*.pty")):
        text = file.read_bytes().decode("utf-16-le").replace("=0.2", "=0,125.0").replace("=-800", "=-800,5.0")
        file.write_bytes(text.replace("NAValue=1.35", "NAValue=1,3.0").encode("utf-16-le"))
    info = open_stack(path).info
    assert (info.voxel_um, info.z_order) == ((0.40025, 0.125, 0.1), "deep-first")
    assert info.optics[0].numerical_aperture == 1.3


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


def test_imaris_with_the_samples_index_and_a_z_that_runs_backwards(tmp_path):
    facts = {"LSMEmissionWavelength": 520, "RefractionIndexImmersion": 1.333, "RefractionIndexEmbedding": 1.47}
    path = imaris(tmp_path / "a.ims", TCZYX, **facts)
    with h5py.File(path, "r+") as file:
        file["DataSetInfo/Image"].attrs["ExtMin2"] = "2400"
    info = open_stack(path).info
    assert microscope(path) == "widefield, NA 1.2, 520 nm, index 1.333 into 1.47"
    assert (info.voxel_um[0], info.z_order) == (0.3, "deep-first")


def test_an_imaris_volume_that_the_file_cannot_hold_is_refused(tmp_path):
    path = imaris(tmp_path / "a.ims", ramp(1, 1, 4, 5, 7), Name="a")
    with h5py.File(path, "r+") as file:
        group = file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0"]
        del group["Data"]
        group.create_dataset("Data", (4, 20000, 20000), "u2", chunks=(4, 64, 64), compression="gzip")
        group.attrs.update(ImageSizeY="20000", ImageSizeX="20000")
    assert "more pixels than the file can hold" in refusal(path)
