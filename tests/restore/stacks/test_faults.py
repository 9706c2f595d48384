"""Lying headers, full disks and kills."""

import os
import shutil
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from restore.errors import InputError, WorkError
from restore.stacks import StackInfo, create_stack, limits, open_stack, read_array
from restore.stacks.output import tiff as tiff_output
from tests.restore.stacks.raw_tiff import RawTiff
from tests.restore.stacks.samples import ramp, read, refusal, save, write
from tests.systems import not_on_windows

PLANE = ramp(8, 8)
INFO = StackInfo(shape=(4, 64, 64))


def ome(sizes, inner="<TiffData/>", prologue=""):
    pixels = f'<Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="8" SizeY="8" {sizes}>{inner}</Pixels>'
    return {270: (2, f"{prologue}<OME><Image>{pixels}</Image></OME>")}


LIES = {
    "width": ({256: (4, [2**31])}, "limit"),
    "plane": ({256: (4, [90_000]), 257: (4, [90_000])}, "truncated or damaged"),
    "deflated plane": ({256: (4, [20_000]), 257: (4, [20_000]), 259: (3, [8])}, "truncated or damaged"),
    "tile": ({322: (4, [2**16]), 323: (4, [2**16]), 259: (3, [8])}, "limit"),
    "samples": ({277: (3, [60_000])}, "limit"),
    "no height": ({257: (4, [0])}, "no size"),
    "strip length": ({259: (3, [5]), 279: (4, [2**32 - 1])}, "truncated or damaged"),
    "strip count": ({273: (4, 2**30, 8)}, "more strips than the file can hold"),
    "codec": ({259: (3, [12345])}, "cannot be decoded"),
    "description length": ({270: (2, 2**31, 8)}, "truncated"),
    "imagej planes": ({270: (2, "ImageJ=1.5\nslices=2000000000")}, "limit"),
    "imagej planes within the limit": ({270: (2, "ImageJ=1.5\nimages=400000\nslices=400000")}, "of its 400000"),
    "imagej negative": ({270: (2, "ImageJ=1.5\nslices=-2\nframes=-3")}, "damaged"),
    "imagej description": ({270: (2, "ImageJ=1.5\n" + "a=\n" * 1_500_000)}, "limit"),
    "shape": ({270: (2, '{"shape": [1000000000, 8, 8]}')}, "limit"),
    "ome planes": (ome('SizeZ="100000" SizeC="100" SizeT="100000"'), "limit"),
    "ome run": (ome('SizeZ="9" SizeC="1" SizeT="1"', '<TiffData PlaneCount="2000000000"/>'), "1 of its 9"),
    "ome entities": (ome('SizeZ="1" SizeC="1" SizeT="1"', prologue='<!DOCTYPE a [<!ENTITY b "c">]>'), "entities"),
    "stk planes": ({33628: (4, 1, 8), 33629: (5, 2**28, 8)}, "truncated"),
}


