import numpy as np
import pytest
from scipy import linalg

from psf.beads.joint.banded import BandedEquations


@pytest.mark.parametrize(("width", "count"), [(1, 5), (4, 4), (4, 12), (5, 23)])
def test_it_agrees_with_lapack(width, count):
    rng = np.random.default_rng(0)
    bands, right = rng.normal(size=(width, count)), rng.normal(size=count)
    bands *= np.indices(bands.shape).sum(0) < count
    bands[0] = 4 * width + rng.random(count)
    np.testing.assert_allclose(BandedEquations(bands).solve(right), linalg.solveh_banded(bands, right, lower=True))
