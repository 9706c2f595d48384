import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restore.errors import InputError
from restore.settings import Settings
from restore.tiles.blending import Blender
from restore.tiles.planner import overlaps, plan_tiles
from restore.tiles.tiling import Cut, Tiling
from tests.restore import reference
from tests.restore.tiles.tiled import Canvas

KERNEL = reference.gaussian_kernels(1, radii=(10, 7, 7), top=(2.5, 1.8, 1.8))
GB = 10**9


def test_a_stack_that_fits_stays_whole():
    plan = plan_tiles((64, 256, 256), KERNEL, Settings(), GB)
    assert (plan.count, plan.tile_shape, plan.work) == (1, (64, 256, 256), 1)


def test_a_wide_stack_is_cut_sideways_only_and_at_little_cost():
    plan = plan_tiles((100, 2048, 2048), KERNEL, Settings(), 2 * GB)
    assert plan.grid[0] == 1
    assert plan.work < 1.2
    assert 1.5 * GB < plan.peak_bytes <= 2 * GB


def test_a_deep_stack_is_cut_in_z_too():
    assert min(plan_tiles((3000, 512, 512), KERNEL, Settings(), GB // 2).grid) > 1


@given(st.tuples(st.integers(1, 2000), st.integers(1, 5000), st.integers(1, 5000)), st.integers(GB // 2, 50 * GB))
def test_every_plan_keeps_to_its_budget(shape, memory):
    plan = plan_tiles(shape, KERNEL, Settings(), memory)
    assert 30 * np.prod(plan.tile_shape) < plan.peak_bytes <= memory
    for cut in plan.cuts:
        extents = [cut.extent(index) for index in range(cut.count)]
        assert max(extent.stop - extent.start for extent in extents) == cut.longest


def test_the_refusal_of_a_budget_names_one_that_works():
    with pytest.raises(InputError, match="too little") as refusal:
        plan_tiles((64, 256, 256), KERNEL, Settings(), 10**6)
    least = int(re.search(r"--memory (\d+)MB", str(refusal.value))[1]) * 10**6
    assert plan_tiles((64, 256, 256), KERNEL, Settings(), least).count > 1


def test_the_overlap_follows_the_light_and_not_the_size_of_the_array():
    padded = np.pad(KERNEL, [(0, 0), (9, 9), (9, 9), (9, 9)])
    assert overlaps(padded, Settings()) == overlaps(KERNEL, Settings())
    narrow = reference.gaussian_kernels(1, radii=(10, 7, 7), top=(2.5, 0.6, 0.6))
    assert overlaps(narrow, Settings())[1] < overlaps(KERNEL, Settings())[1]


cuts = st.builds(
    lambda count, overlap, spare: Cut((count + 2) * overlap + spare, count, overlap),
    *(st.integers(1, 3), st.integers(2, 7), st.integers(0, 9)),
)


def blend(plan, tiles, image_of):
    canvas = Canvas([cut.length for cut in plan.cuts])
    blender = Blender(plan, canvas.write)
    for tile in tiles:
        blender.add(tile, image_of(tile))
    return canvas.image


@given(st.tuples(cuts, cuts, cuts), st.randoms())
def test_tiles_that_agree_blend_into_the_volume_in_any_order(three_cuts, random):
    plan = Tiling(three_cuts)
    volume = np.random.default_rng(0).random([cut.length for cut in plan.cuts], np.float32)
    orders = plan.tiles(), random.sample(plan.tiles(), plan.count)
    in_order, shuffled = (blend(plan, tiles, lambda tile: volume[tile.extent]) for tiles in orders)
    np.testing.assert_allclose(in_order, volume, rtol=1e-5)
    np.testing.assert_array_equal(shuffled, in_order)


def test_tiles_that_disagree_fade_into_each_other():
    plan = Tiling((Cut(1, 1, 0), Cut(1, 1, 0), Cut(60, 2, 10)))
    row = blend(plan, plan.tiles(), lambda tile: np.full(plan.tile_shape, tile.index[2], np.float32)).ravel()
    assert (row[24], row[35]) == (0, 1)
    assert 0 <= np.diff(row).min() < np.diff(row).max() < 0.15
