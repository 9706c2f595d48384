import numpy as np
import pytest

from benchmarks.alignment import aligned
from restore.simulation.scores import score


def spots(first=0.0, last=0.0, down=0.0, right=0.0):
    z, y, x = np.indices((24, 32, 36))
    places = np.stack([z - first - (last - first) * z / 23, y - down, x - right], axis=-1)
    centres = np.random.default_rng(0).uniform(6, (18, 26, 30), (12, 3))
    return sum(np.exp(-np.square(places - centre).sum(axis=-1) / 2.5) for centre in centres).astype(np.float32)


def aligned_snr_db(truth, estimate):
    return score([(truth, aligned(truth, estimate))]).snr_db


@pytest.mark.parametrize("unit", [1e-4, 1e4])
@pytest.mark.parametrize("shifts", [(0, 0, 0, 0), (0.4, 0.4, -1.7, 0.5), (-0.3, 1.2, 0.2, 1.6)])
def test_a_shift_under_two_voxels_costs_nothing(shifts, unit):
    assert aligned_snr_db(unit * spots(), unit * spots(*shifts)) > 40


def test_a_larger_shift_and_a_wrong_brightness_still_count():
    assert aligned_snr_db(spots(), spots(right=3)) == pytest.approx(score([(spots(), spots(right=1))]).snr_db, abs=0.3)
    # A shift that changes with depth stretches the spots, which makes up for a little of the missing light.
    assert 20 <= aligned_snr_db(spots(), 0.9 * spots()) < 20.3


def test_half_a_voxels_shift_does_not_smooth_the_noise_away():
    noise = np.random.default_rng(1).normal(0, 0.02, spots().shape)
    unshifted = score([(spots(), spots() + noise)]).snr_db
    assert aligned_snr_db(spots(), spots(0.5, 0.5, 0.5, 0.5) + noise) == pytest.approx(unshifted, abs=0.1)