@pytest.mark.parametrize("lie", LIES)
def test_a_lie_is_refused_in_little_memory(tmp_path, lie):
    tags, cause = LIES[lie]
    path = RawTiff().page(PLANE, tags).save(tmp_path / "lie.tif")
    tracemalloc.start()
    try:
        message = refusal(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert cause in message
    assert peak < 20e6


def test_a_long_loop_of_directories(tmp_path):
    file = RawTiff()
    for _ in range(150):
        file.page(PLANE)
    file.link(file.directories[120])
    assert "truncated" in refusal(file.save(tmp_path / "loop.tif"))


def test_pages_that_share_their_pixels(tmp_path):
    file = RawTiff()
    shared = file.add(bytes(200 * 200 * 2))
    for _ in range(5):
        file.page(PLANE, {256: (4, [200]), 257: (4, [200]), 273: (4, [shared]), 279: (4, [80_000])})
    assert "more pixels than the file can hold" in refusal(file.save(tmp_path / "shared.tif"))


@pytest.mark.parametrize("limit", ["PLANES", "METADATA_BYTES", "METADATA_ITEMS", "CHANNELS", "KERNEL_VOXELS"])
def test_each_limit_is_applied(tmp_path, monkeypatch, limit):
    path = save(tmp_path / "a.ome.tif", ramp(5, 8, 8), metadata={"axes": "CYX"})
    monkeypatch.setattr(limits, limit, limits.Limit(4, "things"))
    with pytest.raises(InputError, match="things, above the limit of 4"):
        (read_array if limit == "KERNEL_VOXELS" else open_stack)(path)


def test_a_file_that_shrinks_after_opening(tmp_path):
    volume = open_stack(save(tmp_path / "a.tif", ramp(4, 64, 64))).volume()
    os.truncate(tmp_path / "a.tif", 10_000)
    with pytest.raises(InputError, match="damaged"):
        volume[...]


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_too_little_room_is_seen_before_starting(tmp_path, monkeypatch, name):
    usage = shutil.disk_usage(tmp_path)._replace(free=60_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InputError, match=r"needs .* free"), create_stack(tmp_path / name, INFO):
        pytest.fail("the work was begun")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.zarr"])
@not_on_windows("limit on the size of files")
def test_a_disk_that_fills_up_leaves_the_older_output(tmp_path, name):
    import resource

    older = np.random.default_rng(0).random(INFO.shape, np.float32)
    path = write(tmp_path / name, older, INFO)
    allowed = resource.getrlimit(resource.RLIMIT_FSIZE)

    def write_on_a_full_disk():
        with create_stack(path, INFO, overwrite=True) as writer:
            resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, allowed[1]))
            try:
                writer.write(older + 1)
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, allowed)

    with pytest.raises(WorkError, match="make room"):
        write_on_a_full_disk()
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(read(path), older)


@not_on_windows("SIGKILL")
def test_a_kill_leaves_nothing_that_looks_finished_and_the_next_run_tidies_up(tmp_path):
    path = write(tmp_path / "out.tif", ramp(*INFO.shape), INFO)
    script = f"""
import os, sys, numpy
from restore.stacks import StackInfo, create_stack
with create_stack(sys.argv[1], StackInfo(shape=(1, 5, 6)), overwrite=True) as writer:
    writer.write(numpy.ones((1, 5, 6)))
    assert not {{"zarr", "scipy", "numba"}} & set(sys.modules)
    os.kill(os.getpid(), {signal.SIGKILL.value})
"""
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == -signal.SIGKILL
    assert_array_equal(read(path), ramp(*INFO.shape))
    (left,) = set(tmp_path.iterdir()) - {path}
    assert "not a TIFF" in refusal(left)
    write(path, ramp(*INFO.shape), INFO, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("name", "pages", "bigtiff"), [("out.tif", 1, False), ("out.ome.tif", 4, True)])
def test_the_layouts_for_past_4_gb(tmp_path, monkeypatch, name, pages, bigtiff):
    monkeypatch.setattr(tiff_output, "_CLASSIC_BYTES", 1000)
    path = write(tmp_path / name, ramp(*INFO.shape), INFO)
    with tifffile.TiffFile(path) as file:
        assert (len(file.pages), file.is_bigtiff) == (pages, bigtiff)
        assert_array_equal(file.asarray(), ramp(*INFO.shape))
    assert_array_equal(read(path), ramp(*INFO.shape))


def test_planes_that_lie_past_4_gb(tmp_path):
    """The file is sparse, so it takes no room."""
    path = tmp_path / "large.tif"
    options = {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}, "returnoffset": True}
    start, _ = tifffile.imwrite(path, shape=(600, 2048, 2048), dtype="uint16", **options)
    with path.open("rb+") as file:
        file.seek(start + 600 * 2048 * 2048 * 2 - 2)
        file.write(np.uint16(4321).tobytes())
    assert open_stack(path).volume()[599:, 2047:, 2046:].tolist() == [[[0, 4321]]]
