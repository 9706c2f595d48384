"""MetaMorph, Zeiss LSM and FluoView. tifffile's own reading of each mock shows that it is true to its format."""

import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from restore.stacks import RecordedOptics, modes, open_stack
from tests.restore.stacks.raw_tiff import RawTiff
from tests.restore.stacks.samples import cut, everything, ramp, read, refusal

PLANES = ramp(4, 20, 24)


def stk(path, distance_nm=250, calibrated=1, positions_nm=None):
    file = RawTiff()
    per_plane = b"".join(struct.pack("<6i", distance_nm, 1000, 2455261, 500 * i, 2455261, 0) for i in range(4))
    size, unit = file.add(struct.pack("<II", 65, 1)), file.add(struct.pack("<I", 3) + b"nm\0")
    settings = file.add(struct.pack("<8I", 3, calibrated, 4, size, 5, size, 6, unit))
    tags = {33628: (4, 4, settings), 33629: (5, 4, file.add(per_plane)), 282: (5, [72, 1]), 283: (5, [72, 1])}
    if positions_nm:
        positions = b"".join(struct.pack("<2i", position, 1000) for position in positions_nm)
        tags[33631] = (4, 4, file.add(struct.pack("<H", 40) + positions + bytes(2)))
    file.page(PLANES[0], tags | {273: (4, [9000, 9000 + 480]), 278: (4, [10]), 279: (4, [480, 480])})
    file.content = file.content.ljust(9000, b"\0") + PLANES.tobytes()
    return file.save(path)


def test_stk(tmp_path):
    path = stk(tmp_path / "cell.stk")
    assert_array_equal(tifffile.imread(path), PLANES)
    assert_array_equal(open_stack(path).volume()[...], PLANES)
    assert open_stack(path).info.voxel_um == (0.25, 0.065, 0.065)
    assert "truncated: 2 of its 4 planes" in refusal(cut(path, 0.9))


@pytest.mark.parametrize(
    ("distance_nm", "positions_nm", "z_um", "order"),
    [
        (-250, None, 0.25, "deep-first"),
        (-250, (300, 50, -200, -450), 0.25, "deep-first"),
        (0, (9000, 8500, 8000, 7500), 0.5, "deep-first"),
        (250, (1000, 1260, 1520, 1780), 0.26, None),
        (0, (1000, 1010, 1026, 1039), None, None),
        (0, (1000, 1040, 1080, 1120), None, None),
        (13, None, None, None),
    ],
)
def test_an_stk_is_a_stack_in_either_direction_but_not_when_its_focus_drifts(
    tmp_path, distance_nm, positions_nm, z_um, order
):
    info = open_stack(stk(tmp_path / "cell.stk", distance_nm, positions_nm=positions_nm)).info
    assert (info.voxel_um[0], info.z_order) == (z_um, order)
    assert (info.shape[0], info.times) == ((4, 1) if z_um else (1, 4))


def test_an_uncalibrated_stk_time_series(tmp_path):
    info = open_stack(stk(tmp_path / "cell.stk", distance_nm=0, calibrated=0)).info
    assert (info.times, info.frame_interval_s, info.voxel_um) == (4, 0.5, (None, None, None))


@pytest.mark.parametrize(("step", "shape", "z_um"), [(-0.3, (1, 4), pytest.approx(0.3)), (0, (4, 1), None)])
def test_metaseries(tmp_path, step, shape, z_um):
    file = RawTiff()
    for index, plane in enumerate(PLANES):
        properties = {
            "spatial-calibration-state": "on",
            "spatial-calibration-x": 0.16,
            "spatial-calibration-y": 0.16,
            "spatial-calibration-units": "um",
            "z-position": 1710.4 + step * index,
            "acquisition-time-local": f"20200101 10:00:0{index}.000",
            "_IllumSetting_": "GFP &lt;488&gt;",
            "_MagNA_": 1.3,
        }
        text = "".join(f'<prop id="{key}" type="string" value="{value}"/>' for key, value in properties.items())
        file.page(plane, {270: (2, f"<MetaData><PlaneInfo>{text}</PlaneInfo></MetaData>"), 305: (2, "MetaSeries")})
    info = open_stack(file.save(tmp_path / "cell.TIF")).info
    assert ((info.times, info.shape[0]), info.voxel_um) == (shape, (z_um, 0.16, 0.16))
    assert info.deep_first == (step < 0)
    assert (info.channel_names, info.optics) == (("GFP <488>",), (RecordedOptics(numerical_aperture=1.3),))


