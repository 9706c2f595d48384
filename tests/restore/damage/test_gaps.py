import numpy as np
import pytest
import tifffile
from scipy import ndimage

from restore.arrays import region_at
from restore.damage import screen, screening
from restore.damage.labels import Label
from restore.damage.messages import remarks
from tests.restore.damage.lab import GAPS, SHAPE, camera, counter, screened, specimen, where

TRUTH, LIGHT = specimen()
STACK = camera(LIGHT)


def left_out(stack):
    return np.isnan(screened(stack).volume[:, :, :])


def assert_found(stack, gap, share=1.0):
    """Beside a fill, a few measurements hold its value by chance."""
    found = left_out(stack)
    assert found[gap].mean() >= share
    assert found[~gap & (stack != stack[gap][0])].sum() <= 0.02 * gap.sum()
    assert found[~gap].sum() <= 0.3 * gap.sum()


@pytest.mark.slow
@pytest.mark.parametrize("fill", [0, 100, 171, 65535, np.nan, np.inf])
@pytest.mark.parametrize("name", GAPS)
def test_a_gap_of_any_shape_and_value_is_found(name, fill):
    stack = np.where(GAPS[name], fill, STACK)
    # The tips of a corner that holds the background's own value are thinner than any pattern.
    assert_found(stack, GAPS[name], share=0.9 if fill == 100 else 0.999)


@pytest.mark.parametrize("name", ["plane", "last planes", "column", "seams", "wedges"])
@pytest.mark.parametrize("photons", [12, 60])
def test_zeros_that_are_no_photon_counts_are_found_among_those_that_are(name, photons):
    # Too few photons reach one of the two seams, and one of the wedges, to prove it.
    share = 0.5 if photons == 12 and name in ("seams", "wedges") else 0.95
    assert_found(counter(LIGHT, photons) * ~GAPS[name], GAPS[name], share)


@pytest.mark.parametrize("name", ["plane", "last planes", "column", "seams"])
def test_what_holds_only_the_cameras_noise_amid_the_specimen_is_found(name):
    assert_found(np.where(GAPS[name], camera(0 * LIGHT, seed=1), STACK), GAPS[name])


@pytest.mark.parametrize("plane", [0, 7, 15])
def test_a_plane_that_got_a_little_of_its_light_is_found(plane):
    assert_found(camera(LIGHT * (1 - 0.85 * where(plane))), where(plane))


def test_a_gap_is_found_where_the_specimens_slopes_dwarf_the_noise():
    light = 3e4 + 2e4 * np.sin(np.indices(SHAPE).T @ (0.1, 0.2, 0.25)).T
    assert_found(camera(light) * ~GAPS["tile"], GAPS["tile"])


def test_a_fill_just_under_the_cameras_noise_is_found():
    assert_found(np.where(GAPS["wedges"], 85, STACK), GAPS["wedges"])


def test_a_dark_tile_is_found_where_it_cuts_the_specimen():
    tile = GAPS["tile"]
    found = left_out(np.where(tile, camera(0 * LIGHT, seed=1), STACK))
    assert found[tile & ~ndimage.binary_erosion(tile, np.ones((1, 3, 3))) & (LIGHT > 100)].mean() > 0.8
    assert not found[~tile & (LIGHT > 50)].any()


@pytest.mark.parametrize(
    "gap", [where(slice(None), 33, 44), where(slice(1, -1, 2)), where(slice(None), slice(1, -1, 2))]
)
def test_dead_pixels_and_every_other_plane_or_row_are_found(gap):
    assert_found(STACK * ~gap, gap)


def test_a_plane_that_was_sent_twice_counts_once():
    assert_found(STACK[[*range(8), 7, *range(9, 16)]], where(8))


def test_the_rim_that_interpolation_dims_is_left_out_too():
    def turned(volume):
        return ndimage.rotate(volume, 10, (1, 2), reshape=False, order=1, mode="grid-constant")

    covered, found = turned(np.ones(SHAPE)), left_out(turned(STACK))
    assert found[covered < 0.98].mean() > 0.95
    assert found[covered > 0.999].mean() < 0.05


SHARP = ndimage.gaussian_filter(TRUTH, 0.4)
NATURAL = {
    "camera": STACK,
    "dark camera": camera(0 * LIGHT),
    **{f"{photons} photons": counter(LIGHT, photons) for photons in (0.5, 4, 30, 1000)},
    "sharp photons": counter(SHARP, 30),
    "a slab of photons": counter(ndimage.gaussian_filter(1.0 * where(slice(3)), 1.3), 20),
    "a slab on a camera": camera(LIGHT * ndimage.gaussian_filter(1.0 * where(slice(7)), 1.0)),
    "cut off at zero": np.maximum(STACK, 104) - 104,
    "cut off hard": np.maximum(STACK, 250) - 250,
    "saturated": np.minimum(camera(40 * LIGHT), 4095),
    "coarsely rounded": STACK // 8,
    "computed": LIGHT,
    "a mask": 200 * (LIGHT > 200),
    "one plane over and over": np.tile(STACK[5], (16, 1, 1)),
}


@pytest.mark.parametrize("name", NATURAL)
def test_real_darkness_and_saturation_are_data(name):
    assert screened(NATURAL[name]).volume is NATURAL[name]


def test_blocks_find_what_the_whole_finds_even_inside_a_fill(monkeypatch):
    gap = GAPS["plane"] | where(slice(None), slice(20, None), slice(20, None))
    monkeypatch.setattr(screening, "_MOST_COLUMNS", 32)
    monkeypatch.setattr(screening, "_MOST_PIXELS", 32 * 32)
    assert_found(np.where(gap, 171, STACK), gap)


def test_the_output_has_nan_for_nan_zero_in_wide_gaps_and_what_was_inferred_in_narrow_ones():
    narrow, wide, nan = GAPS["plane"] | GAPS["column"], where(slice(None), slice(5)) | where(15), where(3, 20, 20)
    found = screen(np.where(nan, np.nan, STACK * ~(narrow | wide)))
    parts = (region_at((first, 0, 0), (planes, *SHAPE[1:])) for first, planes in ((0, 7), (7, 9)))
    written = np.concatenate([found.mended.finish(np.ones(SHAPE, np.float32)[part], part) for part in parts])
    # Where two narrow gaps cross, no measurement lies beside a voxel.
    crossing = GAPS["plane"] & GAPS["column"]
    np.testing.assert_array_equal(written[~crossing], np.where(nan, np.nan, ~wide)[~crossing])
    assert [each.text for each in remarks([found])] == [
        f"left out voxels that hold no measurement: 1 that are NaN or infinite, {(narrow | wide).sum():,} that hold a "
        f"fill value ({(narrow | wide | nan).mean():.2%} in all; all of planes 8, 16)"
    ]


@pytest.mark.slow
def test_a_real_deskewed_stack_loses_its_wedges_and_its_unlit_first_plane(real_data):
    stack = tifffile.imread(real_data / "specimens" / "lattice_deskewed.tif")
    found, wedges = screened(stack), (stack == 98).all(axis=1, keepdims=True)
    assert np.flatnonzero(found.left_out(Label.DARK)).tolist() == [0]
    assert_found(stack, np.broadcast_to(wedges | (np.arange(len(stack)) == 0)[:, None, None], stack.shape))


@pytest.mark.parametrize("name", ["specimens/confocal_lines", "specimens/widefield_nucleus", "beads/confocal_4beads"])
def test_real_stacks_that_are_whole_are_left_alone(real_data, name):
    stack = tifffile.imread(real_data / f"{name}.tif")
    assert screened(stack).volume is stack
