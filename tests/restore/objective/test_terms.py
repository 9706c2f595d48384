import numpy as np
import pytest

from restore.objective.roots import RootSparsity
from restore.objective.terms.bounds import Bounds
from restore.objective.terms.least_squares import LeastSquares
from restore.objective.terms.nonconvex import Welsch
from restore.objective.terms.potential import Blend, Hyperbolic, Quadratic
from restore.objective.terms.roughness import Roughness
from restore.operators.blur.routes import make_blur
from restore.operators.differences import Differences
from tests.restore import reference
from tests.restore.term_checks import check_term


def random(shape):
    return np.random.default_rng(7).random(shape, np.float32)


def least_squares(shape, margins, weighted):
    inner = tuple(length - 2 * margin for length, margin in zip(shape, margins, strict=True))
    blur = make_blur(reference.gaussian_kernels(inner[0], radii=(2, 1, 2)), inner, margins)
    return LeastSquares(blur, random(inner), random(inner) if weighted else None)


TERMS = {
    "least squares": lambda shape: least_squares(shape, (0, 0, 0), weighted=False),
    "weighted least squares with margins": lambda shape: least_squares(shape, (1, 1, 2), weighted=True),
    "bounds": lambda shape: Bounds(-0.2, 0.5, 0.7),
    "local positivity": lambda shape: Bounds(0, np.inf, 0.7, random(shape)),
    "total variation in the plane": lambda shape: Roughness(Differences(shape, scales=(0, 1, 1)), Hyperbolic(0.3), 2),
    "blend": lambda shape: Roughness(Differences(shape), Blend(Welsch(0.03), Hyperbolic(0.3)), 2),
    "quadratic in depth": lambda shape: Roughness(Differences(shape, scales=(1, 0, 0)), Quadratic(), 0.1),
    "stiff": lambda shape: Roughness(Differences(shape, 0.5, 0.25), Hyperbolic(0.3), 2, random(shape), 0.4),
    "stiff blend": lambda shape: Roughness(Differences(shape), Blend(Welsch(0.03), Hyperbolic(0.3)), 2, None, 0.4),
    "sparsity of roots": lambda shape: RootSparsity(0.7, 0.3, random(shape)),
    "local second order": lambda shape: Roughness(Differences(shape, 0.5, 0.25), Hyperbolic(0.3), 2, random(shape)),
}


@pytest.mark.parametrize("name", TERMS)
def test_gradient_and_majorant(name):
    check_term(TERMS[name])
