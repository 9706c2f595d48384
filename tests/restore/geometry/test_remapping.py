import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restore.geometry import remapping
from restore.geometry.frames import coverslip_grid, objective_grid, translation
from restore.geometry.remapping import remapped_whole
from restore.geometry.shear import Shear, Straightened
from restore.geometry.spool import Spool
from restore.stacks.skew import Skew
from tests.restore.geometry.scenes import VOXEL_UM, draw, moments, places_um

SPIKES = np.pad(np.random.default_rng(0).random((8, 12, 14), np.float32) ** 20, 4)


@given(st.floats(10, 80), st.sampled_from("xy"), st.floats(0.05, 1.5), st.booleans(), st.booleans())
def test_deskewing_keeps_the_light_and_makes_nothing_negative(angle, axis, step_um, is_deep_first, rotates):
    shear = Shear.for_scan(Skew(angle, axis), (step_um, 0.1, 0.12), is_deep_first)
    # Within a scan's step of the faces, some light is spread past the grid.
    spikes = np.pad(SPIKES, 6)
    grid = (coverslip_grid if rotates else objective_grid)(spikes.shape, shear)
    image = remapped_whole(spikes, grid.to_recording, grid.shape, shear)
    assert image.min() >= 0
    assert image.sum() == pytest.approx(spikes.sum(), rel=1e-3)
    assert np.linalg.det(grid.to_recording) == pytest.approx(1)  # neither mirrored nor scaled


@pytest.mark.parametrize(("angle", "axis"), [(31.5, 2), (45, 1), (60, 2)])
def test_a_spot_lands_where_a_rotation_puts_it_and_has_no_ripples(angle, axis):
    shape, sine, cosine = (25, 41, 41), np.sin(np.radians(angle)), np.cos(np.radians(angle))
    spot_um, shear = np.array([0.23, 0.31, 0.37]), Shear.for_scan(Skew(angle, "zyx"[axis]), VOXEL_UM, False)
    sigma_um = (0.3, 0.15, 0.15)
    grid = coverslip_grid(shape, shear)
    image = remapped_whole(
        draw(places_um(shape, angle, axis), [spot_um], 1, sigma_um), grid.to_recording, grid.shape, shear
    )
    places = places_um(grid.shape) * np.divide(shear.voxel_um, VOXEL_UM)
    depth, along = places[..., 0].copy(), places[..., axis].copy()
    places[..., 0], places[..., axis] = cosine * depth + sine * along, cosine * along - sine * depth
    expected = draw(places, [spot_um], 1, sigma_um)
    assert np.linalg.norm(image - expected) < (0.05 if angle < 60 else 0.2) * np.linalg.norm(expected)


def test_a_shift_neither_widens_a_spot_nor_dims_a_face():
    spot = draw(places_um((15, 15, 15)), [(0, 0, 0)])
    moved = remapped_whole(spot, translation((0.5, -0.3, 0.2)), spot.shape)
    (centre, widths), (_, before) = moments(moved, [(7, 7, 7)], 6), moments(spot, [(7, 7, 7)], 6)
    np.testing.assert_allclose(centre[0], (6.5, 7.3, 6.8), atol=0.005)
    np.testing.assert_allclose(widths, before, rtol=0.005)
    even = remapped_whole(np.ones((4, 5, 6)), translation((1.4, -0.4, 0.3)), (4, 5, 6))
    np.testing.assert_allclose(even, np.broadcast_to(np.reshape([1, 1, 1, 0], (4, 1, 1)), even.shape), atol=1e-6)


def test_whole_voxels_move_exactly_and_nan_stays_where_it_was():
    source = SPIKES.copy()
    source[8, 9, 10] = np.nan
    np.testing.assert_array_equal(
        remapped_whole(source, translation((1, -2, 3)), source.shape), np.roll(source, (-1, 2, -3), (0, 1, 2))
    )
    assert np.argwhere(np.isnan(remapped_whole(source, translation((0.2, 0.9, 0)), source.shape))).tolist() == [
        [8, 8, 10]
    ]


def test_pieces_and_a_spool_leave_no_seams(monkeypatch, tmp_path):
    source, shear = (
        np.random.default_rng(0).random((12, 14, 30), np.float32),
        Shear.for_scan(Skew(35, "x"), VOXEL_UM, False),
    )
    grid = coverslip_grid(source.shape, shear)
    matrix = translation((0.3, 1.2, -0.7)) @ grid.to_recording
    whole, spool = remapped_whole(source, matrix, grid.shape, shear), Spool(source.shape, tmp_path)
    for corner, block in (((5, 0, 11), source[5:, :, 11:]), ((0, 0, 0), source[:5]), ((5, 0, 0), source[5:, :, :11])):
        assert not spool.is_whole
        spool.add(block, corner)
    monkeypatch.setattr(remapping, "_PIECE", (5, 6, 11))
    monkeypatch.setattr(remapping, "_STRIP_COLUMNS", 22)
    np.testing.assert_allclose(remapped_whole(spool, matrix, grid.shape, shear), whole, atol=1e-5)
    spool.close()
    assert not list(tmp_path.iterdir())


def test_a_straightened_recording_is_the_objectives_frame_with_nan_around_it():
    raw, shear = draw(places_um((11, 9, 40), 30), [(0, 0, 0)]), Shear.for_scan(Skew(30, "x"), VOXEL_UM, False)
    grid, straight = objective_grid(raw.shape, shear), Straightened(raw, shear)[:, :, :]
    np.testing.assert_allclose(
        np.nan_to_num(straight), remapped_whole(raw, grid.to_recording, grid.shape, shear), atol=8
    )
    assert np.isfinite(straight).sum() == pytest.approx(raw.size, rel=0.01)
