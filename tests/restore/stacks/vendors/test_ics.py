"""ICS, with the words of libics."""

import pytest
from numpy.testing import assert_array_equal

import psf
from psf.recorded import BEYOND_THEORY
from restore.stacks import find_inputs, open_stack
from tests.restore.stacks.samples import everything, microscope, ramp, read
from tests.restore.stacks.vendors.writers import ics

TCZYX = ramp(2, 2, 4, 5, 7)


def huygens(tmp_path, sensor, defaults=(), **parameters):
    """Two channels. As in libics, there is a pinhole and a spacing whatever the sensor."""
    usual = {"NumAperture": 1.3, "RefrInxLensMedium": 1.518, "LambdaEm": "520 610", "LambdaEx": "488 561"}
    parameters = usual | {"PinholeRadius": "0.244 0.244", "PinholeSpacing": 2.44, "ExPhotonCnt": "1 1"} | parameters
    lines = [f"sensor s_params {name} {value}" for name, value in parameters.items()]
    lines += [f"sensor s_states {name} {'default' if name in defaults else 'verified'}" for name in parameters]
    return ics(tmp_path / "a.ics", TCZYX[0], "x y z p", f"sensor type {sensor}", *lines, version=1)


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


@pytest.mark.parametrize(
    ("sensor", "modality", "has_pinhole", "is_warned_of"),
    [
        ("IncohWFMicr", "widefield", False, False),
        ("IncohConvMicr", "widefield", False, False),
        ("IncohConfMicr", "confocal", True, False),
        ("MPhotonWFMicr", "two-photon", False, False),
        ("MPhotonConfMicr", "two-photon", False, False),
        ("4PiMicr", "confocal", True, True),
        ("NipkowConfMicr", "spinning-disk", True, False),
        ("SoRaConfMicr", "spinning-disk", True, True),
        ("AuroxConfMicr", "confocal", False, False),
        ("STEDMicr", "confocal", True, True),
        ("SIMicr", None, False, True),
        ("SPIMMicr", "light-sheet", False, False),
        ("ISIMConfMicr", "spinning-disk", True, True),
        ("RescanConfMicr", "confocal", True, True),
        ("ArrDetConfMicr", "confocal", True, True),
        ("ArrDetSTEDMicr", "confocal", True, True),
        ("TIRFMicr", None, False, False),
        ("SmlmMicr", None, False, True),
        ("Generic", None, False, False),
    ],
)
def test_each_type_of_sensor(tmp_path, sensor, modality, has_pinhole, is_warned_of):
    recorded = open_stack(huygens(tmp_path, sensor)).info.optics[0]
    optics = psf.Optics().completed_from(recorded)
    assert (optics.modality, optics.pinhole_au) == (modality, 1 if has_pinhole else None)
    assert (recorded.acquisition_mode in BEYOND_THEORY) == is_warned_of


def test_each_channel_has_its_own_sensor(tmp_path):
    path = huygens(tmp_path, "NipkowConfMicr IncohConfMicr", LambdaEx="488 920", ExPhotonCnt="1 2")
    assert_array_equal(read(path.with_suffix(".ids")), TCZYX[0])
    assert microscope(path) == "spinning-disk, NA 1.3, 488/520 nm, pinhole 1 AU every 5 diameters, index 1.518"
    assert microscope(path, 1) == "two-photon, NA 1.3, 920 nm, index 1.518"
    optics = open_stack(huygens(tmp_path, "IncohWFMicr Brightfield")).info.optics
    assert [each.transmitted for each in optics] == [False, True]


@pytest.mark.parametrize(("direction", "order"), [("downward", "deep-first"), ("upward", None)])
def test_the_samples_index_and_the_direction_of_z(tmp_path, direction, order):
    path = huygens(tmp_path, "IncohWFMicr", RefrInxMedium=1.4, ImagingDirection=direction)
    assert microscope(path) == "widefield, NA 1.3, 520 nm, index 1.518 into 1.4"
    assert open_stack(path).info.z_order == order
    assert psf.Optics(sample_index=1.47).completed_from(open_stack(path).info.optics[0]).sample_index == 1.47


def test_a_default_is_passed_over_or_warned_of(tmp_path):
    unset = {"RefrInxMedium": 1.4, "ImagingDirection": "downward"}
    path = huygens(tmp_path, "IncohWFMicr", [*unset, "NumAperture"], **unset)
    info = open_stack(path).info
    assert (microscope(path), info.z_order) == ("widefield, NA 1.3, 520 nm, index 1.518", None)
    assert ["give --na" in note for note in info.notes] == [True]


@pytest.mark.parametrize(
    ("kind", "thickness_um"),
    [("Gauss", 2.913), ("GaussMuVi", 2.913), ("Scanning", 3.66), ("Cylinder", 3.66), ("ScanningLattice", None)],
)
def test_the_kind_of_sheet_decides_which_figure_gives_its_thickness(tmp_path, kind, thickness_um):
    path = huygens(tmp_path, "SPIMMicr", SPIMExcType=kind, SPIMPlaneGaussWidth=4, SPIMPlaneNA=0.1, SPIMFillFactor=0.5)
    assert psf.Optics().completed_from(open_stack(path).info.optics[0]).sheet_thickness_um == thickness_um
