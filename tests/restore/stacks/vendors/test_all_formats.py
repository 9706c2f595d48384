"""What holds for every one of the microscopes' formats."""

import json
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import psf
from restore.errors import InputError
from restore.stacks import open_stack
from tests.cli.running import refusal
from tests.cli.stacks import QUICK, write
from tests.restore.stacks.samples import everything, ramp
from tests.restore.stacks.vendors import writers

# Each writes one volume.
WRITERS = {
    "czi": lambda path, array: writers.czi(path, writers.czi_blocks(array, "Z")),
    "nd2": lambda path, array: writers.nd2(path, array[:, None], "Z", [writers.nd2_channel("a")]),
    "lif": lambda path, array: writers.lif(path, ("a", array, "ZYX")),
    "dv": lambda path, array: writers.deltavision(path, array[None, None]),
    "oib": lambda path, array: writers.oib(path, array[None, :, None]),
    "ims": lambda path, array: writers.imaris(path, array[None, None], Name="a"),
    "ics": lambda path, array: writers.ics(path, array, "x y z"),
    "gz.ics": lambda path, array: writers.ics(path, array, "x y z", packed=True),
}
VOLUME = ramp(4, 12, 14)


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    return WRITERS[request.param](tmp_path / f"żółty µ.{request.param}", VOLUME)


def test_it_is_known_by_its_content_and_a_volume_can_go_to_another_process(path):
    volume = open_stack(path.rename(path.with_name("piped"))).volume()
    assert_array_equal(pickle.loads(pickle.dumps(volume))[1:, 3:9, ::2], VOLUME[1:, 3:9, ::2], strict=True)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.002, 0.3, 0.7, 0.97])
def test_a_truncated_file_gets_one_line_and_no_output(path, share):
    content = path.read_bytes()
    path.write_bytes(content[: 1 + int(share * len(content))])
    if path.suffix == ".oib" and share > 0.9:  # the rest of its last sector is padding
        path.write_bytes(content[:-4096])
    assert "copy it again" in refusal("restore", path, *QUICK)
    assert list(path.parent.iterdir()) == [path]


def test_damage_anywhere_is_refused_or_read_but_breaks_nothing(path):
    content, random = path.read_bytes(), np.random.default_rng(0)
    refused = 0
    for trial in range(20):
        at, length = random.integers(len(content)), random.choice([1, 8, 200])
        damaged = path.with_stem(str(trial))
        filling = random.bytes(length) if trial % 2 else bytes(len(content))
        damaged.write_bytes((content[:at] + filling + content[at + len(filling) :])[: len(content)])
        try:
            everything(open_stack(damaged))
        except InputError as error:
            refused += "\n" not in str(error)
    assert refused


def test_a_loop_among_an_oibs_sectors_is_refused(tmp_path):
    path = WRITERS["oib"](tmp_path / "a.oib", VOLUME)
    content = path.read_bytes()
    path.write_bytes(
        content[:4096] + bytes(4 * (len(content) // 4096 - 1)) + content[4096 + 4 * (len(content) // 4096 - 1) :]
    )
    with pytest.raises(InputError, match="loop"):
        open_stack(path)


@pytest.mark.parametrize("suffix", ["czi", "nd2", "lif", "dv", "oib", "ics"])
def test_a_region_takes_no_more_memory_than_a_few_planes(tmp_path, suffix):
    array = ramp(32, 128, 256)
    path = WRITERS[suffix](tmp_path / f"a.{suffix}", array)
    open_stack(path)
    tracemalloc.start()
    try:
        assert_array_equal(open_stack(path).volume()[:, 10:20, 10:20], array[:, 10:20, 10:20])
        assert tracemalloc.get_traced_memory()[1] < array.nbytes / 3
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_a_tiff_loads_none_of_the_readers(tmp_path):
    script = (
        "import sys; from cli.main import run; code = run('restore', sys.argv[1:]); "
        "print(code, {'czifile', 'h5py', 'liffile', 'mrc', 'nd2', 'oiffile', 'pylibCZIrw'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, write(tmp_path / "a.tif"), *QUICK, "--dry-run"]
    assert subprocess.run(command, capture_output=True, check=True).stdout.splitlines()[-1] == b"0 set()"


@pytest.mark.slow
def test_the_real_files_are_as_their_makers_readers_give_them(real_data):
    expected = json.loads((real_data / "vendor" / "expected.json").read_bytes())["files"]
    for name, file in expected.items():
        for number, series in enumerate(file["series"], start=1):
            stack = open_stack(real_data / "vendor" / name, series=number)
            info, optics = stack.info, series["optics"] or {}
            axes = series["axes"].translate(str.maketrans("HλΛ", "PCC"))
            sizes = dict.fromkeys("PTCZYX", 1) | dict(zip(axes, series["shape"], strict=True))
            assert (info.full_shape, everything(stack).sum()) == (tuple(sizes.values()), series["sum"]), name
            assert list(info.voxel_um) == [size and pytest.approx(size) for size in series["voxel_um"].values()], name
            assert info.channel_optics(0).numerical_aperture == pytest.approx(optics.get("na")), name
            for index, channel in enumerate(optics.get("channels", ())):
                # What ZEN states for a lattice is the notch of a laser-blocking filter.
                if channel["emission_nm"] and channel.get("modality") != "LatticeLightsheet":
                    assert 1000 * info.optics[index].emission_um == pytest.approx(channel["emission_nm"]), name
                if channel.get("name"):
                    assert info.channel_names[index] == channel["name"]


@pytest.mark.parametrize(
    ("name", "microscope"),
    [
        ("vendor/filaments_AU12_a.nd2", "confocal, NA 1.45, 488/525 nm, pinhole 1.23 AU, index 1.515"),
        (
            "vendor/spinning_disk_zstack.nd2",
            "spinning-disk, NA 0.75, 488/512 nm, pinhole 3 AU every 10 diameters, index 1",
        ),
        ("vendor/lattice_processed.czi", "light-sheet, NA 1, 597 nm, sheet 0.91 µm, index 1.33"),
        ("vendor/confocal_xzy_particles.lif", "confocal, NA 1.3, 488/517 nm, pinhole 1.02 AU, index 1.46"),
        ("beads/lattice_zeiss_psf.czi", "light-sheet, NA 1, 524 nm, sheet 0.8 µm, index 1.33"),
        ("vendor/confocal_2scenes.czi", "confocal, NA 1.4, 561/579 nm, pinhole 1 AU, index 1.518"),
        ("vendor/confocal_2d.oib", "confocal, NA 0.75, 488/515 nm, pinhole 0.882 AU, index 1"),
        ("vendor/widefield_toxoplasma.dv", "widefield, NA 1.35, 525 nm, index 1.515"),
        ("beads/leica_export", "confocal, NA 1.4, 514/615 nm, pinhole 1.06 AU, index 1.518"),
    ],
)
def test_the_real_files_optics_reach_the_psf(real_data, name, microscope):
    optics = psf.Optics().completed_from(open_stack(real_data / name).info.optics[0])
    assert optics.settled()[0].describe() == microscope
