import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from restore.errors import InputError
from restore.stacks import StackInfo, open_stack
from tests.restore.stacks import test_micromanager, test_scanimage, test_vendors
from tests.restore.stacks.samples import everything, ramp, save, save_imagej, write

lengths = st.integers(1, 4)
sizes_um = st.none() | st.just(1.0) | st.floats(0.001, 500)
names = st.text(st.characters(exclude_categories=["C", "Z"]) | st.just(" "), min_size=1, max_size=6)


@st.composite
def infos(draw):
    channels = draw(st.integers(1, 7))
    return StackInfo(
        shape=draw(st.tuples(lengths, lengths, lengths)),
        dtype=draw(st.sampled_from(["float32", "uint16", "uint8"])),
        positions=draw(st.integers(1, 2)),
        times=draw(st.integers(1, 3)),
        channels=channels,
        voxel_um=draw(st.tuples(sizes_um, sizes_um, sizes_um)),
        frame_interval_s=draw(st.sampled_from([None, 1.0, 0.025])),
        channel_names=draw(st.tuples(*[names] * channels)),
        channel_colors=draw(st.tuples(*[st.tuples(st.integers(1, 255), st.just(0), st.integers(0, 255))] * channels)),
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "examples"), [("a.tif", 60), ("a.ome.tif", 30), ("a.zarr", 8)])
def test_anything_survives_writing_and_reading(name, examples):
    @settings(max_examples=examples)
    @given(infos())
    def round_trip(info):
        array = ramp(*info.full_shape, dtype=info.dtype)
        with tempfile.TemporaryDirectory() as folder:
            stack = open_stack(write(Path(folder, name), array, info, dtype=info.dtype))
            assert_array_equal(everything(stack), array, strict=True)
        assert list(stack.info.voxel_um) == [size and pytest.approx(size, rel=1e-6) for size in info.voxel_um]
        assert replace(stack.info, voxel_um=info.voxel_um) == info

    round_trip()


ORIGINALS = {
    "imagej": lambda path: save_imagej(path, ramp(3, 2, 5, 6), "ZCYX", (10, 10), unit="um", Labels=["a", "b"] * 3),
    "ome": lambda path: save(path, ramp(3, 2, 5, 6), ome=True, metadata={"axes": "ZCYX", "PhysicalSizeX": 0.1}),
    "tiled": lambda path: save(path, ramp(2, 20, 20) // 999, tile=(16, 16), compression="zlib", bigtiff=True),
    "lzw": lambda path: save(path, ramp(2, 9, 9), compression="lzw", rowsperstrip=3, byteorder=">", metadata=None),
    "lsm": lambda path: test_vendors.lsm(path, ramp(1, 1, 2, 2, 5, 6)),
    "micro-manager": lambda path: test_micromanager.stack_file(path, test_micromanager.PLACES[:4]),
    "scanimage": lambda path: test_scanimage.modern(path.parent, 6),
}


def damaged_copies(content, count, seed):
    random = np.random.default_rng(seed)
    for _ in range(count):
        damaged = bytearray(content)
        for at in random.integers(0, len(content), random.integers(1, 5)):
            damaged[at] = random.choice([0, 1, 255, ord("9"), random.integers(256)])
        yield damaged[: random.integers(len(content))] if random.random() < 0.2 else damaged


@pytest.mark.slow
@pytest.mark.parametrize("kind", ORIGINALS)
def test_a_damaged_file_gives_a_result_or_one_line(tmp_path, kind):
    path = ORIGINALS[kind](tmp_path / "a.tif")
    messages = []
    for content in damaged_copies(path.read_bytes(), 80, seed=1):
        path.write_bytes(content)
        try:
            everything(open_stack(path))
        except InputError as error:
            messages.append(str(error))
    assert 0 < len(messages) < 80
    assert all(path.name in message and message.isprintable() for message in messages)
