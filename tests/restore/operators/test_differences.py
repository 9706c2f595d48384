import numpy as np
import pytest

from restore.operators.differences import Differences
from tests.restore import reference


@pytest.fixture(params=[(1, 3, 17), (2, 1, 2), (5, 4, 3), (3, 44, 1), (6, 2, 16)], ids=str)
def shape(request):
    return request.param


@pytest.fixture(params=[0.0, 0.25])
def differences(request, shape):
    return Differences(shape, gradient=0.5, hessian=request.param, scales=(0.6, 1.0, 1.2))


def test_squared_norm_equals_the_slow_reference(differences, shape):
    x = np.random.default_rng(0).standard_normal(shape, np.float32)
    expected = np.tensordot(differences.coefficients, reference.differences(x) ** 2, 1)
    np.testing.assert_allclose(differences.squared_norm(x, slice(0, shape[0])), expected, rtol=1e-4, atol=1e-5)


def test_products_of_every_block_equal_those_of_the_explicit_matrix(differences, shape):
    rng = np.random.default_rng(0)
    weights = rng.random(shape, np.float32)
    matrix = reference.matrix_of(reference.differences, shape)
    normal = matrix.T @ (np.outer(differences.coefficients, weights).reshape(-1, 1) * matrix)
    for block in [slice(0, shape[0]), *(slice(z, z + 1) for z in range(shape[0]))]:
        voxels = np.arange(weights.size).reshape(shape)[block].ravel()
        expected, local_weights = normal[np.ix_(voxels, voxels)], weights[differences.footprint(block)]
        directions = rng.standard_normal((3, *weights[block].shape), np.float32)
        flat = directions.reshape(3, -1)

        product, bound = np.zeros((2, *weights[block].shape), np.float32)
        differences.add_normal(product, block, directions[0], block, local_weights)
        differences.add_diagonal_bound(bound, block, local_weights)
        gram = differences.gram(list(directions), block, local_weights)

        np.testing.assert_allclose(product.ravel(), expected @ flat[0], atol=1e-4)
        np.testing.assert_allclose(gram, flat @ expected @ flat.T, rtol=1e-4, atol=1e-3)
        assert np.linalg.eigvalsh(np.diag(bound.ravel()) - expected).min() > -1e-4


@pytest.mark.parametrize("lean", [(0, -3), (0, 8), (2, 0), (-8, 0)], ids=str)
@pytest.mark.parametrize("shape", [(4, 3, 21), (3, 45, 2)], ids=str)
def test_leaning_differences_are_those_of_the_straightened_volume_with_that_axis_wrapped(shape, lean):
    rng, axis, pixels = np.random.default_rng(0), 1 if lean[0] else 2, sum(lean)
    x, other, weights = rng.random((3, *shape), np.float32)

    def products(a, b):
        both = [np.array([np.roll(plane, -pixels * z, axis - 1) for z, plane in enumerate(each)]) for each in (a, b)]
        one, two = (reference.differences(np.concatenate([each] * 3, axis)) for each in both)
        middle = np.split(np.tensordot(differences.coefficients, one * two, 1), 3, axis)[1]
        return np.array([np.roll(plane, pixels * z, axis - 1) for z, plane in enumerate(middle)])

    differences, whole, normal = Differences(shape, 0.5, 0.25, lean=lean), slice(0, shape[0]), np.zeros(shape, "f4")
    differences.add_normal(normal, whole, x, whole, weights)
    np.testing.assert_allclose(differences.squared_norm(x, whole), products(x, x), rtol=1e-4, atol=1e-5)
    expected = pytest.approx(np.vdot(weights, products(x, other)), rel=1e-3, abs=1e-3)
    assert np.vdot(normal, other) == expected
    assert differences.gram([x, other], whole, weights)[0, 1] == expected
