"""What --overwrite replaces, and what it never does."""

import io
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from restore.errors import InputError
from restore.stacks import StackInfo, create_stack
from tests.cli.running import refusal, succeed
from tests.cli.stacks import QUICK, write

SIMULATE = "mmrestore", "simulate", "--shape", "4,16,16", "--fwhm", "0.5,0.2,0.2", "--no-beads", "--overwrite"


def ours(path, positions=1, **options):
    with create_stack(path, StackInfo(shape=(2, 4, 5), positions=positions), **options) as writer:
        for position in range(positions):
            writer.write(np.ones((2, 4, 5)), position=position)
    return path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("restore -o raw.tif cells.tif", "raw data"),
        ("restore cells.tif --summary raw.tif", "raw data"),
        ("restore cells.tif --report raw.tif", "raw data"),
        ("restore cells.tif --save-psf raw.tif", "raw data"),
        ("restore cells.tif --save-calibration raw.tif", "raw data"),
        ("restore cells.tif --summary result.tif", "is a restored stack"),
        ("restore -o simulated.tif cells.tif", "is a simulated stack"),
        # The output that is in the way is not the last of its folder.
        ("restore raw.tif cells.tif", "raw_restored.tif may be raw data"),
        ("psf-fit -o raw.tif cells.tif", "raw data"),
        ("psf-fit cells.tif --table raw.tif", "raw data"),
        ("psf-fit cells.tif --kernels raw.tif", "raw data"),
        ("simulate -o raw.tif", "raw data"),
        ("simulate -o new.tif --truth result.tif", "is a restored stack"),
        ("simulate -o new.tif --kernels raw.tif", "raw data"),
    ],
)
def test_no_output_of_any_command_replaces_what_it_should_not(folder, command, said):
    for name in ("cells.tif", "raw.tif", "raw_restored.tif"):
        write(name)
    ours("result.tif")
    ours("simulated.tif", provenance={"simulated": {}})
    before, (program, *words) = contents(folder), command.split()
    more = {"restore": QUICK, "psf-fit": (), "simulate": SIMULATE[2:]}[program]
    assert said in refusal("mmrestore", program, *words, *more, "--overwrite")
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.czi", b"ZISRAWFILE\0\0"),
        ("a.ids", b"voxels"),
        ("a.raw", bytes(range(100, 200))),
        ("a.ics", b"\t\nics_version\t1.0\n"),
        ("a.companion.ome", b"<OME/>"),
        ("a_metadata.txt", b"{}"),
        (".zattrs", b"{}"),
        ("torn.tif", b"II*\0\xff\xff\xff\x7f"),
    ],
)
def test_other_formats_and_their_headers_are_kept(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match="raw data"):
        ours(tmp_path / name, overwrite=True)
    assert contents(tmp_path) == {tmp_path / name: content}


@pytest.mark.parametrize("positions", [1, 2])
@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.ome.zarr"])
def test_our_own_are_replaced_in_every_format(tmp_path, name, positions):
    before = contents(ours(tmp_path / name, positions).parent)
    ours(tmp_path / name, overwrite=True, dtype="uint8")
    assert contents(tmp_path) != before


def test_a_result_that_was_worked_on_is_no_longer_ours(folder):
    with tifffile.TiffFile(ours("edited.tif")) as file:
        record = file.imagej_metadata["Info"]
    write("edited.tif", Info=record)
    Path(ours("labelled.zarr"), "labels").mkdir()
    for name in ("edited.tif", "labelled.zarr"):
        with pytest.raises(InputError, match="raw data"):
            ours(name, overwrite=True)


def test_raw_data_that_take_the_name_during_the_work_are_kept(folder):
    def race():
        with create_stack("out.tif", StackInfo(shape=(1, 2, 2)), overwrite=True) as writer:
            writer.write(np.ones((1, 2, 2)))
            shutil.copy(write("raw.tif"), "out.tif")

    with pytest.raises(InputError, match=r"kept as .*out-2\.tif"):
        race()
    assert Path("out.tif").read_bytes() == Path("raw.tif").read_bytes()


def test_a_result_that_is_piped_in_is_an_input(folder, monkeypatch):
    before = Path(ours("in.tif")).read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(before)))
    assert "is an input" in refusal("restore", "-", *QUICK, "-o", "in.tif", "--overwrite")
    with Path("in.tif").open() as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        assert "is an input" in refusal("restore", write("cells.tif"), "--psf", "-", "-o", "in.tif", "--overwrite")
    assert Path("in.tif").read_bytes() == before


def test_a_simulation_can_be_repeated(folder):
    for growth in (1.2, 2):
        succeed(*SIMULATE, "--kernels", "kernels.tif", "--growth", growth)
    # As release 0.2.0 wrote them.
    tifffile.imwrite("kernels.tif", tifffile.imread("kernels.tif"), photometric="minisblack")
    succeed(*SIMULATE, "--kernels", "kernels.tif", "--growth", 2, "--seed", 1)
    assert "raw data" in refusal(*SIMULATE, "--kernels", "kernels.tif", "--growth", 1.2)