def lsm(path, array, z_m=5e-7, scan_type=6, lzw=False, second=b"Ch2-T2", band_m=(6e-7, 7e-7), lasers=()):
    file = RawTiff()
    header = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    names = b"".join(struct.pack("<I", len(name) + 1) + name + b"\0" for name in (b"Ch1-T1", second))
    colors = struct.pack("<6I", 32 + len(names), 2, 2, 24, 32, 0) + bytes([255, 0, 0, 0, 0, 255, 0, 0]) + names
    objective = b"Plan-Apochromat 63x/1.40 Oil DIC M27\0"
    scan = struct.pack("<6I", 0x10000000, 0, 0, 0x10000004, 2, len(objective)) + objective
    # The tracks, one track, and its list of lasers.
    end = struct.pack("<3I", 0xFFFFFFFF, 0, 0)
    lines = (struct.pack("<6Id", 0x90000000, 0, 0, 0x90000003, 5, 8, laser) + end for laser in lasers)
    scan += struct.pack("<9I", 0x20000000, 0, 0, 0x40000000, 0, 0, 0x80000000, 0, 0) + b"".join(lines) + 3 * end
    for name, value in {
        "MagicNumber": 67127628,
        "StructureSize": header.nbytes,
        **{
            f"Dimension{axis}": size
            for axis, size in zip(("P", "Time", "Z", "Channels", *"YX"), array.shape, strict=True)
        },
        **{"VoxelSizeX": 1e-7, "VoxelSizeY": 1e-7, "VoxelSizeZ": z_m, "TimeIntervall": 3, "ScanType": scan_type},
        "OffsetChannelColors": file.add(colors),
        "OffsetScanInformation": file.add(scan + end),
        "OffsetChannelWavelength": file.add(struct.pack("<i4d", 2, 5e-7, 5.5e-7, *band_m)),
    }.items():
        header[name] = value
    for index, planes in enumerate(array.reshape(-1, *array.shape[-3:])):
        # Zeiss stores the two bit depths apart though they would fit the entry, and gives lengths before compression.
        tags = {254: (4, [0]), 258: (3, 2, file.add(struct.pack("<2H", 16, 16))), 262: (3, [2])}
        if lzw:
            tags |= {259: (3, [5]), 273: (4, [file.add(imagecodecs.lzw_encode(plane.tobytes())) for plane in planes])}
        file.page(planes, tags | ({} if index else {34412: (1, header.tobytes())}))
        file.page(ramp(3, 4, 4, dtype="uint8"), {254: (4, [1]), 262: (3, [2])})
    return file.save(path)


@pytest.mark.parametrize("lzw", [False, True])
def test_lsm(tmp_path, lzw):
    array = ramp(2, 2, 3, 2, 5, 6)
    path = lsm(tmp_path / "cell.lsm", array, lzw=lzw)
    assert_array_equal(tifffile.imread(path), array)
    stack = open_stack(path)
    assert_array_equal(everything(stack), array.swapaxes(2, 3))
    info = stack.info
    assert (info.voxel_um, info.frame_interval_s, info.notes) == ((0.5, 0.1, 0.1), 3, ())
    assert (info.channel_names, info.channel_colors) == (("Ch1-T1", "Ch2-T2"), ((255, 0, 0), (0, 255, 0)))
    assert info.optics[1] == RecordedOptics(
        numerical_aperture=1.4, magnification=63, immersion="Oil", emission_um=0.635, acquisition_mode=modes.CONFOCAL
    )


@pytest.mark.parametrize(
    ("band_m", "lasers", "expected"),
    [((4.15e-7, 7.35e-7), [488], (0.488, 0.523)), ((6e-7, 7e-7), [488, 561], (0.561, 0.635))],
)
def test_an_lsms_band_and_laser(tmp_path, band_m, lasers, expected):
    optics = open_stack(lsm(tmp_path / "a.lsm", ramp(1, 1, 3, 2, 5, 6), band_m=band_m, lasers=lasers)).info.optics[1]
    assert (optics.excitation_um, optics.emission_um) == expected


@pytest.mark.parametrize(("name", "band_m"), [(b"T PMT-T2", (0, 0)), (b"ChD-T2", (4e-7, 7e-7))])
def test_an_lsms_transmitted_light(tmp_path, name, band_m):
    path = lsm(tmp_path / "a.lsm", ramp(1, 1, 3, 2, 5, 6), second=name, band_m=band_m)
    assert [each.transmitted for each in open_stack(path).info.optics] == [False, True]


def test_lsm_placeholders_line_scans_and_cuts(tmp_path):
    array = ramp(1, 1, 3, 2, 20, 20)
    assert open_stack(lsm(tmp_path / "a.lsm", array, z_m=1e-19)).info.voxel_um == (None, 0.1, 0.1)
    assert "line or point scan" in refusal(lsm(tmp_path / "b.lsm", array, scan_type=2))
    assert "truncated" in refusal(cut(lsm(tmp_path / "c.lsm", array), 0.7))


def test_fluoview(tmp_path):
    header = np.zeros((), tifffile.TIFF.MM_HEADER)
    axes = [("X", 24, 0, 0.2, "um"), ("Y", 20, 0, 0.2, "um"), ("Z", 2, 0, -0.7, "um"), ("Ch", 2, 0, 1, "")]
    header["Dimensions"][:4] = axes
    file = RawTiff()
    for plane in PLANES:
        file.page(plane, {34361: (1, header.tobytes()), 34362: (1, bytes(64))})
    path = file.save(tmp_path / "cell.tif")
    info = open_stack(path).info
    assert (info.voxel_um, info.z_order) == ((0.7, 0.2, 0.2), "deep-first")
    assert info.optics[1].acquisition_mode == modes.CONFOCAL
    assert_array_equal(open_stack(path).volume(1)[...], PLANES[2:])
    assert_array_equal(read(path), tifffile.imread(path))
