import numpy as np
import pytest

from restore.research.objectives.wavelets import haar_details, haar_details_adjoint, least_in_cells
from tests.restore.reference import matrix_of

SHAPES = [(2, 5, 7), (1, 2, 2), (3, 1, 4)]
FILTERS = np.array([[[-1, 1], [-1, 1]], [[-1, -1], [1, 1]], [[1, -1], [-1, 1]]]) / 4


@pytest.mark.parametrize("shape", SHAPES)
def test_details_equal_a_sum_over_each_cell(shape):
    x = np.random.default_rng(0).standard_normal(shape)
    expected = np.zeros((3, shape[0], shape[1] - 1, shape[2] - 1))
    for band, z, row, column in np.ndindex(expected.shape):
        expected[band, z, row, column] = np.sum(FILTERS[band] * x[z, row : row + 2, column : column + 2])
    np.testing.assert_allclose(haar_details(x), expected, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_adjoint_passes_the_dot_test(shape):
    rng = np.random.default_rng(1)
    x = rng.standard_normal(shape)
    details = rng.standard_normal(haar_details(x).shape)
    assert np.vdot(haar_details(x), details) == pytest.approx(np.vdot(x, haar_details_adjoint(details)))


def test_least_metric_of_a_cell_is_a_safe_dual_step():
    shape = (1, 6, 7)
    metric = np.exp(2 * np.random.default_rng(2).standard_normal(shape))
    steps = np.tile(least_in_cells(metric).ravel(), 3)
    scaled = np.sqrt(steps)[:, None] * matrix_of(haar_details, shape) / np.sqrt(metric.ravel())
    assert 0.5 < np.linalg.norm(scaled, 2) <= 1
