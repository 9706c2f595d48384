"""A slice of the corpus of sound stacks: each specimen twice, under differing microscopes and detectors."""

import pytest

from benchmarks.sound_stacks import sound_stack
from benchmarks.sound_stacks_harm import harm_to
from benchmarks.sound_stacks_specimens import SPECIMENS


@pytest.mark.slow
@pytest.mark.parametrize("number", range(2 * len(SPECIMENS)))
def test_a_sound_stack_is_neither_harmed_nor_blamed(number):
    harm = harm_to(sound_stack(number, seed=2))
    assert not harm.matters
    assert not harm.is_blamed


@pytest.mark.slow
@pytest.mark.parametrize("number", [94, 182])
def test_saturated_voxels_stay_bright_where_coarse_sampling_leaves_nothing_to_infer_them_from(number):
    harm = harm_to(sound_stack(number))
    assert "saturated" in harm.touched[0]
    assert not harm.matters


def test_coarsely_sampled_points_are_no_hot_pixels():
    assert not harm_to(sound_stack(76)).touched


@pytest.mark.slow
@pytest.mark.parametrize("number", [65, 117, 195, 209, 222])
def test_a_thin_layer_is_no_faulty_plane(number):
    assert "plane" not in harm_to(sound_stack(number)).warnings


@pytest.mark.slow
@pytest.mark.parametrize("number", [12, 111])
def test_a_sharp_specimen_does_not_narrow_its_true_psf(number):
    assert not harm_to(sound_stack(number)).warnings
